"""Exact rainflow counting (ASTM E1049) in pieces.

The four-point rule closes full cycles; what stays open is the residue, whose ranges are half cycles.
Together they are the ASTM count. The cycles do not depend on how the values were cut into pieces; their order does.

>>> count([-2, 1, -3, 5, -1, 3, -4, 4, -2]).range.tolist()
[4.0, 3.0, 4.0, 8.0, 9.0, 8.0, 6.0]
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from railstream.jit import Array, Floats, brief, hot, inline, part

# The state of the search for reversals: the direction of travel (0 until the signal has moved more than
# the gate), and the lowest and highest values since the last reversal.
DIRECTION, LOW, HIGH = range(3)
FRESH_TURN = (0.0, np.inf, -np.inf)
_FRESH = np.array(FRESH_TURN)
_PIECE, _WORTH_SWEEPING = 2048, 24


class Cycles(NamedTuple):
    range: Floats
    mean: Floats
    weight: Floats
    """How many times each cycle occurs: 1 for a full cycle, 0.5 for a half."""

    def where(self, keep: Array) -> "Cycles":
        return Cycles(self.range[keep], self.mean[keep], self.weight[keep])

    def times(self, repeats: float | Floats) -> "Cycles":
        return Cycles(self.range, self.mean, self.weight * repeats)


NO_CYCLES = Cycles(np.empty(0), np.empty(0), np.empty(0))


def join(*parts: Cycles) -> Cycles:
    return parts[0] if len(parts) == 1 else Cycles(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@brief
def extent(ranges: Floats, weights: Floats) -> tuple[float, float]:
    """How many cycles there are, and the largest range."""
    count = largest = 0.0
    for index in range(len(ranges)):
        count, largest = count + weights[index], max(largest, ranges[index])
    return count, largest


@hot
def find_reversals(values: Floats, gate: float, turn: Floats, out: Floats, filled: int) -> int:
    """Append to `out` each extreme that the signal leaves by more than the gate. NaN is passed over."""
    direction, low, high = turn[DIRECTION], turn[LOW], turn[HIGH]
    for value in values:
        if value > high:
            high = value
        if value < low:
            low = value
        if direction >= 0 and high - value > gate:
            out[filled] = high
            filled += 1
            direction, low = -1.0, value
        elif direction <= 0 and value - low > gate:
            out[filled] = low
            filled += 1
            direction, high = 1.0, value
    turn[DIRECTION], turn[LOW], turn[HIGH] = direction, low, high
    return filled


@brief
def undecided(turn: Floats) -> Floats:
    """The extremes that have been reached, but not yet left by more than the gate."""
    if turn[LOW] > turn[HIGH]:
        return turn[:0].copy()
    first = HIGH if turn[DIRECTION] > 0 else LOW
    last = LOW if turn[DIRECTION] < 0 else HIGH
    return turn[first : last + 1].copy()


@inline
def encloses(a: float, b: float, c: float, d: float) -> bool:
    """The four-point rule: of these reversals, b and c are a full cycle."""
    return not ((c < a or d < b) if b > c else (c > a or d > b))


@part
def close_cycles(points: Floats, depth: int, stop: int, ranges: Floats, means: Floats) -> tuple[int, int]:
    """Push points[depth:stop] on the stack points[:depth]. Returns the new depth and the cycles closed."""
    closed = 0
    for index in range(depth, stop):
        point = points[index]
        while depth >= 3:
            a, b, c = points[depth - 3], points[depth - 2], points[depth - 1]
            if not encloses(a, b, c, point):
                break
            ranges[closed] = abs(b - c)
            means[closed] = 0.5 * (b + c)
            closed += 1
            depth -= 2
        points[depth] = point
        depth += 1
    return depth, closed


@part
def _every_reversal(values: Floats, turn: Floats, out: Floats) -> int:
    """`find_reversals` without a gate, and without a branch that noise would make the processor guess wrong."""
    first = filled = 0
    while turn[DIRECTION] == 0 and first < len(values):
        first, filled = first + 1, find_reversals(values[first : first + 1], 0.0, turn, out, filled)
    if first == len(values):
        return filled
    rising, found = turn[DIRECTION] > 0, np.uint64(filled)
    last = turn[HIGH] if rising else turn[LOW]
    for value in values[first:]:
        if value > last or value < last:
            out[found] = last
            found += np.uint64(rising != (value > last))
            rising, last = value > last, value
    turn[DIRECTION], turn[LOW], turn[HIGH] = 1 if rising else -1, last, last
    return np.int64(found)  # type: ignore[return-value]


@part
def _sweep(points: Floats, ranges: Floats, means: Floats) -> tuple[int, int]:
    """Close every cycle that lies between two larger ranges as the points stand. Returns points and cycles."""
    a, b, c = points[0], points[1], points[2]
    side, kept, closed, taken = 1.0 if b > c else -1.0, np.uint64(1), np.uint64(0), False
    for d in points[3:]:
        inner = (side * (c - a) > 0) & (side * (d - b) >= 0)
        points[kept], ranges[closed], means[closed] = b, abs(b - c), 0.5 * (b + c)
        kept, closed = kept + np.uint64(not (inner | taken)), closed + np.uint64(inner)
        a, b, c, side, taken = b, c, d, -side, inner
    points[kept] = b
    kept += np.uint64(not taken)
    points[kept] = c
    return np.int64(kept) + 1, np.int64(closed)  # type: ignore[return-value]


@brief
def _feed(values: Floats, gate: float, turn: Floats, stack: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Sweeps close most cycles, at a fraction of what the stack would cost. The stack takes the rest."""
    depth, closed, room = len(stack), 0, (len(stack) + len(values)) // 2 + 2
    points, ranges, means = np.empty(depth + len(values) + 1), np.empty(room), np.empty(room)
    for index in range(depth):
        points[index] = stack[index]
    for first in range(0, len(values), _PIECE):
        piece, new = values[first : first + _PIECE], points[depth:]
        found = find_reversals(piece, gate, turn, new, 0) if gate else _every_reversal(piece, turn, new)
        while found > _WORTH_SWEEPING:
            found, swept = _sweep(new[:found], ranges[closed:], means[closed:])
            closed += swept
            if 8 * swept < found:
                break
        depth, popped = close_cycles(points, depth, depth + found, ranges[closed:], means[closed:])
        closed += popped
    return points[:depth].copy(), ranges[:closed], means[:closed], np.ones(closed)


@brief
def _ending(stack: Floats, turn: Floats) -> tuple[Floats, Floats, Floats]:
    """The cycles left if the signal ended here."""
    last, depth = undecided(turn), len(stack)
    size = depth + len(last)
    points = np.empty(size)
    for index in range(size):
        points[index] = stack[index] if index < depth else last[index - depth]
    ranges, means, weights = np.empty(size), np.empty(size), np.ones(size)
    depth, found = close_cycles(points, depth, size, ranges, means)
    for index in range(depth - 1):
        ranges[found] = abs(points[index + 1] - points[index])
        means[found] = 0.5 * (points[index + 1] + points[index])
        weights[found] = 0.5
        found += 1
    return ranges[:found], means[:found], weights[:found]


class Rainflow:
    """A count in progress. Cycles whose range is at most `gate` are left out; larger ones are unchanged."""

    def __init__(self, gate: float = 0.0) -> None:
        self.gate = float(gate)
        self._turn = _FRESH.copy()
        self._stack = np.empty(0)

    @property
    def depth(self) -> int:
        return len(self._stack)

    def feed(self, values: ArrayLike) -> Cycles:
        """Take the next values, and return the full cycles that they close."""
        floats = np.ascontiguousarray(values, dtype=np.float64)
        self._stack, ranges, means, weights = _feed(floats, self.gate, self._turn, self._stack)
        return Cycles(ranges, means, weights)

    def residue(self) -> Floats:
        """The open reversals. Feeding them to another count joins this stretch to that one exactly."""
        return np.concatenate((self._stack, undecided(self._turn)))

    def open_cycles(self) -> Cycles:
        """What the residue counts as if the signal ends here. The count itself stays open."""
        return Cycles(*_ending(self._stack, self._turn if len(self._stack) else _FRESH))

    def trim(self, most: int) -> Cycles:
        """Bound the residue: give up its oldest reversals for good, as the half cycles that they are."""
        excess = max(len(self._stack) - most, 0)
        oldest, self._stack = self._stack[: excess + 1], self._stack[excess:]
        return Cycles(*_ending(oldest, _FRESH))

    def save(self) -> dict[str, Any]:
        return {"gate": self.gate, "turn": self._turn, "stack": self._stack}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        counter = cls(saved["gate"])
        counter._turn, counter._stack = saved["turn"], saved["stack"]
        return counter


def count(values: ArrayLike, gate: float = 0.0) -> Cycles:
    """All cycles of a whole signal."""
    counter = Rainflow(gate)
    return join(counter.feed(values), counter.open_cycles())
