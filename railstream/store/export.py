"""Results as CSV tables for spreadsheets."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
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
    "equivalent_range_mpa", "remaining_life_years", "beta", "target_beta",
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


def write_table(store: Store, engines: Sequence[Engine], name: str, path: Path) -> None:
    """`name` is one of `outputs.EXPORTS`."""
    bridges = [engine.bridge.id for engine in engines]
    tables: list[tuple[Sequence[str], Callable[[], Iterable[Any]]]] = [
        (_SECTION_COLUMNS, lambda: (vars(status) for engine in engines for status in engine.statuses())),
        (PASSAGE_COLUMNS, lambda: (row for row in store.rows("SELECT * FROM passages") if row["bridge"] in bridges)),
        (_ALERT_COLUMNS, lambda: queries.events(store, "alert", bridges)),
        (_GAP_COLUMNS, lambda: queries.events(store, "gap", bridges)),
        (_SPECTRUM_COLUMNS, lambda: _spectra(engines)),
    ]
    columns, rows = tables[outputs.EXPORTS.index(name)]
    # The byte-order mark makes spreadsheets read UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(column.removesuffix("_ns") for column in columns)
        writer.writerows([_cell(column, row[column]) for column in columns] for row in rows())


def export(store: Store, engines: Sequence[Engine], folder: Path) -> None:
    for name in outputs.EXPORTS:
        write_table(store, engines, name, folder / name)
