"""Concrete in compression, by the Dutch annex to EN 1992-2 and by Lantsoght, as given by Houtenbos (2016)."""

import math
from dataclasses import dataclass

import numpy as np

from railstream.jit import Floats

_CEMENT = {"R": 0.20, "N": 0.25, "S": 0.38}
_LOW_CYCLE = 6.0  # log N
_STATIC = 0.9  # of fcd: where the Dutch low-cycle curve reaches one cycle


def age_factor(days: float, cement: str) -> float:
    """βcc."""
    return math.exp(_CEMENT[cement] * (1 - math.sqrt(28 / days)))


def compression(range_mpa: Floats, mean_mpa: Floats) -> tuple[Floats, Floats]:
    """The greatest compression, and √(1 − R). Cracked concrete takes no tension."""
    greatest, least = np.maximum(range_mpa / 2 - mean_mpa, 0), np.maximum(-range_mpa / 2 - mean_mpa, 0)
    return greatest, np.sqrt(np.maximum((greatest - least) / np.maximum(greatest, 1e-300), 1e-12))


@dataclass(frozen=True)
class Concrete:
    fck_mpa: float
    dutch: bool = False
    age_factor: float = 1.0
    gamma_c: float = 1.0

    @property
    def name(self) -> str:
        return f"concrete of fck {self.fck_mpa:g} MPa in compression ({'Dutch annex' if self.dutch else 'Lantsoght'})"

    @property
    def fatigue_strength_mpa(self) -> float:
        """fcd,fat."""
        return self.age_factor * self.fck_mpa / self.gamma_c * (1 - self.fck_mpa / (250 if self.dutch else 400))

    @property
    def limits_mpa(self) -> tuple[float, float]:
        return -(_STATIC * self.fck_mpa / self.gamma_c if self.dutch else self.fatigue_strength_mpa), math.inf

    def log_life(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        greatest, root = compression(range_mpa, mean_mpa)
        high_cycle: Floats = 14 * (1 - greatest / self.fatigue_strength_mpa) / root
        if not self.dutch:
            return high_cycle
        q = 6 / (1 - 0.57 * (1 - self.fck_mpa / 250)) / root
        level = np.minimum(greatest * self.gamma_c / self.fck_mpa, _STATIC)
        low_cycle = q / 2 - 27 + np.sqrt((27 - q / 2) ** 2 - 60 * q * (level - _STATIC))
        # The annex's two branches do not meet, so the lower one is capped where the upper one ends.
        return np.where(high_cycle > _LOW_CYCLE, high_cycle, np.minimum(low_cycle, _LOW_CYCLE))

    def cycle_damage(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        log_life = self.log_life(range_mpa, mean_mpa)
        return np.where(log_life < 200, 10 ** -log_life.clip(0, 200), 0.0)
