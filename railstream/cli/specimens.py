"""`fit-sn`: S-N curves and static strengths from tests."""

from pathlib import Path
from typing import Annotated

import typer

from railstream.cli import findings, options
from railstream.cli.assessing import Out
from railstream.errors import RailstreamError


def fit_sn(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Columns stress_mpa, cycles and run_out; or strength_mpa.")
    ],
    ratio: Annotated[
        float | None,
        typer.Option(
            min=-100, max=100, help="The tests' R, for a laminate. Stresses are then amplitudes, and else ranges."
        ),
    ] = None,
    out: Out = None,
    decimal: options.Decimal = None,
    as_json: options.Json = False,
) -> None:
    """Fit an S-N curve to fatigue tests with run-outs, or a strength to static tests."""
    from railstream.fatigue.fitting import Specimens
    from railstream.recordings.specimens import read_specimens
    from railstream.recordings.table import ReadOptions
    from railstream.report import specimen_views
    from railstream.studies import specimens

    findings.check_out(out)
    if ratio == 1:
        raise RailstreamError("--ratio is the least over the greatest stress of a cycle, and not 1")
    tests = read_specimens(file, ReadOptions(decimal=decimal))
    if isinstance(tests, Specimens):
        view = specimen_views.sn_fit(found := specimens.of_fatigue(tests, ratio), tests)
    elif ratio is not None:
        raise RailstreamError("--ratio does not apply to static strengths")
    else:
        view = specimen_views.strength_fit(found := specimens.of_strengths(tests), tests)
    findings.show(view, found, found["warnings"], out, as_json)
