"""The generalised Pareto tail that Houtenbos (2016) uses, by maximum likelihood, with a profile-likelihood interval.

For a given ratio θ of shape to scale, log(1 + θx)/θ is exponential, so the likelihood is a function of θ alone.
"""

import math

import numpy as np

from railstream.errors import NoNumberError
from railstream.extremes.tail import Z_95, Exceedances, fit_quality
from railstream.jit import Floats

DROP = Z_95**2 / 2  # of the log-likelihood, at the ends of a 95 % interval
IRREGULAR = "the likelihood has no maximum with a shape above -1: the largest values look capped, or are too few"

_STRETCHES = 0.05 * (np.arange(-180, 240) + 0.5)  # log(1 + θ·largest excess)


class ParetoTail:
    def __init__(self, over: Exceedances) -> None:
        from scipy.optimize import minimize_scalar

        self.over = over
        thetas, scales, likelihoods = self._profile(_STRETCHES)
        regular = thetas * scales > -1
        self._thetas, self._scales, self._likelihoods = thetas[regular], scales[regular], likelihoods[regular]
        best = int(self._likelihoods.argmax())
        if best in (0, len(self._thetas) - 1):
            raise NoNumberError(IRREGULAR)
        near = tuple(_STRETCHES[regular][[best - 1, best + 1]])
        found = minimize_scalar(lambda at: -self._profile(np.array([at]))[2][0], bounds=near, method="bounded")
        self._theta, self.scale, self._best = (float(one[0]) for one in self._profile(np.array([found.x])))
        self.shape = self._theta * self.scale

    def _profile(self, stretches: Floats) -> tuple[Floats, Floats, Floats]:
        excess = self.over.excess
        thetas = np.expm1(np.where(stretches == 0, 1e-12, stretches)) / excess.max()
        shapes = np.log1p(thetas[:, None] * excess).mean(axis=1)
        return thetas, shapes / thetas, -len(excess) * (np.log(shapes / thetas) + shapes + 1)

    def quantile(self, reduced: Floats) -> Floats:
        """The level that the share exp(-reduced) of the exceedances pass."""
        return self.over.threshold + np.expm1(self.shape * reduced) / self._theta

    def interval(self, probability: float) -> tuple[float, float, float]:
        count, reduced = len(self.over.excess), self.over.reduced(probability)
        logs = np.linspace(-2.6, 2.6, 105) / math.sqrt(count)
        inside = self._likelihoods[:, None] - count * (logs + np.expm1(-logs)) >= self._best - DROP
        thetas = self._thetas[:, None]
        rises = (np.expm1((thetas * self._scales[:, None] * np.exp(logs) * reduced).clip(max=200)) / thetas)[inside]
        rise = math.expm1(min(self.shape * reduced, 200)) / self._theta
        of_share = Z_95 * (self.scale + self.shape * rise) * math.sqrt((1 - self.over.share) / count)
        below, above = (math.hypot(end - rise, of_share) for end in (rises.min(initial=rise), rises.max(initial=rise)))
        level = self.over.threshold + rise
        return level, max(level - below, self.over.threshold), level + above

    def describe(self) -> dict[str, float]:
        return {
            "threshold": self.over.threshold,
            "exceedances": len(self.over.excess),
            "scale": self.scale,
            "shape": self.shape,
            "fit_p": fit_quality(-np.expm1(-np.log1p(self._theta * self.over.excess) / self.shape)),
        }
