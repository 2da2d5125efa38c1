"""HBK catman: its binary format, and the start time in the header of its text export."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from railstream.clock import DAY_S
from railstream.errors import RailstreamError
from railstream.recordings.signals import Signal, Timing

MAGICS = tuple(struct.pack("<h", version) for version in (5010, 5011, 5012))

_EPOCH_DAYS = 25_569  # 1970, in days from the end of 1899
_EXPORT_FORMAT_AT = 140  # in a channel's extended header
_SAMPLE_TYPES = ("<f8", "<f4", "<u2")
_LONGEST_TEXT = 1 << 22


def text_start_s(head: bytes) -> float | None:
    """On the logger's clock. Only a date with dots is sure to be day first."""
    found = (
        re.search(rb"T0 ?= ?(\d\d\.\d\d\.)(?:20)?(\d\d \d\d:\d\d:\d\d)", head)
        if head.startswith(b"HBM_CATMAN")
        else None
    )
    with suppress(ValueError):
        if found:
            return (
                datetime.strptime(b"".join(found.groups()).decode(), "%d.%m.%y %H:%M:%S")
                .replace(tzinfo=UTC)
                .timestamp()
            )
    return None


def _take(file: BinaryIO, form: str) -> Any:
    return struct.unpack("<" + form, file.read(struct.calcsize("<" + form)))


def _bytes(file: BinaryIO, length_form: str = "H") -> bytes:
    (length,) = _take(file, length_form)
    if length > _LONGEST_TEXT:
        raise RailstreamError("the catman file's header is damaged")
    return file.read(length)


def _signal(file: BinaryIO, name: str, unit: str, length: int, extended: bytes, at: int) -> tuple[Signal, int]:
    """The signal whose samples begin `at` this byte, and where the next one's do."""
    start_days, period_ms = struct.unpack_from("<dd", extended)
    kind = np.dtype(_SAMPLE_TYPES[extended[_EXPORT_FORMAT_AT] if len(extended) > _EXPORT_FORMAT_AT else 0])
    low, step = 0.0, 1.0
    if kind.itemsize == 2:
        file.seek(at)
        low, high = _take(file, "dd")
        step, at = (high - low) / 32767, at + 16

    def values(rows: slice) -> Any:
        file.seek(at + rows.start * kind.itemsize)
        data = file.read((rows.stop - rows.start) * kind.itemsize)
        with np.errstate(all="ignore"):
            return low + step * np.frombuffer(data, kind, len(data) // kind.itemsize).astype(np.float64)

    # A time in days resolves 0.6 µs.
    start_ns = round((start_days - _EPOCH_DAYS) * DAY_S * 1e5) * 10_000 if start_days > _EPOCH_DAYS else None
    timing = Timing(float(f"{1000 / period_ms:.7g}"), start_ns, utc=False) if period_ms > 0 else None
    return Signal(name, unit, length, values, timing), at + length * kind.itemsize


@contextmanager
def read(path: Path) -> Iterator[list[Signal]]:
    with path.open("rb") as file:
        _, at = _take(file, "hI")
        for _ in range(33):  # the comment, and reserved texts
            _bytes(file)
        count, _ = _take(file, "Hi")
        file.seek(4 * count + 4, 1)  # where each channel's header is, and the reduction factor
        heads = []
        for _ in range(count):
            _, length = _take(file, "hI")
            name, unit, _ = (_bytes(file).decode("cp1252", "replace").strip() for _ in range(3))
            form, width, _ = _take(file, "hHd")
            heads.append((name, unit, length, _bytes(file, "I"), form, width))
            file.seek(8 * _take(file, "BBB")[2] + 2, 1)  # the points of a linearisation, and the thermocouple's type
            _bytes(file)  # the formula
            _bytes(file, "I")  # the sensor
        found = []
        for name, unit, length, extended, form, width in heads:
            if form:
                at += length * width  # text or binary objects
            elif length:
                signal, at = _signal(file, name, unit, length, extended, at)
                found += [] if signal.timing and unit in ("s", "ms") else [signal]
        if at > path.stat().st_size:
            raise RailstreamError("the catman file is cut short")
        yield found
