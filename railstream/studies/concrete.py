"""Houtenbos (2016): the reliability of reinforced concrete that is designed exactly to a fatigue load model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from railstream.fatigue import material
from railstream.fatigue.concrete import Concrete
from railstream.fatigue.material import Material, scaled
from railstream.fatigue.rainflow import Cycles
from railstream.reliability.damage import LOG_N, LOG_N_SD
from railstream.reliability.distributions import Distribution, Lognormal, Normal
from railstream.reliability.limit_state import LimitState, beyond, stated
from railstream.reliability.variables import CONCRETE_STRENGTH
from railstream.site.materials import Curve
from railstream.site.traffic import Influence
from railstream.studies.fleets import YEARS, Advance, Traffic, beam, classed, factor_for
from railstream.traffic.influence import HOUTENBOS_SCHEMES
from railstream.traffic.scatter import AxleErrors, Fleet

SPANS_M = (*range(1, 11), *range(12, 31, 2), *range(35, 51, 5))
PERMANENT_SHARES = (0.3, 0.45, 0.6)
TARGET_BETA = 4.3

_FCK_MPA, _GAMMA_C, _GAMMA_S = 40.0, 1.5, 1.15  # β does not depend on fck
_HOGGING_SCHEME = 2
_CHANGE = 0.1

Laws = Mapping[str, tuple[float, float]]
"""Each variable's mean and deviation."""


@dataclass(frozen=True)
class Member:
    """The bars, or the concrete under a permanent stress that is this share of its design fatigue strength."""

    permanent_share: float | None = None

    @property
    def name(self) -> str:
        return "bars" if self.permanent_share is None else "concrete"

    @property
    def material(self) -> Material:
        if self.permanent_share is None:
            return material.of_curve(Curve(kind="rebar", gamma_mf=_GAMMA_S))
        permanent_mpa = -self.permanent_share * Concrete(_FCK_MPA, gamma_c=_GAMMA_C).fatigue_strength_mpa
        rules = material.of_curve(Curve(kind="concrete", fck_mpa=_FCK_MPA, gamma_mf=_GAMMA_C))
        return Material(*(replace(rule, permanent_mpa=permanent_mpa) for rule in rules))

    def laws(self, traffic_cov: float) -> Laws:
        own = (
            {"log_n": (LOG_N, LOG_N_SD)}
            if self.name == "bars"
            else {"strength": (CONCRETE_STRENGTH.mean, CONCRETE_STRENGTH.sd)}
        )
        return {"model": (1.0, 0.2), "traffic": (1.0, traffic_cov), "critical_damage": (1.0, 0.3)} | own

    def beta(self, laws: Laws, cycles: Cycles) -> float:
        variables: dict[str, Distribution] = {
            name: Normal(*law) if name in ("log_n", "strength") else Lognormal.of(*law) for name, law in laws.items()
        }
        rule, model = self.material.nominal, "houtenbos" if self.name == "bars" else "houtenbos-concrete"
        return LimitState(model, rule.curve, variables, acting=rule.acting).beta(cycles)


def _line(scheme: int, span_m: float) -> Influence:
    count, ends, place = HOUTENBOS_SCHEMES[scheme]
    return beam([span_m] * count, place * span_m, ends)


def _lifetime(fleet: Fleet, scheme: int, span_m: float) -> Cycles:
    """Moments in kNm, turned so that the traffic compresses the concrete."""
    sign = 1.0 if scheme == _HOGGING_SCHEME else -1.0
    return classed(fleet.yearly_cycles(_line(scheme, span_m), sign).times(YEARS))


def _calibrate(
    member: Member, code: Cycles, real: Cycles, scattered: Cycles, laws: Laws, target: float
) -> dict[str, Any]:
    """Section 4.5. A section is its stress for 1 kNm, u."""
    design = member.material.design
    by_code, by_traffic = design.limit_factor(code), design.limit_factor(real)
    beta = member.beta(laws, scaled(scattered, by_code))
    by_target = factor_for(lambda u: member.beta(laws, scaled(scattered, u)), target, by_code)

    def damage_factor(u: float | None) -> float | None:
        damage = 0.0 if u is None else design.total(scaled(code, u))
        return 1 / damage if damage > 1e-30 else None

    return {
        "material": member.name,
        "permanent_share": member.permanent_share,
        "mpa_per_knm": by_code,
        "beta": stated(beta),
        "beta_beyond": beyond(beta),
        "equal_damage_factor": damage_factor(by_traffic),
        "equal_stress_factor": by_code / by_traffic,
        "target_damage_factor": damage_factor(by_target),
        "target_stress_factor": by_target and by_code / by_target,
    }


def _sensitivity(
    code: Fleet, traffic: Traffic, scheme: int, spans_m: Sequence[float], advance: Advance
) -> list[dict[str, Any]]:
    """Eq. 6.1: the relative change of β when one parameter is 10 % lower or higher, on average over the spans."""
    errors, members = AxleErrors(), (Member(), Member(PERMANENT_SHARES[1]))
    factors = (1 - _CHANGE, 1 + _CHANGE)
    fleets = {
        name: [traffic.fleet.with_errors(replace(errors, **{name: value * factor})) for factor in factors]
        for name, value in vars(errors).items()
    }
    usual = traffic.fleet.with_errors(errors)
    betas: dict[tuple[str, str], list[list[float]]] = {}
    for span_m in spans_m:
        designed, plain = (_lifetime(fleet, scheme, span_m) for fleet in (code, usual))
        changed = {name: [_lifetime(fleet, scheme, span_m) for fleet in pair] for name, pair in fleets.items()}
        for member in members:
            u, laws = member.material.design.limit_factor(designed), member.laws(traffic.cov)
            cases = {name: [(laws, cycles) for cycles in pair] for name, pair in changed.items()}
            for name, (mean, sd) in laws.items():
                cases[f"{name}_mean"] = [({**laws, name: (mean * factor, sd)}, plain) for factor in factors]
                cases[f"{name}_sd"] = [({**laws, name: (mean, sd * factor)}, plain) for factor in factors]
            before = member.beta(laws, scaled(plain, u))
            for name, pair in cases.items():
                after = [member.beta(own, scaled(cycles, u)) for own, cycles in pair]
                betas.setdefault((member.name, name), []).append([before, *after])
        advance(1 / len(spans_m))
    rows = []
    for (name, parameter), found in betas.items():
        # A relative change says nothing near a β of 0.
        known = np.array([row for row in found if np.isfinite(row).all() and row[0] > 0.5]).reshape(-1, 3)
        lower, higher = (known[:, 1:] / known[:, :1] - 1).mean(axis=0).tolist() if len(known) else (None, None)
        rows.append({"material": name, "parameter": parameter, "lower": lower, "higher": higher})
    return rows


def study(
    code: Fleet, traffic: Traffic, schemes: Sequence[int], spans_m: Sequence[float], target: float, advance: Advance
) -> dict[str, Any]:
    fleets, rows = (code, traffic.fleet, traffic.fleet.with_errors(AxleErrors())), []
    for scheme in schemes:
        for span_m in spans_m:
            designed, real, scattered = (_lifetime(fleet, scheme, span_m) for fleet in fleets)
            for member in map(Member, (None, *PERMANENT_SHARES)):
                found = _calibrate(member, designed, real, scattered, member.laws(traffic.cov), target)
                rows.append({"scheme": scheme, "span_m": span_m} | found)
            advance(1 / (len(schemes) + 1) / len(spans_m))
    scheme = 3 if 3 in schemes else schemes[0]
    sensitivity = _sensitivity(code, traffic, scheme, spans_m, lambda share: advance(share / (len(schemes) + 1)))
    return {"target_beta": target, "cases": rows, "sensitivity_scheme": scheme, "sensitivity": sensitivity}
