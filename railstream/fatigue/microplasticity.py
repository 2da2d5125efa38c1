"""A reconstruction of Grigoriou's (2015) microplasticity damage, with his parameters for reinforcing bars.

The material is a population of elastic, perfectly plastic elements, each of which takes its own multiple of the
applied work. Damage is the work that they dissipate, so it depends on the order of the loads. The thesis's listing is
not legible in full: the update below is ours, and is checked against the S-N curves to which he fitted it.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from railstream.fatigue.ribbed_bars import MEDIAN_DAMAGE, MODULUS_MPA
from railstream.jit import Floats, kernel

_ULTIMATE, _STORED, _YIELD, _ETA = 104_000.0, 0.85, 1.32, 0.39  # αu and αmy in MJ/m³, β and η
_SCATTERED = (0.65, 0.08)  # μ of each level; λ is 1, so their multiples are exponential
_LARGEST_MULTIPLE = 11.0
_BINS, _STEPS, _POISSON = 50, 32, 0.3
_DISTORTION = 1 / math.sqrt(6 * MODULUS_MPA / (2 + 2 * _POISSON))
_DILATION = _ETA / math.sqrt(6 * MODULUS_MPA / (3 - 6 * _POISSON))
_RADIUS = math.sqrt(_YIELD)


@cache
def _population() -> tuple[Floats, Floats]:
    """The root of each class's multiple of the work, and its share."""
    width = _LARGEST_MULTIPLE / _BINS
    centres = width * (np.arange(_BINS) + 0.5)
    multiples = np.append(1.0, centres)
    first, second = (np.append(1 - share, share * np.exp(-centres) * width) for share in _SCATTERED)
    distinct, places = np.unique(np.outer(multiples, multiples).ravel().round(9), return_inverse=True)
    return np.sqrt(distinct), np.bincount(places, np.outer(first, second).ravel()).astype(np.float64)


@kernel
def _dissipate(points: Floats, stress: float, work: float, states: Floats, roots: Floats, shares: Floats) -> float:
    """Go from `stress` through the points. A state is the signed root of an element's elastic energy."""
    for point in points:
        step = (point - stress) / _STEPS
        for element in range(len(states)):
            root, state = roots[element], states[element]
            # The elastic domain is convex, so an element that ends inside it never left it.
            ended = state + root * _DISTORTION * (point - stress)
            if abs(ended) <= _RADIUS - root * _DILATION * point:
                states[element] = ended
                continue
            for index in range(1, _STEPS + 1):
                state += root * _DISTORTION * step
                radius = max(_RADIUS - root * _DILATION * (stress + index * step), 0.0)
                if abs(state) > radius:
                    work += shares[element] * 2 * radius * (abs(state) - radius)
                    state = math.copysign(radius, state)
            states[element] = state
        stress = point
    return work


class Microplasticity:
    """The work of putting on the permanent stress is not counted."""

    def __init__(self, notch_factor: float, permanent_mpa: float) -> None:
        self._notch_factor = notch_factor
        self._states: Floats = np.zeros(len(_population()[0]))
        self._stress = self._work = 0.0
        self.feed(np.array([permanent_mpa]))
        self._work = 0.0

    @property
    def damage(self) -> float:
        """On the scale of Miner's sum: half of the test bars have a crack at 1."""
        return _STORED * self._work / _ULTIMATE / MEDIAN_DAMAGE

    def feed(self, reversals_mpa: Floats) -> None:
        if len(local := self._notch_factor * reversals_mpa):
            self._work = _dissipate(local, self._stress, self._work, self._states, *_population())
            self._stress = float(local[-1])

    def save(self) -> list[Any]:
        return [self._states, self._stress, self._work]

    def load(self, saved: list[Any]) -> None:
        self._states, self._stress, self._work = saved
