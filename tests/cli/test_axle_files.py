import numpy as np
import pytest

from railstream.traffic.influence import beam
from tests.support import cli, en1993_life

BEAM = ("--span", 4, "--modulus-mm3", 2e6)
DUTCH = "WheelDamageID,TimeOfAxle,DetectorID,TrainpassageInformationID,Axle,Distance2PreviousAxle,SpeedOfAxle,"
DUTCH += "AxleLoad,ValidWIM,VehicleType\n"
FACTOR = 1 + (0.125 / (1 - 0.125 + 0.125**4) + 0.28 * np.exp(-0.16)) / 2  # 20 m/s over 4 m


def rows(pattern):
    return "".join(
        pattern.format(time=f"2025-03-03 0{n}:00:00.{450 * axle:03d}", n=n + 1, axle=axle + 1, spacing=9 * axle) + "\n"
        for n in range(3)
        for axle in range(2)
    )


@pytest.mark.parametrize(
    "text",
    [
        "time,load_kn,speed_kmh\n" + rows("{time},156.96,72"),
        "Time;Train;Axle load (t);Spacing [m];Speed (m/s);Lane\n" + rows("{time};IC {n};16;{spacing};20;1"),
        DUTCH + rows("9,{time},111,{n},{axle},{spacing},72,16,0.9,VIRM"),
        DUTCH + rows("9,{time},111,{n},{axle},{spacing},20,16,0.9,VIRM"),
    ],
    ids=["plain", "spelled out", "Dutch in km/h", "Dutch in m/s"],
)
def test_axle_tables(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (section,) = cli("replay", tmp_path / "a.csv", *BEAM, "--json").json["sections"]
    assert (section["passages"], section["damage"]) == (3, pytest.approx(6 / en1993_life(78.48 * FACTOR)))


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("time,load_kn,speed_kmh\n" + rows("{time},16,72"), BEAM, "name the column load_t"),
        ("time,load,speed_kmh\n" + rows("{time},160,72"), BEAM, "load_kn or load_t"),
        ("time,load_kn,speed\n" + rows("{time},160,72"), BEAM, "speed_kmh"),
        ("load_kn,speed_kmh\n160,72\n160,72\n", BEAM, "each axle's time"),
        ("time,load_kn,speed_kmh\n" + rows("{time},160,72"), (), "--span"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_unclear_is_refused(tmp_path, text, flags, words):
    (tmp_path / "a.csv").write_text(text)
    assert cli("replay", tmp_path / "a.csv", *flags).refused(words)


def test_one_detector_serves_every_bridge_on_its_line(tmp_path):
    (tmp_path / "a.csv").write_text(
        DUTCH + rows("9,{time},111,{n},{axle},{spacing},72,16,0.9,VIRM\n9,{time},12,{n},{axle},{spacing},72,30,1,X")
    )
    bridges = (
        f"""[[bridge]]\nid = "b{modulus}"\ndetector = [{{id = "111"}}]
        section = [{{id = "s", curve = {{detail = 71}}, influence = {{spans_m = [4], modulus_mm3 = {modulus}e6}}}}]\n"""
        for modulus in (1, 2)
    )
    (tmp_path / "site.toml").write_text("".join(bridges))
    found = cli("replay", tmp_path, "--site", tmp_path / "site.toml", "--json").json["sections"]
    assert [s["max_range_mpa"] for s in found] == pytest.approx([156.96 * FACTOR, 78.48 * FACTOR])


def test_the_real_mon_file(data):
    path = data / "btls_wim/garage.txt"
    summary = cli("replay", path, "--span", 1, "--modulus-mm3", 3e5, "--json").json
    (traffic,), lines = summary["traffic"], path.read_text().splitlines()
    assert (traffic["trains"], traffic["axles"]) == (1000, sum(int(line[26:28]) for line in lines))
    assert traffic["tonnes"] == pytest.approx(sum(int(line[30:36]) for line in lines) / 1000, rel=0.005)
    # On a span shorter than any spacing, each axle is one cycle of Q·L/4.
    loads = [int(line[50 + 10 * n : 55 + 10 * n]) * 0.00981 for line in lines for n in range(int(line[26:28]))]
    assert summary["sections"][0]["damage"] == pytest.approx(
        sum(1 / en1993_life(load / 1.2) for load in loads), rel=0.02
    )
    assert cli("inspect", path, "--json").json["channels"][0]["max"] == pytest.approx(max(loads))


def test_a_known_line_is_recovered_from_noisy_passages(tmp_path):
    truth = cli(
        "simulate", "--out", tmp_path / "c", "--hours", 8, "--triggered", "--axles", "--noise", 3, "--json"
    ).json
    site, out = tmp_path / "c/site.toml", tmp_path / "line.csv"
    flags = ("--site", site, "--section", "girder", "--length", 36, "--out", out, "--json")
    fit = cli("fit-line", tmp_path / "c", *flags).json
    speeds = np.array(fit["speeds_kmh"]) / 3.6 / (47.16 * 27**0.408)
    dynamics = np.mean(1 + speeds / (1 - speeds + speeds**4) / 2)
    true = beam([27], 13.5)(np.array(fit["positions_m"]) - 4.5) / 145 * dynamics
    assert fit["passages"] == 30 and abs(fit["mpa_per_kn"] - true).max() < 0.03 * true.max()

    text = site.read_text().replace(
        "{ spans_m = [27], modulus_mm3 = 1.45e+08 }", '{ file = "../line.csv", dynamic_factor = false }'
    )
    site.write_text(text)
    girder = cli("replay", tmp_path / "c", "--site", site, "--json").json["sections"][1]
    # The line holds the dynamics of the heavy trains that it was fitted to. Faster ones have up to 12 % more.
    assert "line.csv" in text and 1 < girder["axles"]["ratio"] < 1.12
    assert girder["passages"] == truth["sections"][1]["passages"]


@pytest.mark.parametrize(
    ("record", "section", "train", "speed", "length", "residual"),
    [
        ("lerelva_ntnu/1603161045.txt", "ch1", "lerelva_ntnu/nsb92_axles.json", 76, 25, 0.12),
        ("india_rdso_truss/40km.txt", "S24", "india_rdso_truss/test_train_axles.json", 40, 55, 0.03),
    ],
)
def test_a_line_fitted_to_a_real_passage_reproduces_it(data, tmp_path, record, section, train, speed, length, residual):
    cli("init", data / record, "--unit", "m/m", "--out", tmp_path / "site.toml")
    flags = ("--section", section, "--train", data / train, "--speed-kmh", speed, "--fit-speed", "--length", length)
    fit = cli(
        "fit-line", data / record, "--site", tmp_path / "site.toml", *flags, "--out", tmp_path / "l.csv", "--json"
    ).json
    assert fit["residual_share"] < residual and fit["speeds_kmh"][0] == pytest.approx(speed, rel=0.1)
