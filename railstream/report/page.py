"""One self-contained HTML page: the verdict first, then the evidence for each section."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from railstream import __version__
from railstream.clock import DAY_S, NS, UNDATED_BEFORE_NS, duration_text, time_text
from railstream.engine.bridge import Engine
from railstream.engine.ledger import Ledger
from railstream.report import plots, wording
from railstream.results import Status
from railstream.store import queries
from railstream.store.database import Store

_WORST_PASSAGES = 5


@dataclass(frozen=True)
class SectionView:
    status: Status
    ledger: Ledger
    verdict: wording.Verdict
    worst: list[dict[str, Any]]
    figures: dict[str, plots.Figure]
    """By caption."""


def section_view(store: Store, ledger: Ledger, status: Status) -> SectionView:
    place, span = (status.bridge, status.section), (status.start_ns, status.time_ns)
    worst = queries.worst_passages(store, place, _WORST_PASSAGES)
    cycles = ledger.all_cycles()
    days = status.start_ns >= UNDATED_BEFORE_NS and status.time_ns - status.start_ns > 2 * DAY_S * NS
    figures = {}
    if status.covered_s:
        figures["Damage over time"] = plots.damage_over_time(queries.passage_damage(store, place, *span), status)
    if days:
        figures["Damage rate against the budget"] = plots.daily_damage(ledger.history, status)
    if len(trend := queries.beta_trend(store, place, *span)) > 2:
        figures["Reliability index as the data came in"] = plots.beta_over_time(trend, status.beta_target)
    if len(cycles.range):
        figures["Spectrum against the S-N curve"] = plots.spectrum(cycles, ledger.curve, status.service_repeats)
        figures["Cycles by range and mean"] = plots.matrix(cycles, ledger.section.permanent_mpa)
    if worst:
        traces = [(passage["time_ns"], trace) for passage, trace in worst]
        figures["Worst passages"] = plots.traces(traces)
        figures["Before and after filtering, at the worst passage's peak"] = plots.filtering(*traces[0])
    if days:
        figures["Coverage"] = plots.coverage(ledger.history, status)
    return SectionView(status, ledger, wording.verdict(status), [passage for passage, _ in worst], figures)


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
    environment.globals.update(wording=wording, version=__version__)
    return environment


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(store: Store, engines: Sequence[Engine], notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> str:
    sections = [
        section_view(store, engine.ledgers[status.section], status)
        for engine in engines
        for status in engine.statuses()
    ]
    bridges = [engine.bridge for engine in engines]
    names = [bridge.id for bridge in bridges]
    return (
        templates()
        .get_template("report.html")
        .render(
            bridges=bridges,
            sections=sections,
            events={kind: queries.events(store, kind, names) for kind in ("alert", "gap", "backfill", "change")},
            notes=notes,
            warnings=warnings,
            plotly=plotly_script(),
        )
    )
