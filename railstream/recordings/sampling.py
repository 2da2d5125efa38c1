"""From a timestamp on every row to an even rate, and the places where the rows break step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from railstream.clock import HOUR_S, NS, iso
from railstream.errors import RailstreamError
from railstream.jit import Floats, Ints, kernel

_FLOAT32_ERROR = 2e-7  # some loggers keep their period in 32 bits


@dataclass(frozen=True)
class Sampling:
    rate_hz: float
    tolerance_ns: float
    """How far a stamp may lie from its row's place without a row being lost or repeated."""
    rows_per_stamp: int = 1


def _roundest(rate_hz: float, relative_error: float) -> float:
    """The rate, or the period, with the fewest digits that the stamps allow."""
    rates = [float(f"{rate_hz:.{digits}g}") for digits in range(1, 10)]
    periods = [1 / float(f"{1 / rate_hz:.{digits}g}") for digits in range(1, 5)]
    for candidate in rates[:4] + periods + rates[4:] if rate_hz >= 1 else periods + rates:
        if abs(candidate / rate_hz - 1) <= relative_error:
            return candidate
    return rate_hz


def estimate(times: Ints) -> Sampling | None:
    """None if there are too few distinct stamps to tell."""
    steps = np.diff(times).astype(np.float64)
    if (steps < 0).sum() > (steps > 0).sum():
        raise RailstreamError("its times run backwards; sort the rows with the oldest first")
    changes = np.flatnonzero(steps) + 1
    coarse = len(changes) < 0.7 * len(steps)
    spans: Floats = np.diff(times[changes]).astype(np.float64) if coarse else steps
    rows = np.diff(changes) if coarse else np.ones(len(steps), np.int64)
    if not (spans > 0).any():
        return None
    usual = float(np.median(spans[spans > 0]))
    exact = abs(spans / usual - 1) < 0.05
    precise = exact.mean() > 0.9 and (spans < 0.95 * usual).mean() < 0.002
    good = exact if precise else abs(spans) < 5 * max(usual, float(np.percentile(spans, 90)))
    elapsed, counted = np.append(0, spans[good].cumsum()), np.append(0, rows[good].cumsum())
    # The median over many stretches is not moved by a lost row in a few of them.
    reach = len(elapsed) - 1 if precise and not coarse else max(len(elapsed) // 8, 1)
    periods = (elapsed[reach:] - elapsed[:-reach]) / (counted[reach:] - counted[:-reach])
    period = float(np.quantile(periods, 0.5, method="lower"))
    if period <= 0:
        return None
    jitter = float(np.percentile(abs(spans[good] - period * rows[good]), 99))
    period = float(periods[abs(periods - period) <= 2.5 * jitter / counted[reach]].mean())
    rate_hz = _roundest(NS / period, min(max(2 * jitter / elapsed[-1], _FLOAT32_ERROR), 2e-3))
    if coarse:
        return Sampling(rate_hz, usual + 2 * period, int(np.median(rows)))
    return Sampling(rate_hz, max(0.75 * period, 2 * jitter))


@kernel
def _first_break(times: Ints, first: int, anchor_ns: int, count: int, period: float, tolerance: float) -> int:
    """The first row that is out of step. One wrong stamp between two right ones is no break."""
    for row in range(first, len(times)):
        due = (count + row - first) * period
        if abs(times[row] - anchor_ns - due) > tolerance and (
            row + 1 == len(times) or abs(times[row + 1] - anchor_ns - due - period) > tolerance
        ):
            return row
    return len(times)


class Stepper:
    """Cuts one file's rows into stretches of even samples."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._period = NS / sampling.rate_hz
        self._anchor_ns: int | None = None
        self._count = 0

    def stretches(self, times: Ints) -> Iterator[tuple[int, int, int]]:
        """The first row, the row after the last, and the time of the first."""
        first = 0
        while first < len(times):
            known = 0
            if self._anchor_ns is None:
                self._anchor_ns, self._count, known = self._start(times[first:]), 0, 1
            stop = _first_break(
                times,
                first + known,
                self._anchor_ns,
                self._count + known,
                self._period,
                self._sampling.tolerance_ns,
            )
            if stop > first:
                yield first, stop, self._anchor_ns + round(self._count * self._period)
                self._count += stop - first
            if stop < len(times):
                behind_s = (self._anchor_ns + self._count * self._period - int(times[stop])) / NS
                if abs(behind_s - HOUR_S) < 2:
                    raise RailstreamError(
                        f"its clock goes back an hour to {iso(int(times[stop]))[:19]}; "
                        "if that is local time, name the zone with --timezone"
                    )
                self._anchor_ns = None
            first = stop

    def _start(self, times: Ints) -> int:
        """A coarse stamp is exact only on the first row that carries it."""
        start = int(times[0])
        if self._sampling.rows_per_stamp > 1:
            sharing = int(np.argmax(times[: 2 * self._sampling.rows_per_stamp] != start))
            if 0 < sharing < self._sampling.rows_per_stamp:
                start += round((self._sampling.rows_per_stamp - sharing) * self._period)
        return start
