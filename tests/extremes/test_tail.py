import functools

import numpy as np
import pytest

from railstream.extremes.tail import KEPT_MAXIMA, ExponentialTail, fit_tail, keep_largest


def test_grigorious_examination_value():
    level, error = ExponentialTail(190, 15.0, 307, 0.20).level(1.9748e-7)
    assert 1.1 * (level + 2.326 * error) == pytest.approx(467, abs=1)


def test_intervals_cover_a_known_level():
    true, covered = 40 + 5 * np.log(1e6), 0
    for seed in range(300):
        maxima = np.sort(40 + np.random.default_rng(seed).exponential(5, 2000))
        _, lower, upper = fit_tail(maxima[-KEPT_MAXIMA:], 2000).interval(1e-6)
        covered += lower <= true <= upper
    assert 0.9 <= covered / 300 <= 0.99


def test_only_the_largest_are_kept():
    values = np.random.default_rng(0).normal(size=1000)
    assert functools.reduce(keep_largest, values, np.empty(0)).tolist() == sorted(values)[-KEPT_MAXIMA:]


def test_no_exceedances():
    assert fit_tail(np.arange(300.0), 1000, threshold=500) is None
    assert fit_tail(np.full(300, 7.0), 1000) is None
    assert fit_tail(np.empty(0), 0) is None
