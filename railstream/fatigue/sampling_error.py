"""How well the covered days stand for a year of traffic."""

import math
from typing import NamedTuple

import numpy as np

from railstream.clock import DAY_S, YEAR_S
from railstream.fatigue.history import COVERED, DAMAGE, History, months_of

_UNKNOWN_DAILY_COV = 0.5  # ours: counts as two days of evidence, so that a few alike days do not seem certain
_PRIOR_DAYS, _PRIOR_MONTHS = 2, 6
_MID_JULY = 196


class Representation(NamedTuple):
    weekly_factor: float
    """The rate with each day of the week weighted alike, over the plain rate."""
    cov: float
    """Of the long-run rate."""
    warm_share: float
    """Of the covered time, in the half year about mid-July."""


def represent(history: History, monthly_cov: float) -> Representation:
    """From the last year of covered time, as the yearly rate is. Months scatter independently (Verdenius et al.)."""
    days, sums = history.days()
    recent = (sums[::-1, COVERED].cumsum()[::-1] - sums[:, COVERED] < YEAR_S) & (sums[:, COVERED] > 0)
    days, covered, damage = days[recent], sums[recent, COVERED] / DAY_S, sums[recent, DAMAGE]
    if not (total := float(covered.sum())):
        return Representation(1.0, math.hypot(monthly_cov, _UNKNOWN_DAILY_COV), 0.5)
    warm = float(covered @ (np.cos(2 * math.pi * (days - _MID_JULY) / 365.25) > 0)) / total
    damage = damage * (total / damage.sum()) if damage.sum() > 0 else covered

    by_weekday, expected, factor, fitted, effective = np.bincount(days % 7, covered, 7), covered, 1.0, 1, total
    if by_weekday.min() >= 0.9:
        rates = np.bincount(days % 7, damage, 7) / by_weekday
        factor, effective = max(float(rates.mean()), 1e-3), 49 / float((1 / by_weekday).sum())
        expected, fitted = rates[days % 7] * covered, 7
    scatter = float(((damage - expected) ** 2).sum()) + _PRIOR_DAYS * _UNKNOWN_DAILY_COV**2
    daily = scatter / (max(total - fitted, 0) + _PRIOR_DAYS)

    months = months_of(days) - months_of(days[:1])
    by_month = np.bincount(months, covered)
    whole = by_month >= 20
    ratios = np.bincount(months, damage)[whole] / by_month[whole]
    seen = float(((ratios - ratios.mean()) ** 2).sum()) if len(ratios) else 0.0
    monthly = (_PRIOR_MONTHS * monthly_cov**2 + seen) / (_PRIOR_MONTHS + max(len(ratios) - 1, 0))
    # A few days that straddle the turn of a month are not two months of evidence.
    independent = min(total**2 / float(by_month @ by_month), 1 + int(days[-1] - days[0]) / 30.4)
    return Representation(factor, math.sqrt(daily / effective + monthly / independent), warm)
