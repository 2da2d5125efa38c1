import numpy as np
import pytest
import rainflow as peer
from hypothesis import given, settings
from hypothesis import strategies as st

from railstream.clock import NS
from railstream.fatigue import rainflow
from railstream.site.traffic import Influence
from railstream.traffic import influence
from railstream.traffic.batch import Trains
from railstream.traffic.load_models import train_of
from railstream.traffic.response import Responder

L = 12.0
A = np.linspace(0, L, 49)[1:-1]
NEAR = np.minimum(A, L - A)


def responder(**settings):
    return Responder.of(Influence(**{"modulus_mm3": 1e6, "dynamic_factor": False} | settings))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (influence.beam([L], L / 2), NEAR / 2),
        (influence.beam([L], L / 2, clamped=True), NEAR**2 / (2 * L)),
        (influence.beam([L], 0, clamped=True), -A * (L - A) ** 2 / L**2),
        (influence.beam([L], 3.1, shear=True), (A > 3.1) - A / L),
        (influence.beam([L], 0, clamped=True, shear=True), (L - A) ** 2 * (L + 2 * A) / L**3),
        (influence.beam([L, L], L), -A * (L**2 - A**2) / (4 * L**2)),
        (influence.beam([L, L, L], L), -4 * A * (L**2 - A**2) / (15 * L**2)),
    ],
)
def test_closed_forms(line, expected):
    assert line(A) == pytest.approx(expected, abs=1e-10)


def test_hjorth_and_boysens_two_spans():
    assert influence.beam([15, 15], 6)(6) == pytest.approx(3.096)


@pytest.mark.parametrize("spans", influence.LEANDER_BEAMS_M.values(), ids=str)
def test_leanders_beams_against_the_force_method(spans):
    """The inner supports' reactions make the deflection of one long simply supported beam zero there."""
    total, inner, at = sum(spans), np.cumsum(spans)[:-1], 0.4 * spans[0]
    loads = np.linspace(0, total, 301)[:-1]

    def deflection(x, a):
        near, far = np.minimum.outer(x, a), total - np.maximum.outer(x, a)
        return near * far * (total**2 - near**2 - far**2)

    def moment(a):
        return np.minimum(a, at) * (total - np.maximum(a, at)) / total

    reactions = np.linalg.solve(deflection(inner, inner), deflection(inner, loads))
    assert influence.beam(spans, at)(loads) == pytest.approx(moment(loads) - moment(inner) @ reactions, abs=1e-8)


def test_a_table_with_a_jump_and_spreading():
    line = influence.table([0, 4, 4, 10], [0, -0.4, 0.6, 0])
    assert line([-1, 2, 4, 7, 11]) == pytest.approx([0, -0.2, 0.6, 0.3, 0])
    assert influence.beam([10], 5).spread(0.6, (1, 2, 1))(5) == pytest.approx(2.5 - 0.15)


@pytest.mark.parametrize(("span", "cycles"), [(4, 2), (8, 1)])
def test_houtenbos_two_axles(span, cycles):
    points, _ = responder(spans_m=[span]).reversals(Trains.of([train_of("", 80, [4], [1, 1])]), np.arange(2))
    counted = rainflow.count(points)
    assert (counted.weight.sum(), counted.range) == (cycles, pytest.approx(span / 4))


def test_houtenbos_rainflow_example():
    cycles = rainflow.count([0, 410, 365, 369, 359, 411, 0, 410, 362, 370, 362, 410, 239, 242, 116, 182, 0])
    assert sorted({(size / 2, mean) for size, mean, _ in zip(*cycles, strict=True)}) == [
        (1.5, 240.5), (2, 367), (4, 366), (24, 386), (25.5, 384.5), (33, 149), (205, 205), (205.5, 205.5),
    ]  # fmt: skip


@settings(max_examples=40)
@given(
    axles=st.lists(st.tuples(st.floats(0.5, 15), st.floats(50, 250)), min_size=2, max_size=8),
    line=st.sampled_from(
        [
            {"spans_m": [7]},
            {"spans_m": [7], "ends": "clamped", "at_m": 0, "spread_m": 0.6},
            {"spans_m": [12, 18, 9], "at_m": 17},
            {"spans_m": [6, 9], "at_m": 2, "effect": "shear", "modulus_mm3": None, "area_mm2": 1e3},
            {"positions_m": [-2, 1, 3, 8], "ordinates": [0.2, 1, -0.5, 0]},
        ]
    ),
    later_s=st.floats(0.01, 1),
    direction=st.sampled_from([1, -1]),
)
def test_two_trains_at_once_equal_fine_stepping_and_no_peak_is_missed(axles, line, later_s, direction):
    spacings, loads = zip(*axles, strict=True)
    trains = Trains.of([train_of("", 72, spacings[1:], loads), train_of("", 101, spacings[:0:-1], loads)])
    trains.heads[1]["arrival_ns"], trains.heads[1]["direction"], trains.heads[1]["track"] = later_s * NS, direction, 2
    section = responder(**line, tracks={1: 1, 2: -0.4})
    points, _ = section.reversals(trains, np.array([0, 2]))
    stepped = section.stress(trains, np.arange(-0.2, 9, 2e-4))
    slack = 0.005 * np.ptp(stepped)
    assert points.max() >= stepped.max() - 1e-6 and points.min() <= stepped.min() + 1e-6
    if "spans_m" in line and "effect" not in line:  # beside a jump, stepping can miss much
        assert np.ptp(points) <= np.ptp(stepped) + slack
        exact = rainflow.count(points)
        expected = sum(count * size**3 for size, count in peer.count_cycles(stepped.round(7)))
        assert exact.weight @ exact.range**3 == pytest.approx(expected, rel=0.01)
