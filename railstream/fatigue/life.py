"""Life and equivalent range from a damage rate. Traffic grows in volume, compounded continuously."""

import math

from railstream.fatigue.curves import DETAIL_CYCLES, SnCurve


def traffic_years(years: float, growth: float) -> float:
    """How many years of today's traffic pass in the next `years`."""
    rate = math.log1p(growth)
    return math.expm1(rate * years) / rate if rate else years


def remaining_life_years(used: float, damage_per_year: float, growth: float) -> float:
    """Years until Miner's sum reaches 1; infinite if it never does."""
    if used >= 1:
        return 0.0
    if damage_per_year <= 0:
        return math.inf
    steady = (1 - used) / damage_per_year
    rate = math.log1p(growth)
    if not rate:
        return steady
    return math.log1p(rate * steady) / rate if rate * steady > -1 else math.inf


def equivalent_range_mpa(curve: SnCurve, damage: float) -> float:
    """The constant range of which two million cycles do this damage on the curve's first slope.

    It stands to the detail category as the Eurocode's Δσ_E2 does: the two are equal at a damage of 1.
    """
    _, slope, constant = curve.branches[0]
    return float((damage * constant / DETAIL_CYCLES) ** (1 / slope))
