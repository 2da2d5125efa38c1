import json

import numpy as np
import pytest

from railstream.traffic.dynamics import dynamic_factor
from railstream.traffic.trains import ANNEX_D, MIXES


def test_axles_match_the_standards_figures(data):
    for given in json.loads((data / "en1991_2/annex_d_fatigue_trains.json").read_text())["trains"]:
        train = ANNEX_D[given["type"]]
        assert (train.speed_kmh, train.loads_kn.tolist()) == (given["speed_kmh"], given["axle_loads_kN"])
        assert np.diff(train.positions_m) == pytest.approx(given["axle_spacings_m"])


@pytest.mark.parametrize(("mix", "megatonnes"), [("standard", 24.95), ("heavy", 24.78), ("light", 25.49)])
def test_yearly_mass_of_the_mixes(mix, megatonnes):
    daily_kn = sum(ANNEX_D[number].loads_kn.sum() * trains for number, trains in MIXES[mix].items())
    assert daily_kn / 10 * 365 / 1e6 == pytest.approx(megatonnes, abs=0.005)


@pytest.mark.parametrize(("kmh", "length_m", "factor"), [(100, 3.44, 1.2293), (150, 10, 1.2265), (200, 30, 1.2061)])
def test_dynamic_factor(kmh, length_m, factor):
    assert dynamic_factor(kmh / 3.6, length_m) == pytest.approx(factor, abs=1e-4)
