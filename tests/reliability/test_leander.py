import numpy as np
import pytest
from scipy.stats import lognorm, norm

from railstream.fatigue import curves
from railstream.fatigue.rainflow import Cycles
from railstream.reliability import leander

RANGES = np.arange(10, 78, 2.5)
CENTURY = Cycles(RANGES, 0 * RANGES, 100 * 4e5 * np.exp(-RANGES / 7))


def lognormal(random, cov, size):
    sigma = np.sqrt(np.log1p(cov**2))
    return random.lognormal(-(sigma**2) / 2, sigma, size)


@pytest.mark.parametrize(("repeats", "stress_cov"), [(10, 0.0), (5, 0.1), (200, 0.06)])
def test_equals_monte_carlo_on_the_papers_equations(repeats, stress_cov):
    random, size = np.random.default_rng(1), 1_000_000
    sigma = np.sqrt(np.log1p(0.49**2))
    k1 = np.exp(np.log(2e6 * 80**3) + 2 * sigma + sigma * random.standard_normal((size, 1)))  # eq. 12, 13
    k2 = (k1**5 / 5e6**2) ** (1 / 3)  # eq. 14
    stress = lognormal(random, stress_cov, (size, 1)) * RANGES
    each = np.where(stress**3 / k1 >= 1 / 5e6, stress**3 / k1, stress**5 / k2) * (stress >= (k2 / 1e8) ** 0.2)
    miner = np.sqrt(np.log1p(0.3**2))
    failed = lognorm(miner, scale=np.exp(-(miner**2) / 2)).cdf(each @ CENTURY.weight * repeats)  # eq. 9
    cycles = CENTURY._replace(weight=CENTURY.weight * repeats)
    assert leander.beta(curves.en1993(80), cycles, stress_cov=stress_cov) == pytest.approx(
        -norm.ppf(failed.mean()), abs=0.03
    )


@pytest.mark.parametrize("damage", [1e-2, 0.3, 1, 50])
def test_closed_form_on_one_slope(damage):
    curve = curves.SnCurve("one slope", 100, 2e6, (3,))
    strength, miner = np.sqrt(np.log1p([0.49**2, 0.3**2]))
    expected = (2 * strength - miner**2 / 2 - np.log(damage)) / np.hypot(strength, miner)
    half = Cycles(np.array([100.0]), np.zeros(1), np.array([1e6 * damage]))
    assert leander.beta(curve, half, prior_damage=damage / 2) == pytest.approx(expected, abs=1e-6)


def test_beyond_its_reach_it_says_so():
    assert leander.beta(curves.en1993(80), Cycles(*np.empty((3, 0)))) == np.inf
    assert leander.beta(curves.en1993(80), CENTURY, prior_damage=1e6) == -np.inf
