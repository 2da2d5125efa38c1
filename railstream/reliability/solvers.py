"""FORM, SORM and importance sampling. A margin takes rows of independent standard normals, and fails at 0 or less."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from railstream.jit import Floats

MAX_BETA = 12.0

Margin = Callable[[Floats], Floats]

_STEP, _CURVATURE_STEP = 1e-4, 0.05
_MOST_ITERATIONS = 60
_TOLERANCE = 1e-4
_SHARES = 0.5 ** np.arange(8)
_ROUNDS, _ROUND_SAMPLES = 3, 1000


def within_reach(beta: float) -> float:
    """Infinite beyond ±MAX_BETA, where no method here is checked."""
    return beta if abs(beta) <= MAX_BETA else math.copysign(math.inf, beta)


@dataclass(frozen=True, eq=False)
class Estimate:
    beta: float
    error: float
    """The standard error of β from sampling."""
    point: Floats
    """The design point, or the centre of the failures."""


def _linearised(margin: Margin, point: Floats) -> tuple[float, Floats]:
    steps = _STEP * np.eye(len(point))
    values = margin(np.vstack((point, point + steps, point - steps)))
    ahead, behind = values[1:].reshape(2, -1)
    return float(values[0]), (ahead - behind) / (2 * _STEP)


def form(margin: Margin, size: int) -> Estimate | None:
    """The Hasofer-Lind and Rackwitz-Fiessler iteration with a line search. None if it does not converge."""
    point = np.zeros(size)
    for _ in range(_MOST_ITERATIONS):
        value, gradient = _linearised(margin, point)
        slope = float(np.linalg.norm(gradient))
        if not (1e-9 < slope < math.inf and abs(value) < 100 * slope):
            return None
        beta = (value - float(gradient @ point)) / slope
        target = -beta * gradient / slope
        if np.linalg.norm(target - point) < 10 * _TOLERANCE and abs(value) < _TOLERANCE * slope:
            return Estimate(beta, 0.0, target)
        trials = point + _SHARES[:, None] * (target - point)
        penalty = 2 * (max(float(np.linalg.norm(point)), abs(beta)) + 1) / slope
        point = trials[(0.5 * (trials**2).sum(axis=1) + penalty * abs(margin(trials))).argmin()]
    return None


def sorm(margin: Margin, found: Estimate) -> float | None:
    """Hohenbichler's form of Breitung's correction. None where the surface curves too much for it."""
    size, (_, gradient) = len(found.point), _linearised(margin, found.point)
    slope, side = float(np.linalg.norm(gradient)), math.copysign(1.0, found.beta)
    tangents = _CURVATURE_STEP * np.linalg.svd(gradient[None])[2][1:]
    corners = [(a * tangents[:, None] + b * tangents[None]).reshape(-1, size) for a in (1, -1) for b in (1, -1)]
    both, first, second, neither = (margin(found.point + corner) for corner in corners)
    hessian = (both - first - second + neither).reshape(size - 1, size - 1) / (4 * _CURVATURE_STEP**2)
    log_tail = float(log_ndtr(-abs(found.beta)))
    hazard = math.exp(-0.5 * found.beta**2 - log_tail) / math.sqrt(2 * math.pi)
    factors = 1 + hazard * side * np.linalg.eigvalsh(hessian) / slope
    if (factors <= 0).any() or (log_tail := log_tail - 0.5 * float(np.log(factors).sum())) >= 0:
        return None
    return -side * float(ndtri_exp(log_tail))


def _nearest(inside: Callable[[Floats], Floats], normals: Floats) -> Floats | None:
    """The first point in the rare region along many rays. It needs no gradient, so a flat margin is no obstacle."""
    rays = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    for radius in (0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 17, 24):
        if (hit := inside(radius * rays) > 0).any():
            return np.asarray(radius * rays[hit].mean(axis=0))
    return None


def sample(margin: Margin, size: int, samples: int = 4000, start: Floats | None = None) -> Estimate:
    """Importance sampling about a centre that moves to the mean of the failures. Seeded, so it repeats exactly."""
    random = np.random.default_rng(0)
    side = 1.0 if margin(np.zeros((1, size)))[0] > 0 else -1.0  # the rarer of failure and survival is sampled

    def inside(points: Floats) -> Floats:
        return (side * margin(points) <= 0).astype(np.float64)

    centre = _nearest(inside, random.standard_normal((_ROUND_SAMPLES, size))) if start is None else start
    if centre is None:
        return Estimate(side * math.inf, 0.0, np.zeros(size))
    for count in (*[_ROUND_SAMPLES] * _ROUNDS, samples):
        points = centre + random.standard_normal((count, size))
        if not len(points := points[inside(points) > 0]):
            return Estimate(math.nan, math.inf, centre)
        log_weights = 0.5 * centre @ centre - points @ centre
        log_total = float(logsumexp(log_weights))
        shares = np.exp(log_weights - log_total)
        centre = shares @ points
    log_probability = min(log_total - math.log(samples), -1e-9)
    beta, cov = -float(ndtri_exp(log_probability)), math.sqrt(max(float(shares @ shares) - 1 / samples, 0.0))
    return Estimate(side * beta, cov * math.exp(log_probability + 0.5 * beta**2) * math.sqrt(2 * math.pi), centre)
