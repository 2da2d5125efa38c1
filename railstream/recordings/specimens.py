"""Tables of fatigue tests and of static strengths."""

from pathlib import Path

import numpy as np

from railstream.errors import RailstreamError
from railstream.fatigue.fitting import Specimens
from railstream.jit import Floats
from railstream.recordings.formats import naming
from railstream.recordings.number_tables import in_mpa, named, read_numbers, required
from railstream.recordings.table import ReadOptions

_MOST_TESTS = 100_000
_RUN_OUT = ("run_out", "run_outs")


def read_specimens(path: Path, options: ReadOptions) -> Specimens | Floats:
    """Fatigue tests, or static strengths if the table has a column of those and none of cycles."""
    with naming(path):
        columns = read_numbers(path, options, _MOST_TESTS, _RUN_OUT)
        static = named(columns, "strength_mpa", "strength") and not named(columns, "cycles")
        names = ("strength_mpa", "strength") if static else ("stress_mpa", "stress")
        found = {names[0]: in_mpa(required(columns, *names))} | (
            {} if static else {"cycles": required(columns, "cycles")[1]}
        )
        for name, values in found.items():
            if not values.all():
                raise RailstreamError(f"'{name}' is 0 in row {values.argmin() + 1} of the numbers")
        if static:
            return found["strength_mpa"]
        if (marks := named(columns, *_RUN_OUT)) is None:
            raise RailstreamError("it needs a column 'run_out': 1 for a specimen that did not fail, and else 0")
        run_out = np.nan_to_num(marks[1])
        if not (usable := np.isin(run_out, (0, 1))).all():
            raise RailstreamError(f"'run_out' is 0 or 1, and is not in row {usable.argmin() + 1} of the numbers")
        return Specimens(found["stress_mpa"], found["cycles"], run_out)
