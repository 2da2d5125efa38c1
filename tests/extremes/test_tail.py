import numpy as np
import pandas as pd
import pytest
from pyextremes import EVA
from scipy import optimize, stats

from railstream.errors import NoNumberError
from railstream.extremes import spectrum_tail, ultimate
from railstream.extremes.gev import BlockMaxima
from railstream.extremes.pareto import ParetoTail
from railstream.extremes.tail import KEPT_MAXIMA, Exceedances, ExponentialTail, exceedances
from railstream.fatigue import curves
from railstream.fatigue.rainflow import Cycles
from railstream.site.reliability import Ultimate

GRIGORIOU = ExponentialTail(Exceedances(190, np.full(307, 15.0), 0.20))


def mixed_traffic(seed, passages=6000, shape=0.0):
    """Mostly passenger trains, some empty freight, and 8 % loaded freight of which a third is in a known tail."""
    random = np.random.default_rng(seed)
    kind = random.choice(4, passages, p=[0.72, 0.2, 0.08 * 2 / 3, 0.08 / 3])
    laws = [random.normal(22, 3, passages), random.normal(31, 2.5, passages), random.triangular(42, 52, 52, passages)]
    return np.choose(kind, [*laws, 52 + stats.genpareto(shape, scale=3).rvs(passages, random)])


def test_grigorious_ultimate_limit_state():
    steel = Ultimate(resistance_mean=3.171 * 550, resistance_characteristic=3.171 * 450)
    check = ultimate.check(GRIGORIOU, 336_300, steel)
    assert check["target_probability"] == pytest.approx(1.9748e-7, rel=1e-4)
    assert (check["traffic_effect"], check["resistance"]) == pytest.approx((467.46, 1011.5), abs=0.1)
    assert (check["effect_sd"], check["resistance_sd"]) == pytest.approx((19.24, 192.8), abs=0.02)
    assert ultimate.predictive(GRIGORIOU, 467 / 1.1) == pytest.approx(2.380e-7, rel=1e-3)
    assert check["bayesian_with_precision"] == pytest.approx(1.064e-7, rel=0.04)  # his is for 467, not 467.46
    assert check["holds"] and not ultimate.check(GRIGORIOU, 336_300, steel, permanent=460)["holds"]


@pytest.mark.parametrize(
    ("fit", "shape", "passages"),
    [(ExponentialTail, 0, 2000), (ExponentialTail, 0, 20_000), (ParetoTail, -0.1, 20_000), (ParetoTail, 0.1, 20_000)],
)
def test_intervals_cover_a_known_level_in_mixed_traffic(fit, shape, passages):
    true, covered = 52 + stats.genpareto(shape, scale=3).isf(1e-6 / (0.08 / 3)), []
    for seed in range(300):
        over = exceedances(np.sort(mixed_traffic(seed, passages, shape))[-KEPT_MAXIMA:], passages)
        try:
            _, lower, upper = fit(over).interval(1e-6)
        except NoNumberError:
            continue
        covered.append(lower <= true <= upper)
    assert len(covered) >= 290 and 0.9 <= np.mean(covered) <= 0.99


def test_gev_intervals_cover_a_known_level():
    law, covered = stats.genextreme(0.1, 60, 4), 0
    for seed in range(200):
        _, lower, upper = BlockMaxima(law.rvs(60, seed), 1).interval(1e-3)
        covered += lower <= law.ppf(np.exp(-1e-3)) <= upper
    assert 0.9 <= covered / 200 <= 0.99


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_fits_agree_with_scipy(shape):
    excess = stats.genpareto(shape, scale=5).rvs(400, 1)
    ours, (their_shape, _, scale) = ParetoTail(Exceedances(0, excess, 1)), stats.genpareto.fit(excess, floc=0)
    assert (ours.shape, ours.scale) == pytest.approx((their_shape, scale), abs=1e-3)
    assert ours.describe()["fit_p"] == pytest.approx(
        stats.kstest(excess, "genpareto", (their_shape, 0, scale)).pvalue, abs=0.02
    )

    def profile(level):
        """SciPy's likelihood, at its best among the tails that have this level."""
        nll = lambda k: stats.genpareto.nnlf((k, 0, level / stats.genpareto.isf(1e-4, k)), excess)  # noqa: E731
        return optimize.minimize_scalar(nll, bounds=(their_shape - 0.12, their_shape + 0.2), method="bounded").fun

    best = stats.genpareto.nnlf((their_shape, 0, scale), excess)
    assert [profile(end) - best for end in ours.interval(1e-4)[1:]] == pytest.approx([1.92, 1.92], abs=0.25)

    maxima = stats.genextreme(-shape, 158.46, 26.18).rvs(150, 2)
    found, (minus_shape, location, scale) = (
        BlockMaxima(maxima, 1).describe(),
        stats.genextreme.fit(maxima, -shape, loc=158, scale=26),
    )
    assert [found[name] for name in ("shape", "location", "scale")] == pytest.approx(
        [-minus_shape, location, scale], abs=2e-3
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("fit", "law"), [(ExponentialTail, "expon"), (ParetoTail, "genpareto")])
def test_return_levels_agree_with_pyextremes(fit, law):
    maxima = mixed_traffic(1, 17_532)
    peer = EVA(pd.Series(maxima, pd.date_range("2025-01-01", periods=len(maxima), freq="h")))
    peer.get_extremes("POT", threshold=52, r="1min")
    peer.fit_model(distribution=law)
    level = fit(exceedances(np.sort(maxima), len(maxima), 52)).interval(1 / (100 * 8766))[0]
    assert level == pytest.approx(peer.get_return_value(100)[0], rel=1e-3)


def test_too_little_gives_a_reason():
    for largest, passages, threshold, words in (
        (np.arange(300.0), 300, 500, "0 exceedances"),
        (np.full(300, 7.0), 1000, None, "0 exceedances"),
        (np.empty(0), 0, None, "there are 0"),
        (np.arange(10.0, 300), 1000, 5, "all that are kept"),
    ):
        with pytest.raises(NoNumberError, match=words):
            exceedances(largest, passages, threshold)
    with pytest.raises(NoNumberError, match="look capped"):
        ParetoTail(Exceedances(0, np.append(np.linspace(0.1, 1, 20), np.ones(20)), 1))
    with pytest.raises(NoNumberError, match="needs 15"):
        BlockMaxima(np.arange(5.0), 1)


def test_extrapolated_spectra_against_closed_forms():
    slope = curves.SnCurve("one slope", 100, 2e6, (5,))
    ranges = -10 * np.log((np.arange(5000) + 0.5) / 5000)
    cycles = Cycles(ranges, 0 * ranges, np.ones(5000))
    found = spectrum_tail.over_threshold(slope, cycles, 1000)
    assert found["damage_factor"] * np.mean(ranges**5) == pytest.approx(120 * 10**5, rel=0.04)  # 5!·τ⁵
    assert found["max_range_mpa"] == pytest.approx(10 * np.log(5e6), rel=0.04)
    # A kernel of half-width h adds h²/5 to the variance, and so 3·h²/5 times the mean to the third moment.
    two = Cycles(np.array([50.0, 60.0]), np.zeros(2), np.full(2, 500.0))
    found = spectrum_tail.kernel_density(curves.SnCurve("one slope", 100, 2e6, (3,)), two)
    width = found["max_range_mpa"] - 60
    assert width > 0 and found["damage_factor"] - 1 == pytest.approx(
        0.6 * width**2 * 55 / np.mean(two.range**3), rel=1e-3
    )
