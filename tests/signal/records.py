"""Simulated records of a 6 m span, in microstrain, with and without interference."""

import numpy as np

from railstream.simulation.campaign import Member
from railstream.simulation.timetable import timetable
from tests.support import bridge, frame, run

SPAN = Member("S1", 6.0, 1.92e7, 71, 0.0)
ODD = range(1, 18, 2)


def traffic(seed, rate=600, trains=6, flats=True, every_s=70):
    """Times, strain with 1 µm/m of noise, and when each train begins and ends. One wheel in twelve has a flat."""
    random = np.random.default_rng(seed)
    t = np.arange(round((trains * every_s + 20) * rate)) / rate
    strain, spans = random.standard_normal(len(t)) - 1500, []
    for index, crossing in enumerate(timetable(86_400, 100, None, seed)[:trains]):
        start, speed = 20 + index * every_s + random.uniform(0, 3), crossing.train.speed_kmh / 3.6
        strain += SPAN.stress_mpa(crossing, t - start + crossing.time_s) / 0.21
        spans.append((start, start + (crossing.train.positions_m[-1] + 6) / speed))
        for position in crossing.train.positions_m[random.random(len(crossing.train.positions_m)) < flats / 12]:
            size, hz = random.uniform(20, 60), random.uniform(40, 60)
            for hit in start + (position + np.arange(random.uniform(0, 2.9), 6, 2.9)) / speed:
                rows = slice(int(hit * rate) + 1, int((hit + 0.4) * rate))
                strain[rows] += size * np.exp(-25 * (t[rows] - hit)) * np.sin(2 * np.pi * hz * (t[rows] - hit))
    return t, strain, spans


def count(strain, rate=600, spans=None, **chain):
    """Continuous, or as a triggered logger would keep it: from 2 s before each train."""
    if spans is None:
        return run(bridge(unit="um/m", filter=chain), frame(strain, rate=rate))
    edges = [(round((start - 2) * rate), round((end + 4) * rate)) for start, end in spans]
    frames = [frame(strain[a:b], a / rate, rate, ends_record=True) for a, b in edges]
    return run(bridge(unit="um/m", filter=chain, recording="triggered"), frames)
