"""A reconstruction of Grigoriou's (2015) microplasticity damage, with his parameters for reinforcing bars.

The material is a population of elastic, perfectly plastic elements, each of which takes its own multiple of the
applied work. Damage is the work that they dissipate, so it depends on the order of the loads. The thesis's listing is
not legible in full: the update below is ours, and is checked against the S-N curves to which he fitted it.
"""

import math
from functools import cache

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
_WORK, _STRESS, _LOWEST, _HIGHEST = range(4)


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
def _dissipate(start: float, end: float, states: Floats, roots: Floats, shares: Floats) -> float:
    """The work of one half cycle. A state is the signed root of an element's elastic energy."""
    work, step = 0.0, (end - start) / _STEPS
    for element in range(len(states)):
        root, state = roots[element], states[element]
        # The elastic domain is convex, so an element that ends inside it never left it.
        ended = state + root * _DISTORTION * (end - start)
        if abs(ended) <= _RADIUS - root * _DILATION * end:
            states[element] = ended
            continue
        for index in range(1, _STEPS + 1):
            state += root * _DISTORTION * step
            radius = max(_RADIUS - root * _DILATION * (start + index * step), 0.0)
            if abs(state) > radius:
                work += shares[element] * 2 * radius * (abs(state) - radius)
                state = math.copysign(radius, state)
        states[element] = state
    return work


@kernel
def _follow(points: Floats, record: Floats, states: Floats, roots: Floats, shares: Floats) -> None:
    for point in points:
        if not record[_LOWEST] <= point <= record[_HIGHEST]:
            record[_LOWEST], record[_HIGHEST] = min(record[_LOWEST], point), max(record[_HIGHEST], point)
            _dissipate(record[_STRESS], point, states, roots, shares)
            _dissipate(point, record[_STRESS], states, roots, shares)
        record[_WORK] += _dissipate(record[_STRESS], point, states, roots, shares)
        record[_STRESS] = point


class Microplasticity:
    """The first loading to any stress does far more work than its repeats, once in a life. A yearly rate must not hold
    that, so each new extreme is first visited without counting. The source leaves out its first block of traffic.
    """

    def __init__(self, notch_factor: float, permanent_mpa: float) -> None:
        self._notch_factor, stress = notch_factor, notch_factor * permanent_mpa
        self._states: Floats = np.zeros(len(_population()[0]))
        self._record: Floats = np.array([0.0, stress, stress, stress])
        _dissipate(0.0, stress, self._states, *_population())

    @property
    def damage(self) -> float:
        """On the scale of Miner's sum: half of the test bars have a crack at 1."""
        return _STORED * float(self._record[_WORK]) / _ULTIMATE / MEDIAN_DAMAGE

    def feed(self, reversals_mpa: Floats) -> None:
        _follow(self._notch_factor * reversals_mpa, self._record, self._states, *_population())

    def save(self) -> list[Floats]:
        return [self._states, self._record]

    def load(self, saved: list[Floats]) -> None:
        self._states, self._record = saved
