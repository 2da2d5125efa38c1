"""S-N curves and static strengths from tests: Hjorth and Boysen (2015), chapter 4."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from railstream.errors import RailstreamError
from railstream.jit import Floats
from railstream.site.materials import Strength

Z_05 = 1.645
ENOUGH_TESTS = 25  # for the estimates to be near normal
_FEWEST_FAILURES = 3
_LEAST_SCATTER = 1e-6


@dataclass(frozen=True, eq=False)
class Specimens:
    stress_mpa: Floats
    cycles: Floats
    run_out: Floats
    """1 for a specimen that was stopped before it failed."""


@dataclass(frozen=True)
class SnFit:
    """log N = log_k − m·log S + ε, where ε has the deviation `sigma`."""

    log_k: float
    m: float
    sigma: float
    log_k_sd: float
    """With m held, as is `sigma_sd`: log K and m are all but fully correlated."""
    sigma_sd: float
    m_sd: float

    @property
    def characteristic_log_k(self) -> float:
        return self.log_k - Z_05 * self.sigma

    @property
    def predictive_sd(self) -> float:
        """Of a new specimen's log N, with the statistical uncertainty."""
        return math.sqrt(self.log_k_sd**2 + self.sigma**2 + self.sigma_sd**2)


def _derivatives(terms: Floats, failed: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood with its gradient and Hessian. In the coefficients over σ, and 1/σ, it is concave."""
    r = terms @ theta
    hazard = np.exp(-0.5 * r**2 - log_ndtr(-r)) / math.sqrt(2 * math.pi)
    value = failed @ (math.log(theta[2]) - 0.5 * r**2) + (1 - failed) @ log_ndtr(-r)
    gradient = -terms.T @ np.where(failed, r, hazard)
    hessian = -(terms.T * np.where(failed, 1.0, hazard * (hazard - r))) @ terms
    gradient[2] += failed.sum() / theta[2]
    hessian[2, 2] -= failed.sum() / theta[2] ** 2
    return float(value), gradient, hessian


def fit_curve(tests: Specimens) -> SnFit:
    """By maximum likelihood, in which a run-out counts as a life of at least its cycles."""
    x, y, broke = np.log10(tests.stress_mpa), np.log10(tests.cycles), tests.run_out == 0
    if broke.sum() < _FEWEST_FAILURES or np.ptp(x[broke]) < 1e-6:
        raise RailstreamError(f"a fit needs at least {_FEWEST_FAILURES} failures, at two or more levels of stress")
    centre, failed = float(x[broke].mean()), broke.astype(np.float64)
    slope, level = np.polyfit(x[broke] - centre, y[broke], 1)
    if (scatter := float((y - level - slope * (x - centre))[broke].std())) < _LEAST_SCATTER:
        raise RailstreamError("the failures lie exactly on one line, so they show no scatter to fit")

    terms = np.column_stack((-np.ones(len(x)), x - centre, y - level))
    theta = np.array([0.0, -slope, 1.0]) / max(scatter, 0.05)
    for _ in range(200):
        value, gradient, hessian = _derivatives(terms, failed, theta)
        step = -np.linalg.solve(hessian, gradient)
        if gradient @ step < 1e-13 * len(x):
            break
        while (theta + step)[2] <= 0 or _derivatives(terms, failed, theta + step)[0] < value - 1e-9:
            step /= 2
        theta = theta + step
    else:
        raise RailstreamError("the likelihood has no maximum that could be found")
    shift, m, sigma = theta[0] / theta[2], theta[1] / theta[2], 1 / theta[2]
    if m <= 0:
        raise RailstreamError("life does not fall as the stress rises; are the columns the right way round?")
    jacobian = np.array([[1, 0, -shift / sigma], [0, 1, -m / sigma], [0, 0, -1 / sigma]]) / sigma
    information = -jacobian.T @ hessian @ jacobian
    held = np.sqrt(np.diag(np.linalg.inv(information[::2, ::2])))
    m_sd = math.sqrt(np.linalg.inv(information)[1, 1])
    return SnFit(float(level + shift + m * centre), float(m), float(sigma), float(held[0]), float(held[1]), m_sd)


def fit_strength(strengths_mpa: Floats) -> tuple[float, float]:
    """The mean and deviation of a lognormal strength, from those of its logarithm."""
    if len(strengths_mpa) < _FEWEST_FAILURES:
        raise RailstreamError(f"a strength needs at least {_FEWEST_FAILURES} tests")
    logs = np.log(strengths_mpa)
    variance = float(logs.var(ddof=1))
    mean = math.exp(logs.mean() + variance / 2)
    return mean, mean * math.sqrt(math.expm1(variance))


def characteristic_mpa(strength: Strength) -> float:
    """The 5 % quantile."""
    variance = math.log1p((strength.sd_mpa / strength.mean_mpa) ** 2)
    return strength.mean_mpa * math.exp(-variance / 2 - Z_05 * math.sqrt(variance))
