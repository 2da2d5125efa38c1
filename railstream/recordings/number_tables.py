"""Small tables of numbers: spectra, passage maxima and gross weights."""

import re
from pathlib import Path

import numpy as np

from railstream.errors import RailstreamError, suggestion
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats
from railstream.recordings import stamps
from railstream.recordings.formats import naming, open_table
from railstream.recordings.table import CUT_SHORT, Column, ReadOptions

_MOST_ROWS = 10_000_000
_LARGEST = 1e15
MPA_UNITS = ("", "mpa", "n/mm2", "n/mm²", "n/mm^2")


def read_numbers(path: Path, options: ReadOptions, most_rows: int = _MOST_ROWS) -> list[tuple[Column, Floats]]:
    """Every column of numbers, without the rows that are empty. A cell that is no number is refused."""

    def refuse(problem: str) -> None:
        cause = problem.removesuffix(", and was left out")
        raise RailstreamError(cause.replace(CUT_SHORT, "looks cut short; end it with a line break if it is whole"))

    table = open_table(path, options)
    places = [index for index, column in enumerate(table.columns) if column.kind == "number"]
    if not places:
        raise RailstreamError("the file has no column of numbers")
    parts, count = [np.empty((0, len(places)))], 0
    for batch in table.batches(places, refuse):
        parts.append(np.column_stack(batch.columns))
        if (count := count + len(parts[-1])) > most_rows:
            raise RailstreamError(f"the table may have at most {most_rows} rows")
    rows = np.concatenate(parts)
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(rows):
        raise RailstreamError("the file holds no rows")
    return [(table.columns[index], values) for index, values in zip(places, rows.T, strict=True)]


def column_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def column_named(columns: list[tuple[Column, Floats]], *names: str) -> tuple[Column, Floats] | None:
    keys = set(map(column_key, names))
    return next(
        (one for one in columns if keys & {column_key(one[0].name), column_key(one[0].name + one[0].unit)}), None
    )


def required_column(columns: list[tuple[Column, Floats]], *names: str) -> tuple[Column, Floats]:
    if (found := column_named(columns, *names)) is None:
        known = ", ".join(column.name or "(no name)" for column, _ in columns[:20])
        raise RailstreamError(f"it needs a column '{names[0]}' of numbers, and has: {known}")
    if not (usable := (found[1] >= 0) & (found[1] < _LARGEST)).all():
        raise RailstreamError(
            f"'{names[0]}' is missing, negative or too large in row {usable.argmin() + 1} of the numbers"
        )
    return found


def read_spectrum(path: Path, options: ReadOptions) -> tuple[Cycles, Floats | None]:
    """A year's cycles, and each one's vehicle class if the table has them."""
    with naming(path):
        columns = read_numbers(path, options, 100_000)
        column, ranges = required_column(columns, "range_mpa", "range", "stress_range", "stress_range_mpa")
        if column.unit.lower() not in MPA_UNITS:
            raise RailstreamError(f"ranges are in MPa, not {column.unit}")
        classes = required_column(columns, "class")[1] if column_named(columns, "class") else None
        return Cycles(ranges, np.zeros(len(ranges)), required_column(columns, "cycles_per_year")[1]), classes


def read_gross_weights(path: Path, options: ReadOptions) -> tuple[Floats, Floats]:
    """Each vehicle's class and weight."""
    with naming(path):
        columns = read_numbers(path, options)
        return required_column(columns, "class")[1], required_column(columns, "gross_weight_kn", "gross_weight")[1]


def read_maxima(path: Path, options: ReadOptions, name: str | None) -> Floats:
    """NaN where a value is missing."""
    with naming(path):
        columns = read_numbers(path, options)
        own = [one for one in columns if not (stamps.is_counter(one[0]) or stamps.is_time_name(one[0].name))] or columns
        if (found := column_named(columns, name) if name else own[0] if len(own) == 1 else None) is None:
            hint = suggestion(name or "", (column.name for column, _ in own))
            raise RailstreamError(f"name the column of maxima with --column. {hint}")
        if (abs(found[1]) >= _LARGEST).any():
            raise RailstreamError(f"a value is infinite or above {_LARGEST:g}")
        return found[1]
