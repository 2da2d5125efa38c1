"""Reference values: SciPy's Butterworth filter and the rainflow package, on public recordings."""

import pytest

from tests.support import cli


def sections(*arguments):
    return {section["id"]: section for section in cli("replay", *arguments, "--json").json["sections"]}


def figures(section):
    return section["passages"], section["max_range_mpa"], section["damage"]


def reference(range_mpa, damage):
    return 1, pytest.approx(range_mpa, rel=0.02), pytest.approx(damage, rel=0.06)


def test_lerelva_train(data):
    found = sections(data / "lerelva_ntnu/1603161045.txt", "--unit", "m/m", "--detail", 36)
    assert figures(found["ch1"]) == reference(39.1, 1.38e-6)
    assert figures(found["ch2"]) == reference(32.1, 5.3e-7)
    assert found["ch1"]["beta"] is found["ch1"]["damage_per_year"] is None


def test_lerelva_without_a_train(data):
    found = sections(data / "lerelva_ntnu/1603161026.txt", "--unit", "m/m", "--detail", 36)
    assert [(s["passages"], s["damage"]) for s in found.values()] == [(0, 0)] * 5
    assert max(s["max_range_mpa"] for s in found.values()) == pytest.approx(2.5, abs=0.15)
    assert [bool(s["faults"]) for s in found.values()] == [False, False, False, True, True]


def test_both_lerelva_files_start_at_zero_and_both_count(data):
    found = sections(data / "lerelva_ntnu", "--unit", "m/m", "--detail", 36)
    assert figures(found["ch1"]) == reference(39.1, 1.38e-6)
    assert found["ch1"]["covered_s"] == pytest.approx(24 + 32)


@pytest.mark.parametrize("flags", [(), ("--supply-hz", 50)])
def test_truss(data, flags):
    found = sections(data / "india_rdso_truss/40km.txt", "--detail", 71, *flags)
    assert list(found) == [f"S{n}" for n in range(21, 41)]
    assert figures(found["S24"]) == reference(61.6, 3.11e-7)
    assert figures(found["S25"]) == reference(35.5, 2.75e-8)
    assert [name for name, s in found.items() if s["faults"] or s["passages"] != 1] == ["S33"]
    assert found["S33"]["damage"] == 0


def test_slow_crossings_and_a_parked_load_on_the_test_bridge(data):
    (gauge,) = sections(data / "unibw_munich").values()
    assert (gauge["passages"], gauge["faults"], gauge["coverage"]) == (3, [], pytest.approx(1))


@pytest.mark.parametrize(
    ("file", "channels", "rate_hz", "samples"),
    [
        ("lerelva_ntnu/1603161045.txt", 3, 1024, 32_768),
        ("india_rdso_truss/40km.txt", 23, 250, 9180),
        ("unibw_munich/ReferenceStateDMS_CNAt100Hz.csv.zip", 1, 100, 60_000),
        ("scb_fbg_bridge/20220414-1300 02-SCB.txt.gz", 72, 20, 12_000),
        ("catman_ascii/init_sample_1_test_2.asc", 10, 50, 38_730),
        ("rainflow_wafo/sea.dat", 1, 4, 9524),
        ("campbell_tob/TOB1_full10.dat", 12, 200, 200),
        ("tdms_owilab/good_tdms_1.tdms", 8, 30, 18_000),
        ("tdms_nptdms/raw1.tdms", 7, 50_000, 2000),
        ("catman_bin/4byteJob1_2022_04_12_13_31_47.bin", 8, 300, 100),
        ("dewesoft/test_acc_001.dxd", 3, 100, 60_000),
        ("matlab_mat/truck_accel_run14.mat", 2, None, 88_199),
    ],
)
def test_inspect(data, file, channels, rate_hz, samples):
    found = cli("inspect", data / file, "--json").json["channels"]
    assert [(channel["rate_hz"], channel["samples"]) for channel in found] == [(rate_hz, samples)] * channels


def test_the_footbridges_dropouts_add_nothing(data):
    found = sections(data / "scb_fbg_bridge", "--unit", "um/m")
    lost = {name: f["lost_s"] for name, s in found.items() for f in s["faults"] if f["kind"] == "spikes or dropouts"}
    # Counted in the file: the samples more than 60 units from their channel's median.
    assert len(lost) == 23 and (lost["B-S-04"], lost["W-S-01"]) == pytest.approx((1 / 20, 505 / 20))
    assert all(s["damage"] == 0 and s["max_range_mpa"] < 15 for s in found.values())


def test_a_wrong_unit_is_a_fault_not_a_quiet_bridge(data):
    found = sections(data / "lerelva_ntnu/1603161045.txt", "--unit", "um/m")
    assert all("wrong unit" in s["faults"][0]["kind"] and s["coverage"] < 0.1 for s in found.values())


def test_count_passes_over_the_time_column(data):
    cycles = cli("count", data / "rainflow_wafo/sea.dat", "--json").json["cycles"]
    assert sum(c["count"] * c["range"] ** 3 for c in cycles) == pytest.approx(1617.1572127088764)
