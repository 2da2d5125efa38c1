"""One self-contained HTML page: the verdict first, then the evidence for each section."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from railstream import __version__
from railstream.clock import DAY_S, NS, UNDATED_BEFORE_NS, duration_text, time_text
from railstream.engine.bridge import Engine
from railstream.engine.ledger import Ledger
from railstream.engine.outlook import outlook
from railstream.report import interference, outlook_plots, outlook_wording, plots, wording
from railstream.results import Health, Status, Traffic
from railstream.store import queries
from railstream.store.database import Store
from railstream.traffic import influence

if TYPE_CHECKING:
    from railstream.traffic.fitting import Fit

_WORST_PASSAGES = 5
_LATEST_GAPS = 20


@dataclass(frozen=True)
class SectionView:
    status: Status
    ledger: Ledger
    verdict: wording.Verdict
    worst: list[dict[str, Any]]
    figures: dict[str, plots.Figure]
    """By caption."""
    hum: Health | None


def section_view(store: Store, ledger: Ledger, status: Status) -> SectionView:
    place, span = (status.bridge, status.section), (status.start_ns, status.time_ns)
    worst = queries.passages(store, place, _WORST_PASSAGES, worst=True)
    cycles = ledger.all_cycles()
    days = status.start_ns >= UNDATED_BEFORE_NS and status.time_ns - status.start_ns > 2 * DAY_S * NS
    figures = {}
    if status.covered_s:
        figures["Damage over time"] = plots.damage_over_time(queries.passage_damage(store, place, *span), status)
    if days:
        figures["Damage rate against the budget"] = plots.daily_damage(ledger.history, status)
    if len(trend := queries.beta_trend(store, place, *span)) > 2:
        figures["Reliability index as the data came in"] = plots.beta_over_time(trend, status.target_beta)
    if len(cycles.range):
        figures["Spectrum against the S-N curve"] = plots.spectrum(cycles, ledger.nominal, status.service_repeats)
        figures["Cycles by range and mean"] = plots.matrix(cycles, ledger.nominal)
    if traces := [(passage["time_ns"], trace) for passage, trace in worst if trace]:
        figures["Worst passages"] = plots.traces(traces)
    if traces and len(traces[0][1].peak_raw_mpa):
        figures["Before and after filtering, at the worst passage's peak"] = plots.filtering(*traces[0])
    if hum := queries.interference(store, place):
        figures["Spectrum before and after the interference is subtracted"] = interference.spectra(hum)
    gaps = queries.latest_events(store, "gap", _LATEST_GAPS, place) if status.faults else []
    if samples := {gap["time_ns"]: gap for gap in gaps if gap.get("sample")}:
        figures["What was set aside last"] = plots.set_aside(list(samples.values()))
    if ledger.section.influence:
        line = influence.from_settings(ledger.section.influence, ledger.section.stress_concentration)
        places_m = np.union1d(
            np.linspace(line.knots_m[0], line.knots_m[-1], 200), np.append(line.knots_m, line.knots_m - 1e-6)
        )
        figures["Influence line"] = plots.influence_line(places_m, line(places_m))
    if days:
        figures["Coverage"] = plots.coverage(ledger.history, status)
    return SectionView(status, ledger, wording.verdict(status), [passage for passage, _ in worst], figures, hum)


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("railstream.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=wording.figure,
        time=time_text,
        duration=duration_text,
        beta=wording.beta_text,
        life=wording.life_text,
    )
    environment.globals.update(interference=interference, outlook_plots=outlook_plots, outlook_wording=outlook_wording)
    environment.globals.update(wording=wording, version=__version__, plotly_script=plotly_script)
    return environment


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def traffic_figures(traffic: Traffic) -> dict[str, plots.Figure]:
    return {"Axle loads": plots.axle_loads(traffic.axle_histogram)} if traffic.axles else {}


def render_fit(section: str, fit: "Fit") -> str:
    figures = {"The fitted line": plots.influence_line(fit.positions_m, fit.mpa_per_kn)}
    for number, (crossing, fitted) in enumerate(zip(fit.crossings[:3], fit.predicted_mpa, strict=False), 1):
        caption = f"Passage {number}, at {crossing.train.speed_kmh:.1f} km/h"
        figures[caption] = plots.fitted_passage(crossing.times_s, crossing.stress_mpa, fitted)
    return templates().get_template("line_fit.html").render(section=section, fit=fit, figures=figures)


def render(store: Store, engines: Sequence[Engine], notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> str:
    sections = [
        section_view(store, engine.ledgers[status.section], status)
        for engine in engines
        for status in engine.statuses()
    ]
    outlooks = [outlook(view.ledger, view.status) for view in sections]
    systems = (outlook_wording.system([one for one in outlooks if one.bridge == e.bridge.id]) for e in engines)
    bridges = [engine.bridge for engine in engines]
    names = [bridge.id for bridge in bridges]
    return (
        templates()
        .get_template("report.html")
        .render(
            bridges=bridges,
            sections=sections,
            outlooks=outlooks,
            systems=[outlook_wording.system_text(one) for one in systems if one and one["sections"] > 1],
            events={kind: queries.events(store, kind, names) for kind in ("alert", "gap", "backfill", "change")},
            notes=notes,
            warnings=warnings,
            traffic=[(found, traffic_figures(found)) for engine in engines if (found := engine.traffic())],
        )
    )
