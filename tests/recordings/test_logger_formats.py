import sys
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from railstream.recordings.campaign import open_file
from railstream.recordings.table import ReadOptions
from tests.recordings import writers
from tests.support import cli, en1993_life, humps

TRAIN = humps(30.12, [(10, 4, 80 / 0.21)]) + 100
START = datetime(2025, 3, 3, tzinfo=UTC)
WAVE = {"wf_increment": 0.01, "wf_start_time": np.datetime64("2025-03-03T00:00:00"), "unit_string": "µε"}


def tdms(path):
    with TdmsWriter(path) as writer:
        for half in np.array_split(TRAIN, 2):
            writer.write_segment([ChannelObject("g", "S1", half, WAVE)])


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(sampling_rate=100, start_time="2025-03-03T01:00:00+01:00")
        file.create_dataset("bridge/S1", data=TRAIN, compression="gzip").attrs["units"] = "microstrain"


def matlab(path):
    with path.open("wb") as file:
        savemat(
            file, {"run": {"S1_ue": TRAIN, "time": writers.START_S + np.arange(len(TRAIN)) / 100}}, do_compression=True
        )


def excel(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet()
    for row in (["Bridge 7"], [], ["Time", "S1"], ["", "µm/m"]):
        sheet.append(row)
    for n, value in enumerate(TRAIN):
        sheet.append([START.replace(tzinfo=None) + timedelta(seconds=n / 100), value])
    book.save(path)


WRITERS = {
    "tob1": lambda path: path.write_bytes(writers.tob1(TRAIN)),
    "tob3": lambda path: path.write_bytes(writers.tob3(TRAIN)),
    **{f"catman {8 >> n}": lambda path, n=n: path.write_bytes(writers.catman(TRAIN, n)) for n in range(3)},
    **{write.__name__: write for write in (tdms, hdf5, matlab, excel)},
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_known_by_its_content_and_replays(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "record.dat")
    (section,) = cli("replay", path, "--json").json["sections"]
    assert (section["passages"], section["covered_s"]) == (1, pytest.approx(30.12))
    assert section["damage"] == pytest.approx(1 / en1993_life(80), rel=1e-3)
    assert datetime.fromisoformat(section["start"]) == START

    path.write_bytes(path.read_bytes()[:-101])
    outcome = cli("replay", path, "--json")
    assert outcome.refused("record.dat") or outcome.json["sections"][0]["damage"] == pytest.approx(section["damage"])


def values(path):
    (recording,) = open_file(path, ReadOptions())
    names = list(recording.channels)
    return recording.start_ns, dict(
        zip(names, np.vstack([p.values for p in recording.samples(names, print)]).T, strict=True)
    )


def test_tob1_equals_campbells_own_conversion(data):
    start_ns, ours = values(data / "campbell_tob/TOB1_full10.dat")
    their_start_ns, theirs = values(data / "campbell_tob/TOA5_TOB1_full10_2026_02_19_0946.dat")
    assert start_ns == their_start_ns and len(ours) == 12
    for name, own in ours.items():
        np.testing.assert_allclose(own, theirs[name], rtol=1e-6, err_msg=name)


def test_real_files_begin_when_they_say(data):
    for name, start in (
        ("dewesoft/test_acc_001.dxd", "2023-10-04T22:40:00"),  # its start of storing
        ("catman_bin/4byteJob1_2022_04_12_13_31_47.bin", "2022-04-12T13:31:47"),
        ("catman_ascii/init_sample_1_test_2.asc", "2017-11-10T16:53:58"),
    ):
        assert cli("inspect", data / name, "--json").json["start"].startswith(start)
    stated = cli("inspect", data / "tdms_owilab/good_tdms_1.tdms", "--json").json["channels"][0]
    assert (stated["min"], stated["max"]) == (-0.007484036032110453, 0.008403714746236801)  # its own properties


def test_a_file_that_crashes_dewesofts_library_is_skipped(data, tmp_path):
    (tmp_path / "cut.dxd").write_bytes((data / "dewesoft/test_acc_001.dxd").read_bytes()[:400_000])
    tdms(tmp_path / "good.tdms")
    found = cli("replay", tmp_path, "--json").json
    assert found["sections"][0]["passages"] == 1 and "cut.dxd: Dewesoft's library cannot" in found["skipped_files"][0]


def test_channels_at_different_rates_all_count_and_only_once(tmp_path):
    with TdmsWriter(path := tmp_path / "mixed.tdms") as writer:
        slow = WAVE | {"wf_increment": 0.04}
        writer.write_segment(
            [
                ChannelObject("g", "fast", TRAIN, WAVE),
                ChannelObject("g", "slow", TRAIN[::4].copy(), slow),
                ChannelObject("g", "air", np.ones(30), WAVE | {"wf_increment": 1.0, "unit_string": "degC"}),
            ]
        )
    assert [one["rate_hz"] for one in cli("inspect", path, "--json").json["channels"]] == [100, 25, 1]
    for _ in range(2):
        found = cli("replay", path, "--out", tmp_path / "out", "--json").json
        assert [s["damage"] for s in found["sections"]] == pytest.approx([1 / en1993_life(80)] * 2, rel=1e-3)
        assert not found["skipped_files"]


def test_marks_for_invalid_values_are_missing(tmp_path):
    (tmp_path / "a.csv").write_text(
        "t,S1 (um/m)\n" + "".join(f"{n / 10},{x}\n" for n, x in enumerate([1, -9999, 7999, -1e6, 9.9e37, 2]))
    )
    (channel,) = cli("inspect", tmp_path / "a.csv", "--json").json["channels"]
    assert (channel["missing"], channel["min"], channel["max"]) == (4, 1, 2)


def test_a_missing_extra_and_a_file_that_unpacks_too_far(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        file.create_dataset("S1", (10**11,), "f8", chunks=(1000,))
    assert cli("inspect", tmp_path / "vast.h5").refused("500 times")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert cli("inspect", tmp_path / "vast.h5").refused("pip install '.[formats]'")
