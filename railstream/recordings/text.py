"""Delimited text. Arrow reads what is regular; the lines around anything else are read one by one."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from railstream.errors import RailstreamError
from railstream.recordings import catman, cells, layout, source
from railstream.recordings.table import CUT_SHORT, Batch, Warn

_SNIFF_BYTES = 1 << 15
_SNIFF_LINES = 200
_HEAD_BYTES = 1 << 19
_CHUNK_BYTES = 1 << 23
_BY_LINE_BYTES = 1 << 16
_FIXED_FORMAT_ROWS = 8
_BLANK = re.compile(rb"[ \t\r\n\x1a\0]*")
_MISSING = sorted({form for word in cells.MISSING for form in (word, word.upper(), word.title())} | {"NaN"})


class TextTable:
    def __init__(self, path: Path, decimal: str | None = None) -> None:
        self.path = path
        head = b""
        for chunk, _ in source.chunks(path, _SNIFF_BYTES):
            head += chunk
            if head.count(b"\n") >= _SNIFF_LINES or len(head) > 8 * source.MAX_LINE_BYTES:
                break
        if b"\0" in head[:4096].rstrip(b"\0"):
            raise RailstreamError("this is neither text nor a format that railstream reads")
        self.layout = layout.detect([source.decode(line) for line in head.split(b"\n")], decimal)
        self.columns, self.start_s = self.layout.columns, catman.text_start_s(head)

    def batches(self, wanted: Sequence[int], warn: Warn, head: bool = False) -> Iterator[Batch]:
        line, previous = 0, b""
        for chunk, progress in source.chunks(self.path, _HEAD_BYTES if head else _CHUNK_BYTES):
            while line < self.layout.first_line and chunk:
                chunk, line = chunk.partition(b"\n")[2], line + 1
            if _BLANK.fullmatch(chunk):
                line += chunk.count(b"\n")
            elif not chunk.endswith(b"\n") and self._cut_off(chunk, previous):
                warn(f"line {line + 1} {CUT_SHORT}")
            else:
                for columns in self._parse(chunk, line, wanted, warn):
                    yield Batch(columns, progress)
                line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
                previous = chunk

    def _cut_off(self, last: bytes, previous: bytes) -> bool:
        """Whether a last line without a line end stops in mid-row, or in the middle of a fixed-format number."""
        lines = [*previous[-_BY_LINE_BYTES:].split(b"\n")[1:-1][-4 * _FIXED_FORMAT_ROWS :], last]
        *rows, row = [layout.split(source.decode(line), self.layout.delimiter) for line in lines]
        if len(row) < len(self.columns):
            return True
        *whole, digits = [len(fields[-1].partition(self.layout.decimal)[2]) for fields in (*rows, row)]
        fixed = len(whole) >= _FIXED_FORMAT_ROWS and min(whole) == max(whole)
        return len(whole) >= _FIXED_FORMAT_ROWS and digits < min(whole) - (0 if fixed else 2)

    def _parse(self, chunk: bytes, line: int, wanted: Sequence[int], warn: Warn) -> Iterator[list[Any]]:
        try:
            yield self._regular(chunk, wanted)
        except pa.ArrowInvalid:
            middle = chunk.find(b"\n", len(chunk) // 2) + 1
            if len(chunk) <= _BY_LINE_BYTES or middle in (0, len(chunk)):
                yield self._by_line(chunk, line, wanted, warn)
            else:
                yield from self._parse(chunk[:middle], line, wanted, warn)
                yield from self._parse(chunk[middle:], line + chunk.count(b"\n", 0, middle), wanted, warn)

    def _regular(self, chunk: bytes, wanted: Sequence[int]) -> list[Any]:
        if self.layout.delimiter == layout.SPACES and re.search(rb"\t|  |^ | \r?$", chunk[:4096], re.MULTILINE):
            chunk = b"\n".join([b" ".join(line.split()) for line in chunk.split(b"\n")])
        names = [str(index) for index in range(len(self.columns))]
        types = {names[index]: pa.float64() if self._numeric(index) else pa.string() for index in wanted}
        table = csv.read_csv(
            pa.BufferReader(chunk),
            csv.ReadOptions(column_names=names, block_size=2 * source.MAX_LINE_BYTES),
            csv.ParseOptions(delimiter=self.layout.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_MISSING,
                decimal_point=self.layout.decimal,
            ),
        )
        return [
            column.to_numpy() if self._numeric(index) else column.combine_chunks()
            for index, column in zip(wanted, table.columns, strict=True)
        ]

    def _numeric(self, index: int) -> bool:
        return self.columns[index].kind in ("number", "empty")

    def _by_line(self, chunk: bytes, before: int, wanted: Sequence[int], warn: Warn) -> list[Any]:
        columns: list[list[Any]] = [[] for _ in wanted]
        width = len(self.columns)
        for number, line in enumerate(map(source.decode, chunk.split(b"\n")), before + 1):
            if layout.is_blank(line) or layout.is_comment(line):
                continue
            row = layout.split(line, self.layout.delimiter)
            absent = [column.kind for column in self.columns[len(row) :]]
            if any(row[width:]) or any(kind != "empty" for kind in absent):
                warn(f"line {number} has {len(row)} fields, not {width}, and was left out")
                continue
            row += [""] * len(absent)
            for index, column in zip(wanted, columns, strict=True):
                value = cells.number(row[index], self.layout.decimal) if self._numeric(index) else row[index]
                if value is None:
                    warn(f"line {number}: '{row[index][:40]}' in {self.columns[index].name} is not a number")
                column.append(np.nan if value is None else value)
        return [
            np.array(column, np.float64) if self._numeric(index) else pa.array(column, pa.string())
            for index, column in zip(wanted, columns, strict=True)
        ]
