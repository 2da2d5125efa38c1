"""A section's full assessment: all that is too slow for the routine one."""

from collections.abc import Callable
from functools import partial
from typing import Any

from railstream.clock import NS, YEAR_S
from railstream.engine.bar_life import bar_life
from railstream.engine.ledger import Ledger, Tally
from railstream.engine.projection import Projection, is_static, limit_state, project
from railstream.errors import NoNumberError
from railstream.extremes import spectrum_tail
from railstream.extremes.study import study
from railstream.fatigue import life, material
from railstream.fatigue.curves import SnCurve
from railstream.fatigue.rainflow import join
from railstream.reliability.forecast import forecast
from railstream.reliability.limit_state import beyond, stated
from railstream.reliability.variables import Evidence
from railstream.results import Outlook, Status

_RETURN_YEARS = (1.0, 10.0)


def _life_years(ledger: Ledger, status: Status, design_per_year: float) -> float | None:
    years = life.remaining_life_years(status.used_life, design_per_year, ledger.bridge.traffic_growth)
    return None if years == float("inf") else years


def _record(ledger: Ledger, stress_factor: float) -> Tally:
    """With the traffic's stresses scaled, if the material can bear them."""
    if stress_factor == 1:
        return ledger.total
    found = ledger.tally(material.scaled(join(ledger.spectrum.spread(), ledger.counter.open_cycles()), stress_factor))
    if found.overstressed:
        raise NoNumberError("with these loads the stress passes the static strength")
    return found


def _reliability(projection: Projection, status: Status, stress_factor: float) -> dict[str, Any]:
    _record(projection.ledger, stress_factor)
    ledger, years, growth = projection.ledger, status.service_years_left, projection.ledger.bridge.traffic_growth
    future_years, after = life.traffic_years(years, growth), partial(projection.after, stress_factor=stress_factor)
    state = projection.limit_state(future_years)
    found = {"model": state.model, "target_beta": status.target_beta, "years": years}
    return (
        found
        | forecast(state, after, years, growth, ledger.section.reliability.target_beta)
        | state.explain(after(future_years))
    )


def _rates(projection: Projection, status: Status, stress_factor: float) -> dict[str, Any]:
    ledger, year = projection.ledger, _record(projection.ledger, stress_factor)
    return {
        "damage_per_year": projection.yearly * year.damage,
        "remaining_life_years": _life_years(ledger, status, projection.yearly * year.design_damage),
    }


def _by_code(ledger: Ledger, status: Status) -> dict[str, Any]:
    """As without monitoring: the load model's traffic since the record began, and the uncertainty of a calculation."""
    if ledger.code_per_year is None:
        raise NoNumberError("the section has no influence line")
    if (year := ledger.tally(ledger.code_cycles)).overstressed:
        raise NoNumberError("the load model's stress passes the static strength")
    growth, design = ledger.bridge.traffic_growth, year.design_damage
    elapsed = (status.time_ns - status.start_ns) / NS / YEAR_S
    cycles = join(
        ledger.code_cycles.times(elapsed + life.traffic_years(status.service_years_left, growth)), ledger.past
    )
    years = life.remaining_life_years(ledger.used_before + design * elapsed, design, growth)
    return {
        "load_model": ledger.code_per_year[0],
        "damage_per_year": ledger.code_per_year[1],
        "remaining_life_years": None if years == float("inf") else years,
        "beta": stated(beta := limit_state(ledger, Evidence(1.0, is_static(ledger))).beta(cycles)),
        "beta_beyond": beyond(beta),
    }


def outlook(ledger: Ledger, status: Status, stress_factor: float = 1.0) -> Outlook:
    """`stress_factor` scales the stresses still to come, in the rates and the reliability."""
    settings, reasons = ledger.section.reliability, {}
    parts: dict[str, Callable[[], dict[str, Any]]] = {"by_code": partial(_by_code, ledger, status)}
    try:
        projection = project(ledger, status.start_ns, status.time_ns)
    except NoNumberError as reason:
        reasons = {name: str(reason) for name in Outlook.PARTS if name != "by_code"}
    else:
        sample, cycles = projection.maxima(), ledger.nominal.acting(projection.measured)
        parts |= {
            "rates": partial(_rates, projection, status, stress_factor),
            "reliability": partial(_reliability, projection, status, stress_factor),
            "extremes": partial(study, sample, settings.tail, sorted({*_RETURN_YEARS, settings.return_years})),
            "safe_life": partial(bar_life, projection, status, stress_factor),
        }
        if isinstance(ledger.curve, SnCurve):
            repeats = status.service_repeats or 1
            parts["threshold_tail"] = partial(spectrum_tail.over_threshold, ledger.curve, cycles, repeats)
            parts["kernel_tail"] = partial(spectrum_tail.kernel_density, ledger.curve, cycles)
        else:
            reasons |= dict.fromkeys(("threshold_tail", "kernel_tail"), "it extends ranges, and this curve needs means")
        if settings.ultimate:
            permanent = abs(ledger.section.permanent_mpa)
            parts["ultimate"] = partial(sample.ultimate, status.service_years_left, settings.ultimate, permanent, True)
        else:
            reasons["ultimate"] = "the site file states no resistance"
    found: dict[str, Any] = dict.fromkeys(Outlook.PARTS)
    for name, work in parts.items():
        try:
            found[name] = work()
        except NoNumberError as reason:
            reasons[name] = str(reason)
    return Outlook(status.bridge, status.section, status.time_ns, **found, reasons=reasons)
