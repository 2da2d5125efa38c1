"""What a study, a fit or the validation shows: tables and plots, for the page and the terminal alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from railstream.report import outlook_wording, plots
from railstream.report.plots import BLUE, ORANGE, RED, Figure, axis, line
from railstream.report.wording import NO_NUMBER

Found = Mapping[str, Any]

_COLOURS = (BLUE, ORANGE, "#2e8b6f", "#7a4fa3", "#52606d", "#b5651d", "#17a2b8")


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class View:
    title: str
    tables: Mapping[str, Table]
    """By caption, as are the figures."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    notes: Sequence[str] = ()
    long_tables: Mapping[str, Table] = field(default_factory=dict)
    """For the page only."""
    setting: str | None = None
    """For a site file."""


def chart(
    series: Mapping[str, Sequence[tuple[float, float | None]]],
    x: str,
    y: str,
    level: float | None = None,
    mode: str = "lines+markers",
) -> Figure:
    """`level` is a target, drawn across."""
    data = []
    for place, (name, points) in enumerate(series.items()):
        known, colour = [point for point in points if point[1] is not None], _COLOURS[place % len(_COLOURS)]
        marks = {"mode": mode, "marker": {"size": 5, "color": colour}}
        data.append(line([at for at, _ in known], [value for _, value in known], name, colour) | marks)
    if level is not None:
        ends = [end(at for points in series.values() for at, _ in points) for end in (min, max)]
        data.append(line(ends, [level] * 2, "Target", RED, dash="dash"))
    return plots.figure(data, axis(x), axis(y))


def beta_text(row: Found, key: str = "beta") -> str:
    return outlook_wording.beta(row[key], row["beta_beyond"])


def fixed(value: float | None, form: str = ".2f") -> str:
    return NO_NUMBER if value is None else format(value, form)
