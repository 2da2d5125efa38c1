"""What an axle detector before the simulated bridge would report."""

from collections.abc import Sequence

import numpy as np

from railstream.clock import NS
from railstream.frames import AXLE, AxleFrame
from railstream.simulation.timetable import Crossing

DETECTOR = "d1"
DISTANCE_M = 300.0
CLOCK_BEHIND_S = 7.0  # the gauge's
VEHICLES = ("passenger", "freight")
_LOAD_ERROR = 0.05  # Verdenius, Hengeveld and Maljaars, eq. 9
_SPEED_ERROR = 0.01
_UNTRUSTED = 0.03


def weigh(bridge: str, crossings: Sequence[Crossing], first_number: int, start_ns: int, seed: int) -> AxleFrame:
    parts = []
    for number, crossing in enumerate(crossings, first_number):
        train, random = crossing.train, np.random.default_rng([seed, 3, number])
        speed, axles = train.speed_kmh / 3.6, np.zeros(len(train.loads_kn), AXLE)
        times_s = crossing.time_s - CLOCK_BEHIND_S + (train.positions_m - DISTANCE_M) / speed
        axles["time_ns"] = start_ns + np.rint(times_s * 1000).astype(np.int64) * (NS // 1000)
        axles["load_kn"] = (train.loads_kn * random.normal(1, _LOAD_ERROR, len(axles))).round(1)
        axles["speed_m_s"] = (train.speed_kmh * random.normal(1, _SPEED_ERROR, len(axles))).round(1) / 3.6
        axles["spacing_m"] = np.diff(train.positions_m, prepend=0).round(3)
        axles["quality"] = 0.4 if random.random() < _UNTRUSTED else 1.0
        axles["train"], axles["number"], axles["vehicle"] = number, np.arange(len(axles)) + 1, train.freight
        axles["track"] = axles["direction"] = 1
        parts.append(axles)
    return AxleFrame(bridge, DETECTOR, np.concatenate(parts), VEHICLES, ends_record=True)
