import numpy as np
import pytest
from scipy import signal

from railstream.signal import filters
from railstream.site.model import Bridge
from railstream.site.signal import Filter
from tests.support import NO_FILTER, bridge, frame, humps, run

UNGATED = {"gate_mpa": 0}


@pytest.mark.parametrize(
    ("settings", "rate", "lines"),
    [
        ({}, 600, [83.5, 116.9, 150.3, 183.7, 217.1, 250.5, 283.9]),  # Grigoriou's comb
        ({"supply_hz": 50}, 600, [100, 150, 200, 250]),
        ({"supply_hz": 60, "harmonics": "odd", "notch_above_hz": 0}, 700, [60, 180, 300]),
        ({}, 100, []),
    ],
)
def test_notch_frequencies(settings, rate, lines):
    assert filters.notch_frequencies(Filter(method="fixed", **settings), rate) == pytest.approx(lines)


@pytest.mark.parametrize("order", [1, 4, 7])
def test_design_and_kernel_equal_scipy(order):
    sos = filters.design(Filter(method="fixed", lowpass_order=order), 600, 144).sos
    notches = [np.concatenate(signal.iirnotch(f, f / 2, 600)) for f in 16.7 * np.arange(5, 18, 2)]
    expected = np.vstack([*notches, signal.butter(order, 75, fs=600, output="sos")])
    values = np.random.default_rng(0).normal(size=(500, 16))
    out = values.copy()
    filters.apply(sos, np.zeros((2 * len(sos), 16)), out, 500)
    assert out == pytest.approx(signal.sosfilt(expected, values, axis=0), abs=1e-11)


def test_no_transient_from_an_offset():
    assert run(bridge(detection=UNGATED), frame(np.full(3000, -400.0), rate=600)).status.max_range_mpa < 1e-9


@pytest.mark.parametrize("supply", [16.7, 50, 60])
def test_notched_harmonics_go_from_the_first_sample_on(supply):
    t = np.arange(6000) / 600
    hum = sum(5 * np.sin(2 * np.pi * f * t + f) for f in supply * np.arange(1, 18, 2) if 75 < f < 290)
    outcome = run(
        bridge(filter={"method": "fixed", "supply_hz": supply}, detection=UNGATED), frame(300 + hum, rate=600)
    )
    assert outcome.status.max_range_mpa < 0.01


def test_the_band_of_wheel_flats_stays_in():
    t = np.arange(6000) / 600
    burst = humps(10, [(2, 7, 20)], 600) * np.sin(2 * np.pi * 50.1 * t)
    gain = 1 / np.sqrt(1 + (np.tan(np.pi * 50.1 / 600) / np.tan(np.pi * 75 / 600)) ** 8)
    assert run(bridge(), frame(burst, rate=600)).status.max_range_mpa == pytest.approx(40 * gain, rel=0.02)


@pytest.mark.parametrize(
    ("gauge", "section", "reading", "peak"),
    [
        ({"unit": "µε"}, {}, 200, 42),
        ({"unit": "m/m", "sign": -1}, {"modulus_gpa": 200, "stress_concentration": 1.5}, -2e-4, 60),
        ({"unit": "mV/V", "gauge_factor": 2}, {"permanent_mpa": 30}, 0.1, 72),  # 4 × 1e-4 / 2 = 200 µε
        ({"unit": "V", "gauge_factor": 2, "excitation_v": 5, "gain": 1000, "bridge_factor": 2}, {}, 1.0, 42),
    ],
)
def test_scaling(gauge, section, reading, peak):
    own = {"id": "s", "gauges": "S1", "curve": {"detail": 71}} | section
    settings = Bridge(id="b", gauge=[{"id": "S1"} | gauge], section=[own], filter=NO_FILTER)
    (passage,) = run(settings, frame(reading * (3 + humps(20, [(5, 2, 1)])))).of("passage")
    assert passage.max_mpa == pytest.approx(peak, abs=0.01)


def test_hot_spot_extrapolation():
    section = {"id": "toe", "gauges": {"near": 1.67, "far": -0.67}, "curve": {"detail": 100}}
    settings = Bridge(id="b", gauge=[{"id": "far"}, {"id": "near"}], section=[section])
    values = np.outer(humps(20, [(5, 2, 1)]), [7, 300, 200])
    status = run(settings, frame(values, names=("other", "near", "far"))).status
    assert status.max_range_mpa == pytest.approx(0.21 * (1.67 * 300 - 0.67 * 200), abs=0.01)
