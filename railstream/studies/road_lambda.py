"""Leander (2018): the Eurocode's λ method for steel road bridges, its reliability, and its calibration to traffic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from railstream.errors import RailstreamError
from railstream.fatigue import curves
from railstream.fatigue.material import scaled
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats
from railstream.reliability.distributions import Normal
from railstream.reliability.limit_state import LimitState, beyond, stated
from railstream.reliability.variables import Evidence, leanders_table, variables
from railstream.site.reliability import Reliability
from railstream.site.traffic import Influence
from railstream.studies.fleets import YEARS, Advance, Traffic, beam, classed, factor_for
from railstream.traffic.load_models import DAYS_A_YEAR, load_model
from railstream.traffic.scatter import Fleet

AADHT = (300, 600, 1500, 3000, 6000, 12_000, 24_000)
LENGTHS_M = (10.0, 80.0)
TARGET_BETA = 3.1

_GAMMA_MF = 1.35
_DETAIL = 80.0  # it sets the section, and neither β nor λ
_LIGHTEST_KN = 35.0  # of the vehicles that AADHT counts
_CATEGORIES = ((600, 0.05e6), (1500, 0.125e6), (6000, 0.5e6), (24_000, 2e6))  # Table 1: the highest AADHT, and N_obs


def code_lambda_1(length_m: float, support: bool) -> float:
    """Eq. 4 and 5."""
    if not support:
        return 2.55 - 0.7 * (length_m - 10) / 70
    return 2.0 - 0.3 * (length_m - 10) / 20 if length_m <= 30 else 1.7 + 0.5 * (length_m - 30) / 50


def code_lambda_2(aadht: float, lorry_kn: float) -> float:
    """Eq. 6, with the Swedish traffic categories."""
    lorries = next(count for highest, count in _CATEGORIES if aadht <= highest)
    return float(lorry_kn / 480 * (lorries / 0.5e6) ** (1 / 5))


def leander_lambda_1(length_m: float, support: bool) -> float:
    """Eq. 20 and 21."""
    if support:
        return 1.154 - length_m / 91.61 + length_m**2 / 7788
    return 0.9922 - length_m / 147.7 if length_m <= 18.62 else 0.6566 + length_m / 76.82 - length_m**2 / 10540


def leander_lambda_2(aadht: float) -> float:
    """Eq. 22."""
    return float(9.854 * aadht**0.02769 - 10.46)


@dataclass(frozen=True)
class _Place:
    line: Influence
    support: bool
    length_m: float
    """The critical length."""
    range_knm: float
    """Under FLM3."""


def _decisive(spans_m: Sequence[float]) -> list[_Place]:
    """The section in a span, and that over an inner support, where FLM3's range is largest."""
    lorry, supports = Fleet.of(load_model("flm3")), np.cumsum([0.0, *spans_m]).tolist()

    def place(at_m: float, support: bool, length_m: float) -> _Place:
        line = beam(list(spans_m), at_m)
        return _Place(line, support, length_m, float(lorry.yearly_cycles(line).range.max()))

    inside = [place(start + span / 2, False, span) for start, span in zip(supports, spans_m, strict=False)]
    over = [place(at_m, True, sum(pair) / 2) for at_m, pair in zip(supports[1:], pairwise(spans_m), strict=False)]
    found = [max(places, key=lambda one: round(one.range_knm, 6)) for places in (inside, over) if places]
    for one in found:
        if not LENGTHS_M[0] <= one.length_m <= LENGTHS_M[1]:
            raise RailstreamError(
                f"λ1 is given for critical lengths of 10 to 80 m, and this beam has {one.length_m:g} m"
            )
    return found


def _lorries(fleet: Fleet) -> Fleet:
    """One lorry a year, made up of all the heavy vehicles."""
    gross_kn = np.add.reduceat(fleet.trains.bodies["load_kn"], fleet.trains.starts[:-1])
    if not len(heavy := np.flatnonzero(gross_kn >= _LIGHTEST_KN)):
        raise RailstreamError(f"the traffic has no vehicle of {_LIGHTEST_KN:g} kN or more")
    return Fleet(fleet.trains.pick(heavy), fleet.per_year[heavy] / fleet.per_year[heavy].sum(), True)


def _polynomial(x: Floats, y: Floats) -> list[float]:
    """Up to a parabola, as far as the points allow."""
    return [float(one) for one in polynomial.polyfit(x, y, min(len(np.unique(x)) - 1, 2))]


def _fit(places: Sequence[_Place], volumes: Sequence[float], needed: Floats) -> dict[str, Any]:
    """λ2 first, from all sections, and then λ1. They are split so that λ2 is on average that of eq. 22."""
    by_volume = np.exp(np.log(needed).mean(axis=0))
    by_volume *= np.mean([leander_lambda_2(volume) for volume in volumes]) / by_volume.mean()
    of_volume = _polynomial(np.log10(volumes), by_volume)
    by_place = (needed / polynomial.polyval(np.log10(volumes), of_volume)).mean(axis=1)
    lengths, supports = np.array([one.length_m for one in places]), np.array([one.support for one in places])
    return {"lambda_2": of_volume} | {
        name: _polynomial(lengths[own], by_place[own]) if own.any() else None
        for name, own in (("lambda_1_midspan", ~supports), ("lambda_1_support", supports))
    }


def study(
    traffic: Traffic,
    beams: Mapping[str, Sequence[float]],
    volumes: Sequence[float],
    lorry_kn: float,
    lambda_max: float | None,
    target: float,
    advance: Advance,
) -> dict[str, Any]:
    """Section 5, for 100 years and one lane. Each lorry has its own weight in the spectrum, so this is eq. 9."""
    laws = variables("leander", Reliability(), Evidence(1.0)) | leanders_table()
    # A load model holds its dynamics already.
    state = LimitState(
        "leander", curves.en1993(_DETAIL), laws if traffic.measured else laws | {"dynamics": Normal(1, 0.1)}
    )
    names, places = zip(*((name, place) for name, spans in beams.items() for place in _decisive(spans)), strict=True)
    lorries = _lorries(traffic.fleet)
    each_lorry = [classed(lorries.yearly_cycles(place.line)) for place in places]

    def modulus_mm3(place: _Place, factor: float) -> float:
        """Eq. 18."""
        return 1e6 * _GAMMA_MF * factor * place.range_knm / _DETAIL

    def beta(place: _Place, lorry: Cycles, aadht: float, factor: float) -> float:
        return state.beta(scaled(lorry, 1e6 / modulus_mm3(place, factor)).times(YEARS * DAYS_A_YEAR * aadht / 2))

    def calibrated(place: _Place, lorry: Cycles, aadht: float) -> float:
        found = factor_for(lambda inverse: beta(place, lorry, aadht, 1 / inverse), target, 0.6)
        if found is None:
            raise RailstreamError(f"no λ gives a β of {target:g} under this traffic")
        advance(1 / len(places) / len(volumes))
        return 1 / found

    needed = np.array(
        [[calibrated(*pair, aadht) for aadht in volumes] for pair in zip(places, each_lorry, strict=True)]
    )
    fitted, rows = _fit(places, volumes, needed), []
    for name, place, lorry, own in zip(names, places, each_lorry, needed.tolist(), strict=True):
        kind, length_m = "support" if place.support else "midspan", place.length_m
        for aadht, exact in zip(volumes, own, strict=True):
            factors = {
                "code": min(
                    code_lambda_1(length_m, place.support) * code_lambda_2(aadht, lorry_kn), lambda_max or np.inf
                ),
                "leander": leander_lambda_1(length_m, place.support) * leander_lambda_2(aadht),
                "fitted": float(
                    polynomial.polyval(length_m, fitted[f"lambda_1_{kind}"])
                    * polynomial.polyval(np.log10(aadht), fitted["lambda_2"])
                ),
            }
            row = {"beam": name, "section": kind, "at_m": place.line.at_m, "critical_length_m": length_m}
            row |= {"aadht": aadht, "flm3_range_knm": place.range_knm, "needed_lambda": exact}
            for source, factor in factors.items():
                index = beta(place, lorry, aadht, factor)
                found = {"lambda": factor, "modulus_mm3": modulus_mm3(place, factor)}
                row[source] = found | {"beta": stated(index), "beta_beyond": beyond(index)}
            rows.append(row)
    return {"target_beta": target, "fit": fitted, "cases": rows}
