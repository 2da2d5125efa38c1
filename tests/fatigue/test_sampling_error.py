import numpy as np
import pytest

from railstream.clock import DAY_S, NS
from railstream.fatigue.history import History, months_of
from railstream.fatigue.sampling_error import represent

WEEK = np.array([10.1, 12.8, 12.1, 11.7, 11.9, 4.3, 1.6])  # Grigoriou's freight trains, from Monday


def campaign(seed, length):
    """Days of freight trains with scattered damage, in months that scatter by 0.2. The true daily mean is 1."""
    random = np.random.default_rng(seed)
    days = 20_000 + random.integers(365) + np.arange(length)
    days = days[random.random(length) > 0.1]
    month = random.gamma(25, 1 / 25, 40)[months_of(days) - months_of(days[:1])]
    damage = random.gamma(4 * random.poisson(WEEK[(days + 3) % 7]), 1 / 4) * month / WEEK.mean()
    history = History()
    history.book_all(
        days * DAY_S * NS, (days + 1) * DAY_S * NS, np.column_stack((np.full(len(days), DAY_S), damage, damage))
    )
    return history, damage.mean()


@pytest.mark.parametrize("length", [5, 10, 30, 120, 365])
def test_the_interval_covers_the_true_rate(length):
    covered = 0
    for seed in range(400):
        history, plain = campaign(seed, length)
        factor, cov, _ = represent(history, 0.2)
        covered += abs(np.log(plain * factor)) <= 1.96 * np.sqrt(np.log1p(cov**2))
    assert 0.9 <= covered / 400 <= 0.99


def test_weekdays_are_weighted_alike_and_seasons_are_noticed():
    days = 20_273 + np.arange(12)  # from a Friday in July
    history, damage = History(), WEEK[(days + 3) % 7]
    history.book_all(days * DAY_S * NS, (days + 1) * DAY_S * NS, np.column_stack((np.full(12, DAY_S), damage, damage)))
    factor, _, warm_share = represent(history, 0.2)
    assert (365 * damage.mean() * factor, warm_share) == pytest.approx((3363, 1), abs=0.5)
