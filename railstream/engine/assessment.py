"""From a section's ledger to rates, life, return level and β. Too little data gives a reason, not a number."""

import math
from dataclasses import replace
from typing import Any

from railstream.clock import DAY_S, HOUR_S, NS, WEEK_S, YEAR_S
from railstream.engine.ledger import Ledger
from railstream.engine.projection import Projection, project
from railstream.errors import NoNumberError
from railstream.fatigue import life
from railstream.fatigue.cautions import cautions, overstress
from railstream.fatigue.curves import SnCurve
from railstream.fatigue.history import WINDOWS_S
from railstream.reliability.solvers import MAX_BETA
from railstream.results import Result, Status

_FULL_WINDOW = 0.99
_BALANCED_SEASONS = (0.4, 0.6)
_VEHICLES = 12
_LOW_COVERAGE = 0.5
_PROJECTED = ("damage_per_year", "equivalent_range_mpa", "remaining_life_years", "return_level", "beta")


def _return_level(projection: Projection) -> dict[str, float]:
    sample, settings = projection.maxima(), projection.ledger.section.reliability
    tail = sample.fit(settings.tail)
    return sample.level(tail, settings.return_years) | tail.describe()


def _scaled_warnings(ledger: Ledger, stated: float) -> list[str]:
    trains, counts, name = ledger.trains, ledger.counts, ledger.section.id
    warnings = [f"Yearly figures scale {trains} measured passage{'s' * (trains != 1)} to the stated {stated:g} a day."]
    if slight := counts.passages - trains:
        warnings.append(f"{name}: that leaves out {slight} with under a tenth of the largest range.")
    measured = trains * DAY_S / max(counts.covered_s, 1)
    if counts.covered_s >= ledger.bridge.min_covered_hours * HOUR_S and not 2 / 3 < measured / stated < 3 / 2:
        warnings.append(
            f"{name}: {measured:.3g} passages a day were measured. To use them, leave passages_per_day out."
        )
    return warnings


def _warnings(projection: Projection, coverage: float) -> list[str]:
    ledger = projection.ledger
    bridge, counts = ledger.bridge, ledger.counts
    if bridge.passages_per_day is not None:
        return _scaled_warnings(ledger, bridge.passages_per_day)
    warnings = []
    if counts.covered_s < _FULL_WINDOW * WEEK_S:
        warnings.append("Less than a week is covered: yearly figures miss the weekly pattern of traffic.")
    elif counts.covered_s < YEAR_S / 2:
        warnings.append("Less than half a year is covered: yearly figures miss the seasons.")
    elif not _BALANCED_SEASONS[0] <= projection.warm_share <= _BALANCED_SEASONS[1]:
        warnings.append(
            f"The seasons are unbalanced: {projection.warm_share:.0%} of the last covered year is in the warm half."
        )
    if coverage < _LOW_COVERAGE and bridge.recording == "continuous" and ledger.section.gauges:
        warnings.append(
            "Less than half of the time is covered. If the logger records only when a train passes, "
            'yearly figures are too high: set recording = "triggered".'
        )
    return warnings


def _axles(ledger: Ledger, per_year: float | None) -> dict[str, Any] | None:
    """For a section with an influence line."""
    if ledger.code_per_year is None:
        return None
    counts, (model, code) = ledger.counts, ledger.code_per_year
    shares = sorted(counts.vehicle_damage.items(), key=lambda item: -item[1])
    found = {
        "load_model": model,
        "code_damage_per_year": code,
        "over_code": per_year / code if code and per_year is not None else None,
        "damage_by_vehicle": {
            name: damage / sum(counts.vehicle_damage.values()) for name, damage in shares[:_VEHICLES]
        },
    }
    if ledger.section.gauges:
        found |= dict(zip(("ratio", "ratio_lower", "ratio_upper"), ledger.ratio.now() or (None,) * 3, strict=True))
        found |= dict(zip(("ratio_shift", "ratio_shift_error"), ledger.ratio.shift(0.0) or (None,) * 2, strict=True))
        found |= {
            "matched": ledger.ratio.matched,
            "filled": counts.filled_passages,
            "clock_offset_s": counts.clock_offset_s,
        }
    return found


def report(ledger: Ledger, gauged: tuple[int, int] | None) -> list[Result]:
    """Assess, and evaluate the alert rules. Once in an hour of data time the spectrum goes with it."""
    status = assess(ledger, gauged)
    if not status.time_ns:
        return []
    if events := ledger.alerts.on_status(ledger.rules, status, ledger.history):
        status = replace(status, firing=ledger.alerts.firing)
    before_ns, ledger.counts.reported_ns = ledger.counts.reported_ns, status.time_ns
    new_hour = before_ns is None or before_ns // (HOUR_S * NS) != status.time_ns // (HOUR_S * NS)
    return [*events, status, *([ledger.histogram(status.time_ns)] if new_hour else [])]


def assess(ledger: Ledger, gauged: tuple[int, int] | None) -> Status:
    """`gauged` is the time from the first to the last of the gauge's data."""
    starts, ends = zip(*(list(filter(None, (gauged, ledger.filled.span()))) or [(0, 0)]), strict=True)
    start_ns, now_ns = min(starts), max(ends)
    bridge, section, counts, total = ledger.bridge, ledger.section, ledger.counts, ledger.total
    elapsed_s = (now_ns - start_ns) / NS
    coverage = min(counts.covered_s / elapsed_s, 1.0) if elapsed_s > 0 else 0.0
    years_left = max(bridge.service_years - elapsed_s / YEAR_S, 0.0)
    future_years = life.traffic_years(years_left, bridge.traffic_growth)
    used, prior = total.design_damage + ledger.used_before, section.prior_damage + ledger.past_tally.damage

    reasons: dict[str, str] = {}
    warnings: list[str] = []
    interval = uncovered = per_year = repeats = equivalent = remaining = return_level = beta = beta_beyond = None
    try:
        projection = project(ledger, start_ns, now_ns)
    except NoNumberError as reason:
        reasons = dict.fromkeys((*_PROJECTED, "estimated_uncovered_damage"), str(reason))
    else:
        warnings, interval = _warnings(projection, coverage), projection.yearly_interval()
        missed, yearly = projection.missed, projection.yearly
        uncovered, per_year = missed * total.damage, yearly * total.damage
        used += missed * total.design_damage
        repeats = 1 + missed + yearly * future_years
        if isinstance(ledger.curve, SnCurve):
            equivalent = life.equivalent_range_mpa(ledger.curve, prior + repeats * total.damage)
        else:
            reasons["equivalent_range_mpa"] = "the damage of a range depends on its mean"
        remaining = life.remaining_life_years(used, yearly * total.design_damage, bridge.traffic_growth)
        if math.isinf(remaining):
            remaining, reasons["remaining_life_years"] = (
                None,
                "unlimited: this traffic never uses up the life",
            )
        try:
            return_level = _return_level(projection)
        except NoNumberError as reason:
            reasons["return_level"] = str(reason)
        try:
            beta = index = projection.limit_state(future_years).beta(projection.after(future_years))
            if math.isinf(index):
                beta, beta_beyond = None, math.copysign(MAX_BETA, index)
                reasons["beta"] = f"{'above' if beta_beyond > 0 else 'below'} {beta_beyond:g}"
        except NoNumberError as reason:
            reasons["beta"] = str(reason)
    if beyond := total.overstressed + ledger.past_tally.overstressed:
        warnings.append(f"{section.id}: {overstress(beyond)}.")
    elif section.curve.kind in ("concrete", "laminate", "ribbed") and counts.passages:
        warnings += [f"{section.id}: {text}" for text in cautions(section.curve, ledger.nominal, ledger.all_cycles())]
    if not future_years:
        reasons["affordable_per_year"] = "the service life is over"

    rates: dict[str, float | None] = {}
    for name, seconds in WINDOWS_S.items():
        window = ledger.history.window(name, now_ns)
        full = window.covered_s >= _FULL_WINDOW * seconds
        rates[name] = max(window.damage, 0.0) * seconds / window.covered_s if full else None
        if not full:
            reasons[f"damage_rates.{name}"] = f"less than one {name} is covered"

    return Status(
        bridge.id,
        section.id,
        now_ns,
        passages=counts.passages,
        cycles=total.cycles,
        max_range_mpa=total.max_range_mpa,
        damage=total.damage,
        design_damage=total.design_damage,
        prior_damage=prior,
        estimated_uncovered_damage=uncovered,
        used_life=used,
        start_ns=start_ns,
        covered_s=counts.covered_s,
        coverage=coverage,
        damage_rates=rates,
        damage_per_year=per_year,
        damage_per_year_interval=interval,
        affordable_per_year=max(1 - used, 0.0) / future_years if future_years else None,
        equivalent_range_mpa=equivalent,
        remaining_life_years=remaining,
        service_years_left=years_left,
        service_repeats=repeats,
        return_level=return_level,
        beta=beta,
        beta_beyond=beta_beyond,
        target_beta=section.reliability.target_beta,
        axles=_axles(ledger, per_year),
        faults=[{"kind": kind, **fault} for kind, fault in sorted(counts.faults.items())],
        firing=ledger.alerts.firing,
        reasons=reasons,
        warnings=warnings,
        overstressed_cycles=beyond,
        microplastic_damage=ledger.microplasticity.damage if ledger.microplasticity else None,
    )
