"""Simulated interference from a supply."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from railstream.jit import Floats

# Relative amplitudes. Grigoriou (2015) found the lines from 83.5 Hz up the strongest.
TRACTION = {1: 0.4, 3: 0.6, 5: 1.0, 7: 0.8, 9: 0.55, 11: 0.4, 13: 0.3, 15: 0.2, 17: 0.15}


@dataclass(frozen=True)
class Hum:
    """Its frequency wanders by `wander_hz` either way, and its strength by `swell` of the mean."""

    seed: int
    hz: float = 16.7
    sizes: Mapping[int, float] = field(default_factory=lambda: TRACTION)
    wander_hz: float = 0.04
    wander_s: float = 110.0
    swell: float = 0.2
    swell_s: float = 170.0

    def at(self, times_s: Floats) -> Floats:
        wander, swell, *phases = (
            np.random.default_rng([self.seed, 2]).uniform(0, 2 * np.pi, 2 + len(self.sizes)).tolist()
        )
        ahead = self.wander_hz * self.wander_s / (2 * np.pi) * np.sin(2 * np.pi * times_s / self.wander_s + wander)
        turns = self.hz * times_s + ahead
        angle = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        comb = sum(
            size * np.sin(n * angle + phase) for (n, size), phase in zip(self.sizes.items(), phases, strict=True)
        )
        return np.asarray((1 + self.swell * np.sin(2 * np.pi * times_s / self.swell_s + swell)) * comb)
