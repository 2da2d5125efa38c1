"""Campbell Scientific's TOB1 and TOB3: a header in text, then binary records, which TOB3 puts in frames."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from railstream.clock import NS
from railstream.errors import RailstreamError
from railstream.frames import MAX_CHANNELS
from railstream.jit import Array, Floats, Ints
from railstream.recordings.source import MAX_LINE_BYTES
from railstream.recordings.table import CUT_SHORT, Batch, Column, Warn

MAGICS = (b'"TOB1"', b'"TOB2"', b'"TOB3"')

_EPOCH_S = 631_152_000  # 1990
_NUMBERS = {
    "IEEE4": "<f4", "IEEE4L": "<f4", "IEEE4B": ">f4", "IEEE8": "<f8", "IEEE8L": "<f8", "IEEE8B": ">f8", "FP2": ">u2",
    "USHORT": "<u2", "SHORT": "<i2", "ULONG": "<u4", "LONG": "<i4", "UINT2": ">u2", "INT2": ">i2", "UINT4": ">u4",
    "INT4": ">i4", "BOOL": "u1", "BOOL2": "<u2", "BOOL4": "<u4",
}  # fmt: skip
_OTHER_BYTES = {"SECNANO": 8, "NSEC": 8, "BOOL8": 1}
_UNIT_NS = {"NSEC": 1, "USEC": 10**3, "MSEC": 10**6, "SEC": NS, "MIN": 60 * NS, "HR": 3600 * NS, "DAY": 86_400 * NS}
_FRAME_HEAD, _FRAME_FOOT = 12, 4
_SIZE_BITS, _EMPTY, _MINOR = 0x0FFF, 0x4000, 0x8000
_BATCH_BYTES, _HEAD_BYTES, _LARGEST_FRAME = 1 << 23, 1 << 18, 1 << 20


def _field(kind: str) -> str:
    text = re.fullmatch(r"ASCII\((\d{1,5})\)", kind)
    if not (text or kind in _NUMBERS or kind in _OTHER_BYTES):
        raise RailstreamError(f"unknown type of field '{kind[:40]}'; convert the file to TOA5")
    return _NUMBERS.get(kind) or f"V{max(int(text[1]), 1) if text else _OTHER_BYTES[kind]}"


def _numbers(kind: str, values: Array) -> Floats:
    if kind == "FP2":  # a sign, two bits of decimal places, and 13 of digits
        digits = (values & 0x1FFF).astype(np.float64)
        return np.where(digits > 7999, np.nan, np.where(values & 0x8000, -digits, digits) / 10.0 ** (values >> 13 & 3))
    if kind.startswith("BOOL"):
        return np.where(values, -1.0, 0.0)
    with np.errstate(invalid="ignore"):
        floats = values.astype(np.float64)
    if kind in ("UINT2", "LONG", "INT4"):
        floats[values == (0xFFFF if kind == "UINT2" else -(2**31))] = np.nan
    return floats


def _duration_ns(text: str) -> int:
    """'5 MSEC' is a record's interval, and 'Sec100Usec' the unit of a frame's fraction of a second."""
    parts = re.fullmatch(rf"(?:SEC(?=\w))?(\d{{0,4}}) ?({'|'.join(_UNIT_NS)})", text.strip().upper())
    if parts is None or (nanoseconds := int(parts[1] or 1) * _UNIT_NS[parts[2]]) > _UNIT_NS["DAY"]:
        raise RailstreamError(f"unknown interval '{text[:40]}' in the header")
    return nanoseconds


class TobTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            version = file.read(6)
            if version == MAGICS[1]:
                raise RailstreamError("TOB2 is not read; convert the file to TOA5")
            self._framed = version == MAGICS[2]
            lines = [file.readline(MAX_LINE_BYTES).decode("cp1252", "replace").strip() for _ in range(5 + self._framed)]
            self._start = file.tell()
        try:
            *about, names, units, _, kinds = ([cell.strip() for cell in next(csv.reader([line]), [])] for line in lines)
            if not 0 < len(names) == len(units) == len(kinds) <= MAX_CHANNELS:
                raise ValueError("its lines differ in their number of fields")
            self._kinds = [kind.upper() for kind in kinds]
            self._record = np.dtype([(str(place), _field(kind)) for place, kind in enumerate(self._kinds)])
            self._size = int(about[1][2]) if self._framed else self._record.itemsize
            if self._framed:
                self._interval_ns, self._tick_ns = _duration_ns(about[1][1]), min(_duration_ns(about[1][5]), NS)
                self._stamp = int(about[1][4])
            if not self._record.itemsize + self._framed * (_FRAME_HEAD + _FRAME_FOOT) <= self._size <= _LARGEST_FRAME:
                raise ValueError("its size of frame or record is impossible")
        except (ValueError, IndexError, csv.Error) as error:
            raise RailstreamError(f"the header is damaged: {str(error)[:100]}") from None
        numeric = {name: place for place, name in enumerate(names) if self._kinds[place] in _NUMBERS}
        self._clock = [numeric.pop(name, None) for name in ("SECONDS", "NANOSECONDS")]
        dated = self._framed or self._clock[0] is not None
        self._places: list[int | None] = [*[None] * dated, *numeric.values()]
        self.columns = [Column("TIMESTAMP", "", "stamp")] * dated
        self.columns += [Column(name, units[place], "number") for name, place in numeric.items()]

    def _plain(self, data: bytes) -> tuple[Ints, Array]:
        records = np.frombuffer(data, self._record)
        seconds, nanoseconds = (
            np.zeros(len(records)) if at is None else np.nan_to_num(_numbers(self._kinds[at], records[str(at)]))
            for at in self._clock
        )
        return seconds.clip(0, 2**32).astype(np.int64) * NS + nanoseconds.clip(0, NS).astype(np.int64), records

    def _pieces(self, frame: bytes) -> list[bytes]:
        """A whole frame, or the minor frames that it is divided into. Each one's foot gives its size."""
        foot = int.from_bytes(frame[-_FRAME_FOOT:], "little")
        if foot >> 16 not in (self._stamp, self._stamp ^ 0xFFFF):
            return []  # not written yet, or left from an earlier file
        if not foot & _MINOR:
            return [] if foot & _EMPTY else [frame]
        pieces, end = [], len(frame)
        while end > _FRAME_HEAD:
            foot = int.from_bytes(frame[end - _FRAME_FOOT : end], "little")
            if not _FRAME_FOOT <= (size := foot & _SIZE_BITS) <= end:
                break
            if not foot & _EMPTY and size > _FRAME_HEAD + _FRAME_FOOT:
                pieces.append(frame[end - size : end])
            end -= size
        return pieces[::-1]

    def _unframed(self, data: bytes) -> tuple[Ints, Array]:
        pieces = [piece for at in range(0, len(data), self._size) for piece in self._pieces(data[at : at + self._size])]
        width = self._record.itemsize
        counts = np.array([(len(piece) - _FRAME_HEAD - _FRAME_FOOT) // width for piece in pieces], np.int64)
        seconds, ticks = np.frombuffer(b"".join(piece[:8] for piece in pieces), "<u4").astype(np.int64).reshape(-1, 2).T
        within = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        body = b"".join(piece[_FRAME_HEAD:][: count * width] for piece, count in zip(pieces, counts, strict=True))
        starts = seconds * NS + (ticks * self._tick_ns).clip(0, NS)
        return starts.repeat(counts) + within * self._interval_ns, np.frombuffer(body, self._record)

    def _chunks(self, file: BinaryIO, size: int, warn: Warn) -> Iterator[bytes]:
        while data := file.read(max(size // self._size, 1) * self._size):
            if extra := len(data) % self._size:
                warn(f"the last record {CUT_SHORT}")
            yield data[: len(data) - extra]

    def batches(self, wanted: Sequence[int], warn: Warn, head: bool = False) -> Iterator[Batch]:
        total = self.path.stat().st_size
        with self.path.open("rb") as file:
            file.seek(self._start)
            for data in self._chunks(file, _HEAD_BYTES if head else _BATCH_BYTES, warn):
                times, records = self._unframed(data) if self._framed else self._plain(data)
                stamps = pa.array(times + _EPOCH_S * NS, pa.timestamp("ns"))
                places = (self._places[index] for index in wanted)
                columns: list[Any] = [
                    stamps if at is None else _numbers(self._kinds[at], records[str(at)]) for at in places
                ]
                if len(records):
                    yield Batch(columns, min(file.tell() / total, 1.0))
