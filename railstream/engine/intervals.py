"""A bounded set of stretches of time."""

from bisect import bisect_left, bisect_right
from typing import Any, Self

import numpy as np

from railstream.clock import NS
from railstream.jit import Array, Ints

MAX_INTERVALS = 4096
_CLUSTER_NS = 600 * NS
_STRAY_NS = 60 * NS


class Intervals:
    """Sorted, disjoint [start, end) in nanoseconds.

    When there are too many, the narrowest of the older holes are closed. `blurred_until` says up to
    when a hole may have been closed that way.
    """

    def __init__(self) -> None:
        self.edges: list[int] = []
        self.blurred_until: int | None = None

    def holes(self, start: int, end: int, tolerance: int = 0) -> list[tuple[int, int]]:
        """The parts of [start, end) that are not in the set, and wider than `tolerance`."""
        first, last = bisect_right(self.edges, start), bisect_left(self.edges, end)
        edges = [start, *self.edges[first:last], end][first % 2 :]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=False) if b - a > tolerance]

    def add(self, start: int, end: int, tolerance: int = 0) -> None:
        """Add a stretch, and join it to neighbours within `tolerance`."""
        edges = self.edges
        first, last = bisect_left(edges, start - tolerance), bisect_right(edges, end + tolerance)
        inside = edges[first:last]
        opening = [] if first % 2 else [min([start, *inside])]
        closing = [] if last % 2 else [max([end, *inside])]
        edges[first:last] = opening + closing
        if len(edges) > 2 * MAX_INTERVALS:
            self._blur()

    def add_all(self, starts: Ints, ends: Ints) -> None:
        """Many stretches, in order of their starts."""
        edges = np.column_stack((starts, ends)).ravel()
        if (np.diff(edges) > 0).all() and (not self.edges or edges[0] > self.edges[-1]):
            self.edges += edges.tolist()
            if len(self.edges) > 2 * MAX_INTERVALS:
                self._blur()
        else:
            for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
                self.add(start, end)

    def add_runs(self, starts: Ints, ends: Ints) -> None:
        """Stretches in order, most of which begin where the one before ends."""
        breaks = np.flatnonzero(starts[1:] != ends[:-1]).tolist()
        for first, last in zip([0, *(place + 1 for place in breaks)], [*breaks, -1], strict=True):
            self.add(int(starts[first]), int(ends[last]))

    def holds(self, times: Ints) -> Array:
        return np.asarray(np.searchsorted(self.edges, times, side="right") % 2 == 1)

    def _blur(self) -> None:
        holes = np.array(self.edges[1:-1]).reshape(-1, 2)
        older = holes[: -MAX_INTERVALS // 2]
        closed = np.argsort(older[:, 1] - older[:, 0], kind="stable")[: -MAX_INTERVALS // 4]
        self.blurred_until = max(int(older[closed, 1].max()), self.blurred_until or 0)
        self.edges = [self.edges[0], *np.delete(holes, closed, axis=0).ravel().tolist(), self.edges[-1]]

    def end_before(self, time: int) -> int | None:
        """The end of the last interval that starts before `time`."""
        index = bisect_left(self.edges, time)
        return self.edges[index - 1 + index % 2] if index else None

    def start_after(self, time: int) -> int | None:
        index = bisect_left(self.edges, time)
        index += index % 2
        return self.edges[index] if index < len(self.edges) else None

    def span(self) -> tuple[int, int] | None:
        """First start and last end, leaving out scraps far from the rest: frames with a wild timestamp."""
        if len(self.edges) <= 2:
            return (self.edges[0], self.edges[1]) if self.edges else None
        starts, ends = np.array(self.edges).reshape(-1, 2).T
        heads = np.flatnonzero(np.append(True, starts[1:] - ends[:-1] > _CLUSTER_NS))
        sizes = np.add.reduceat(ends - starts, heads)
        solid = np.flatnonzero(sizes >= min(_STRAY_NS, sizes.max() // 10))
        tails = np.append(heads[1:], len(ends)) - 1
        return int(starts[heads[solid[0]]]), int(ends[tails[solid[-1]]])

    def save(self) -> dict[str, Any]:
        return {"edges": np.array(self.edges, np.int64), "blurred_until": self.blurred_until}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        intervals = cls()
        intervals.edges, intervals.blurred_until = saved["edges"].tolist(), saved["blurred_until"]
        return intervals
