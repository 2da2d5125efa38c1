"""Constant life diagrams of fibre composites: Hjorth and Boysen (2015), chapter 2 and appendix A.

A line of constant life joins the static strengths and a point on each tested ray. A cycle lies between the same two
rays whatever its life, so it splits into a part along each, and on its own line those parts over the rays' strengths
add up to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from railstream.jit import Floats, Ints

_LN_10 = float(np.log(10))
_NEWTON_STEPS = 5
_LONGEST = 200.0  # log N
_TINY = 1e-300

Value = float | Floats
"""A number, or a column of samples against the row of cycles."""


@dataclass(frozen=True, eq=False)
class Laminate:
    """With one ray, the piecewise linear diagram is the shifted Goodman diagram."""

    ratios: Sequence[float]
    log_k: Sequence[Value]
    slopes: Sequence[float]
    tension_mpa: Value
    compression_mpa: Value
    method: Literal["exact", "dnv", "gl"] = "exact"
    mean_factor: float = 1.0
    """Germanischer Lloyd's γMa."""

    @property
    def name(self) -> str:
        if self.method == "gl":
            return "laminate, Germanischer Lloyd's diagram"
        diagram = "piecewise linear" if len(self.ratios) > 1 else f"shifted Goodman (R = {self.ratios[0]:g})"
        return f"laminate, {diagram} diagram" + ", DNV interpolation" * (self.method == "dnv")

    @property
    def limits_mpa(self) -> tuple[float, float]:
        return -float(np.min(self.compression_mpa)), float(np.min(self.tension_mpa))

    @cached_property
    def _rays(self) -> tuple[Floats, Ints]:
        """Mean over amplitude, from compression to tension, and each one's place among the tests."""
        leans = np.array([(1 + ratio) / (1 - ratio) for ratio in self.ratios])
        return np.sort(leans), leans.argsort()

    def _usage(self, place: int, part: Floats, log_life: Value) -> Floats:
        """A part along one ray, over that ray's strength at this life."""
        ray = int(self._rays[1][place])
        return part * np.exp(_LN_10 * (log_life - self.log_k[ray]) / self.slopes[ray])

    def _life_on(self, place: int, amplitude: Floats) -> Floats:
        ray = int(self._rays[1][place])
        return self.log_k[ray] - self.slopes[ray] * np.log10(np.maximum(amplitude, _TINY))

    def _in_sector(self, sector: int, amplitude: Floats, mean: Floats) -> Floats:
        """log N of cycles that lie between the rays `sector` − 1 and `sector`, or a ray and an axis."""
        leans, order = self._rays
        static: Value = 0.0
        if sector in (0, len(leans)):
            place = max(sector - 1, 0)
            parts = {place: amplitude}
            static = abs(mean - leans[place] * amplitude) / (self.tension_mpa if sector else self.compression_mpa)
            log_life = self._life_on(place, amplitude / np.maximum(1 - static, 1e-9))
        else:
            upper = (mean - leans[sector - 1] * amplitude) / (leans[sector] - leans[sector - 1])
            parts = {sector - 1: np.maximum(amplitude - upper, 0), sector: np.maximum(upper, 0)}
            log_life = np.minimum(*(self._life_on(place, part) for place, part in parts.items()))
            for _ in range(_NEWTON_STEPS):
                usages = {place: self._usage(place, part, log_life) for place, part in parts.items()}
                total, slope = sum(usages.values()), sum(one / self.slopes[order[at]] for at, one in usages.items())
                log_life = log_life - np.log10(total) * total / slope
        if self.method != "dnv":
            return log_life

        # DNV: the cycle's place between the two nearest decades is carried over to the nearest tested ray.
        decade = np.floor(log_life.clip(0, _LONGEST))
        outer, inner = (
            1 / (static + sum(self._usage(place, part, level) for place, part in parts.items()))
            for level in (decade, decade + 1)
        )
        share = ((1 - inner) / np.maximum(outer - inner, _TINY)).clip(0, 1)
        nearest = abs(np.arctan2(mean, amplitude) - np.arctan(leans)[:, None]).argmin(axis=0)
        slopes = np.array(self.slopes)[order[nearest]]
        return np.asarray(decade + 1 - slopes * np.log10(1 + share * (10 ** (1 / slopes) - 1)))

    def log_life(self, range_mpa: Floats, mean_mpa: Floats, scale: Value = 1.0) -> Floats:
        """With all stresses multiplied by `scale`."""
        amplitude = np.maximum(range_mpa / 2, 1e-9)
        if self.method == "gl":
            shifted = 2 * self.mean_factor * mean_mpa * scale - self.tension_mpa + self.compression_mpa
            room = np.maximum(self.tension_mpa + self.compression_mpa - abs(shifted), 1e-9)
            return np.asarray(self.slopes[self.ratios.index(-1)] * np.log10(room / (2 * amplitude * scale)))
        sectors = self._rays[0].searchsorted(mean_mpa / amplitude)
        found = np.empty(np.broadcast_shapes(amplitude.shape, np.shape(scale)))
        for sector in np.unique(sectors).tolist():
            own = sectors == sector
            found[..., own] = self._in_sector(sector, amplitude[own] * scale, mean_mpa[own] * scale)
        return found

    def cycle_damage(self, range_mpa: Floats, mean_mpa: Floats, scale: Value = 1.0) -> Floats:
        return np.asarray(np.exp(-_LN_10 * self.log_life(range_mpa, mean_mpa, scale).clip(0, _LONGEST)))
