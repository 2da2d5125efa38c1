"""A campaign's frames as its loggers would have sent them: short, and in order of time across files."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from railstream.clock import NS
from railstream.errors import RailstreamError
from railstream.frames import Frame, StrainFrame
from railstream.recordings.campaign import Feed, Findings

_RECORD_GAP_NS = 10 * NS  # well beyond what the engine bridges


def _cut(frames: Iterable[Frame], frame_s: float) -> Iterator[Frame]:
    """Marks the last frame before a gap, so that its passage need not wait for the next record."""
    held: Frame | None = None
    for frame in frames:
        rows = max(round(frame_s * frame.rate_hz), 1) if isinstance(frame, StrainFrame) else len(frame)
        for first in range(0, len(frame), rows):
            piece = frame.rows(first, first + rows)
            if held is not None:
                yield replace(held, ends_record=True) if piece.start_ns - held.end_ns > _RECORD_GAP_NS else held
            held = piece
    if held is not None:
        yield held


def _frames(feed: Feed, shift_ns: int, findings: Findings, advance: Callable[[float], None]) -> Iterator[Frame]:
    size, reached = feed.recording.path.stat().st_size, 0.0
    try:
        for frame, progress in feed.frames(findings, shift_ns):
            yield frame
            advance((progress - reached) * size)
            reached = progress
    except RailstreamError as error:
        findings.skipped.append(f"{error}; the rest of the file was left out")


def in_order(
    placed: Sequence[tuple[Feed, int]], frame_s: float, findings: Findings, advance: Callable[[float], None]
) -> Iterator[Frame]:
    """Each feed comes with the shift of its times. A file is opened only when its turn has come."""
    heap: list[tuple[int, int, Frame | None, Iterator[Frame]]] = [
        (feed.recording.start_ns + shift_ns, index, None, _cut(_frames(feed, shift_ns, findings, advance), frame_s))
        for index, (feed, shift_ns) in enumerate(placed)
    ]
    heapq.heapify(heap)
    while heap:
        _, index, frame, rest = heapq.heappop(heap)
        if frame is not None:
            yield frame
        if (following := next(rest, None)) is not None:
            heapq.heappush(heap, (following.start_ns, index, following, rest))
