import json
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from railstream import wire
from railstream.errors import RailstreamError
from railstream.frames import AXLE, AxleFrame, StrainFrame
from tests.support import MONDAY_NS, bridge, frame, humps, run

STRAIN = {"type": "strain", "bridge": "b1", "start": "2025-03-03T01:00:00.000000007+01:00", "rate_hz": 600}
GOOD = wire.encode(frame([1.5, 2.5]))


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def strain(**changes):
    return json.dumps(STRAIN | {"channels": {"S1": [1]}} | changes).encode()


def test_a_frame_written_from_the_specification():
    body = struct.pack("<4sBBBxqdIH", b"RSSF", 1, 1, 3, MONDAY_NS, 600.0, 2, 2)
    body += b"\x02\x00b1" + b"\x02\x00S1" + b"\x03\x00S\xc2\xb5" + struct.pack("<4h", 1, -2, -32768, 4)
    read = wire.decode(sealed(body))
    assert (read.bridge, read.start_ns, read.rate_hz, read.channels) == ("b1", MONDAY_NS, 600, ("S1", "Sµ"))
    assert read.ends_record
    np.testing.assert_equal(read.values, [[1, -2], [np.nan, 4]])


def test_json_strain_keeps_nanoseconds_and_nulls():
    read = wire.decode(strain(channels={"S1": [0.1, None], "S2": [3, 4]}))
    assert (read.start_ns, read.channels) == (MONDAY_NS + 7, ("S1", "S2"))
    np.testing.assert_equal(read.values, [[0.1, 3], [np.nan, 4]])


@given(arrays(st.sampled_from([np.float32, np.float64]), st.tuples(st.integers(0, 9), st.just(2))))
def test_strain_comes_back_exactly(values):
    np.testing.assert_equal(wire.decode(wire.encode(StrainFrame("b", 0, 1.0, ("a", "b"), values))).values, values)


def test_axles_come_back():
    axles = np.array([(MONDAY_NS + 1, 225.0, 25.0, np.nan, 0.9, 7, 1, 2, -1, 1)] * 3000, AXLE)
    sent = AxleFrame("b", "d", axles, ("", "wagon"), True)
    read = wire.decode(wire.encode(sent.rows(0, wire.most_rows(sent))))
    assert read.vehicles[read.axles["vehicle"][0]] == "wagon"
    np.testing.assert_equal(read.axles[0].tolist()[:-1], axles[0].tolist()[:-1])


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "neither"),
        (b"{", "Invalid JSON"),
        (b" " * 1_000_001, "at most 1000000 bytes"),
        (GOOD[:-1], "checksum"),
        (GOOD[:4] + b"\x02" + GOOD[5:], "format 2"),
        (b"RSSF\x02", "format 2"),
        (strain(format=-1), "no format -1"),
        (wire.encode(StrainFrame("b" * 121, 0, 1.0, ("a",), np.ones((1, 1)))), "at most 120 characters"),
        (sealed(GOOD[:-8]), "does not match 2 rows"),
        (strain(format=2, novelty=1), "format 2"),
        (strain(start="2025-03-03T00:00:00"), "zone"),
        (strain(start="9999-03-03T00:00:00Z"), "outside the years"),
        (strain(rate_hz=0), "rate 0 Hz"),
        (strain(channels={"a": [1], "b": []}), "differ in length"),
        (strain(channels={"a": ["1"]}), "channels.a.0"),
        (strain(type="wind"), "'strain', 'axles'"),
        (strain(unit="V"), "unit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_says_why(message, reason):
    with pytest.raises(RailstreamError, match=reason):
        wire.decode(message)


@given(st.lists(st.tuples(st.integers(0, len(GOOD) - 5), st.integers(0, 255)), max_size=4), st.integers(0, 8))
def test_a_mangled_frame_with_a_true_checksum_is_read_or_refused(changes, cut):
    body = bytearray(GOOD[:-4])
    for place, value in changes:
        body[place] = value
    try:
        read = wire.decode(sealed(bytes(body[: len(body) - cut])))
    except RailstreamError as error:
        assert str(error)
    else:
        assert read.values.size <= 4


def test_results_come_back():
    results = run(bridge(alert=[{"rule": "passage_stress", "limit": 9}]), frame(humps(20, [(5, 2, 50)]))).results
    assert len({result.kind for result in results}) == 6
    assert [wire.decode_result(wire.encode_result(r)).as_dict() for r in results] == [r.as_dict() for r in results]
