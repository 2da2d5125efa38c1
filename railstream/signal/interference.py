"""Keeps the lines that the tracker follows: revises them after each search, and reports them."""

from typing import Any, NamedTuple

import numpy as np

from railstream.jit import Array, Floats
from railstream.signal import combs, tracker
from railstream.signal.belief import Change
from railstream.signal.combs import Comb, Fit
from railstream.signal.lanes import aligned, padded
from railstream.signal.lines import DISTURBANCE, IMAG, ORDER, PER_LINE, REAL, SUPPLY, VARIANCE, allocate, predict
from railstream.site.signal import Filter

_PERSISTING_S = 7.0
_SPECTRUM_BANDS = 128


class Verdict(NamedTuple):
    settled: bool
    """Nothing is left in doubt."""
    resting: bool


def _bends(raw: Floats) -> tuple[Floats, Array]:
    """Second differences (sections × rows) without gaps and spikes, and which sections have enough of them."""
    with np.errstate(invalid="ignore", over="ignore"):
        bends = np.diff(np.ascontiguousarray(raw.T), 2)
        sizes = np.abs(bends)
        typical = np.sort(sizes[:, ::3])[:, bends.shape[1] // 4, None]
        good = sizes <= np.minimum(10 * typical + 1, 1e4)
    usable = good.mean(axis=1) > 0.75
    return np.where(good & usable[:, None], bends, 0), usable


class Interference:
    def __init__(self, sections: int, rate_hz: float, block: int, settings: Filter) -> None:
        self._sections, self._rate_hz, self._block, self._settings = sections, rate_hz, block, settings
        self._set(np.zeros(0, SUPPLY), np.zeros(0), np.zeros((0, PER_LINE, sections)))
        self._doubt_mpa = np.zeros(sections)
        self._doubted_at, self._repeats = np.zeros((2, sections), np.int64)
        self._hz_per_step = rate_hz / (2 * np.pi * block)
        self._spectra: Array | None = None

    def _set(self, supplies: Array, orders: Floats, levels: Floats) -> None:
        wide = aligned(PER_LINE * len(orders), padded(self._sections))
        wide[:, : self._sections] = levels.reshape(-1, self._sections)
        self.lines = allocate(supplies, orders, wide, self._block)

    @property
    def _orders(self) -> Floats:
        return self.lines.shapes[ORDER, : len(self.lines.levels) // PER_LINE]

    @property
    def _levels(self) -> Floats:
        """Lines × figures × sections."""
        return self.lines.levels.reshape(-1, PER_LINE, self.lines.levels.shape[1])[:, :, : self._sections]

    def search(self, raw: Floats, rests: Floats, band_mpa: float, done: int) -> Verdict:
        """Revise the lines by whole blocks that have yet to be processed, after `done` samples.

        `rests` is what each section reads at rest, or NaN. Where the interference changed within the first block,
        the samples before that moment are given the new one.
        """
        raw, block = raw[:, : self._sections], self._block
        bends, usable = _bends(raw)
        with np.errstate(invalid="ignore", over="ignore"):
            means = raw.reshape(-1, block, self._sections).mean(axis=1)
            stirred = (np.ptp(means, axis=0) > 2 * band_mpa) | (abs(means[-1] - rests) > 2 * band_mpa)
        quiet = usable & ~stirred & (2 * (stirred & usable).sum() <= usable.sum())
        known = [
            Comb(nominal_hz, step * self._hz_per_step, tuple(self._orders[first:stop].astype(int).tolist()))
            for nominal_hz, step, first, stop in self.lines.supplies[["nominal_hz", "step", "first", "stop"]].tolist()
        ]
        fit = combs.find(bends, self._rate_hz, known, self._settings)
        believed = not fit.combs or self._revise(fit, known, raw[:block], usable, quiet, done)
        parts = (fit.left[:, : (len(means) - 1) * block] ** 2).reshape(self._sections, -1, block).mean(axis=2)
        uneven = quiet & (parts.max(axis=1) > (3 + 200 / block) * parts.min(axis=1) + 1e-3)
        return Verdict(believed and not uneven.any(), bool(quiet.any()))

    def _first_block(self) -> Floats:
        hum = np.empty((self._block, padded(self._sections)))
        predict(self.lines, hum)
        return hum[:, : self._sections]

    def _revise(self, fit: Fit, known: list[Comb], first: Floats, usable: Array, quiet: Array, done: int) -> bool:
        """Returns whether all that has changed was believed."""
        old = self._as_known(fit, known)
        held = (old[:, REAL] + 1j * old[:, IMAG]).T
        # The fit's time is the middle of all blocks, and the tracker's that of the first.
        back_s = -(fit.bends.shape[1] + 2 - self._block) / (2 * self._rate_hz)
        change = Change(fit, held, back_s, usable)
        doubt_mpa = (change.size * change.changed).sum(axis=1)
        same = abs(doubt_mpa - self._doubt_mpa) < 0.15 * doubt_mpa
        self._repeats = same * (self._repeats + 1)
        persisting = (self._repeats >= 2) & (done - self._doubted_at >= _PERSISTING_S * self._rate_hz)
        taken = change.believed(quiet, lasting=persisting | (done == 0))
        doubted, revised = change.changed & ~taken, change.changed & taken
        self._doubt_mpa = np.where(same, self._doubt_mpa, doubt_mpa) * (doubted.any(axis=1) & quiet)
        self._doubted_at = np.where(same, self._doubted_at, done)

        levels = np.zeros_like(old)
        levels[:, REAL], levels[:, IMAG] = (change.fresh * taken).real.T, (change.fresh * taken).imag.T
        levels[:, VARIANCE] = (change.noise * taken).T
        levels[:, DISTURBANCE] = change.floor.T * fit.bends.shape[1] / self._block
        levels = np.where((taken | (held == 0)).T[:, None], levels, old)
        # Under load there is no telling whether a weak line is still there.
        audible = 2 * change.floor * quiet[:, None] < (levels[:, REAL] ** 2 + levels[:, IMAG] ** 2).T
        present = audible & (revised | (held != 0))
        before = self._first_block() if done and revised.any() else None
        self._keep(fit, known, levels, present, revised, back_s)
        if before is not None:
            _splice(first, before, self._first_block())
        return not doubted.any()

    def _as_known(self, fit: Fit, known: list[Comb]) -> Floats:
        """The tracker's figures for each line of the fit, with its supply's phase taken into the amplitude."""
        old = np.zeros((len(fit.orders), PER_LINE, self._sections))
        for owner, (supply, comb) in enumerate(zip(self.lines.supplies, known, strict=True)):
            own = self._levels[supply["first"] : supply["stop"]].copy()
            turned = (own[:, REAL] + 1j * own[:, IMAG]) * np.exp(1j * supply["phase"] * np.array(comb.orders))[:, None]
            own[:, REAL], own[:, IMAG] = turned.real, turned.imag
            old[(fit.owners == owner) & np.isin(fit.orders, comb.orders)] = own
        return old

    def _keep(self, fit: Fit, known: list[Comb], levels: Floats, present: Array, revised: Array, back_s: float) -> None:
        """Go on with the supplies that have a line left."""
        supplies, first = [], 0
        kept = np.zeros(len(fit.orders), bool)
        for owner, comb in enumerate(fit.combs):
            own = fit.owners == owner
            if not present[:, own].any() or not comb.is_in_reach:
                continue
            supply = np.zeros((), SUPPLY)
            if owner < len(known) and not revised[:, own].any():
                supply[()] = self.lines.supplies[owner]
            else:
                # How well two seconds fix a frequency follows from how far its lines stand above the noise.
                power = (levels[own, REAL] ** 2 + levels[own, IMAG] ** 2) / (levels[own, DISTURBANCE] + 1e-12)
                variance = 1 / (1 + (fit.orders[own] ** 2 @ power).sum())
                supply["nominal_hz"] = comb.nominal_hz
                supply["step"] = (comb.hz + comb.hz_per_s * back_s) / self._hz_per_step
                # A trend in the fit shows how restless the supply is.
                trend = comb.hz_per_s * self._block / self._rate_hz / self._hz_per_step
                supply["wander"] = tracker.LEAST_WANDER + 4 * trend**2
                supply["phase_var"], supply["step_var"] = variance / 2, variance / 30 + supply["wander"]
            supply["phase"], supply["first"], supply["stop"] = 0, first, first + own.sum()
            supplies.append(supply)
            first, kept = first + own.sum(), kept | own
        self._set(np.array(supplies, SUPPLY), fit.orders[kept].astype(float), levels[kept])

    def compare(self, raw: Floats, hum: Floats) -> None:
        """Keep the spectra of blocks at rest, before and after the subtraction, for the next report."""
        raw = np.ascontiguousarray(raw[:, : self._sections].T)
        with np.errstate(invalid="ignore", over="ignore"):
            both = np.stack((raw, raw - hum[:, : self._sections].T))
            both = ((both - both.mean(axis=2, keepdims=True)) * combs.hann(raw.shape[1])).astype(np.float32)
            sizes = abs(np.fft.rfft(both))
            edges = np.linspace(0, sizes.shape[2] - 1, min(_SPECTRUM_BANDS, sizes.shape[2] - 1), endpoint=False)
            self._spectra = np.maximum.reduceat(sizes, edges.astype(int), axis=2)

    def report(self) -> list[tuple[list[dict[str, float]], dict[str, Any] | None]]:
        """For each section its lines that stand out from the noise, and its spectra if they are new."""
        orders, levels = self._orders, self._levels
        supplies = self.lines.supplies
        hz = orders * self._hz_per_step * supplies["step"].repeat(supplies["stop"] - supplies["first"])
        nominal_hz = supplies["nominal_hz"].repeat(supplies["stop"] - supplies["first"])
        columns = (nominal_hz, (hz / orders).round(3), orders.astype(int), combs.sampled_hz(hz, self._rate_hz).round(2))
        names = [
            dict(zip(("nominal_hz", "supply_hz", "order", "hz"), one, strict=True))
            for one in zip(*(c.tolist() for c in columns), strict=True)
        ]
        sizes = np.hypot(levels[:, REAL], levels[:, IMAG])
        sizes = np.where(sizes**2 > 9 * levels[:, VARIANCE], sizes, 0).round(3).T.tolist()
        lines = [[name | {"mpa": mpa} for name, mpa in zip(names, own, strict=True) if mpa] for own in sizes]
        spectra: list[dict[str, Any] | None] = [None] * self._sections
        if self._spectra is not None:
            before, after = self._spectra.astype(float).round(4).tolist()
            for section in np.flatnonzero(np.isfinite(self._spectra).all(axis=(0, 2))).tolist():
                step_hz = self._rate_hz / 2 / len(before[section])
                spectra[section] = {"step_hz": step_hz, "before_mpa": before[section], "after_mpa": after[section]}
        self._spectra = None
        return list(zip(lines, spectra, strict=True))

    def save(self) -> dict[str, Any]:
        return {
            "supplies": {name: self.lines.supplies[name] for name in SUPPLY.names or ()},
            "orders": self._orders,
            "levels": self._levels,
            "doubt": [self._doubt_mpa, self._doubted_at, self._repeats],
            "spectra": self._spectra,
        }

    def load(self, saved: dict[str, Any]) -> None:
        supplies = np.zeros(len(saved["supplies"]["phase"]), SUPPLY)
        for name, column in saved["supplies"].items():
            supplies[name] = column
        self._set(supplies, saved["orders"], saved["levels"])
        (self._doubt_mpa, self._doubted_at, self._repeats), self._spectra = saved["doubt"], saved["spectra"]


def _splice(raw: Floats, before: Floats, after: Floats) -> None:
    """Find in each column the row from which `after` fits better than `before`, and swap them up to there."""

    def misfit(left: Floats) -> Floats:
        return np.nan_to_num(abs(np.diff(left, 2, axis=-2)), posinf=0)

    with np.errstate(invalid="ignore", over="ignore"):
        gains = np.vstack((np.zeros(raw.shape[1]), misfit(raw - after) - misfit(raw - before)))
        # Two second differences span the change, so it lies at one of three rows.
        rows = gains.cumsum(axis=0).argmax(axis=0) + np.arange(3)[:, None, None]
        swaps = (after - before) * (np.arange(len(raw))[:, None] < rows)
        best = misfit(raw + swaps - after).sum(axis=1).argmin(axis=0)
    raw += swaps[best, :, np.arange(len(best))].T
