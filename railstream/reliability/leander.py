"""The reliability index of a steel detail (Leander 2018, eq. 8, 9 and 12 to 15).

g = δ − D. The whole S-N curve moves with K1, so D depends on the stress factor C_S and on K1 only through
one scale, s = C_S · (K_C / K1)^(1/m1), applied to the ranges on the characteristic curve. With C_S
lognormal, s is lognormal, and the failure probability is one integral over it. That holds at the cut-off
too, where FORM does not.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from railstream.fatigue.curves import SnCurve
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats

STRENGTH_COV = 0.49  # Table 2
TOLERANCE_FACTOR = 2.0  # k in eq. 12
MEASURED_COV = 0.06  # the precision that Grigoriou (2015) reports: ±10 % at 1.65 standard deviations
COMPUTED_COV = math.hypot(0.1, 0.1, 0.02)  # C_G, C_D and C_BW of Table 2; the dynamic factor stands for C_D's mean
MAX_BETA = 12.0

_STEP = 0.02
_GRID = np.arange(-MAX_BETA - 4, MAX_BETA + 4, _STEP) + _STEP / 2
_LOG_WEIGHTS = -0.5 * _GRID**2 + math.log(_STEP / math.sqrt(2 * math.pi))


def _log_deviation(cov: float) -> float:
    return math.sqrt(math.log1p(cov**2))  # eq. 13


def scaled_damage(curve: SnCurve, cycles: Cycles, scales: Floats) -> Floats:
    """Miner's sum with all ranges multiplied by each of `scales`."""
    order = cycles.range.argsort(kind="stable")
    ranges, weights = cycles.range[order], cycles.weight[order]
    damage = np.zeros(len(scales))
    stop = np.full(len(scales), len(ranges))
    for lowest_mpa, slope, constant in curve.branches:
        moments = np.concatenate(([0.0], (weights * ranges**slope).cumsum()))
        first = ranges.searchsorted(lowest_mpa / scales)
        damage += (moments[stop] - moments[first]) * scales**slope / constant
        stop = first
    return damage


def beta(
    curve: SnCurve,
    cycles: Cycles,
    *,
    prior_damage: float = 0.0,
    miner_cov: float = 0.3,
    strength_cov: float = STRENGTH_COV,
    stress_cov: float = 0.0,
) -> float:
    """β after all of `cycles`; infinite beyond ±MAX_BETA, where the integral is cut off.

    The spectrum behind `prior_damage` is unknown, so it scales with whichever slope is the worse.
    """
    strength, stress, miner = map(_log_deviation, (strength_cov, stress_cov, miner_cov))
    first_slope = curve.slopes[0]
    log_median = -0.5 * stress**2 - TOLERANCE_FACTOR * strength / first_slope
    scales = np.exp(log_median + math.hypot(stress, strength / first_slope) * _GRID)

    damage = scaled_damage(curve, cycles, scales)
    if prior_damage:
        damage += prior_damage * np.maximum(scales ** min(curve.slopes), scales ** max(curve.slopes))
    reduced = (np.log(np.maximum(damage, 1e-300)) + 0.5 * miner**2) / miner

    log_failure = _integrate(reduced)
    # Integrate the smaller of the two probabilities, which keeps a negative β as precise as a positive one.
    index = -ndtri_exp(log_failure) if log_failure < math.log(0.5) else ndtri_exp(_integrate(-reduced))
    return float(index) if abs(index) <= MAX_BETA else math.copysign(math.inf, index)


def _integrate(reduced: Floats) -> float:
    """ln ∫ Φ(reduced(u)) φ(u) du."""
    terms = log_ndtr(reduced) + _LOG_WEIGHTS
    largest = terms.max()
    return float(largest + np.log(np.exp(terms - largest).sum()))
