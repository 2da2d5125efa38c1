from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from railstream.fatigue import material
from railstream.fatigue.concrete import Concrete
from railstream.fatigue.laminate import Laminate
from railstream.fatigue.rainflow import NO_CYCLES, Cycles
from railstream.reliability.limit_state import LimitState
from railstream.reliability.safe_life import FatigueLimit, safe_life
from railstream.reliability.variables import Evidence, variables
from railstream.site.materials import Curve
from railstream.site.reliability import Reliability
from railstream.studies.validation.hjorth_boysen import DECK
from tests.reliability.oracle import lognormal

MEDIAN = -1 / np.log(1 - 0.5**1e-4)


def state(model, curve, **settings):
    own = variables(model, Reliability(**settings), Evidence(0.0), curve)
    return LimitState(model, material.of_curve(curve).nominal.curve, own)


def cracked(damage, sites=2000):
    return 1 - (1 - np.exp(-1 / (MEDIAN * damage))) ** sites


def test_concrete_against_monte_carlo():
    random, size = np.random.default_rng(0), 400_000
    least, greatest, counts = np.array([[11, 11, 9.0], [14, 16, 19.0], [1e8, 1e7, 1e5]])
    level = lognormal(1, 0.2).rvs((size, 1), random_state=random) / random.normal(1.137, 0.086, (size, 1)) / 36
    damage = 10 ** (-14 * (1 - level * greatest) / np.sqrt(1 - least / greatest)) @ counts
    expected = -stats.norm.ppf(lognormal(1, 0.3).cdf(damage).mean())
    own = state("houtenbos-concrete", Curve(kind="concrete", fck_mpa=40))
    cycles = Cycles(greatest - least, -(greatest + least) / 2, counts)
    assert [own.beta(cycles), own.explain(cycles)["sampled_beta"]] == pytest.approx([expected] * 2, abs=0.02)
    assert replace(own, curve=Concrete(40, dutch=True)).beta(cycles) == own.beta(cycles)
    assert own.beta(NO_CYCLES) == np.inf


@pytest.mark.parametrize("permanent", [-150, 0, 200])
def test_a_laminate_against_monte_carlo_on_every_cycle(permanent):
    random, size = np.random.default_rng(1), 20_000
    ranges = np.linspace(40, 200, 60)
    cycles = Cycles(ranges, permanent + ranges * random.uniform(-0.5, 0.5, 60), 3e9 * np.exp(-ranges / 20))
    log_k = [
        random.normal(ray.log_k, ray.log_k_sd, (size, 1))
        + random.normal(0, 1, (size, 1)) * random.normal(ray.sigma, ray.sigma_sd, (size, 1))
        for ray in DECK.curve.rays
    ]
    tension, compression, model = (
        lognormal(*law).rvs((size, 1), random_state=random) for law in ((1060, 45.2), (745, 16.5), (1, 0.1))
    )
    drawn = Laminate([-1, 0.1], log_k, [8.764, 11.8], tension, compression)
    damage = drawn.cycle_damage(cycles.range, cycles.mean, model) @ cycles.weight
    repeats = 1 / np.quantile(damage, 0.97)
    expected = -stats.norm.ppf(lognormal(1, 0.4).cdf(repeats * damage).mean())
    assert state("hjorth-boysen", DECK.curve).beta(cycles.times(repeats)) == pytest.approx(expected, abs=0.06)


def test_a_ribbed_bar_without_other_scatter_has_the_size_effect_alone():
    curve = Curve(kind="ribbed", yield_mpa=550, hardness_hv=265, root_radius_mm=0.2, kt=2.795)
    own, rules = state("grigoriou", curve, stress_cov=0), material.of_curve(curve)
    cycles = Cycles(np.array([own.curve.range_mpa(1e7)]), np.zeros(1), np.array([7e6]))
    assert own.beta(cycles) == pytest.approx(stats.norm.isf(cracked(0.7)), abs=0.03)
    assert cracked(0.7 / rules.design.total(cycles)) == pytest.approx(stats.norm.sf(3.8), rel=1e-4)


def test_safe_life_after_an_inspection_and_with_growth():
    years = safe_life(0.6, 0.002, 2000, uncracked_at=0.59)["social_years"]
    given = (cracked(0.6 + 0.002 * years) - cracked(0.59)) / (1 - cracked(0.59))
    assert given == pytest.approx(stats.norm.sf(3.8), rel=0.01) and safe_life(0.6, 0.002, 2000)["years"] == 0
    growing = safe_life(0.1, 0.002, 2000, lambda years: np.expm1(0.02 * years) / 0.02)["social_years"]
    assert cracked(0.1 + 0.1 * np.expm1(0.02 * growing)) == pytest.approx(stats.norm.sf(3.8), rel=0.01)
    assert safe_life(0, 0, 2000)["years"] is None and safe_life(1e9, 1, 2000, uncracked_at=1e9)["years"] == 0


def test_safe_life_with_the_fatigue_limit_against_the_double_integral():
    limit = FatigueLimit(260, 30, 120, 9, 307, 670)
    years = safe_life(0, 0.005, 2000, limit=limit)["social_years"]
    limits, times = np.linspace(170, 350, 361), np.linspace(1, years, 2000)
    each = np.exp(-((limits + 30) / 1.1 - 120) / (9 * (1 + 2.326 / np.sqrt(307))))
    passed = integrate.trapezoid(
        stats.norm.pdf(limits, 260, 15) * -np.expm1(-670 * np.outer(years - times, each)), limits
    )
    assert integrate.trapezoid(passed, cracked(0.005 * times)) == pytest.approx(stats.norm.sf(3.8), rel=0.02)
    assert years > 1.2 * safe_life(0, 0.005, 2000)["social_years"]
