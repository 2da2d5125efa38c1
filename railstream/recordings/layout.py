"""Works out a text table's delimiter, decimal mark, header and first row of data from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from railstream import units
from railstream.errors import RailstreamError
from railstream.frames import MAX_CHANNELS
from railstream.recordings import cells
from railstream.recordings.stamps import is_time_name
from railstream.recordings.table import Column, Kind, split_heading

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_CELLS = 600
_SPREADSHEET_ERRORS = ("#N/A", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!")
_COMMENTS = ("#", "%", "//")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    columns: list[Column]
    first_line: int
    """The number of lines before the data."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        fields = re.split(" +", line) if delimiter == SPACES else line.split(delimiter)
    else:
        try:
            fields = next(csv.reader([line.rstrip("\r")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    return [field.strip() for field in fields]


def is_blank(line: str) -> bool:
    return not line.strip(' \t\r;,|"\x1a\x00')


def is_comment(line: str) -> bool:
    return line.startswith(_COMMENTS) and not line.upper().startswith(_SPREADSHEET_ERRORS)


def _width(rows: list[list[str]]) -> int:
    """The usual number of fields. Rows with numbers decide, so titles do not."""
    numeric = [row for row in rows if any(cells.kind(cell) in ("number", "stamp") for cell in row)]
    widths = Counter(map(len, numeric or rows))
    return max(widths, key=lambda width: (widths[width], width))


def _score(lines: list[str], delimiter: str) -> float:
    """The share of the text that this delimiter turns into numbers and times, in rows of equal length."""
    rows = [split(line, delimiter) for line in lines]
    width = _width(rows)
    if width == 1 and delimiter != SPACES:
        return 0.0
    good = sum(len(c) for row in rows if len(row) == width for c in row if cells.kind(c) != "text")
    return good / max(sum(len(c) for row in rows for c in row), 1) * (0.85 if delimiter == SPACES else 1)


def _kinds(rows: list[list[str]]) -> list[Kind]:
    found = [Counter(kind for kind in map(cells.kind, column) if kind != "empty") for column in zip(*rows, strict=True)]
    return [kinds.most_common(1)[0][0] if kinds else "empty" for kinds in found]


def _is_data(row: list[str], kinds: list[Kind]) -> bool:
    if len(row) < len(kinds) or any(row[len(kinds) :]):
        return False
    found = [(cells.kind(c), kind) for c, kind in zip(row, kinds, strict=False) if kind in ("number", "stamp")]
    fits = [given in (kind, "empty") for given, kind in found]
    filled = any(given == kind for given, kind in found) or all(c.lower() == "nan" for c in row)
    return filled and fits[0] and 2 * sum(fits) >= len(fits)


def _decimal(rows: list[list[str]], delimiter: str) -> str:
    marked = [(c, cells.decimal_marks(c)) for row in rows for c in row if "," in c or "." in c]
    certain = Counter(next(iter(marks)) for _, marks in marked if len(marks) == 1)
    if certain:
        return certain.most_common(1)[0][0]
    doubtful = [cell for cell, marks in marked if marks and ("," in cell or delimiter == ";")]
    if doubtful and not any("." in cell for cell in doubtful if delimiter != ";"):
        raise RailstreamError(f"'{doubtful[0]}' may hold a decimal mark or a thousands mark; state it with --decimal")
    return "."


def _heading_fields(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%/ ") if is_comment(line) else line
    fields = split(line, delimiter)
    if delimiter != SPACES or all(field[:1] in "([" for field in fields):
        return fields
    joined: list[str] = []
    for field in fields:
        if joined and field.startswith(("(", "[")):
            joined[-1] += " " + field
        else:
            joined.append(field)
    return joined


def _is_unit_row(row: list[str]) -> bool:
    bare = [cell.strip("()[] ") for cell in row]
    return 2 * sum(not cell or cell == "-" or units.is_unit(cell) for cell in bare) > len(row) and any(bare)


def _header(preamble: list[str], delimiter: str, kinds: list[Kind]) -> list[tuple[str, str]] | None:
    """Each column's name and unit, from the line of names and a line of units under it."""
    width = len(kinds)
    rows = []
    for index, line in enumerate(preamble):
        row = _heading_fields(line, delimiter)
        if width == 1 and not is_comment(line):
            row = split(line, "\0")
        row += [""] * (kinds[len(row) :].count("empty"))
        last_lines = index >= len(preamble) - 2
        fits = len(row) >= width and not any(row[width:]) and row[0] != "TOA5"
        if (
            fits
            and (last_lines or not is_comment(line))
            and all(re.search(r"\w|^[-%]?$", c.strip("()[]")) for c in row)
        ):
            rows.append(row[:width])
    last_filled = max(index for index, kind in enumerate(kinds) if kind != "empty")
    named = [i for i, row in enumerate(rows) if row[last_filled] and not (i and _is_unit_row(row))]
    if not named:
        return None
    timed = [
        i
        for i in named
        if any(is_time_name(split_heading(cell)[0]) for cell in rows[i][:2]) and "stamp" not in map(cells.kind, rows[i])
    ]
    with_units = [i for i in named if i + 1 < len(rows) and _is_unit_row(rows[i + 1])]
    index = (with_units or timed or named[-1:])[0]
    headings = [split_heading(cell) for cell in rows[index]]
    if index in with_units:
        stated = [cell.strip("()[]- ") for cell in rows[index + 1]]
        headings = [
            (" ".join(cell.split()) if unit and not units.is_unit(own) else name, unit or own)
            for cell, (name, own), unit in zip(rows[index], headings, stated, strict=True)
        ]
    return headings


def _holds_numbers(headings: list[tuple[str, str]] | None) -> bool:
    """Gauges may be named by numbers, but then beside a time."""
    names = [name for name, _ in headings or ()]
    return "number" in map(cells.kind, names) and not any(map(is_time_name, names))


def detect(lines: list[str], decimal: str | None) -> Layout:
    filled = [(number, line) for number, line in enumerate(lines) if not is_blank(line)]
    content = [line for _, line in filled if not is_comment(line)]
    if not content:
        raise RailstreamError("the file is empty")
    widest = max(content[-1].count(delimiter) for delimiter in _DELIMITERS[:-1]) + 1
    if max(widest, len(content[-1].split())) > MAX_CHANNELS:
        raise RailstreamError(f"a table has at most {MAX_CHANNELS} columns")
    tail = content[-max(_SAMPLE_CELLS // max(widest, len(content[-1].split())), 8) :]
    candidates = [d for d in _DELIMITERS if not (d == "," and decimal == "," and '"' not in tail[-1])]
    scores = {delimiter: _score(tail, delimiter) for delimiter in candidates}
    delimiter = next(d for d in candidates if scores[d] >= 0.97 * max(scores.values()))

    pairs = decimal != "," and len(tail) > 1 and all(re.fullmatch(r"[-+]?\d+,[-+]?\d+\s*", line) for line in tail[1:])
    delimiter = "," if pairs else delimiter  # the header decides, below, whether these are two numbers or one

    rows = [split(line, delimiter) for line in tail]
    width = _width(rows)
    rows = [row for row in rows if len(row) == width]
    kinds = _kinds([row for row in rows if any(cells.kind(c) in ("number", "stamp") for c in row)])
    if "number" not in kinds:
        raise RailstreamError("no rows of numbers were found")
    first = next((n for n, line in filled if not is_comment(line) and _is_data(split(line, delimiter), kinds)), None)
    if first is None:
        raise RailstreamError("no rows of numbers were found")
    preamble = [line for number, line in filled if number < first]
    headings = _header(preamble, delimiter, kinds)
    # A first row with one bad cell is no header, if there is a better one above it.
    if _holds_numbers(headings) and (above := _header(preamble[:-1], delimiter, kinds)) and not _holds_numbers(above):
        headings, first = above, filled[len(preamble) - 1][0]

    one_heading = headings is None or (width == 2 and units.is_unit(headings[1][0]))
    if pairs and one_heading and decimal is None and not any(",-" in line for line in tail):
        if preamble and not is_comment(preamble[-1]):
            return detect(lines, ",")
        raise RailstreamError(
            f"'{tail[-1].strip()}' may be one number or two; say which with --decimal , or --decimal ."
        )
    columns = [
        Column(name or f"column {index + 1}", unit, kind, bool(name))
        for index, ((name, unit), kind) in enumerate(zip(headings or [("", "")] * width, kinds, strict=True))
    ]
    evidence = [split(line, delimiter) for number, line in filled if number >= first][: len(tail)] + rows
    return Layout(delimiter, decimal or _decimal(evidence, delimiter), columns, first)
