from dataclasses import replace

import numpy as np
import pytest
import rainflow as peer
from hypothesis import given, settings
from hypothesis import strategies as st

from railstream.clock import DAY_S, HOUR_S, NS
from railstream.engine.bridge import Engine
from railstream.frames import AXLE, AxleFrame
from railstream.simulation.campaign import Campaign
from railstream.site.load import parse_site
from railstream.site.model import Bridge
from railstream.traffic.batch import Trains
from railstream.traffic.load_models import train_of
from railstream.traffic.matching import Ratio
from railstream.traffic.response import Responder
from railstream.traffic.trains import ANNEX_D, MIXES
from tests.support import MONDAY_NS, cut, en1993_life, run

PAIR = train_of("pair", 72, [9], [160, 160])
SHORT = {"spans_m": [4], "modulus_mm3": 2e6, "dynamic_factor": False}  # 0.5 MPa for 1 kN
ONE = 2 / en1993_life(80)


def site(influence=SHORT, section=None, **more):
    own = {"id": "s", "curve": {"detail": 71}, "influence": influence} | (section or {})
    return Bridge(**{"id": "b", "detector": [{"id": "d"}], "section": [own]} | more)


def axles(train, at_s, number, **changes):
    found, speed = np.zeros(len(train.loads_kn), AXLE), train.speed_kmh / 3.6
    found["time_ns"] = MONDAY_NS + np.rint((at_s + train.positions_m / speed) * NS).astype(np.int64)
    values = {"load_kn": train.loads_kn, "speed_m_s": speed, "spacing_m": np.diff(train.positions_m, prepend=0)}
    values |= {"quality": 1, "train": number, "number": np.arange(len(found)) + 1, "track": 1, "direction": 1}
    for name, value in (values | changes).items():
        found[name] = value
    return found


def frame(*parts, detector="d", **more):
    return AxleFrame("b", detector, np.concatenate(parts), **more)


def standard_days(days):
    day = [ANNEX_D[number] for number, count in MIXES["standard"].items() for _ in range(count)]
    order = np.random.default_rng(0).permutation(67)
    return [day[order[n % 67]] for n in range(67 * days)]


WEEK = frame(*(axles(train, n * DAY_S / 67, n + 1) for n, train in enumerate(standard_days(7))))
BEAM = {"spans_m": [10], "modulus_mm3": 2e7}


def test_the_standard_mix_through_a_detector_gives_the_load_models_damage():
    outcome = run(site(BEAM), [WEEK])
    status, traffic = outcome.status, outcome.engine.traffic()
    assert status.damage == pytest.approx(0.04604 * 7 / 365.25, rel=5e-4)
    assert (status.passages, status.axles["over_code"]) == (469, pytest.approx(1, abs=0.004))
    assert status.damage_rates["day"] == pytest.approx(0.04604 / 365.25, rel=0.1)
    assert traffic.mt_per_year == pytest.approx(24.95 * 10 / 9.81, rel=0.004)
    loads = WEEK.axles["load_kn"]
    assert traffic.equivalent_axle_kn["welded"] == pytest.approx(1.14 * np.mean(loads**5) ** 0.2)
    assert traffic.axle_histogram[22] == (loads == 225).sum() and traffic.validity == 1


def test_the_residue_carries_from_train_to_train():
    line = {"spans_m": [8, 8], "at_m": 3.5, "modulus_mm3": 4e6, "tracks": {1: 1, 2: -1}}
    loads = np.random.default_rng(0).uniform(50, 200, 12)
    trains = [replace(PAIR, loads_kn=np.array([load, load])) for load in loads]
    outcome = run(site(line), [frame(*(axles(t, 100 * n, n + 1, track=1 + n % 2) for n, t in enumerate(trains)))])
    section = Responder.of(outcome.engine.bridge.section[0].influence)
    history = [(-1) ** n * section.stress(Trains.of([t]), np.arange(-0.1, 2, 1e-4)) for n, t in enumerate(trains)]
    expected = sum(count / en1993_life(size) for size, count in peer.count_cycles(np.concatenate(history).round(7)))
    assert outcome.status.damage == pytest.approx(expected, rel=1e-3)
    assert outcome.status.damage > 1.2 * sum(passage.damage for passage in outcome.of("passage"))


def test_trains_that_meet_on_the_bridge_superpose():
    detectors = [
        {"id": "d", "track": 1, "distance_m": 200},
        {"id": "e", "track": 2, "direction": -1, "distance_m": -400},
    ]
    settings = site(SHORT | {"tracks": {1: 1, 2: 0.5}}, detector=detectors)
    outcome = run(settings, [frame(axles(PAIR, 0, 1), detector="e"), frame(axles(PAIR, 10, 1))], restoring=True)
    (passage,) = outcome.of("passage")
    assert (passage.time_ns, passage.max_mpa) == (MONDAY_NS + 20 * NS, pytest.approx(120))


DAY = replace(WEEK, axles=WEEK.axles[WEEK.axles["train"] <= 67])


@settings(max_examples=20)
@given(edges=st.lists(st.integers(0, len(DAY)), max_size=15), seed=st.integers(0, 9))
def test_cutting_repeats_and_reordering_change_nothing(edges, seed):
    random = np.random.default_rng(seed)
    flagged = DAY.axles.copy()
    flagged["quality"][flagged["train"] % 9 == 1] = 0.5
    expected = run(site(BEAM), [replace(DAY, axles=flagged)])
    twice = np.concatenate((flagged, flagged[random.random(len(flagged)) < 0.2]))
    jumbled = replace(DAY, axles=twice[np.argsort(twice["time_ns"] + random.uniform(0, 20 * NS, len(twice)))])
    outcome = run(site(BEAM), [*cut(jumbled, edges), jumbled], restoring=True)
    assert [(p.time_ns, p.flag) for p in outcome.of("passage")] == [(p.time_ns, p.flag) for p in expected.of("passage")]
    for name in ("damage", "covered_s", "beta", "cycles"):
        assert getattr(outcome.status, name) == pytest.approx(getattr(expected.status, name), rel=1e-9)


@pytest.mark.parametrize("lacking", [("train",), ("train", "number"), ("train", "number", "spacing_m"), ("speed_m_s",)])
def test_trains_are_found_without_their_numbers(lacking):
    bare = DAY.axles.copy()
    for name in lacking:
        bare[name] = np.nan if name.endswith(("_m", "_s")) else 0
    status = run(site(BEAM), [replace(DAY, axles=bare)]).status
    assert (status.passages, status.damage) == (67, pytest.approx(0.04604 / 365.25, rel=5e-4))


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"quality": [1, 0.74]}, "low quality score"),
        ({"speed_m_s": 8}, "too slow"),
        ({"speed_m_s": [20, 29]}, "speed changed"),
        ({"speed_m_s": 0}, "speed missing or impossible"),
        ({"load_kn": [900, 100]}, "load above max_axle_kn"),
        ({"load_kn": [-160, 400]}, "load missing, zero or negative"),
        ({"load_kn": [np.nan, 400]}, "load missing, zero or negative"),
        ({"load_kn": 16}, "loads so low that they look like tonnes"),
        ({"spacing_m": [0, 0.01]}, "impossible spacing"),
        ({"spacing_m": [0, np.inf]}, "impossible spacing"),
        ({"number": [1, 3]}, "missing axles"),
    ],
)
@pytest.mark.parametrize("place", [0, 2])
def test_an_untrusted_train_is_flagged_and_substituted(changes, flag, place):
    parts = [axles(PAIR, 100 * n, n + 1) for n in range(4)]
    for name, value in changes.items():
        parts[place][name] = value
    outcome = run(site(axles={"overload_kn": 300}), [frame(part) for part in parts], restoring=True)
    assert outcome.status.damage == pytest.approx(4 * ONE)
    assert [(p.train, p.flag) for p in outcome.of("passage")][place] == (str(place + 1), flag)
    traffic = outcome.engine.traffic()
    assert (traffic.validity, traffic.untrusted, outcome.of("alert")) == (0.75, {flag: 1}, [])


def test_with_no_trusted_train_there_is_no_number():
    outcome = run(site(), [frame(axles(PAIR, 0, 1, load_kn=16))])
    assert (outcome.status.covered_s, outcome.engine.traffic().without_substitute) == (0, 1)


def test_the_late_tail_of_a_train_is_no_new_train():
    first, second = axles(ANNEX_D[8], 0, 1), axles(ANNEX_D[8], 100, 2)
    assert run(site(), [frame(first[:-4]), frame(second), frame(first[-4:])]).status.passages == 2


def test_an_outage_a_backfill_and_a_wild_time():
    hourly = [frame(axles(PAIR, HOUR_S * n, n + 1)) for n in range(200)]
    lacking = run(site(), hourly[:50] + hourly[150:])
    assert lacking.status.coverage == pytest.approx(98 / 199, abs=1e-3)
    assert [gap.lost_s / HOUR_S for gap in lacking.of("gap")] == [pytest.approx(101, abs=0.01)]
    wild = frame(axles(PAIR, 2e9, 999))
    status = run(site(), [*hourly[:50], wild, *hourly[150:], *hourly[50:150], *hourly]).status
    assert (status.passages, status.time_ns // NS) == (201, MONDAY_NS // NS + 199 * HOUR_S)
    assert status.coverage == pytest.approx(1, abs=0.006)


def test_overloads_and_damage_by_vehicle():
    heavy = axles(PAIR, 100, 7, load_kn=[320, 160], vehicle=[1, 0])
    outcome = run(site(axles={"overload_kn": 250}), [frame(heavy, axles(PAIR, 9000, 8), vehicles=("coach", "crane"))])
    assert [(a.state, a.value) for a in outcome.of("alert")] == [("firing", 320), ("resolved", 320)]
    assert "train 7 on track 1" in outcome.of("alert")[0].message
    assert list(outcome.status.axles["damage_by_vehicle"]) == ["crane", "coach"]


def test_history_feeds_life_and_beta():
    history = [{"years": 10, "mix": "standard", "mt_per_year": 24.964 / 2}, {"years": 5, "mix": "standard"}]
    known = {"reliability": {"variables": {"traffic": {"cov": 0}}}}  # as the history's traffic is
    new, old = (run(site(BEAM, known, service_years=3, **more), [WEEK]).status for more in ({}, {"history": history}))
    assert old.prior_damage == pytest.approx(10 * 0.04604, rel=1e-3)
    assert new.remaining_life_years - old.remaining_life_years == pytest.approx(10, abs=0.05)
    assert old.beta == pytest.approx(run(site(BEAM, known, service_years=13), [WEEK]).status.beta, abs=0.01)


def simulated(hours, **more):
    campaign = Campaign(hours, 2, 300, axles=True, interference_microstrain=0, **more)
    return campaign, parse_site(campaign.site_text()).bridge[0], list(campaign.readings())


@pytest.fixture(scope="module")
def both():
    return simulated(6)


def test_with_both_the_gauge_counts_and_the_axles_check_it(both):
    campaign, settings, readings = both
    stringer, girder, ungauged = run(settings, readings, restoring=True).engine.statuses()
    gauged = run(settings, campaign.frames()).engine.statuses()
    assert [stringer.damage, girder.damage] == [status.damage for status in gauged[:2]]
    assert girder.axles["clock_offset_s"] == pytest.approx(7, abs=0.5) and girder.axles["filled"] == 0
    assert girder.axles["ratio_lower"] - 0.02 < 1 < girder.axles["ratio_upper"] + 0.02
    assert girder.axles["matched"] > 0.9 * girder.passages
    assert ungauged.passages == len(campaign.crossings) and ungauged.damage > 0


@pytest.mark.parametrize(("span", "modulus", "published"), [(5, 1.2e7, 1.08), (50, 4e8, 1.03)])
def test_errors_in_axle_loads_raise_the_damage_about_as_verdenius_found(span, modulus, published):
    noisy = WEEK.axles.copy()
    noisy["load_kn"] *= np.random.default_rng(0).normal(1, 0.05, len(noisy))
    settings = site({"spans_m": [span], "modulus_mm3": modulus}, {"curve": {"kind": "welded", "detail": 71}})
    ratio = run(settings, [replace(WEEK, axles=noisy)]).status.damage / run(settings, [WEEK]).status.damage
    assert ratio == pytest.approx(published, abs=0.04)  # their traffic is not the standard mix


@pytest.mark.parametrize("outage", ["no frames", "dead gauge", "to the end", "late backfill"])
def test_axles_fill_an_outage_and_nothing_counts_twice(both, outage):
    campaign, settings, readings = both
    start_ns = campaign.start_ns + 2 * HOUR_S * NS
    end_ns = start_ns + (9 if outage == "to the end" else 2) * HOUR_S * NS
    lost = [one for one in readings if not isinstance(one, AxleFrame) and start_ns <= one.start_ns < end_ns]
    dead = {one: replace(one, values=one.values * np.nan) for one in lost if outage == "dead gauge"}
    kept = [dead.get(one, one) for one in readings if one in dead or one not in lost]
    status, whole = run(settings, kept + lost * (outage == "late backfill")).status, run(settings, readings).status
    assert status.axles["filled"] > 25 and abs(status.passages - whole.passages) <= 1
    assert status.damage == pytest.approx(whole.damage, rel=0.15)
    assert 0.96 * 6 * HOUR_S < status.covered_s <= 6 * HOUR_S


@pytest.mark.parametrize("clock_off_hours", [0, 0.6])
def test_axles_fill_a_triggered_loggers_short_outage_unless_its_clock_is_wrong(clock_off_hours):
    campaign, settings, readings = simulated(9, triggered=True)
    hours = {
        one: (one.start_ns - campaign.start_ns) / NS / HOUR_S for one in readings if not isinstance(one, AxleFrame)
    }
    lost = [one for one, hour in hours.items() if 6.2 <= hour < 8]
    kept = [
        replace(one, start_ns=one.start_ns + round(clock_off_hours * HOUR_S) * NS) if one in hours else one
        for one in readings
        if one not in lost
    ]
    status = run(settings, sorted(kept, key=lambda one: one.end_ns)).status
    if clock_off_hours:
        before_the_gauge = sum(one.time_s < clock_off_hours * HOUR_S for one in campaign.crossings)
        assert status.passages <= len(campaign.crossings) + before_the_gauge
    else:
        assert len(lost) > 10 and len(lost) - 2 <= status.axles["filled"] <= len(lost)
        assert status.passages == len(campaign.crossings) - len(lost) + status.axles["filled"]


def test_a_loss_of_stiffness_is_flagged_within_fifty_trains():
    campaign, settings, readings = simulated(22, triggered=True)
    change_ns = campaign.start_ns + round(campaign.crossings[150].time_s - 5) * NS
    softer = [
        replace(one, values=one.values * [1, 1 / 0.9])
        if one.start_ns > change_ns and not isinstance(one, AxleFrame)
        else one
        for one in readings
    ]
    (alert,) = [one for one in run(settings, softer).of("alert") if one.rule == "response_ratio"]
    trains = sum(campaign.start_ns + crossing.time_s * NS < alert.time_ns for crossing in campaign.crossings) - 150
    assert alert.section == "girder" and 5 < trains <= 50 and "rise" in alert.message


@pytest.mark.parametrize("scatter", [0.03, 0.1])
def test_a_year_of_scatter_and_seasons_is_no_shift(scatter):
    ratio, days = Ratio(), np.arange(36_500) / 100
    logs = np.random.default_rng(1).normal(0, scatter, len(days)) + 0.015 * np.sin(2 * np.pi * days / 365)
    worst = 0.0
    for value in np.exp(logs).tolist():
        ratio.add(value, 1.0)
        if shift := ratio.shift(0.05):
            worst = max(worst, abs(shift[0]) / shift[1])
    assert 0.3 < worst < 1


def test_a_line_can_be_added_to_a_monitored_section(both):
    campaign, settings, readings = both
    engine = Engine(parse_site(replace(campaign, axles=False).site_text()).bridge[0])
    half = len(readings) // 2
    for reading in readings[:half]:
        if not isinstance(reading, AxleFrame):
            engine.feed(reading)
    engine.configure(settings)
    for reading in readings:
        engine.feed(reading)
    engine.finish()
    assert engine.statuses()[0].damage == pytest.approx(run(settings, readings).status.damage, rel=1e-9)
