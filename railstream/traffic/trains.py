"""The fatigue trains and traffic mixes of EN 1991-2 Annex D.

Totals, lengths, speeds and mixes agree with Houtenbos (2016).
"""

from dataclasses import dataclass

import numpy as np

from railstream.jit import Floats


@dataclass(frozen=True, eq=False)
class Train:
    name: str
    speed_kmh: float
    positions_m: Floats
    """Of each axle, behind the first."""
    loads_kn: Floats
    freight: bool = False


# A vehicle is its axle loads, and its lengths from buffer to axle, between axles, and from axle to buffer.
_Vehicle = tuple[list[float], list[float]]


def _vehicle(load_kn: float, *lengths_m: float) -> list[_Vehicle]:
    return [([load_kn] * (len(lengths_m) - 1), list(lengths_m))]


def _bogies(load_kn: float, overhang_m: float, bogie_m: float, between_m: float) -> list[_Vehicle]:
    return _vehicle(load_kn, overhang_m, bogie_m, between_m, bogie_m, overhang_m)


def _train(number: int, speed_kmh: float, vehicles: list[_Vehicle]) -> Train:
    positions: list[float] = []
    front = 0.0
    for _, lengths in vehicles:
        positions += (front + np.cumsum(lengths[:-1])).tolist()
        front += sum(lengths)
    loads = np.array([load for loads, _ in vehicles for load in loads], np.float64)
    freight = number in (5, 6, 7, 8, 11, 12)
    return Train(f"type {number}", speed_kmh, np.round(np.array(positions) - positions[0], 6), loads, freight)


def _annex_d() -> dict[int, Train]:
    loco = _vehicle(225, 1.4, 2.2, 2.2, 6.9, 2.2, 2.2, 1.4)
    heavy_loco = _vehicle(225, 2.0, 2.1, 2.1, 4.4, 2.1, 2.1, 2.0)
    a, b, c = _vehicle(70, 1.9, 6.5, 1.9), _bogies(225, 1.8, 1.8, 12.8), _bogies(225, 1.6, 1.8, 8.0)
    power_car = (4.7, 3.0, 8.46, 3.0, 2.0)
    articulated = (3.5, 3.0, 11.0, 3.0, 3.3, 3.0, *(15.7, 3.0) * 10, 3.3, 3.0, 11.0, 3.0, 3.5)
    suburban = _bogies(130, 2.15, 2.5, 14.0)
    driving: list[_Vehicle] = [([150, 100, 100, 150], [1.75, 2.4, 7.9, 2.4, 1.75])]
    consists = {
        1: (200, loco + 12 * _bogies(110, 1.8, 2.6, 11.5)),
        2: (160, _bogies(225, 1.4, 3.3, 6.7) + 10 * _bogies(110, 2.5, 2.5, 16.5)),
        3: (
            250,
            _vehicle(200, *power_car) + 13 * _bogies(150, 2.45, 2.5, 16.5) + _vehicle(200, *power_car[::-1]),
        ),
        4: (250, _vehicle(170, *articulated)),
        5: (80, heavy_loco + 15 * _vehicle(225, 2.0, 1.8, 1.8, 5.7, 1.8, 1.8, 2.0)),
        6: (
            100,
            heavy_loco + a + a + b + a + c + c + a + b + b + b + a + a + c + c + a + b + c + a + a + c + c + b,
        ),
        7: (120, loco + 10 * _bogies(225, 1.6, 1.8, 11.0)),
        8: (100, loco + 20 * _vehicle(225, 2.1, 5.5, 2.1)),
        9: (120, 2 * (suburban + _bogies(110, 2.15, 2.5, 11.5) + suburban)),
        10: (120, 2 * (driving + 2 * _bogies(100, 1.75, 2.4, 7.9) + driving)),
        11: (120, loco + 10 * _bogies(250, 1.5, 2.0, 11.0)),
        12: (100, loco + 20 * _vehicle(250, 2.1, 5.5, 2.1)),
    }
    return {number: _train(number, *consist) for number, consist in consists.items()}


ANNEX_D = _annex_d()

# Trains a day, by type.
MIXES = {
    "standard": {1: 12, 2: 12, 3: 5, 4: 5, 5: 7, 6: 12, 7: 8, 8: 6},
    "heavy": {5: 6, 6: 13, 11: 16, 12: 16},
    "light": {1: 10, 2: 5, 5: 2, 9: 190},
}
