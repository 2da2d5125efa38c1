"""What one cell of a text table holds."""

import math
import re

from railstream.recordings.table import Kind

MISSING = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "+inf", "-inf", "#num!"]

_GROUPING = "'’ \u00a0\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d{1,3})?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}
_PLAIN = {mark: str.maketrans({mark: "."} | dict.fromkeys(other + _GROUPING)) for mark, other in (".,", ",.")}
_DATE = r"(?:\d{1,4}|[A-Za-z]{3,9})[-/. ](?:\d{1,2}|[A-Za-z]{3,9})(?:[-/. ]|, )\d{2,4}"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp][Mm])? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"{_DATE}(?:[Tt _,]+{_TIME})?|{_TIME}")


def _signed(cell: str) -> str:
    """Spreadsheets may write -1.5 as (1.5) or 1.5-."""
    if cell.endswith("-") or (cell.startswith("(") and cell.endswith(")")):
        return "-" + cell.strip("()-") if cell.strip("()-") else cell
    return cell


def number(cell: str, decimal: str) -> float | None:
    """The value of a trimmed cell: NaN if it is marked as missing, None if it is no number."""
    cell = _signed(cell)
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return math.nan if cell.lower() in MISSING else None


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_signed(cell))}


def kind(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return "empty"
    if len(cell) > 64:
        return "text"
    if decimal_marks(cell):
        return "number"
    return "stamp" if _STAMP.fullmatch(cell) else "text"
