"""The generalised extreme value distribution of block maxima, by maximum likelihood, with a profile interval.

With z the standardised maxima, y = log(1 + θz)/θ is Gumbel, and its location has a closed form. So the likelihood is
a function of θ and the Gumbel scale, and small enough to lay out on a grid.
"""

import math

import numpy as np

from railstream.errors import NoNumberError
from railstream.extremes.pareto import DROP, IRREGULAR
from railstream.extremes.tail import fit_quality
from railstream.jit import Floats

MIN_BLOCKS = 15

_ODDS = np.linspace(-7, 7, 140)  # of θ, between the two values at which an end of the data meets the end of the range


class BlockMaxima:
    """`passages` is how many a block holds."""

    def __init__(self, maxima: Floats, passages: float) -> None:
        from scipy.optimize import minimize

        if len(maxima) < MIN_BLOCKS or np.ptp(maxima) == 0:
            raise NoNumberError(f"{len(np.unique(maxima))} different maxima of whole blocks; a GEV needs {MIN_BLOCKS}")
        self._passages, self._centre, self._spread = passages, float(maxima.mean()), float(maxima.std())
        self._z = (maxima - self._centre) / self._spread
        self._offsets = np.linspace(-1, 1, 41) * 2.6 / math.sqrt(len(maxima))
        self._grid = self._profile(_ODDS, 2 * self._offsets)
        row, column = np.unravel_index(self._grid[3].argmax(), self._grid[3].shape)
        start = np.array([_ODDS[row], 2 * self._offsets[column]])
        options = {"initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, 0.02]]), "xatol": 1e-5}
        found = minimize(lambda x: -self._profile(x[:1], x[1:])[3].item(), start, method="Nelder-Mead", options=options)
        self._theta, self._location, self._scale, self._best = (a.item() for a in self._profile(*found.x[:, None]))
        if self._theta * self._scale < -0.99 or abs(found.x[0]) > _ODDS[-1]:
            raise NoNumberError(IRREGULAR)

    def _profile(self, odds: Floats, log_scales: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """θ, location, scale and log-likelihood. Scales are relative to the one that the moments give."""
        lowest, highest = -1 / self._z.max(), -1 / self._z.min()
        thetas = (lowest + (highest - lowest) / (1 + np.exp(-odds.clip(-20, 20))) + 1e-12)[:, None]
        logs = np.log1p((thetas * self._z).clip(-1 + 1e-15))
        y, count = logs / thetas, len(self._z)
        scales = y.std(axis=1, keepdims=True) * math.sqrt(6) / math.pi * np.exp(log_scales)
        least = y.min(axis=1, keepdims=True)
        locations = least - scales * np.log(np.exp((least - y)[:, None] / scales[..., None]).mean(axis=2))
        gumbel = np.log(scales) + (y.mean(axis=1, keepdims=True) - locations) / scales + 1
        likelihoods = -count * gumbel - logs.sum(axis=1, keepdims=True)
        return thetas, locations, scales, np.where(thetas * scales > -1, likelihoods, -1e30)

    def interval(self, probability: float) -> tuple[float, float, float]:
        """The level that one passage exceeds with this probability, and the ends of its 95 % interval."""
        if probability * self._passages >= 1:
            raise NoNumberError("the period is no longer than a block")
        reduced = -math.log(probability * self._passages)
        thetas, locations, scales, likelihoods = (one[..., None] for one in self._grid)
        inside = likelihoods + len(self._z) * (self._offsets - np.expm1(self._offsets)) >= self._best - DROP
        z = (np.expm1((thetas * (locations + scales * (self._offsets + reduced))).clip(max=200)) / thetas)[inside]
        own = math.expm1(min(self._theta * (self._location + self._scale * reduced), 200)) / self._theta
        level, lower, upper = self._centre + self._spread * np.array([own, z.min(initial=own), z.max(initial=own)])
        return float(level), float(lower), float(upper)

    def describe(self) -> dict[str, float]:
        y = np.log1p(self._theta * self._z) / self._theta
        return {
            "blocks": len(y),
            "location": self._centre + self._spread * math.expm1(self._theta * self._location) / self._theta,
            "scale": self._spread * self._scale * math.exp(self._theta * self._location),
            "shape": self._theta * self._scale,
            "fit_p": fit_quality(np.exp(-np.exp((self._location - y) / self._scale))),
        }
