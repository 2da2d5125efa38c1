"""Sends frames to the readings topic."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain

from railstream import wire
from railstream.clock import NS
from railstream.frames import Frame
from railstream.simulation import live
from railstream_services.cluster.clients import Sender
from railstream_services.cluster.topics import Topics
from railstream_services.process import Process

_CONFIRM_EVERY_S = 1.0


def paced(
    frames: Iterable[Frame], speed: float, process: Process, origin_ns: int | None = None, started: float | None = None
) -> Iterator[Frame]:
    """Each frame when its last sample has been taken, with data time running `speed` times as fast as ours.

    Data time was at `origin_ns` when the monotonic clock read `started`.
    """
    started = time.monotonic() if started is None else started
    for frame in frames:
        origin_ns = frame.start_ns if origin_ns is None else origin_ns
        process.sleep((frame.end_ns - origin_ns) / NS / speed - (time.monotonic() - started))
        if process.stopping:
            return
        yield frame


def simulated(process: Process, history_days: float, seed: int) -> Iterator[Frame]:
    """The example site's bridge, in real time from now on.

    Ask for history only where nothing is counted yet: laid between trains already counted, it would add damage.
    """
    now_ns, started = int(time.time()) * NS, time.monotonic()
    return chain(live.history(now_ns, history_days, seed), paced(live.live(now_ns, seed), 1, process, now_ns, started))


def send(sender: Sender, topics: Topics, frame: Frame) -> int:
    """In as many messages as it takes. Returns how many."""
    messages = wire.messages(frame)
    for message in messages:
        topics.send_reading(sender, frame.bridge, message)
    return len(messages)


def publish(sender: Sender, topics: Topics, frames: Iterable[Frame], process: Process) -> int:
    """Returns the number of messages, when all are confirmed."""
    messages, confirmed = 0, time.monotonic()
    for frame in frames:
        if process.stopping:
            break
        messages += send(sender, topics, frame)
        if time.monotonic() - confirmed >= _CONFIRM_EVERY_S:
            sender.confirm()
            process.working()
            confirmed = time.monotonic()
    sender.confirm()
    return messages
