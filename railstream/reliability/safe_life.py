"""Grigoriou's (2015) safe service life of a bar, section 4.5. Damage is Miner's sum on a median curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from railstream.fatigue.ribbed_bars import MEDIAN_DAMAGE, PERSONAL_BETA, SOCIAL_BETA, crack_probability
from railstream.jit import Floats
from railstream.reliability.forecast import HORIZON_YEARS

_YEARS = np.append(0.0, np.geomspace(0.01, HORIZON_YEARS, 1200))
_LIMIT_SD_MPA = 15.0
_PRECISION, _SIGNIFICANCE = 1.1, 0.01
_DEVIATIONS = np.linspace(-7, 7, 141)
_WAITS = np.geomspace(1e-6, 1e9, 400)


@dataclass(frozen=True)
class FatigueLimit:
    """A crack grows only once a range passes this limit. The tail is the exponential one of passages' maxima."""

    mean_mpa: float
    least_stress_mpa: float
    threshold_mpa: float
    scale_mpa: float
    exceedances: int
    exceedances_per_year: float

    def passed_within(self, traffic_years: Floats) -> Floats:
        """Eq. 4.49 and 4.50. A range passes the limit when the peak passes the limit plus the least stress."""
        peaks = (self.mean_mpa + _LIMIT_SD_MPA * _DEVIATIONS + self.least_stress_mpa) / _PRECISION
        scale = self.scale_mpa * (1 + float(ndtri(1 - _SIGNIFICANCE)) / math.sqrt(self.exceedances))
        rates = self.exceedances_per_year * np.exp(((self.threshold_mpa - peaks) / scale).clip(-600, 20))
        weights = np.exp(-0.5 * _DEVIATIONS**2)
        passed = -np.expm1(-_WAITS[:, None] * rates) @ (weights / weights.sum())
        return np.asarray(np.interp(traffic_years, np.append(0, _WAITS), np.append(0, passed)))


def _first_above(values: Floats, beta: float) -> float | None:
    limit = float(ndtr(-beta))
    if not (above := values > limit).any():
        return None
    if not (at := int(above.argmax())):
        return 0.0
    logs = np.log(values[at - 1 : at + 1].clip(1e-300))
    return float(np.interp(math.log(limit), logs, _YEARS[at - 1 : at + 1]))


def safe_life(
    damage: float,
    per_year: float,
    sites: float,
    traffic: Callable[[Floats], Floats] = np.asarray,
    uncracked_at: float = 0.0,
    limit: FatigueLimit | None = None,
) -> dict[str, float | None]:
    """Years from now by each criterion; None beyond the horizon.

    `traffic` turns years into years of today's traffic. `uncracked_at` is the damage at an inspection that found no
    crack (eq. 4.47). With a fatigue limit, a crack that may have formed already counts as a failure.
    """
    volume = traffic(_YEARS)
    cracked = crack_probability(MEDIAN_DAMAGE * (damage + per_year * volume), sites)
    before = float(crack_probability(np.array([MEDIAN_DAMAGE * uncracked_at]), sites)[0])
    failed = (cracked - before) / (1 - before) if before < 1 - 1e-9 else cracked
    if limit:
        waits = volume[:, None] - (volume[1:] + volume[:-1]) / 2
        failed = failed[0] + limit.passed_within(waits) @ np.diff(failed)
    social, personal = _first_above(failed, SOCIAL_BETA), _first_above(np.gradient(failed, _YEARS), PERSONAL_BETA)
    shorter = min((one for one in (social, personal) if one is not None), default=None)
    return {"social_years": social, "personal_years": personal, "years": shorter}
