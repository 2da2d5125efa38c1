"""Figures, verdicts and assumptions in words, for the report and the terminal alike."""

from collections.abc import Iterable
from dataclasses import dataclass

from railstream.fatigue import material
from railstream.fatigue.cautions import overstress
from railstream.results import Status, Traffic
from railstream.site.model import Bridge, Section

NO_NUMBER = "–"
_LONGEST_LIFE_YEARS = 1000
# Verdicts from the most urgent to the least.
LEVELS = ("critical", "warning", "unknown", "good")


def figure(value: float | None, digits: int = 3) -> str:
    if value is None:
        return NO_NUMBER
    return (
        f"{value:.{digits - 1}e}"
        if 0 < abs(value) < 0.01
        else f"{value:,.0f}"
        if abs(value) >= 1000
        else f"{value:.{digits}g}"
    )


def percent(share: float) -> str:
    return "< 0.01 %" if 0 < share < 1e-4 else f"{figure(100 * share)} %"


def beta_text(status: Status) -> str:
    if status.beta_beyond is not None:
        return f"{'>' if status.beta_beyond > 0 else '<'} {status.beta_beyond:g}"
    return NO_NUMBER if status.beta is None else f"{status.beta:.2f}"


def life_text(status: Status) -> str:
    if status.remaining_life_years is None:
        return NO_NUMBER if status.damage_per_year is None else "unlimited"
    years = status.remaining_life_years
    return f"> {_LONGEST_LIFE_YEARS} years" if years > _LONGEST_LIFE_YEARS else f"{years:.3g} years"


@dataclass(frozen=True)
class Verdict:
    level: str
    label: str
    text: str

    @property
    def rank(self) -> int:
        return LEVELS.index(self.level)


def verdict(status: Status) -> Verdict:
    """Rests on the figures as well as the alerts, so that switching a rule off hides nothing."""
    if not status.covered_s:
        causes = ", ".join(fault["kind"] for fault in status.faults) or "no readings"
        return Verdict("unknown", "No data", f"Nothing could be counted: {causes}.")
    findings = []
    if status.overstressed_cycles:
        findings.append(("critical", f"Inspect it: {overstress(status.overstressed_cycles)}."))
    elif status.used_life >= 1:
        findings.append(("critical", "The design fatigue life is used up."))
    elif status.remaining_life_years is not None and status.remaining_life_years < status.service_years_left:
        needed = f"{status.service_years_left:.0f}"
        findings.append(("warning", f"The fatigue life ends in {life_text(status)}, and {needed} are needed."))
    beta = status.beta_beyond or status.beta
    if beta is not None and beta < status.target_beta:
        findings.append(("critical", f"β is {beta_text(status)}, below the target of {status.target_beta:g}."))
    if structural := {name: severity for name, severity in status.firing.items() if name != "sensor"}:
        level = "critical" if "critical" in structural.values() else "warning"
        findings.append((level, f"Alerts firing: {', '.join(structural)}."))
    if findings and "sensor" in status.firing:
        findings.append(("warning", "Check the gauge too: some of its samples were set aside."))
    if findings:
        level = min((level for level, _ in findings), key=LEVELS.index)
        return Verdict(level, "Act" if level == "critical" else "Look into", " ".join(text for _, text in findings))
    if "sensor" in status.firing:
        causes = ", ".join(fault["kind"] for fault in status.faults)
        return Verdict(
            "unknown", "Check the gauge", f"Samples were set aside ({causes}). The rest show no cause to act."
        )
    if status.damage_per_year is None:
        return Verdict("unknown", "Too short to judge", f"No yearly figures: {status.reasons['damage_per_year']}.")
    checked = f", and β is {beta_text(status)} against a target of {status.target_beta:g}" if beta is not None else ""
    return Verdict("good", "Within limits", f"The remaining fatigue life is {life_text(status)}{checked}.")


def most_urgent(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=lambda one: one.rank)


def traffic_warnings(traffic: Traffic) -> list[str]:
    warnings = []
    if traffic.untrusted:
        causes = "; ".join(f"{count:,} {cause}" for cause, count in traffic.untrusted.items())
        warnings.append(f"Trains not trusted, and replaced by trusted ones: {causes}.")
    if traffic.without_substitute:
        warnings.append(f"{traffic.without_substitute:,} of them are not counted yet: no train has been trusted.")
    if traffic.repeated_axles:
        warnings.append(f"{traffic.repeated_axles:,} axles were repeats, or came after their train was counted.")
    return warnings


def section_assumptions(section: Section, prior_damage: float | None = None) -> str:
    curve, rule = section.curve, material.of_section(section).nominal
    parts = [
        rule.curve.name,
        f"γFf = {curve.gamma_ff:g}, γMf = {curve.gamma_mf:g}",
        f"E = {section.modulus_gpa:g} GPa" if section.gauges else "stress computed from axle loads",
    ]
    if section.slab:
        parts.append("bar stress at a crack, from strain at two levels")
    if rule.closure:
        parts.append(f"the crack closes below {rule.closure.stress_mpa:.3g} MPa")
    if section.stress_concentration != 1:
        parts.append(f"stress concentration {section.stress_concentration:g}")
    if section.permanent_mpa:
        parts.append(f"permanent stress {section.permanent_mpa:g} MPa")
    prior = section.prior_damage if prior_damage is None else prior_damage
    parts.append(f"damage before monitoring {figure(prior)}" if prior else "no damage before monitoring")
    return "; ".join(parts)


def bridge_assumptions(bridge: Bridge) -> list[str]:
    chain, detection = bridge.filter, bridge.detection
    hum = "the lines of any supply are tracked and subtracted"
    if chain.method == "fixed":
        hum = f"notches on the {chain.notched_hz:g} Hz supply's harmonics above {chain.notch_above_hz:g} Hz"
    lowpass = f"a {chain.lowpass_hz:g} Hz low-pass of order {chain.lowpass_order} where the rate allows"
    stages = [text for text, used in ((hum, chain.supply_hz != 0), (lowpass, chain.lowpass_hz)) if used]
    gauged = [
        f"Filter: {', then '.join(stages) or 'none'}.",
        f"{bridge.recording.capitalize()} recording. Thermal drift is "
        f"{'counted' if detection.count_thermal_cycles else 'removed'}. "
        f"Cycles up to {detection.gate_mpa:g} MPa are not counted; a passage reaches {detection.min_peak_mpa:g} MPa.",
    ]
    history = [
        f"Before monitoring: {period.years:g} years of the mix '{period.mix}'"
        + (f" at {period.mt_per_year:g} Mt a year" if period.mt_per_year else "")
        + (f", with axle loads × {period.axle_load_factor:g}." if period.axle_load_factor != 1 else ".")
        for period in bridge.history
    ]
    return [
        *(gauged if bridge.gauge else ()),
        *history,
        f"{bridge.service_years:g} years of service from the start of monitoring, "
        f"with traffic growing {100 * bridge.traffic_growth:g} % a year.",
    ]
