"""`validate`: the sources' published values beside ours."""

from pathlib import Path
from typing import Annotated

import typer

from railstream.cli import findings, options


def validate(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the page, as .html or .md.")] = None,
    as_json: options.Json = False,
) -> None:
    """Work out the sources' published values again, and compare. Exits with 1 if one that should agree does not."""
    from railstream.cli import output
    from railstream.report import validation
    from railstream.studies.validation import sources

    findings.check_out(out, ".md")
    with output.progress("Checking", 1) as advance:
        found = sources.validate(advance)
    view = validation.view(found)
    if out and out.suffix.lower() == ".md":
        out.write_text(validation.markdown(view), "utf-8")
        out = None
    findings.show(view, found, (), out, as_json)
    if not all(check["agrees"] or check["reason"] for check in found["checks"]):
        raise typer.Exit(1)
