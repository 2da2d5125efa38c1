"""The damage of a spectrum as a function of the random variables, for each source's limit state."""

from collections.abc import Callable

import numpy as np

from railstream.fatigue.concrete import Concrete, compression
from railstream.fatigue.curves import SnCurve
from railstream.fatigue.laminate import Laminate
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats

# Houtenbos (2016): the mean curve of straight bars.
LOG_N, LOG_N_SD = 6.6, 0.2969
MEAN_BARS = SnCurve("straight bars, mean", 169.2, 10**LOG_N, (5.179, 9.358), (10**LOG_N,))

# Verdenius et al., Table 6 and eq. 14: a welded cover plate.
COVER_PLATE_MPA = (10**11.4 / 2e6) ** (1 / 3)
_SLOPE, _ETA, _ZETA = 2.78, 0.47, 3.27

_CRUSHED = 1e6
_SHARES_OF_CRUSHING = np.linspace(0, 1, 65)
_DESIGN_SCALE = 1.4  # about where a laminate's design point lies
_CLASSES_PER_DECADE, _CLASSES_PER_RADIAN, _NEGLIGIBLE = 3, 6, 1e-5

_CLASSES_PER_OCTAVE = 24
_LIMITS = 1 - np.linspace(1, 0, 41)[:-1] ** 2  # over the largest range; closer together near it
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_PROGRESS = ((_NODES + 1) / 2) ** 3  # most of the life passes while the damage is still small
_PROGRESS_WEIGHTS = 1.5 * ((_NODES + 1) / 2) ** 2 * _NODE_WEIGHTS


def miner(curve: SnCurve, cycles: Cycles, prior: float = 0.0) -> Callable[[Floats], Floats]:
    """Miner's sum with all ranges multiplied by each of some scales.

    The spectrum behind the `prior` damage is unknown, so it scales with whichever slope is the worse.
    """
    order = cycles.range.argsort(kind="stable")
    ranges, weights = cycles.range[order], cycles.weight[order]
    moments = [np.concatenate(([0.0], (weights * ranges**slope).cumsum())) for slope in curve.slopes]

    def damage(scales: Floats) -> Floats:
        total, stop = np.zeros(len(scales)), np.full(len(scales), len(ranges))
        for (lowest_mpa, slope, constant), own in zip(curve.branches, moments, strict=True):
            first = ranges.searchsorted(lowest_mpa / scales)
            total += (own[stop] - own[first]) * scales**slope / constant
            stop = first
        if prior:
            total += prior * np.maximum(scales ** min(curve.slopes), scales ** max(curve.slopes))
        return total

    return damage


def crushing(concrete: Concrete, cycles: Cycles) -> Callable[[Floats], Floats]:
    """Miner's sum by Lantsoght, with all stresses, the permanent one too, multiplied by each of some scales.

    A scale leaves R as it is, so each cycle's log N is straight in it, and the sum is smooth enough to tabulate.
    """
    greatest, root = compression(cycles.range, cycles.mean)
    if not (used := (cycles.weight > 0) & (greatest > 0)).any():
        return lambda scales: np.zeros(len(scales))
    top, per_strength = float(greatest[used].max()), 14 * np.log(10) / root[used]
    unloaded, slopes = np.log(cycles.weight[used]) - per_strength, per_strength * greatest[used] / top
    # A line that is far below the leading one at both ends is so all along.
    leading = int((unloaded + 0.7 * slopes).argmax())
    kept = np.maximum(unloaded - unloaded[leading], unloaded + slopes - unloaded[leading] - slopes[leading]) > -16
    logs = unloaded[kept] + _SHARES_OF_CRUSHING[:, None] * slopes[kept]
    largest = logs.max(axis=1)
    table = largest + np.log(np.exp((logs - largest[:, None]).clip(-50)).sum(axis=1))

    def damage(scales: Floats) -> Floats:
        shares = scales * top / concrete.fatigue_strength_mpa
        return np.where(shares < 1, np.exp(np.interp(shares, _SHARES_OF_CRUSHING, table)), _CRUSHED)

    return damage


def condensed(laminate: Laminate, cycles: Cycles) -> Cycles:
    """A few cycles that do the same damage: one for each class of life and of stress ratio that matters."""
    cycles = cycles.where(cycles.weight > 0)
    single = laminate.cycle_damage(cycles.range, cycles.mean, _DESIGN_SCALE)
    angles = np.floor(_CLASSES_PER_RADIAN * np.arctan2(cycles.range / 2, cycles.mean))
    classes = np.unique(100 * np.floor(_CLASSES_PER_DECADE * np.log10(single)) + angles, return_inverse=True)[1]
    each = cycles.weight * single
    totals = np.bincount(classes, each)
    kept = totals > _NEGLIGIBLE * totals.sum()
    ranges, means = (np.bincount(classes, each * column)[kept] / totals[kept] for column in cycles[:2])
    return Cycles(ranges, means, totals[kept] / laminate.cycle_damage(ranges, means, _DESIGN_SCALE))


def falling_threshold(cycles: Cycles) -> Callable[[Floats, Floats], Floats]:
    """Verdenius's eq. 15 to 17, as a function of the stress scale and the fatigue limit.

    It gives the damage that would reach the critical one at the same moment, times 10^C. The threshold falls with the
    share of the critical damage that is used, so the life is an integral over that share, tabulated here once.
    """
    used = (cycles.weight > 0) & (cycles.range > 0)
    if not used.any():
        return lambda scales, _: np.zeros(len(scales))
    ranges, largest = cycles.range[used], float(cycles.range[used].max())
    classes = np.unique(np.ceil(_CLASSES_PER_OCTAVE * np.log2(largest / ranges).clip(0, 8)), return_inverse=True)[1]
    each = cycles.weight[used] * ranges**_SLOPE
    moments = np.bincount(classes, each)
    relative = np.bincount(classes, each * ranges) / moments / largest
    thresholds = _LIMITS[:, None, None] * (1 - _PROGRESS[:, None]) ** _ZETA
    rates = (1 - thresholds / relative).clip(0) ** _ETA @ moments
    log_damage = -np.log((1 / rates.clip(1e-200)) @ _PROGRESS_WEIGHTS)

    def damage(scales: Floats, limits_mpa: Floats) -> Floats:
        limits = limits_mpa / (scales * largest)
        return np.where(limits < 1, scales**_SLOPE * np.exp(np.interp(limits, _LIMITS, log_damage)), 0.0)

    return damage
