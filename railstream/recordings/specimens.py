"""Tables of fatigue tests and of static strengths."""

from pathlib import Path

import numpy as np

from railstream.errors import RailstreamError
from railstream.fatigue.fitting import Specimens
from railstream.jit import Floats
from railstream.recordings.formats import naming, open_table
from railstream.recordings.number_tables import MPA_UNITS, column_key, column_named, read_numbers, required_column
from railstream.recordings.table import Column, ReadOptions

_MOST_TESTS = 100_000
_RUN_OUT = ("runout", "runouts")
_MARKS = dict.fromkeys(("1", "true", "yes", "y"), 1.0) | dict.fromkeys(("", "0", "false", "no", "n"), 0.0)


def _positive(columns: list[tuple[Column, Floats]], *names: str) -> tuple[Column, Floats]:
    column, values = required_column(columns, *names)
    if names[0].endswith("_mpa") and column.unit.lower() not in MPA_UNITS:
        raise RailstreamError(f"stresses are in MPa, not {column.unit}")
    if not values.all():
        raise RailstreamError(f"'{names[0]}' is 0 in row {values.argmin() + 1} of the numbers")
    return column, values


def _run_outs(path: Path, options: ReadOptions, stress: Column) -> Floats:
    """For each row that has a stress. The column may hold numbers, words or nothing."""
    table = open_table(path, options)
    places = [at for at, column in enumerate(table.columns) if column_key(column.name) in _RUN_OUT]
    if not places:
        raise RailstreamError("it needs a column 'run_out': 1 for a specimen that did not fail, and else 0")
    words: list[str] = []
    for batch in table.batches([table.columns.index(stress), places[0]], lambda _: None):
        stresses, cells = batch.columns
        own = [f"{one:g}" for one in np.nan_to_num(cells)] if isinstance(cells, np.ndarray) else cells.to_pylist()
        words += [str(own[row] or "").strip().lower() for row in np.flatnonzero(~np.isnan(stresses))]
    for word in (word for word in words if word not in _MARKS):
        raise RailstreamError(f"'run_out' is 0 or 1, false or true, or no or yes, not '{word[:40]}'")
    return np.array([_MARKS[word] for word in words])


def read_specimens(path: Path, options: ReadOptions) -> Specimens | Floats:
    """Fatigue tests, or static strengths if the table has a column of those and none of cycles."""
    with naming(path):
        columns = read_numbers(path, options, _MOST_TESTS)
        if column_named(columns, "strength_mpa", "strength") and not column_named(columns, "cycles"):
            return _positive(columns, "strength_mpa", "strength")[1]
        stress, stresses_mpa = _positive(columns, "stress_mpa", "stress")
        return Specimens(stresses_mpa, _positive(columns, "cycles")[1], _run_outs(path, options, stress))
