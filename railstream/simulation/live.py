"""The simulated bridge, from some days ago until whenever its watcher stops."""

from collections.abc import Iterator
from dataclasses import replace

from railstream.clock import DAY_S, NS
from railstream.frames import StrainFrame
from railstream.simulation.campaign import Campaign
from railstream.simulation.timetable import MAX_TRAINS_PER_DAY


def site_text() -> str:
    return Campaign(1, 1, triggered=True).site_text()


def history(now_ns: int, days: float, seed: int) -> Iterator[StrainFrame]:
    """Triggered records up to now, so that there are rates and a β to look at from the start."""
    return Campaign(24 * days, seed, triggered=True, start_ns=now_ns - round(days * DAY_S) * NS).frames()


def live(now_ns: int, seed: int) -> Iterator[StrainFrame]:
    """Continuous frames of one second from now on, with a train every minute or two."""
    hour = Campaign(1, seed, MAX_TRAINS_PER_DAY * 2, drift_microstrain=0, start_ns=now_ns)
    while True:
        for frame in hour.frames():
            second = round(frame.rate_hz)
            yield from (frame.rows(first, first + second) for first in range(0, len(frame), second))
        hour = replace(hour, seed=hour.seed + 1, start_ns=frame.end_ns)
