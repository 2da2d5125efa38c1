"""Small files in the loggers' formats, laid out from the formats' descriptions."""

import struct

import numpy as np

START_S = 1_740_960_000  # 2025-03-03 00:00
CAMPBELL_S = START_S - 631_152_000


def _lines(*rows):
    return "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows).encode()


def tob1(values):
    head = _lines(
        ["TOB1", "s", "CR1000X", "1", "os", "p", "1", "t"],
        ["SECONDS", "NANOSECONDS", "S1"],
        ["SECONDS", "NANOSECONDS", "microstrain"],
        ["", "", "Smp"],
        ["ULONG", "ULONG", "IEEE4"],
    )
    return head + b"".join(struct.pack("<IIf", CAMPBELL_S + n // 100, n % 100 * 10**7, x) for n, x in enumerate(values))


def tob3(values):
    """At 100 Hz, in frames of 20 records. The second is split into minor frames, and a stale one follows the last."""
    stamp, size = 4321, 16 + 20 * 4

    def piece(first, count, flags=0, own=stamp):
        head = struct.pack("<III", CAMPBELL_S + first // 100, first % 100 * 100, first)
        return head + np.array(values[first : first + count], ">f4").tobytes() + struct.pack("<I", own << 16 | flags)

    minor = piece(20, 5, 0x8000 | 36) + piece(25, 7, 0x8000 | 44)
    rest = size - len(minor)
    frames = [piece(0, 20), minor + bytes(rest - 4) + struct.pack("<I", stamp << 16 | 0xC000 | rest)]
    frames += [piece(first, 20) for first in range(32, len(values) - 19, 20)]
    head = _lines(
        ["TOB3", "s", "CR1000X", "1", "os", "p", "1", "2025-03-03 00:00:00"],
        ["t", "10 MSEC", size, 100_000, stamp, "Sec100Usec", 0, 0, 0],
        ["S1"],
        ["microstrain"],
        ["Smp"],
        ["IEEE4B"],
    )
    return head + b"".join(frames) + piece(0, 20, own=99)


def catman(values, export=0):
    def text(word):
        return struct.pack("<H", len(word)) + word.encode("cp1252")

    days = START_S / 86_400 + 25_569
    extended = struct.pack("<dd", days, 10.0).ljust(140, b"\0") + bytes([export]) + bytes(7)
    channel = struct.pack("<hi", 0, len(values)) + text("S1") + text("µm/m") + text("")
    channel += struct.pack("<hhdi", 0, 8, days, len(extended)) + extended + bytes(5) + text("") + bytes(4)
    head = text("") * 33 + struct.pack("<hiii", 1, len(values), 0, 0) + channel
    low, high = min(values), max(values)
    packed = struct.pack("<dd", low, high) + np.rint((values - low) / (high - low) * 32767).astype("<u2").tobytes()
    return (
        struct.pack("<hi", 5012, 6 + len(head))
        + head
        + (values.astype("<f8").tobytes(), values.astype("<f4").tobytes(), packed)[export]
    )
