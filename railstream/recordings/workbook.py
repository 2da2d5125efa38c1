"""Excel workbooks. The sheet is written out as text, so that it gets the same care for titles, units and dates."""

import csv
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any

from railstream.errors import RailstreamError
from railstream.frames import MAX_CHANNELS
from railstream.recordings.signals import blamed, library
from railstream.recordings.source import check_expansion
from railstream.recordings.table import Batch, Warn
from railstream.recordings.text import TextTable

_LOOKED_AT_ROWS = 200
_MOST_ROWS = 1 << 20  # Excel's own


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _cell(value: Any) -> str:
    return (
        "" if value is None else value.isoformat() if isinstance(value, date | time) else " ".join(str(value).split())
    )


def _numeric_rows(sheet: Any) -> int:
    rows = islice(sheet.iter_rows(values_only=True), _LOOKED_AT_ROWS)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows)


def _write_out(path: Path, text: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_expansion(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    with path.open("rb") as file, text.open("w", newline="", encoding="utf-8") as out, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and drawings
        sheets = library("openpyxl").load_workbook(file, read_only=True, data_only=True).worksheets
        counts = [_numeric_rows(sheet) for sheet in sheets]
        full = [sheet for sheet, count in zip(sheets, counts, strict=True) if 2 * count >= max(counts) > 0] or sheets[
            :1
        ]
        if len(full) > 1:
            names = ", ".join(sheet.title for sheet in full[:10])
            raise RailstreamError(f"several sheets hold numbers ({names}); save each as a file of its own")
        if (full[0].max_column or 0) > MAX_CHANNELS:
            raise RailstreamError(f"a table has at most {MAX_CHANNELS} columns")
        writer = csv.writer(out, delimiter="\t", lineterminator="\n")
        for row in islice(full[0].iter_rows(values_only=True), _MOST_ROWS):
            writer.writerow(map(_cell, row) if any(value is not None for value in row) else ())


class WorkbookTable:
    def __init__(self, path: Path, decimal: str | None) -> None:
        self.path, scratch = path, tempfile.TemporaryDirectory()
        weakref.finalize(self, scratch.cleanup)
        with blamed("Excel"):
            _write_out(path, text := Path(scratch.name) / "sheet.txt")
        self._text = TextTable(text, decimal)
        self.columns = self._text.columns

    def batches(self, wanted: Sequence[int], warn: Warn, head: bool = False) -> Iterator[Batch]:
        yield from self._text.batches(wanted, warn, head)
