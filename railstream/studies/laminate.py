"""Hjorth and Boysen (2015), chapters 6 and 7: a laminate's section for a target β, and the factors that lead to it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from railstream.errors import NoNumberError, RailstreamError
from railstream.fatigue import material
from railstream.fatigue.material import scaled
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats
from railstream.reliability.distributions import ONE, Distribution, Lognormal, Normal
from railstream.reliability.limit_state import LimitState, beyond, stated
from railstream.reliability.variables import Evidence, variables
from railstream.site.materials import Curve
from railstream.site.model import Section
from railstream.studies.fleets import Advance, Traffic, classed, factor_for
from railstream.traffic import influence
from railstream.traffic.scatter import LORRY_DYNAMICS_SD, Fleet

ANNUAL_TARGETS = (4.8, 5.2)  # bridges in consequence classes 2 and 3

_GROSS_WEIGHT_SD_KN, _POSITION_SD_M, _WHEELS_APART_M = 49.0, 0.24, 2.0
_LORRIES = 1 << 17
_WIDENING = 1.5  # the damage is in the tails, so those are drawn more often and weighed back
_STEP = 0.01
_HALF_MINER = 0.5  # section 7.4


def randomised(traffic: Traffic) -> tuple[Fleet, Floats]:
    """Section 4.3, with each lorry's shift to the side. Measured lorries hold their scatter of weight already."""
    from scipy.stats import qmc

    fleet = traffic.fleet.repeated(max(_LORRIES // len(traffic.fleet.trains), 1))
    trains, count = fleet.trains.copy(), len(fleet.trains)
    draws = qmc.Sobol(3, seed=0).random_base2(math.ceil(math.log2(count)))[:count]
    weight, dynamics, position = normals = _WIDENING * ndtri(draws.clip(1e-9, 1 - 1e-9)).T
    likelihoods = _WIDENING**3 * np.exp(-0.5 * (1 - _WIDENING**-2) * (normals**2).sum(axis=0))
    gross_kn = np.add.reduceat(trains.bodies["load_kn"], trains.starts[:-1])
    heavier = 1.0 if traffic.measured else np.maximum(1 + _GROSS_WEIGHT_SD_KN * weight / gross_kn, 0)
    trains.bodies["load_kn"] *= trains.per_axle(np.maximum(heavier * (1 + LORRY_DYNAMICS_SD * dynamics), 1e-3))
    return Fleet(trains, fleet.per_year * likelihoods, True), _POSITION_SD_M * position


def yearly_cycles(section: Section, fleet: Fleet, lane_m: Floats | None) -> Cycles:
    """With the permanent stress. Given each lorry's place, the line runs across the road, under one axle at a time."""
    assert section.influence
    if lane_m is None:
        cycles = fleet.yearly_cycles(section.influence, section.stress_concentration)
    else:
        line, trains = influence.from_settings(section.influence, section.stress_concentration), fleet.trains
        ordinates = (line(lane_m - _WHEELS_APART_M / 2) + line(lane_m + _WHEELS_APART_M / 2)) / 2
        peaks = trains.bodies["load_kn"] * trains.per_axle(ordinates)
        cycles = Cycles(abs(peaks), peaks / 2, trains.per_axle(fleet.per_year))
    return material.of_section(section).nominal.acting(classed(cycles))


@dataclass(frozen=True, eq=False)
class Design:
    """A section whose stresses, the permanent one too, scale with one over its modulus."""

    curve: Curve
    laws: Mapping[str, Distribution]
    year: Cycles
    nominal_year: Cycles
    """For the design equation: the load model as the code gives it."""
    years: float
    modulus_mm3: float
    """At a scale of 1."""

    @property
    def state(self) -> LimitState:
        return LimitState("hjorth-boysen", self._rule("piecewise").curve, self.laws)

    def _rule(self, diagram: str, ray: int = 0) -> material.Rule:
        rays = self.curve.rays or ()
        changes = {"diagram": diagram, "rays": (*rays[ray:], *rays[:ray]), "gamma_ff": 1.0, "gamma_mf": 1.0}
        return material.of_curve(self.curve.model_copy(update=changes)).design

    def annual_beta(self, scale: float) -> float:
        """In the last year, not conditional on survival."""
        before, after = (self.state.beta(scaled(self.year, scale).times(self.years - back)) for back in (1, 0))
        # Once failure is likely the yearly probability falls again, which is no safety.
        return after if after <= 0 else -float(ndtri(max(ndtr(-after) - ndtr(-before), 1e-300)))

    @property
    def _unfactored_scale(self) -> float:
        return self._rule("piecewise").limit_factor(self.nominal_year.times(self.years))

    def scale_for(self, target: float) -> float:
        if (found := factor_for(self.annual_beta, target, 0.6 * self._unfactored_scale)) is None:
            raise NoNumberError(f"no section modulus gives an annual β of {target:g}")
        return found

    def damage(self, scale: float, diagram: str = "piecewise", ray: int = 0, factor: float = 1.0) -> float:
        """With characteristic values, and the amplitudes multiplied by `factor`."""
        ranges, means, weights = scaled(self.nominal_year, scale)
        return self.years * float(weights @ self._rule(diagram, ray).curve.cycle_damage(factor * ranges, means))

    def partial_factor(self, scale: float, diagram: str = "piecewise", ray: int = 0, miner: float = 1.0) -> float:
        """Eq. 7.1 to 7.3, and 7.9: the factor on the amplitudes at which the design equation gives this section."""
        return _using_up(lambda factor: self.damage(scale, diagram, ray, factor) / miner, 1.0)

    def by_own_factors(self) -> dict[str, Any]:
        """Section 7.5: the section that the curve's own diagram and partial factors give, and its annual β."""
        diagram, factor = self.curve.diagram or "piecewise", self.curve.gamma_ff * self.curve.gamma_mf
        scale = _using_up(lambda scale: self.damage(scale, diagram, 0, factor), self._unfactored_scale)
        beta = self.annual_beta(scale)
        found = {"partial_factor": factor, "modulus_mm3": self.modulus_mm3 / scale}
        return found | {"annual_beta": stated(beta), "beta_beyond": beyond(beta)}


def _using_up(damage: Callable[[float], float], near: float) -> float:
    """The factor at which the damage is 1."""
    if (found := factor_for(lambda factor: -math.log(max(damage(factor), 1e-300)), 0, near)) is None:
        raise NoNumberError("the design equation has no solution for this section")
    return found


def design_of(section: Section, code: Fleet, traffic: Traffic, across_m: float | None, years: float) -> Design:
    if not (section.curve.rays and section.influence and section.influence.modulus_mm3):
        raise RailstreamError(
            f"section '{section.id}' needs a curve of kind 'laminate', and an influence line with 'modulus_mm3'"
        )
    fleet, shifts_m = randomised(traffic)
    year = yearly_cycles(section, fleet, None if across_m is None else across_m + shifts_m)
    nominal = yearly_cycles(section, code, None if across_m is None else np.full(len(code.trains), across_m))
    evidence = Evidence(1.0, traffic_cov=traffic.cov if traffic.measured else 0.0)
    laws = variables(section.model, section.reliability, evidence, section.curve)
    return Design(section.curve, laws, year, nominal, years, section.influence.modulus_mm3)


def with_span(section: Section, span_m: float) -> Section:
    """The beam scaled so that this is its longest span, under the same dead load for each metre."""
    line = section.influence
    assert line and line.spans_m
    ratio = span_m / max(line.spans_m)
    changes = {"spans_m": tuple(ratio * one for one in line.spans_m), "at_m": line.at_m and ratio * line.at_m}
    return section.model_copy(
        update={"influence": line.model_copy(update=changes), "permanent_mpa": ratio**2 * section.permanent_mpa}
    )


def _changed(law: Distribution, mean_factor: float, sd_factor: float) -> Distribution | None:
    if isinstance(law, Lognormal):
        mean = math.exp(law.log_mean + law.log_sd**2 / 2)
        return Lognormal.of(mean_factor * mean, sd_factor * mean * math.sqrt(math.expm1(law.log_sd**2)))
    return Normal(mean_factor * law.mean, sd_factor * law.sd) if isinstance(law, Normal) else None


def _sensitivities(
    design: Design, scale: float, target: float, rows: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """Section 6.6: elasticities of the annual β, and the factor by which β rises if a variable is fixed."""

    def elasticity(name: str, of_mean: bool) -> float | None:
        betas = []
        for factor in (1 - _STEP, 1 + _STEP):
            if (law := _changed(design.laws[name], *((factor, 1) if of_mean else (1, factor)))) is None:
                return None
            betas.append(replace(design, laws={**design.laws, name: law}).annual_beta(scale))
        return (betas[1] - betas[0]) / (2 * _STEP * target)

    return [
        {
            **row,
            "omission_factor": 1 / math.sqrt(1 - row["share"]) if row["share"] < 1 else None,
            "mean_elasticity": elasticity(row["name"], True),
            "sd_elasticity": elasticity(row["name"], False),
        }
        for row in rows
    ]


def split(design: Design, target: float, product: float) -> dict[str, float]:
    """Section 7.1: a source's factor is the product over what is left of it when that uncertainty is taken out."""
    fixed = {
        name: Normal(law.mean, 0)
        for name, law in design.laws.items()
        if name.startswith(("log_k", "sigma")) and isinstance(law, Normal)
    }
    without = {
        "model": replace(design, laws={**design.laws, "model": ONE}),
        "load": replace(design, year=design.nominal_year),
        "statistical": replace(design, laws={**design.laws, **fixed}),
    }
    parts = {name: product / one.partial_factor(one.scale_for(target)) for name, one in without.items()}
    of_load = parts["model"] * parts["load"]
    return parts | {"material": product / math.prod(parts.values()), "gamma_f": of_load, "gamma_m": product / of_load}


def _calibrated(design: Design, target: float) -> dict[str, Any]:
    rays, scale = design.curve.rays or (), design.scale_for(target)
    diagrams: list[tuple[str, int | None]] = [("piecewise", None), *(("goodman", ray) for ray in range(len(rays)))]
    diagrams += [("gl", None)] * any(ray.ratio == -1 for ray in rays)
    lifetime = scaled(design.year, scale).times(design.years)
    explained = design.state.explain(lifetime)
    factors = [
        {
            "diagram": diagram,
            "ratio": None if ray is None else rays[ray].ratio,
            "partial_factor": design.partial_factor(scale, diagram, ray or 0),
            "half_miner_factor": design.partial_factor(scale, diagram, ray or 0, _HALF_MINER),
            "fatigue_design_factor": None if diagram == "gl" else 1 / design.damage(scale, diagram, ray or 0),
        }
        for diagram, ray in diagrams
    ]
    return {
        "annual_beta": target,
        "modulus_mm3": design.modulus_mm3 / scale,
        "beta": design.state.beta(lifetime),
        "sampled_beta": explained["sampled_beta"],
        "factors": factors,
        "split": split(design, target, design.partial_factor(scale)),
        "variables": _sensitivities(design, scale, target, explained["variables"]),
    }


def _needed(design: Design, target: float) -> dict[str, float]:
    scale = design.scale_for(target)
    found = {"annual_beta": target, "modulus_mm3": design.modulus_mm3 / scale}
    return found | {"partial_factor": design.partial_factor(scale)}


def study(
    section: Section,
    code: Fleet,
    traffic: Traffic,
    across_m: float | None,
    years: float,
    targets: Sequence[float],
    spans_m: Sequence[float],
    advance: Advance,
) -> dict[str, Any]:
    design, cases, by_span = design_of(section, code, traffic, across_m, years), [], []
    for target in targets:
        cases.append(_calibrated(design, target))
        advance(1 / (len(targets) + len(spans_m)))
    for span_m in spans_m:
        other = design_of(with_span(section, span_m), code, traffic, None, years)
        needed = [_needed(other, target) for target in targets]
        by_span.append({"span_m": span_m, "cases": needed, "own_factors": other.by_own_factors()})
        advance(1 / (len(targets) + len(spans_m)))
    moduli = np.linspace(0.75 * cases[0]["modulus_mm3"], 1.25 * cases[-1]["modulus_mm3"], 12).tolist()
    curve = [{"modulus_mm3": z, "annual_beta": stated(design.annual_beta(design.modulus_mm3 / z))} for z in moduli]
    return {
        "years": years,
        "cases": cases,
        "own_factors": design.by_own_factors(),
        "by_modulus": curve,
        "by_span": by_span,
    }
