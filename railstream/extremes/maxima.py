"""What is kept of a section's passage maxima: the largest of all, and the largest of each recent day."""

from typing import Any, Self

import numpy as np

from railstream.clock import DAY_S, NS
from railstream.extremes.tail import KEPT_MAXIMA
from railstream.fatigue.history import COVERED, KEPT_DAYS, History, months_of
from railstream.jit import Floats, Ints

_WHOLE_BLOCK = 0.95
_THURSDAY = 3  # 1970-01-01, in days from a Monday


class Maxima:
    def __init__(self) -> None:
        self.largest: Floats = np.empty(0)
        self._by_day: dict[int, float] = {}

    def add(self, times_ns: Ints, values: Floats) -> None:
        if len(self.largest) < KEPT_MAXIMA or values.max(initial=0) > self.largest[0]:
            self.largest = np.sort(np.append(self.largest, values), kind="stable")[-KEPT_MAXIMA:]
        for day, value in zip((times_ns // (DAY_S * NS)).tolist(), values.tolist(), strict=True):
            if value > self._by_day.get(day, 0.0):
                self._by_day[day] = value
        while len(self._by_day) > KEPT_DAYS:
            del self._by_day[min(self._by_day)]

    def grow(self, mpa: float) -> None:
        self.largest, self._by_day = self.largest + mpa, {day: value + mpa for day, value in self._by_day.items()}

    def of_blocks(self, history: History, block: str) -> tuple[Floats, float]:
        """The maxima of the calendar blocks without an outage, and the mean covered seconds of those."""
        days, sums = history.days()
        keys = {"day": days, "week": (days + _THURSDAY) // 7, "month": months_of(days)}[block]
        keys, places = np.unique(keys, return_inverse=True)
        months = keys.astype("datetime64[M]")
        month_days = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(np.int64)
        lengths = {"day": 1, "week": 7}.get(block, month_days)
        peaks, covered_s = np.zeros(len(keys)), np.bincount(places, sums[:, COVERED], len(keys))
        np.maximum.at(peaks, places, [self._by_day.get(day, 0.0) for day in days.tolist()])
        whole = (covered_s >= _WHOLE_BLOCK * DAY_S * lengths) & (peaks > 0)
        return peaks[whole], float(covered_s[whole].sum() / max(whole.sum(), 1))

    def save(self) -> list[Any]:
        days = sorted(self._by_day)
        return [self.largest, np.array(days, np.int64), np.array([self._by_day[day] for day in days], np.float64)]

    @classmethod
    def restore(cls, saved: list[Any]) -> Self:
        maxima = cls()
        maxima.largest, maxima._by_day = saved[0], dict(zip(saved[1].tolist(), saved[2].tolist(), strict=True))
        return maxima
