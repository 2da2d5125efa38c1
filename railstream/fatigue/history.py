"""Damage and covered time in calendar buckets, from which rates over recent covered time are read."""

from typing import Any, NamedTuple, Self

import numpy as np

from railstream.clock import DAY_S, HOUR_S, NS, WEEK_S, YEAR_S
from railstream.jit import Floats, Ints, brief, kernel

WINDOWS_S = {"hour": HOUR_S, "day": DAY_S, "week": WEEK_S, "year": YEAR_S}
COVERED, DAMAGE, DESIGN = range(3)
KEPT_DAYS = 732

# Bucket width and how many are kept: enough for each window at a coverage of one half or less.
_LEVELS = ((300, 48), (HOUR_S, 512), (DAY_S, KEPT_DAYS))
_LEVEL_OF = {"hour": 0, "day": 1, "week": 1, "year": 2}
_FULL_DAY = 0.9


def months_of(days: Ints) -> Ints:
    """Both since 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


class Window(NamedTuple):
    covered_s: float
    damage: float
    design_damage: float


@brief
def _book(
    keys: Ints, sums: Floats, most: int, width: int, start: int, end: int, amounts: Floats
) -> tuple[Ints, Floats]:
    """Share `amounts` among the buckets that [start, end) touches."""
    last = (end - 1) // width
    for key in range(max(start // width, last - most), last + 1):
        row = len(keys)
        while row > 0 and keys[row - 1] >= key:
            row -= 1
        if row == len(keys) or keys[row] != key:
            grown_keys, grown = np.full(len(keys) + 1, key), np.zeros((len(keys) + 1, 3))
            for old in range(len(keys)):
                new = old + (old >= row)
                grown_keys[new] = keys[old]
                for column in range(3):
                    grown[new, column] = sums[old, column]
            keys, sums = grown_keys, grown
        share = (min(end, (key + 1) * width) - max(start, key * width)) / (end - start)
        for column in range(3):
            sums[row, column] += share * amounts[column]
    excess = max(len(keys) - most, 0)
    return keys[excess:], sums[excess:]


@kernel
def _book_all(
    keys: Ints, sums: Floats, most: int, width: int, starts: Ints, ends: Ints, amounts: Floats
) -> tuple[Ints, Floats]:
    for index in range(len(starts)):
        keys, sums = _book(keys, sums, most, width, starts[index], ends[index], amounts[index])
    return keys, sums


@brief
def _look_back(keys: Ints, sums: Floats, last_key: int, seconds: float) -> tuple[float, float, float]:
    covered = damage = design = 0.0
    for row in range(len(keys) - 1, -1, -1):
        if keys[row] <= last_key:
            enough = covered + sums[row, COVERED] > seconds
            share = (seconds - covered) / sums[row, COVERED] if enough else 1.0
            covered += share * sums[row, COVERED]
            damage += share * sums[row, DAMAGE]
            design += share * sums[row, DESIGN]
            if enough:
                break
    return covered, damage, design


class History:
    def __init__(self) -> None:
        self._levels: list[tuple[Ints, Floats]] = [(np.empty(0, np.int64), np.empty((0, 3))) for _ in _LEVELS]

    def book(self, start_ns: int, end_ns: int, amounts: Window) -> None:
        """Spread the amounts evenly over [start, end)."""
        row = np.array(amounts, np.float64)
        self._levels = [
            _book(keys, sums, most, width_s * NS, start_ns, end_ns, row)
            for (keys, sums), (width_s, most) in zip(self._levels, _LEVELS, strict=True)
        ]

    def book_all(self, starts_ns: Ints, ends_ns: Ints, amounts: Floats) -> None:
        self._levels = [
            _book_all(keys, sums, most, width_s * NS, starts_ns, ends_ns, amounts)
            for (keys, sums), (width_s, most) in zip(self._levels, _LEVELS, strict=True)
        ]

    def window(self, name: str, now_ns: int) -> Window:
        """The last hour, day, week or year of covered time, or as much of it as there is."""
        level = _LEVEL_OF[name]
        last_key = (now_ns - 1) // (_LEVELS[level][0] * NS)
        return Window(*_look_back(*self._levels[level], last_key, float(WINDOWS_S[name])))

    def days(self) -> tuple[Ints, Floats]:
        """Days since 1970 (UTC), and each one's covered time, damage and design damage."""
        return self._levels[-1]

    def daily_damage(self, before_ns: int) -> Floats:
        """Damage per covered day, of each well covered day that had ended by then."""
        days, sums = self.days()
        full = sums[(days < before_ns // (DAY_S * NS)) & (sums[:, COVERED] >= _FULL_DAY * DAY_S)]
        return full[:, DAMAGE] * DAY_S / full[:, COVERED]

    def reassess(self, column: int, before: float, after: float, covered_s: float) -> None:
        """The lifetime total of a column has changed. Buckets hold no spectrum, so they change pro rata."""
        for _, sums in self._levels:
            if before > 0:
                sums[:, column] *= after / before
            elif covered_s > 0:
                sums[:, column] = sums[:, COVERED] * after / covered_s

    def save(self) -> list[Any]:
        return [list(level) for level in self._levels]

    @classmethod
    def restore(cls, saved: list[Any]) -> Self:
        history = cls()
        history._levels = [(keys, sums) for keys, sums in saved]
        return history
