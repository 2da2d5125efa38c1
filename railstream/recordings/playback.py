"""A campaign's frames as its loggers would have sent them: short, and in order of time across files."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from railstream.clock import NS
from railstream.errors import RailstreamError
from railstream.frames import AxleFrame, Frame, StrainFrame
from railstream.recordings.campaign import Findings
from railstream.recordings.feeds import Feed

_T = TypeVar("_T")
_WORTH_A_THREAD_BYTES, _AHEAD = 1 << 22, 2
_RECORD_GAP_NS = 10 * NS  # well beyond what the engine bridges


def pieces(frame: Frame, frame_s: float) -> Iterator[Frame]:
    if isinstance(frame, StrainFrame):
        edges = [*range(0, len(frame), max(round(frame_s * frame.rate_hz), 1)), len(frame)]
    else:
        frame = replace(frame, axles=frame.axles.take(frame.axles["time_ns"].argsort(kind="stable")))
        edges = [0, *(np.flatnonzero(np.diff(frame.axles["time_ns"] // round(frame_s * NS))) + 1).tolist(), len(frame)]
    return (frame.rows(first, stop) for first, stop in pairwise(edges))


def _marked(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Marks the last frame before a gap, so that its passage need not wait for the next record."""
    held: Frame | None = None
    for frame in frames:
        if held is not None:
            ends = not isinstance(held, AxleFrame) and frame.start_ns - held.end_ns > _RECORD_GAP_NS
            yield replace(held, ends_record=True) if ends else held
        held = frame
    if held is not None:
        yield held


def _ahead(items: Iterator[_T]) -> Iterator[_T]:
    """The same items, fetched by another thread while earlier ones are in use."""
    with ThreadPoolExecutor(1) as reader:
        coming = deque(reader.submit(next, items, None) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, items, None))
            yield item


def read(feed: Feed, shift_ns: int, findings: Findings, advance: Callable[[float], None]) -> Iterator[Frame]:
    """A file's frames, as far as it can be read. `advance` is told of each step, in bytes of file."""
    path = feed.recording.path
    size, reached = path.stat().st_size, 0.0
    try:
        frames = feed.frames(partial(findings.warn, path), shift_ns)
        for frame, progress in _ahead(frames) if size > _WORTH_A_THREAD_BYTES else frames:
            yield frame
            advance((progress - reached) * size)
            reached = progress
    except RailstreamError as error:
        findings.skipped.append(f"{error}; the rest of the file was left out")


def merge(streams: Iterable[tuple[int, Iterator[Frame]]]) -> Iterator[tuple[int, Frame]]:
    """Frames by time, each with its stream's number. A stream is not touched before the time that it comes with."""
    heap: list[tuple[int, int, Frame | None, Iterator[Frame]]] = [
        (start_ns, index, None, frames) for index, (start_ns, frames) in enumerate(streams)
    ]
    heapq.heapify(heap)
    while heap:
        _, index, frame, rest = heapq.heappop(heap)
        if frame is not None:
            yield index, frame
        if (following := next(rest, None)) is not None:
            heapq.heappush(heap, (following.start_ns, index, following, rest))


def in_order(
    placed: Sequence[tuple[Feed, int]], frame_s: float, findings: Findings, advance: Callable[[float], None]
) -> Iterator[Frame]:
    """Each feed comes with the shift of its times."""

    def short(feed: Feed, shift_ns: int) -> Iterator[Frame]:
        return _marked(piece for frame in read(feed, shift_ns, findings, advance) for piece in pieces(frame, frame_s))

    return (
        frame for _, frame in merge((feed.recording.start_ns + shift, short(feed, shift)) for feed, shift in placed)
    )
