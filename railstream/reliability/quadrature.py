"""β as one integral, where damage depends on one stress scale and is set against a lognormal resistance.

It needs no gradient, so it holds at a cut-off, where FORM does not.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from railstream.jit import Floats
from railstream.reliability.distributions import ONE, Distribution, Lognormal
from railstream.reliability.solvers import MAX_BETA

_STEP = 0.02
_HALF = round((MAX_BETA + 4) / _STEP)
_GRID: Floats = _STEP * np.arange(-_HALF, _HALF + 1, dtype=np.float64)
_WEIGHTS = np.exp(-0.5 * _GRID**2) / np.exp(-0.5 * _GRID**2).sum()
_LOG_WEIGHTS = np.log(_WEIGHTS)
_TINY = 1e-300


def _scale(factors: Sequence[Distribution]) -> tuple[Floats, Floats]:
    """The product of independent factors on a grid, with the logarithm of each point's probability."""
    product, others = ONE, []
    for factor in factors:
        if isinstance(factor, Lognormal):
            product *= factor
        else:
            others.append(np.log(factor.at(_GRID).clip(_TINY)))
    if not others:
        return product.at(_GRID), _LOG_WEIGHTS
    logs = [product.log_mean + product.log_sd * _GRID, *others]
    step = _STEP * float(np.linalg.norm([(own[_HALF + 50] - own[_HALF]) / (50 * _STEP) for own in logs]))
    weights = np.ones(1)
    for own in logs:
        places = np.rint((own - own[_HALF]) / step).clip(-_HALF, _HALF).astype(np.int64) + _HALF
        weights = np.convolve(weights, np.bincount(places, _WEIGHTS, len(_GRID)))
    offsets = step * (np.arange(len(weights)) - len(weights) // 2)
    return np.exp(sum(own[_HALF] for own in logs) + offsets.clip(-30, 30)), np.log(weights.clip(_TINY))


def _log_sum(terms: Floats) -> float:
    largest = terms.max()
    return float(largest + np.log(np.exp(terms - largest).sum()))


def integrate(damage: Callable[[Floats], Floats], factors: Sequence[Distribution], resistance: Lognormal) -> float:
    scales, log_weights = _scale(factors)
    reduced = (np.log(damage(scales).clip(_TINY)) - resistance.log_mean) / max(resistance.log_sd, 1e-9)
    log_failure = _log_sum(log_ndtr(reduced) + log_weights)
    # The smaller of the two probabilities is integrated, which keeps a negative β as precise as a positive one.
    if log_failure < np.log(0.5):
        return -float(ndtri_exp(log_failure))
    return float(ndtri_exp(_log_sum(log_ndtr(-reduced) + log_weights)))
