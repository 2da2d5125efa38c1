import doctest
import inspect
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import railstream
from railstream import Cycles, Monitor, RailstreamError, count_cycles, miner_sum, replay_files, wire
from railstream.simulation.campaign import Campaign
from tests.support import ROOT, cli, en1993_life

PAGE = (ROOT / "docs/python.md").read_text()
READING = {"type": "strain", "start": "2025-03-03T06:00:00Z", "rate_hz": 200, "channels": {"S1": [0, 1]}}


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])


def test_the_page_runs_as_written():
    failed, attempted = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False)
    assert attempted > 10 and not failed


def test_the_released_interface_is_still_there():
    """Only an optional argument or a new name may be added."""
    methods = [getattr(Monitor, name) for name in vars(Monitor) if not name.startswith("_")]
    found = {
        one.__name__: [name + "=" * (p.default is not p.empty) for name, p in inspect.signature(one).parameters.items()]
        for one in (count_cycles, Cycles, miner_sum, replay_files, Monitor, *methods)
    }
    assert found == {
        "count_cycles": ["values", "gate="],
        "Cycles": ["range", "mean", "count"],
        "miner_sum": ["cycles", "curve", "permanent_mpa="],
        "replay_files": ["paths", "site", "out="],
        "Monitor": ["site", "bridge=", "state="],
        "feed": ["self", "reading"],
        **dict.fromkeys(("finish", "summary", "save"), ["self"]),  # noqa: RUF024
    }
    assert all(f"`{name}" in PAGE for name in railstream.__all__)


def test_miners_sum_of_a_users_own_spectrum():
    cycles = Cycles([100, 40, 10], [0, 0, 0], [1000, 2e5, 1e9])
    expected = 1000 / en1993_life(100) + 2e5 / en1993_life(40)
    assert miner_sum(cycles, {"detail": 71, "gamma_mf": 1.35}) == pytest.approx(expected)


def test_a_monitor_and_a_replay_equal_the_command():
    campaign = Campaign(0.3, 1, 300, axles=True)
    assert cli("simulate", "--out", "in", "--hours", 0.3, "--seed", 1, "--trains-per-day", 300, "--axles").code == 0
    printed = cli("replay", "in", "--site", "in/site.toml", "--json").json
    assert replay_files([Path("in")], "in/site.toml") == printed
    monitor = Monitor("in/site.toml")
    results = [one for frame in campaign.readings() for piece in wire.messages(frame) for one in monitor.feed(piece)]
    passages = [one for one in results + monitor.finish() if one["type"] == "passage"]
    assert len(passages) == sum(section["passages"] for section in printed["sections"]) > 6
    for ours, theirs in zip(monitor.summary()["sections"], printed["sections"], strict=True):
        assert ours["damage"] == pytest.approx(theirs["damage"], rel=1e-4)


def test_datetimes_masks_and_missing_samples():
    samples = np.ma.masked_array(np.zeros(2000), np.arange(2000) >= 1500)
    monitor = Monitor("site.toml")
    monitor.feed(READING | {"start": datetime(2025, 3, 3, tzinfo=UTC), "channels": {"S1": samples, "x": [None] * 2000}})
    assert [one["lost_s"] for one in monitor.finish() if one["type"] == "gap"] == [2.5]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: count_cycles([[1, 2], [3, 4]]), "one series"),
        (lambda: count_cycles(["a"]), "must be numbers"),
        (lambda: count_cycles([0, np.inf]), "infinite"),
        (lambda: count_cycles([0, 1], gate=-1), "gate"),
        (lambda: miner_sum(Cycles([-1], [0], [1]), {"detail": 71}), "negative"),
        (lambda: miner_sum(Cycles([1, 2], [0], [1]), {"detail": 71}), "one length"),
        (lambda: miner_sum(count_cycles([0, 1]), {"detial": 71}), "detial"),
        (lambda: miner_sum(count_cycles([0, -9]), {"kind": "concrete", "fck_mpa": 30}), "permanent_mpa"),
        (lambda: miner_sum(count_cycles([0, -90]), {"kind": "concrete", "fck_mpa": 30}, permanent_mpa=-5), "strength"),
        (lambda: replay_files([], "site.toml"), "no file"),
        (lambda: replay_files("absent", "site.toml"), "no such file"),
        (lambda: Monitor("site.toml", bridge="rivr"), "Did you mean 'river'"),
        (lambda: Monitor("site.toml", state=b"nonsense"), "not a railstream checkpoint"),
        (lambda: Monitor("site.toml").feed(READING | {"bridge": "other"}), "not 'river'"),
        (lambda: Monitor("site.toml").feed(READING | {"start": datetime(2025, 3, 3)}), "with its zone"),
        (lambda: Monitor("site.toml").feed(READING | {"channels": {"S2": [1]}}), "S1"),
        (lambda: Monitor("site.toml").feed(READING | {"channels": {"S1": [1], "S2": []}}), "differ in length"),
        (lambda: Monitor("site.toml").feed({"type": "axles", "detector": "d", "axles": {1}}), "cannot hold a set"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(RailstreamError, match=words):
        call()
