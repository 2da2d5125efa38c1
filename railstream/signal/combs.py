"""Finds the supplies in two seconds of signal: combs of lines in its spectrum, refined by least squares.

All of it works on second differences, in which the load hardly shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from railstream.jit import Array, Floats, Ints
from railstream.signal.products import combine, inner
from railstream.site.signal import MAINS_FROM_HZ, Filter

LOWEST_HZ = 6.0  # a line that is aliased to below this cannot be told from a load
COINCIDING_HZ = 1.0  # two seconds show little but the sum of lines this close
_NOMINAL_HZ = (16.7, 50.0, 60.0)
_OFF_NOMINAL = {True: 0.03, False: 0.05}  # traction; mains, which a generator may supply
_HIGHEST_ORDER = {True: 31, False: 17}
_HIGHEST_ALIASED = 21
_MOST_SUPPLIES = 4
_VISIBLE, _CERTAIN = 12.0, 25.0  # times the power of the noise
_SAME_SUPPLY = 0.02
_TREND_HZ_S = {False: 0.02, True: 0.2}  # to be expected of a grid, and of a generator far from nominal
_FLOOR_BINS, _QUIETEST_MPA = 64, 1e-3
_UNSTEADY = 0.02  # of a line, may be left by its fit without being another line
_FAINTEST = 0.001  # of the strongest line: without noise to hide them, the fit's own errors would look like supplies
_NEAR_BINS = np.arange(-4, 5)


@dataclass(frozen=True)
class Comb:
    nominal_hz: float
    hz: float
    """In the middle of the signal."""
    orders: tuple[int, ...]
    hz_per_s: float = 0.0

    @property
    def is_in_reach(self) -> bool:
        return abs(self.hz / self.nominal_hz - 1) <= _OFF_NOMINAL[self.nominal_hz < MAINS_FROM_HZ] + 0.01


def sampled_hz(hz: Array, rate_hz: float) -> Floats:
    """Where a line shows after sampling."""
    return np.abs(hz - rate_hz * np.round(hz / rate_hz))


def bend(hz: Array, rate_hz: float) -> Floats:
    """The factor by which second differences scale a sine."""
    return np.asarray(-4 * np.sin(np.pi * hz / rate_hz) ** 2)


@lru_cache(maxsize=8)
def hann(rows: int) -> Floats:
    """Scaled so that a sine's sum is its amplitude."""
    window = np.hanning(rows + 2)[1:-1]
    return np.asarray(2 * window / window.sum())


@lru_cache(maxsize=8)
def _taper(rows: int) -> Floats:
    """The weights of a fit: flatter than Hann's, since the fit must hold from the first sample on."""
    window = np.sqrt(hann(rows))
    return np.asarray(2 * window / window.sum())


def waves(turns: Floats, orders: Sequence[int]) -> Array:
    """exp(i·order·angle), a row for each order."""
    base = np.exp(2j * np.pi * turns)
    powers = np.empty((max(orders), len(turns)), complex)
    powers[0] = base
    for order in range(1, len(powers)):
        np.multiply(powers[order - 1], base, out=powers[order])
    return powers[np.subtract(orders, 1)]


class Spectrum:
    """The power of the sines in a signal, from its second differences (sections × rows)."""

    def __init__(self, bends: Floats, rate_hz: float) -> None:
        size = _FLOOR_BINS * max(round(bends.shape[1] / _FLOOR_BINS), 1)
        self.step_hz, self._rate_hz = rate_hz / (2 * size), rate_hz
        lines = np.fft.rfft((bends * hann(bends.shape[1])).astype(np.float32), 2 * size)[:, 1:]
        self.hz = self.step_hz * np.arange(1, size + 1)
        self.power: Floats = (lines.real**2 + lines.imag**2) / bend(self.hz, rate_hz) ** 2
        # The power of noise has an exponential distribution, whose mean is its median over ln 2.
        bands = np.sort(self.power[:, ::2].reshape(len(bends), -1, _FLOOR_BINS // 2))
        self.floor = (bands[:, :, _FLOOR_BINS // 4] / np.log(2) + _QUIETEST_MPA**2).repeat(_FLOOR_BINS, axis=1)

    def bins(self, hz: Array) -> Ints:
        places = np.rint(sampled_hz(hz, self._rate_hz) / self.step_hz).astype(np.int64) - 1
        return np.asarray(np.minimum(np.maximum(places, 0), len(self.hz) - 1))

    def clearest(self, hz: Array) -> Floats:
        """How far each frequency stands above the noise in any section."""
        return np.asarray((self.power[:, self.bins(hz)] / self.floor[:, self.bins(hz)]).max(axis=0))

    def around(self, hz: Array) -> Ints:
        return np.asarray(np.minimum(np.maximum(self.bins(hz)[:, None] + _NEAR_BINS, 0), len(self.hz) - 1))


class Fit:
    """The amplitudes of the combs' lines by weighted least squares, with time counted from the middle."""

    def __init__(self, bends: Floats, rate_hz: float, combs: Sequence[Comb], spectrum: Spectrum) -> None:
        self.bends, self.rate_hz, self.combs, self.spectrum = bends, rate_hz, list(combs), spectrum
        rows = bends.shape[1]
        self._times_s = times_s = (np.arange(rows) - (rows - 1) / 2) / rate_hz
        self.orders = np.array([order for comb in combs for order in comb.orders], np.int64)
        self.owners = np.repeat(np.arange(len(combs)), [len(comb.orders) for comb in combs])
        self.hz = self.orders * np.array([comb.hz for comb in combs])[self.owners]
        self.left, self.amplitudes = bends, np.empty((len(bends), 0), complex)
        if not combs:
            return
        lines = np.vstack([waves((c.hz + c.hz_per_s / 2 * times_s) * times_s, c.orders) for c in combs])
        self._basis = np.vstack((lines.real, lines.imag))
        self._weighted = self._basis * _taper(rows)
        # A line is expected to be as large as the spectrum is there. That shrinks those which are mere noise, and
        # keeps two that nearly coincide from cancelling at great size.
        near = spectrum.around(self.hz)[:, 3:6]
        prior = (spectrum.floor[:, near] / (spectrum.power[:, near] + 1e-30)).min(axis=(0, 2))
        prior = np.maximum(prior, np.where(2 * self.hz > rate_hz, 3e-3, 1e-4))
        self._inverse = np.ascontiguousarray(
            np.linalg.inv(inner(self._weighted, self._basis) + np.diag(np.tile(np.minimum(prior, 1), 2)))
        )
        self._parts = self._parts_of(bends)
        self.left = bends - combine(self._parts, self._basis)
        self.amplitudes = (self._parts[:, : len(lines)] - 1j * self._parts[:, len(lines) :]) / bend(self.hz, rate_hz)

    def _parts_of(self, signals: Floats) -> Floats:
        return combine(inner(signals, self._weighted), self._inverse)

    @cached_property
    def rest(self) -> Spectrum:
        """Of what the lines leave."""
        return Spectrum(self.left, self.rate_hz) if self.combs else self.spectrum

    @cached_property
    def roughness(self) -> Floats:
        """Twice the mean square of what is left, in each section."""
        return np.asarray((self.left**2 * hann(self.left.shape[1])).sum(axis=1))

    def refined(self) -> "Fit":
        """With each comb's frequency and its trend fitted too, by Gauss and Newton's method."""
        fit = self
        for _ in range(8):
            steps = fit._steps()
            if all(abs(step).max() * comb.orders[-1] < 0.01 for comb, step in zip(fit.combs, steps, strict=True)):
                break
            combs = [
                replace(comb, hz=comb.hz + hz, hz_per_s=comb.hz_per_s + hz_per_s)
                for comb, (hz, hz_per_s) in zip(fit.combs, steps.tolist(), strict=True)
            ]
            fit = Fit(self.bends, self.rate_hz, combs, self.spectrum)
        return fit

    def _steps(self) -> Floats:
        """For each comb, the change of its frequency and of its trend."""
        times_s, powers = self._times_s, abs(self.amplitudes) ** 2
        noise = self.spectrum.floor[:, self.spectrum.bins(self.hz)] + (_UNSTEADY / 2) ** 2 * powers
        owned = self.owners == np.arange(len(self.combs))[:, None]
        # A few sections with the clearest lines tell nearly all that there is to know.
        sections = np.unique([np.argsort((powers / noise)[:, own].sum(axis=1))[-2:] for own in owned])
        trust = np.where(powers > 6 * noise, 2 / (noise * bend(self.hz, self.rate_hz) ** 2), 0)[sections]
        cosines, sines = np.hsplit(self._parts[sections], 2)

        def slopes(weights: Floats | float) -> Floats:
            """How the signal changes with each frequency and trend: a row for each, with the sections end to end."""
            turns = [2 * np.pi * self.orders * own * weights for own in owned]
            turned = [combine(np.hstack((sines * turn, -cosines * turn)), self._basis) for turn in turns]
            return np.vstack([one * lever for one in turned for lever in (times_s, times_s**2 / 2)])

        plain, count = slopes(1.0), 2 * len(self.combs)
        plain -= combine(self._parts_of(plain), self._basis)  # the amplitudes make up for some of it
        weighted, left = (slopes(trust) * _taper(len(times_s))).reshape(count, -1), self.left[sections].reshape(1, -1)
        spreads = np.ravel([(1.0, _TREND_HZ_S[abs(comb.hz / comb.nominal_hz - 1) > 0.03]) for comb in self.combs])
        trends = np.ravel([(0.0, comb.hz_per_s) for comb in self.combs])
        normal = inner(weighted, plain.reshape(count, -1)) + np.diag(spreads**-2)
        steps = np.linalg.solve(normal, inner(weighted, left)[:, 0] - trends / spreads**2).reshape(-1, 2)
        return np.asarray(np.clip(steps, -0.25, 0.25))

    def evidence(self) -> Floats:
        """At each frequency, how far what is left stands above the noise in any section."""
        floor = self.rest.floor + (_FAINTEST * abs(self.amplitudes).max(axis=1, initial=0, keepdims=True)) ** 2
        for near, amplitudes in zip(self.rest.around(self.hz), self.amplitudes.T, strict=True):
            floor[:, near] += (_UNSTEADY * abs(amplitudes[:, None])) ** 2
        return np.where(self.rest.hz < LOWEST_HZ, 0, (self.rest.power / floor).max(axis=0))


def _orders(settings: Filter, nominal_hz: float) -> Ints:
    return np.arange(1, _HIGHEST_ORDER[nominal_hz < MAINS_FROM_HZ] + 1, 2 if settings.is_odd(nominal_hz) else 1)


def _with_orders(comb: Comb, fit: Fit, evidence: Floats, settings: Filter) -> Comb:
    """Every order below half the sampling rate, however weak, and the aliased ones that show."""
    kept: list[int] = []
    orders = _orders(settings, comb.nominal_hz)
    shown = sampled_hz(orders * comb.hz, fit.rate_hz)
    seen = evidence[fit.rest.around(orders * comb.hz)[:, 2:7]].max(axis=1) > _CERTAIN
    there = orders[fit.spectrum.clearest(orders * comb.hz) > _VISIBLE]
    for index, order in enumerate(orders.tolist()):
        # In a comb that has not been fitted yet, what shows there may be a line of a lower order.
        hidden = not comb.orders and any(abs(shown[index] - shown[other]) < COINCIDING_HZ for other in kept)
        aliased = order <= _HIGHEST_ALIASED and seen[index] and not hidden
        # A harmonic far beyond all others of its comb is some other tone.
        aliased = aliased and any(order - 4 <= orders[other] and orders[other] in there for other in kept)
        if order in comb.orders or (shown[index] >= LOWEST_HZ and (2 * order * comb.hz < fit.rate_hz or aliased)):
            kept.append(index)
    return replace(comb, orders=tuple(orders[kept].tolist()))


def _best_comb(nominal_hz: float, fit: Fit, evidence: Floats, settings: Filter) -> tuple[float, Comb | None]:
    traction = nominal_hz < MAINS_FROM_HZ
    orders = _orders(settings, nominal_hz)
    orders = orders[orders <= 17]
    reach_hz = nominal_hz * _OFF_NOMINAL[traction]
    candidates = np.arange(nominal_hz - reach_hz, nominal_hz + reach_hz, fit.rest.step_hz / 34)
    lines = candidates[:, None] * orders
    shown = sampled_hz(lines, fit.rate_hz)
    heights = np.interp(shown, fit.rest.hz, np.log(evidence + 1e-9))
    visible, direct = heights > np.log(_VISIBLE), 2 * lines < fit.rate_hz
    # Some aliased harmonic of some frequency in reach fits any tone, so a comb needs lines that are its own.
    if traction:
        own = orders % 3 != 0 if nominal_hz < 20 else orders > 0  # the others could be the mains
        apart_hz = np.where(visible, shown, 0).max(axis=1) - np.where(visible, shown, np.inf).min(axis=1)
        founded = (visible & direct & own).any(axis=1) & ((apart_hz > LOWEST_HZ) | (nominal_hz == settings.supply_hz))
    else:
        own = orders > 0
        founded = ((heights > np.log(_CERTAIN)) & direct & (orders <= 3)).any(axis=1)
    for comb in fit.combs:
        founded &= abs(candidates / comb.hz - 1) > _SAME_SUPPLY
    if not founded.any():
        return 0.0, None
    # Lines that fall on one another count once.
    alike = (abs(shown[founded, :, None] - shown[founded, None, :]) < 0.5).sum(axis=2)
    scores = np.maximum(heights[founded] - np.log(4), 0) * np.where(direct[founded], 1, 0.7) / alike
    best = (scores * np.where(own, 1, 0.3)).sum(axis=1).argmax()
    # Mains have the more harmonics and the wider reach, so they fit more by chance.
    return float(scores[best].sum() * (1.5 if traction else 1)), Comb(nominal_hz, float(candidates[founded][best]), ())


def find(bends: Floats, rate_hz: float, known: Sequence[Comb], settings: Filter) -> Fit:
    """The known combs first, fitted anew; then others, one at a time, while what is left shows any."""
    spectrum = Spectrum(bends, rate_hz)
    fit = Fit(bends, rate_hz, known, spectrum)
    fit = fit.refined() if known else fit
    for _ in range(2 * _MOST_SUPPLIES):
        evidence = fit.evidence()
        if evidence.max() < _VISIBLE:
            break
        combs = [_with_orders(comb, fit, evidence, settings) for comb in fit.combs]
        if combs == fit.combs and len(combs) < _MOST_SUPPLIES:
            nominals = sorted({*_NOMINAL_HZ, settings.supply_hz or _NOMINAL_HZ[0]})
            _, comb = max((_best_comb(hz, fit, evidence, settings) for hz in nominals), key=lambda found: found[0])
            combs += [_with_orders(comb, fit, evidence, settings)] if comb else []
        if combs == fit.combs:
            break
        trial = Fit(bends, rate_hz, combs, spectrum).refined()
        if not all(comb.is_in_reach for comb in trial.combs[len(fit.combs) :]):
            break  # it was the skirt of some other tone
        fit = trial
    return fit
