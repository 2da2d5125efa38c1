"""The simulated bridge, from some days ago until whenever its watcher stops."""

import heapq
from collections.abc import Iterator
from dataclasses import replace

from railstream.clock import DAY_S, HOUR_S, NS
from railstream.frames import Frame
from railstream.simulation.campaign import RATE_HZ, Campaign

_TRAINS_PER_DAY = 1000  # a train every minute or two, so that there is something to watch


def site_text() -> str:
    return Campaign(1, 1, triggered=True, axles=True).site_text()


def history(now_ns: int, days: float, seed: int) -> Iterator[Frame]:
    """Triggered records up to now, so that there are rates and a β to look at from the start."""
    return Campaign(24 * days, seed, triggered=True, axles=True, start_ns=now_ns - round(days * DAY_S) * NS).readings()


def live(now_ns: int, seed: int) -> Iterator[Frame]:
    """Continuous frames of one second from now on, and each train's axles."""
    hour = Campaign(1, seed + 1, _TRAINS_PER_DAY, drift_microstrain=0, axles=True, start_ns=now_ns)
    while True:
        seconds = (frame.rows(at, at + RATE_HZ) for frame in hour.frames() for at in range(0, len(frame), RATE_HZ))
        readings: Iterator[Frame] = heapq.merge(seconds, hour.axle_frames(), key=lambda frame: frame.end_ns)
        yield from readings
        hour = replace(hour, seed=hour.seed + 1, start_ns=hour.start_ns + HOUR_S * NS)
