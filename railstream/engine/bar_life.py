"""The safe life of a monitored ribbed bar, for its full assessment."""

from datetime import UTC, datetime, time
from typing import Any

import numpy as np

from railstream.clock import HOUR_S, NS, YEAR_S, to_ns
from railstream.engine.projection import Projection
from railstream.errors import NoNumberError
from railstream.extremes.tail import exceedances
from railstream.fatigue import life, material
from railstream.jit import Floats
from railstream.reliability.safe_life import FatigueLimit, safe_life
from railstream.results import Status

_LONGEST_GROWTH_YEARS = 1000  # beyond it the traffic would overflow


def _fatigue_limit(projection: Projection, mean_mpa: float) -> FatigueLimit:
    sample, cycles = projection.maxima(), projection.ledger.nominal.acting(projection.measured)
    over = exceedances(sample.largest, sample.passages, sample.threshold)
    least_mpa = float((cycles.mean - cycles.range / 2).min())
    tail = (over.threshold, float(over.excess.mean()), len(over.excess), over.share * sample.per_year)
    return FatigueLimit(mean_mpa, least_mpa, *tail)


def _microplastic_damage(projection: Projection) -> float:
    """Over the whole record, if it has followed enough of it."""
    ledger = projection.ledger
    assert ledger.microplasticity
    followed_s = ledger.counts.covered_s - ledger.counts.before_microplasticity_s
    if followed_s < min(ledger.bridge.min_covered_hours * HOUR_S, ledger.counts.covered_s):
        raise NoNumberError("too little is covered since it began")
    return ledger.microplasticity.damage * ledger.counts.covered_s / followed_s


def bar_life(projection: Projection, status: Status, stress_factor: float) -> dict[str, Any]:
    ledger = projection.ledger
    curve, inspected = ledger.section.curve, ledger.section.reliability.crack_free_on
    if curve.kind != "ribbed":
        raise NoNumberError("it is for a curve of kind 'ribbed'")
    if stress_factor != 1:
        raise NoNumberError("it is for the measured stresses only")
    notes = ["It allows for the scatter of the material only; β allows for that of the stresses and the traffic too."]
    damages: dict[str, float] = {"miner": ledger.total.damage}
    limits: dict[str, FatigueLimit | None] = {"crack": None}
    try:
        if ledger.microplasticity:
            damages["microplasticity"] = _microplastic_damage(projection)
    except NoNumberError as reason:
        notes.append(f"Microplasticity is left out: {reason}.")
    try:
        if curve.fatigue_limit_mpa:
            limits["failure"] = _fatigue_limit(projection, curve.fatigue_limit_mpa)
    except NoNumberError as reason:
        notes.append(f"The fatigue limit is left out: {reason}.")
    since_years = None
    if inspected and status.start_ns <= (then_ns := to_ns(datetime.combine(inspected, time(), UTC))) <= status.time_ns:
        since_years = (status.time_ns - then_ns) / NS / YEAR_S
    elif inspected:
        notes.append("The inspection is left out: it lies outside the monitored time.")

    def traffic(years: Floats) -> Floats:
        growth = ledger.bridge.traffic_growth
        spans = np.minimum(years, _LONGEST_GROWTH_YEARS) if growth else years
        return np.array([life.traffic_years(span, growth) for span in spans.tolist()])

    cases: list[dict[str, Any]] = []
    for name, damage in damages.items():
        now, per_year = status.prior_damage + (1 + projection.missed) * damage, projection.yearly * damage
        uncracked = 0.0 if since_years is None else max(now - per_year * since_years, 0.0)
        for until, limit in limits.items():
            found = safe_life(now, per_year, material.crack_sites(curve), traffic, uncracked, limit)
            cases.append({"damage_by": name, "until": until} | found)
    return {"years": cases[0]["years"], "cases": cases, "notes": notes}
