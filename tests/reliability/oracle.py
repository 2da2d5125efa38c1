"""The sources' limit states written out from their equations, with SciPy's distributions."""

import numpy as np
from scipy import stats

from railstream.fatigue.rainflow import Cycles

RANGES = np.arange(10, 78, 2.5)
YEAR = Cycles(RANGES, 0 * RANGES, 4e5 * np.exp(-RANGES / 7))


def lognormal(mean, sd):
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def leander_damage(stress, k1, counts):
    k2 = (k1**5 / 5e6**2) ** (1 / 3)  # eq. 14
    each = np.where(stress**3 / k1 >= 1 / 5e6, stress**3 / k1, stress**5 / k2) * (stress >= (k2 / 1e8) ** 0.2)
    return each @ counts  # eq. 9


def leander_laws(detail=80):
    """δ, K1, C_G, C_D and C_BW of Table 2."""
    sigma = np.sqrt(np.log1p(0.49**2))
    k1 = stats.lognorm(sigma, scale=2e6 * detail**3 * np.exp(2 * sigma))  # eq. 12, 13
    return lognormal(1, 0.3), k1, lognormal(1, 0.1), stats.norm(1.1, 0.11), stats.norm(1, 0.02)


def verdenius_fails(ranges, counts, scale, log_c, limit, critical, steps=400):
    """Eq. 15 to 18, by stepping through the damage."""
    life, stress = 0.0, ranges * scale[:, None]
    edges = np.linspace(0, 1, steps + 1) ** 2
    for share, width in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        threshold = (limit * (1 - share) ** 3.27)[:, None]
        rate = stress**2.78 * (1 - threshold / stress).clip(0) ** 0.47 @ counts / 10**log_c
        life = life + critical * width / rate.clip(1e-200)
    return life < 1
