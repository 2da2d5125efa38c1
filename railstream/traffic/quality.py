"""Which trains are trusted, and what stands in for the others.

The score is Houtenbos's (2016) rule, and so is the substitution. The two rules on speed are those of Verdenius,
Hengeveld and Maljaars, for railway detectors.
"""

from typing import Any

import numpy as np

from railstream.jit import Array, Floats, Ints, kernel
from railstream.site.traffic import Axles
from railstream.traffic.batch import Trains

FLAGS = (
    "",
    "load missing, zero or negative",
    "load above max_axle_kn",
    "loads so low that they look like tonnes",
    "speed missing or impossible",
    "missing axles",
    "impossible spacing",
    "low quality score",
    "too slow",
    "speed changed",
)
# The lightest wagons weigh more than this an axle, and the heaviest weigh fewer tonnes.
LIGHTEST_AXLE_KN = {"rail": 35.0, "road": 2.0}
_SHORTEST_SPACING_M = 0.3
_SLOWEST_M_S, _FASTEST_M_S = 0.3, 125.0
_POOL = 64
_MOST_ORPHANS = 4096


@kernel
def _judge(axles: Array, starts: Ints, heads: Array, bodies: Array, limits: Floats) -> None:
    heaviest, lightest, longest, least_quality, slowest, most_change = limits
    for train in range(len(heads)):
        first, stop = starts[train], starts[train + 1]
        flag, top, speed = len(FLAGS), 0.0, heads[train].speed_m_s
        for index in range(first, stop):
            axle = axles[index]
            spacing = bodies[index].position_m - bodies[index - 1].position_m if index > first else 1.0
            top = max(top, axle.load_kn)
            if not axle.load_kn > 0:
                flag = min(flag, 1)
            elif axle.load_kn > heaviest:
                flag = min(flag, 2)
            elif axle.number and axle.number != index - first + 1:
                flag = min(flag, 5)
            elif not _SHORTEST_SPACING_M <= spacing <= max(longest, 1.0):
                flag = min(flag, 6)
            elif axle.quality < least_quality:
                flag = min(flag, 7)
        entering, leaving = axles[first].speed_m_s, axles[stop - 1].speed_m_s
        if top < lightest:
            flag = min(flag, 3)
        elif not _SLOWEST_M_S <= speed <= _FASTEST_M_S:
            flag = min(flag, 4)
        elif stop - first < 2:
            flag = min(flag, 5)
        elif speed < slowest:
            flag = min(flag, 8)
        elif abs(leaving - entering) > most_change * entering:
            flag = min(flag, 9)
        heads[train].flag = flag % len(FLAGS)


def judge(axles: Array, starts: Ints, trains: Trains, settings: Axles) -> None:
    """Set each train's flag to the first of FLAGS that applies."""
    speeds = (settings.min_speed_kmh / 3.6, settings.max_speed_change) if settings.traffic == "rail" else (0.0, np.inf)
    limits = (settings.max_axle_kn, LIGHTEST_AXLE_KN[settings.traffic], settings.max_spacing_m, settings.min_quality)
    _judge(axles, starts, trains.heads, trains.bodies, np.array(limits + speeds))


class Substitutes:
    """An untrusted train takes the axles and speed of one of the trusted trains just before it, drawn by its time."""

    def __init__(self) -> None:
        self._pool = self._orphans = Trains.none()

    @property
    def waiting(self) -> int:
        """Untrusted trains that came before any trusted one."""
        return len(self._orphans)

    def apply(self, trains: Trains) -> Trains:
        """For trains in order of time."""
        trains, kept = self._orphans + trains, len(self._pool)
        both = self._pool + trains
        trusted = np.flatnonzero(both.heads["flag"] == 0)
        if not len(trusted):
            self._orphans = trains.split(max(len(trains) - _MOST_ORPHANS, 0))[1].copy()
            return Trains.none()
        self._pool, self._orphans = both.pick(trusted[-_POOL:]).copy(), Trains.none()
        doubtful = np.flatnonzero(trains.heads["flag"])
        if not len(doubtful):
            return trains
        before = trusted.searchsorted(doubtful + kept).clip(1)
        draws = (trains.heads["time_ns"][doubtful].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
        places = np.arange(len(trains)) + kept
        places[doubtful] = trusted[before - 1 - draws.astype(np.int64) % before.clip(max=_POOL)]
        filled = both.pick(places)
        for name in ("time_ns", "train", "track", "direction", "flag"):
            filled.heads[name] = trains.heads[name]
        return filled

    def save(self) -> list[Any]:
        return [self._pool.save(), self._orphans.save()]

    def load(self, saved: list[Any]) -> None:
        self._pool, self._orphans = map(Trains.restore, saved)
