"""Simulated traffic: Annex D trains with scatter, fewer at night and at weekends."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count

import numpy as np

from railstream.clock import DAY_S, HOUR_S, to_ns
from railstream.traffic.trains import ANNEX_D, MIXES, Train

START_NS = to_ns(datetime(2025, 3, 3, 6, tzinfo=UTC))  # a Monday morning
_START_HOUR = 6
_NIGHT_HOURS, _NIGHT_SHARE = 5, 0.25
_WEEKDAY_SHARES = (1, 1, 1, 1, 1, 0.6, 0.35)
_MEAN_SHARE = (1 - _NIGHT_HOURS / 24 * (1 - _NIGHT_SHARE)) * sum(_WEEKDAY_SHARES) / 7
_AXLE_SCATTER, _TRAIN_SCATTER = 0.05, 0.05
MAX_TRAINS_PER_DAY = 500
LONGEST_CROSSING_S = 40.0


@dataclass(frozen=True)
class Crossing:
    time_s: float
    """When the first axle reaches the bridge, counted from the start of the campaign."""
    train: Train


def _consists(mix: str, random: np.random.Generator) -> Iterator[Train]:
    """A timetable runs the same trains day after day, so each day's mix is drawn without replacement."""
    day = np.repeat(list(MIXES[mix]), list(MIXES[mix].values()))
    while True:
        for number in random.permutation(day):
            train = ANNEX_D[int(number)]
            level = random.normal(0.9, _TRAIN_SCATTER)
            loads = train.loads_kn * level * random.normal(1, _AXLE_SCATTER, len(train.loads_kn))
            yield replace(train, loads_kn=loads, speed_kmh=train.speed_kmh * random.uniform(0.7, 1.0))


def timetable(seconds: float, trains_per_day: float, heavier_after_s: float | None, seed: int) -> list[Crossing]:
    """From `heavier_after_s` on, the heavy mix runs, with its axles at their full weight and more."""
    random = np.random.default_rng([seed, 0])
    usual, heavy = _consists("standard", random), _consists("heavy", random)
    crossings = []
    time_s = 0.0
    for index in count():
        clock_s = time_s + _START_HOUR * HOUR_S
        share = _WEEKDAY_SHARES[int(clock_s // DAY_S) % 7]
        share *= _NIGHT_SHARE if clock_s % DAY_S < _NIGHT_HOURS * HOUR_S else 1
        headway_s = DAY_S / trains_per_day * _MEAN_SHARE / share * random.uniform(0.5, 1.5)
        time_s += max(headway_s, LONGEST_CROSSING_S + 20) if index else random.uniform(10, 20)
        if time_s + LONGEST_CROSSING_S > seconds:
            break
        if heavier_after_s is not None and time_s >= heavier_after_s:
            train = next(heavy)
            crossings.append(Crossing(time_s, replace(train, loads_kn=train.loads_kn * 1.2)))
        else:
            crossings.append(Crossing(time_s, next(usual)))
    return crossings
