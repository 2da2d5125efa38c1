"""Verdenius, Hengeveld and Maljaars, section 5.3: β against the partial factor on a railway load model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from railstream.fatigue.curves import DETAIL_CYCLES, SnCurve
from railstream.fatigue.material import Rule, scaled
from railstream.fatigue.rainflow import Cycles
from railstream.reliability.damage import COVER_PLATE_MPA
from railstream.reliability.distributions import Distribution, Lognormal, Normal, Weibull
from railstream.reliability.limit_state import LimitState, beyond, stated
from railstream.reliability.variables import Evidence, variables
from railstream.site.reliability import Reliability
from railstream.site.traffic import Influence
from railstream.studies.fleets import YEARS, Advance, Traffic, beam, classed
from railstream.traffic.scatter import AxleErrors, Fleet

SPANS_M = (5, 10, 15, 20, 30, 50)
FACTORS = (0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6)
TARGET_BETA = 3.1
WEIGHING = AxleErrors(load_sd=0.05, dynamics_sd=0, speed_m_s=0)  # eq. 9

_GAMMA_M = 1.35
_COVER_PLATE = SnCurve("cover plate", COVER_PLATE_MPA, DETAIL_CYCLES, (3, 5), (1e7,), 1e8)  # eq. 14
_OVER_MODEL = {"model I": (0.52, 0.28), "model II": (0.68, 0.31)}  # Table 6: measured damage over the model's
_PERIODS_SD = math.hypot(0.02 * math.sqrt(13), 0.01)  # eq. 17: 13 more periods of 89 months, and the weighing


def lines(spans_m: Sequence[float]) -> dict[tuple[int, float], Influence]:
    """Figure 3: midspan of one span, and of the middle one of three."""
    return {(count, span): beam([span] * count, count * span / 2) for count in (1, 3) for span in spans_m}


def _loadings(
    code: Cycles, traffic: Traffic | None, line: Influence, span_m: float
) -> dict[str, tuple[Cycles, dict[str, Distribution]]]:
    if traffic:
        real = classed(traffic.fleet.with_errors(WEIGHING).yearly_cycles(line).times(YEARS))
        return {"traffic": (real, {"traffic": Lognormal.of(1, traffic.cov)})}
    weighing = max(1.08 - span_m / 1000, 1.0)
    return {
        name: (code, {"load_model": Weibull(weighing * mean, weighing * sd), "traffic": Normal(1, _PERIODS_SD)})
        for name, (mean, sd) in _OVER_MODEL.items()
    }


def study(
    code: Fleet,
    traffic: Traffic | None,
    spans_m: Sequence[float],
    target: float,
    advance: Advance,
    dynamics_cov: float = 0.05,
) -> dict[str, Any]:
    """Without traffic, its damage over the load model's scatters as it does for the source's two models."""
    laws, rows = variables("verdenius", Reliability(), Evidence(1.0)) | {"dynamics": Lognormal.of(1, dynamics_cov)}, []
    for (count, span_m), line in lines(spans_m).items():
        designed = code.yearly_cycles(line).times(YEARS)
        mpa_per_knm = Rule(_COVER_PLATE, range_factor=_GAMMA_M).limit_factor(designed)
        for name, (cycles, own) in _loadings(designed, traffic, line, span_m).items():
            state = LimitState("verdenius", _COVER_PLATE, laws | own)
            betas = [state.beta(scaled(cycles, mpa_per_knm / factor)) for factor in FACTORS]
            rising = np.maximum.accumulate(np.clip(betas, -20, 20))
            needed = float(np.interp(target, rising, FACTORS)) if rising[0] <= target <= rising[-1] else None
            by_factor = [
                {"gamma_f": factor, "beta": stated(beta), "beta_beyond": beyond(beta)}
                for factor, beta in zip(FACTORS, betas, strict=True)
            ]
            rows.append({"spans": count, "span_m": span_m, "loading": name, "gamma_f": needed, "betas": by_factor})
        advance(0.5 / len(spans_m))
    return {"target_beta": target, "cases": rows}
