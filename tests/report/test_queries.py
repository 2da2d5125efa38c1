from dataclasses import replace

import numpy as np
import pytest

from railstream.clock import DAY_S, HOUR_S, NS
from railstream.results import Passage
from railstream.store import queries
from railstream.store.database import Store
from tests.support import MONDAY_NS, bridge, frame, run


@pytest.mark.parametrize("days", [0.01, 3, 90, 4000])
def test_plotted_damage_is_the_running_sum_of_the_passages(days):
    random, end_ns = np.random.default_rng(1), MONDAY_NS + round(days * DAY_S) * NS
    times, damage = random.integers(MONDAY_NS, end_ns, 3000), random.uniform(0, 1, 3000)
    rows = zip(times.tolist(), damage.tolist(), strict=True)
    passages = [Passage("b", "s", time, 1, 1, 0, 1, 1, own, 0, True, None) for time, own in rows]
    with Store(None) as store:
        for some in (passages[:2000], passages[1000:]):  # out of order, and in part twice
            store.add(some)
        steps = queries.passage_damage(store, ("b", "s"), MONDAY_NS, end_ns)
    assert 50 < len(steps) <= 1002
    expected = [damage[times <= time_ns].sum() for time_ns, _ in steps]
    assert np.cumsum([step for _, step in steps]) == pytest.approx(expected) and expected[-1] == damage.sum()


def test_plotted_beta_is_the_last_of_each_step():
    status = run(bridge(), frame(np.zeros(500))).status
    with Store(None) as store:
        store.add(replace(status, time_ns=MONDAY_NS + n * HOUR_S * NS, beta=float(n)) for n in range(3000))
        trend = queries.beta_trend(store, ("b", "S1"), MONDAY_NS, MONDAY_NS + 2999 * HOUR_S * NS)
    assert trend == [(MONDAY_NS + n * HOUR_S * NS, n) for n in range(2, 3000, 3)]
