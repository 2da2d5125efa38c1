import doctest
import json
from collections import Counter

import numpy as np
import pytest
import rainflow as peer
from hypothesis import given
from hypothesis import strategies as st
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

from railstream.fatigue import curves, rainflow
from railstream.fatigue.many import join_on
from railstream.fatigue.rainflow import Rainflow, count, join

ASTM = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
ASTM_COUNTS = {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}
signals = st.lists(st.integers(-12, 12), min_size=3, max_size=120) | st.lists(
    st.integers(-(10**7), 10**7).map(lambda n: n / 1024), min_size=3, max_size=120
)


def table(cycles, with_means=True):
    counts = Counter()
    for size, mean, weight in zip(*cycles, strict=True):
        counts[(size, mean) if with_means else size] += weight
    return dict(counts)


@pytest.mark.parametrize("module", [rainflow, curves])
def test_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        (ASTM, 1),
        (np.array(ASTM, np.int32) * 400_000_000, 400_000_000),
        (np.repeat(ASTM, [3, 1, 2, 5, 1, 2, 4, 2, 3]), 1),
    ],
    ids=["plain", "large integers", "plateaus"],
)
def test_astm_example(values, scale):
    assert table(count(values), with_means=False) == {size * scale: n for size, n in ASTM_COUNTS.items()}


def test_ramp_constant_and_nothing():
    assert table(count(np.linspace(0, 10, 50))) == {(10, 5): 0.5}
    assert table(count([3, 3, 3])) == table(count([3])) == table(count([])) == {}


def test_nan_after_the_peak_keeps_the_peak():
    assert table(count([0, 10, np.nan, 0])) == {(10, 5): 1.0}


@given(signals)
def test_equals_the_rainflow_package(values):
    expected = Counter()
    for size, mean, weight, _, _ in peer.extract_cycles(values):
        if size:
            expected[size, mean] += weight
    assert table(count(values)) == dict(expected)


@given(signals.filter(lambda values: len(set(values)) > 1))
def test_equals_pylife(values):
    detector = FourPointDetector(recorder=LoopValueRecorder()).process(np.array(values, float))
    starts, ends = detector.recorder.values_from, detector.recorder.values_to
    left = detector.residuals
    expected = join(
        (abs(starts - ends), (starts + ends) / 2, np.ones(len(starts))),
        (abs(np.diff(left)), (left[1:] + left[:-1]) / 2, np.full(len(left) - 1, 0.5)),
    )
    assert table(count(values)) == {key: n for key, n in table(expected).items() if key[0]}


@given(signals, st.lists(st.integers(0, 120)), st.sampled_from([0, 2.5]))
def test_pieces_equal_one_pass(values, edges, gate):
    counter, parts = Rainflow(gate), []
    for piece in np.split(np.array(values), sorted(edges)):
        parts.append(counter.feed(piece))
        counter.open_cycles()
    assert table(join(*parts, counter.open_cycles())) == table(count(values, gate))


@given(signals, st.lists(st.integers(0, 120)), st.sampled_from([0, 2.5]))
def test_residues_of_separate_counts_join_exactly(values, edges, gate):
    whole, parts = Rainflow(gate), []
    for piece in np.split(np.array(values), sorted(edges)):
        own = Rainflow(gate)
        parts += [own.feed(piece), whole.feed(own.residue())]
    assert table(join(*parts, whole.open_cycles()), False) == table(count(values, gate), False)


@given(signals, st.sampled_from([0.5, 3, 7]))
def test_the_gate_removes_small_cycles_only(values, gate):
    assert table(count(values, gate)) == {key: n for key, n in table(count(values)).items() if key[0] > gate}


@given(st.lists(st.integers(-100, 100), max_size=60))
def test_damage_never_falls_with_one_more_sample(values):
    damage = [curves.miner(curves.en1993(71), count(values[:n])) for n in range(len(values) + 1)]
    assert (np.diff(damage) >= -1e-18).all()


def test_trimming_a_long_residue_keeps_its_cycles():
    dying = [(-1) ** n * (100 - n) for n in range(90)]
    counter = Rainflow()
    parts = [counter.feed(dying), counter.trim(10)]
    assert counter.depth == 10
    assert table(join(*parts, counter.open_cycles())) == table(count(dying))


def test_measured_sea_record(data):
    expected = json.loads((data / "rainflow_wafo/computed.json").read_text())
    cycles = count(np.loadtxt(data / "rainflow_wafo/sea.dat")[:, 1])
    assert cycles.weight.sum() == expected["full_cycles"] + expected["half_cycles"] / 2
    assert cycles.weight @ cycles.range**3 == pytest.approx(expected["sum_n_range3"], rel=1e-12)


def test_published_classed_count(data):
    expected = json.loads((data / "rainflow_rfcnt/expected.json").read_text())
    classes = (np.loadtxt(data / "rainflow_rfcnt/long_series.csv") + 2025) // 50 * 50
    closed = Rainflow().feed(classes)
    large = closed.range[closed.range > 100]
    assert (1e-7 * (large / 2000) ** 5).sum() == pytest.approx(expected["damage"], rel=1e-3)


@pytest.mark.parametrize("resolution", [1e-9, 0.1, 1.0], ids=["fine", "with ties", "mostly ties"])
@pytest.mark.parametrize("walk", [False, True])
def test_long_signals_whole_and_in_pieces_equal_the_rainflow_package(resolution, walk):
    random = np.random.default_rng(7)
    values = random.standard_normal(30_000)
    values = np.round((values.cumsum() if walk else values) / resolution)
    expected = Counter()
    for size, mean, weight, _, _ in peer.extract_cycles(values):
        expected[size, mean] += weight
    holed, counter = np.insert(values, random.integers(0, len(values), 300), np.nan), Rainflow()
    pieces = [counter.feed(piece) for piece in np.split(holed, np.sort(random.integers(0, len(holed), 20)))]
    assert table(count(values)) == table(join(*pieces, counter.open_cycles())) == dict(expected)


@given(st.lists(signals, min_size=2, max_size=6))
def test_what_each_signal_adds_to_one_long_count(pieces):
    def damage(cycles):
        return cycles.weight @ (cycles.range**3 * (2e4 + cycles.mean))

    counter = Rainflow()
    counter.feed(pieces[0])
    ends = np.cumsum([len(piece) for piece in pieces[1:]])
    joined, owners = join_on(counter.residue(), np.concatenate(pieces[1:]).astype(float), ends)
    totals = [damage(count(np.concatenate(pieces[: stop + 1]))) for stop in range(len(pieces))]
    added = [damage(joined.where(owners == owner)) for owner in range(len(ends))]
    assert added == pytest.approx(np.diff(totals), abs=1e-9 * (1 + totals[-1]))
