"""Grigoriou (2015): a quenched and tempered bar's S-N curve from its hardness and ribs, and the size effect."""

import math
from dataclasses import dataclass

import numpy as np

from railstream.fatigue.curves import SnCurve
from railstream.jit import Floats

MODULUS_MPA = 200_000.0
STRESS_RATIO = 0.175
TESTED_SITES, EMBEDDED_SITES = 10_000.0, 2000.0
SOCIAL_BETA, PERSONAL_BETA = 3.8, 4.7
LIVES = (1e5, 1e6, 1e7)

_THRESHOLD = MODULUS_MPA * math.sqrt(2.5e-7)  # ΔKth
_B, _C = -0.087, -0.58
_HARDENING = _B / _C


def crack_probability(damage: Floats, sites: float) -> Floats:
    """Eq. 4.45: that one of so many sites has cracked, at this damage factor."""
    one = np.exp(-1 / damage.clip(1e-3, 1e9))
    return np.asarray(-np.expm1(sites * np.log1p(-one)))


def damage_fractile(log_survival: Floats, sites: float) -> Floats:
    """Eq. 4.32: the damage factor that so many sites survive with this probability."""
    return np.asarray(-1 / np.log((-np.expm1(log_survival / sites)).clip(1e-300, 1 - 1e-12)))


MEDIAN_DAMAGE = float(damage_fractile(np.log([0.5]), TESTED_SITES)[0])
"""The damage factor at which Miner's sum on a median curve is 1."""


@dataclass(frozen=True)
class RibbedBar:
    hardness_hv: float
    root_radius_mm: float
    kt: float

    @property
    def ultimate_mpa(self) -> float:
        return 4.279 * self.hardness_hv - 273.6

    @property
    def fatigue_strength_mpa(self) -> float:
        return 1.5 * self.ultimate_mpa

    @property
    def ductility(self) -> float:
        return min(0.812 - 74 * self.ultimate_mpa / MODULUS_MPA, 0.59)

    @property
    def cyclic_strength_mpa(self) -> float:
        return self.hardness_hv / (0.29 * math.pow(0.08, _HARDENING))

    @property
    def material_length_mm(self) -> float:
        return 4 / math.pi * (_THRESHOLD / self.ultimate_mpa) ** 2

    @property
    def notch_factor(self) -> float:
        return self.kt * math.pow(1 + 7 * self.material_length_mm / self.root_radius_mm, -0.2)

    def _local_mpa(self, elastic_mpa: float) -> float:
        """Neuber's rule on the cyclic curve."""
        from scipy.optimize import brentq

        def excess(stress: float) -> float:
            plastic = math.pow(stress / self.cyclic_strength_mpa, 1 / _HARDENING)
            return stress**2 + stress * MODULUS_MPA * plastic - elastic_mpa**2

        return float(brentq(excess, 0, 1.01 * elastic_mpa))

    def range_mpa(self, cycles: float, ratio: float) -> float:
        """The nominal range at which half of the bars have a crack after so many cycles."""
        from scipy.optimize import brentq

        strength, reversals = self.fatigue_strength_mpa, 2 * cycles
        endured = strength**2 * reversals ** (2 * _B) + MODULUS_MPA * strength * self.ductility * reversals ** (_B + _C)

        def excess(notch_mpa: float) -> float:
            local_range, local_peak = 2 * self._local_mpa(notch_mpa / 2), self._local_mpa(notch_mpa / (1 - ratio))
            return float(notch_mpa**2 - 2 * local_range / local_peak * endured)

        return float(brentq(excess, 1, 1e4)) / self.notch_factor

    def curve(self, ratio: float) -> SnCurve:
        """Bilinear through three lives, with no cut-off."""
        first, knee, last = (self.range_mpa(cycles, ratio) for cycles in LIVES)
        slopes = (1 / math.log10(first / knee), 1 / math.log10(knee / last))
        name = f"ribbed bar of {self.hardness_hv:g} HV at R = {ratio:g}, median (Grigoriou)"
        return SnCurve(name, knee, LIVES[1], slopes, (LIVES[1],))
