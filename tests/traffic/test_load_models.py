import json

import numpy as np
import pytest

from railstream.traffic import load_models, statistics
from tests.support import cli, en1993_life

BEAM = ("--span", 10, "--modulus-mm3", 2e7)
OWN = """[[bridge]]
id = "b"
detector = [{id = "d"}]
section = [{id = "s", curve = {detail = 71}, influence = {spans_m = [4], modulus_mm3 = 2e6, dynamic_factor = false}}]
mix = [{id = "branch", trains_per_day = {railcar = 10}}]
train = [{id = "railcar", speed_kmh = 60, loads_kn = [160, 160], spacings_m = [9]}%s]
"""


def model(*flags):
    return cli("loadmodel", *flags, "--json").json


@pytest.mark.parametrize(
    ("mix", "span", "modulus", "detail", "damage"),
    [("standard", 10, 2e7, 71, 0.04604), ("heavy", 27, 9e7, 80, 0.010474)],
)
def test_independent_values(mix, span, modulus, detail, damage):
    found = model("--mix", mix, "--span", span, "--modulus-mm3", modulus, "--detail", detail)
    assert found["damage_per_year"] == pytest.approx(damage, rel=5e-4)


def test_road_models_match_the_standards_figures(data):
    given = json.loads((data / "en1991_2/road_flm3_flm4.json").read_text())
    for name, column in (("flm4", "long_distance"), ("flm4-medium", "medium_distance"), ("flm4-local", "local")):
        ours = load_models.load_model(name, lorries_a_year=36_525)
        for lorry, count, theirs in zip(ours.trains, ours.per_day, given["FLM4"], strict=True):
            assert (lorry.loads_kn.tolist(), count) == (
                theirs["axle_loads_kN"],
                pytest.approx(theirs["percent"][column]),
            )
            assert np.diff(lorry.positions_m) == pytest.approx(theirs["axle_spacings_m"])
    (pair,) = load_models.load_model("flm3-pair").trains
    assert pair.positions_m[4:].mean() - pair.positions_m[:4].mean() == pytest.approx(40)


def test_flm3_and_lm71_by_hand():
    assert model("--mix", "flm3", *BEAM)["max_range_mpa"] == pytest.approx(120 * (2.5 + 1.9) / 20)
    lm71 = model("--mix", "lm71", *BEAM)
    by_hand = 250 * (1.7 + 2.5 + 1.7 + 0.9) + 80 * (2.6**2 + 1.0**2) / 4  # an axle at midspan
    assert (lm71["max_range_mpa"], lm71["damage_per_year"]) == (pytest.approx(by_hand / 20, rel=1e-3), None)


def test_the_most_damaged_section_is_found():
    beam = ("--mix", "flm4", "--span", "15+15", "--modulus-mm3", 1e7)
    worst = model(*beam, "--worst")
    assert worst["damage_per_year"] >= max(model(*beam, "--at", at)["damage_per_year"] for at in np.arange(1, 30, 1.5))
    assert 0.35 < min(worst["at_m"], 30 - worst["at_m"]) / 15 < 0.5  # Hjorth and Boysen have 0.4


def test_schemes_and_tables(tmp_path):
    assert model("--scheme", 5, *BEAM) == model("--span", "10+10+10", "--at", 5, "--modulus-mm3", 2e7)
    (tmp_path / "line.csv").write_text("x (mm);M (kNm)\n10000;0\n5000;2,5\n0;0\n")
    table = model("--line", tmp_path / "line.csv", "--modulus-mm3", 2e7)
    assert table["damage_per_year"] == pytest.approx(model(*BEAM)["damage_per_year"])


def test_own_trains_and_verdenius_tables(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(OWN % "")
    assert model("--site", site, "--mix", "branch")["damage_per_year"] == pytest.approx(3652.5 * 2 / en1993_life(80))
    assert cli("loadmodel", "--site", site, "--mix", "verdenius-F").refused("'cargo full - 2 ax'", "'cargo empty'")
    names = ("cargo full - 2 ax", "cargo full - 4 ax", "cargo full - 6 ax", "cargo mixed", "cargo empty")
    site.write_text(OWN % "".join(f', {{id = "{name}", speed_kmh = 80, loads_kn = [160]}}' for name in names))
    assert model("--site", site, "--mix", "verdenius-F")["damage_per_year"] == pytest.approx(
        28 * 365.25 / en1993_life(80)
    )
    halved = model("--site", site, "--mix", "verdenius-D+", "--mt-per-year", 38 * 16 * 365.25 / 2e6)
    assert halved["damage_per_year"] == pytest.approx(19 * 365.25 / en1993_life(80))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--mix", "standrd", *BEAM), "Did you mean 'standard'"),
        (("--span", 10), "modulus_mm3"),
        (("--span", -1, "--modulus-mm3", 2e7), "spans_m"),
        (("--span", "9+9", "--modulus-mm3", 2e7), "at_m"),
        ((*BEAM, "--at", 11), "beyond"),
        ((), "--span"),
    ],
)
def test_mistakes(flags, words):
    assert cli("loadmodel", *flags).refused(words)


def test_verdenius_categories():
    assert [statistics.category(200, 10**log / 200**5, "welded") for log in (16.6, 16.7, 17.3, 17.9)] == list("ABDF")
    assert statistics.category(200, 10**21.5 / 200**7, "riveted") == "C"
