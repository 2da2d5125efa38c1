"""The dynamic factor for fatigue of EN 1991-2 Annex D, as given by Houtenbos (2016)."""

import math
from typing import TypeVar

from railstream.jit import Floats

_Speed = TypeVar("_Speed", float, Floats)


def dynamic_factor(speed_m_s: _Speed, length_m: float) -> _Speed:
    """For stresses computed from axle loads. A measured stress already holds the dynamics."""
    k = speed_m_s / (160.0 if length_m <= 20 else 47.16 * math.pow(length_m, 0.408))
    phi_1 = k / (1 - k + k**4)
    phi_2 = 0.56 * math.exp(-(length_m**2) / 100)
    return 1 + (phi_1 + phi_2 / 2) / 2
