"""Results as CSV tables for spreadsheets."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from railstream import outputs
from railstream.clock import iso
from railstream.engine.bridge import Engine
from railstream.store import queries
from railstream.store.database import PASSAGE_COLUMNS, Store

_SECTION_COLUMNS = (
    "bridge", "section", "start_ns", "time_ns", "covered_s", "coverage", "passages", "cycles", "max_range_mpa",
    "damage", "design_damage", "prior_damage", "estimated_uncovered_damage", "used_life", "damage_per_year",
    "equivalent_range_mpa", "remaining_life_years", "beta", "beta_target",
)  # fmt: skip
_ALERT_COLUMNS = ("bridge", "section", "time_ns", "rule", "state", "severity", "value", "limit", "message")
_GAP_COLUMNS = ("bridge", "section", "time_ns", "end_ns", "lost_s", "reason")
_SPECTRUM_COLUMNS = ("bridge", "section", "range_mpa", "mean_mpa", "cycles")


def _cell(name: str, value: Any) -> Any:
    if name.endswith("_ns"):
        return iso(value)
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _spectra(engines: Sequence[Engine]) -> Iterator[dict[str, Any]]:
    for engine in engines:
        for name, ledger in engine.ledgers.items():
            ranges, means, weights = ledger.all_cycles()
            for cell in sorted(zip(ranges, means + ledger.section.permanent_mpa, weights, strict=True)):
                yield dict(zip(_SPECTRUM_COLUMNS, (engine.bridge.id, name, *map(float, cell)), strict=True))


def export(store: Store, engines: Sequence[Engine], folder: Path) -> None:
    bridges = [engine.bridge.id for engine in engines]
    passages = (row for row in store.rows("SELECT * FROM passages") if row["bridge"] in bridges)
    tables: list[tuple[Sequence[str], Iterable[Any]]] = [
        (_SECTION_COLUMNS, (vars(status) for engine in engines for status in engine.statuses())),
        (PASSAGE_COLUMNS, passages),
        (_ALERT_COLUMNS, queries.events(store, "alert", bridges)),
        (_GAP_COLUMNS, queries.events(store, "gap", bridges)),
        (_SPECTRUM_COLUMNS, _spectra(engines)),
    ]
    for name, (columns, rows) in zip(outputs.EXPORTS, tables, strict=True):
        # The byte-order mark makes spreadsheets read UTF-8.
        with (folder / name).open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(column.removesuffix("_ns") for column in columns)
            writer.writerows([_cell(column, row[column]) for column in columns] for row in rows)
