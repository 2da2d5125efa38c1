import gzip
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from railstream.clock import NS, to_ns
from railstream.errors import RailstreamError
from railstream.recordings.campaign import open_file
from railstream.recordings.table import ReadOptions
from railstream.units import recognise

START = datetime(2025, 3, 14, 13, 30, tzinfo=UTC)
VALUES = np.round(np.random.default_rng(0).normal(0, 50, 300), 2)


def read(path, **options):
    (recording,), warnings = open_file(path, ReadOptions(**options)), []
    parts = list(recording.samples(list(recording.channels), warnings.append))
    return recording, parts, warnings


def table(stamp=lambda t: t.isoformat(timespec="milliseconds"), header="time,S1 (um/m)", rate=100, start=START):
    times = [start + timedelta(seconds=n / rate) for n in range(len(VALUES))]
    return header + "\n" + "".join(f"{stamp(t)},{value:.2f}\n" for t, value in zip(times, VALUES, strict=True))


def saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "file"


def milliseconds(pattern):
    return lambda t: t.strftime(pattern.replace("%f", f"{t.microsecond // 1000:03d}"))


PLAIN = table()
FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.replace("um/m", "µm/m").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "gzip": gzip.compress(PLAIN.encode()),
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "padded": PLAIN.replace(",", "   "),
    "spaces after commas": PLAIN.replace(",", ", "),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "quoted": '"' + PLAIN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "title": "Bridge 7, east span\nLogger,CR6\n\n" + PLAIN,
    "unit row": table(header="TIME,S1\nUTC,[microstrain]"),
    "empty rows": PLAIN.replace("\n", "\n,\n\n", 40),
    "no last line end": PLAIN[:-1],
    "offset": table(lambda t: t.astimezone(ZoneInfo("Asia/Kolkata")).isoformat(timespec="milliseconds")),
    "day first": table(milliseconds("%d/%m/%Y %H:%M:%S.%f")),
    "month first": table(milliseconds("%m/%d/%Y %I:%M:%S.%f %p")),
    "month name": table(milliseconds("%d-%b-%y %H:%M:%S.%f")),
    "split": table(milliseconds("%d.%m.%Y,%H:%M:%S.%f"), "Date,Time,S1 [µε]"),
    "whole seconds": table(lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
    "epoch": table(lambda t: f"{t.timestamp():.2f}"),
    "epoch milliseconds": table(lambda t: round(t.timestamp() * 1000)),
    "excel": table(lambda t: f"{t.timestamp() / 86400 + 25569:.11f}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(tmp_path, form):
    recording, (part, *rest), warnings = read(saved(tmp_path, FORMS[form]))
    assert [(c.name, recognise(c.unit)) for c in recording.channels.values()] == [("S1", "um/m")]
    assert (recording.rate_hz, warnings) == (100, [])
    assert abs(part.start_ns - to_ns(START)) <= 1000
    assert np.concatenate([p.values[:, 0] for p in (part, *rest)]).tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,S1\n", {}, "no rows"),
        (bytes(range(256)), {}, "neither text"),
        (b"PAR1 and no more", {}, "Parquet file is damaged"),
        (gzip.compress(PLAIN.encode())[:200], {}, "cut short"),
        ("x" * (3 << 20), {}, "longer than 1 MiB"),
        (",".join(["1.5"] * 5000), {}, "at most 4096 columns"),
        ("t,a,a\n0,1,2\n0.1,1,2\n", {}, "2 columns are named 'a'"),
        (table(milliseconds("%d/%m/%Y %H:%M:%S.%f"), start=START.replace(day=4)), {}, "--date-order"),
        ("1,5\n2,25\n3,5\n", {}, "--decimal"),
        ("time,S1\n0,1\n10,2\n20,3\n", {}, "--time-unit"),
        ("time,S1\n0.3,1\n0.2,2\n0.1,3\n", {}, "backwards"),
        (PLAIN, {"timezone": "Mars/Olympus"}, "unknown time zone"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_cannot_be_read_says_why(tmp_path, content, options, message):
    with pytest.raises(RailstreamError, match=message):
        read(saved(tmp_path, content), **options)


def test_a_file_cut_off_in_mid_write(tmp_path):
    _, parts, warnings = read(saved(tmp_path, PLAIN[:-2]))
    assert np.concatenate([p.values[:, 0] for p in parts]).tolist() == VALUES[:-1].tolist()
    assert warnings == ["line 301 is cut short and was left out"]


def test_a_bad_cell_is_missing_and_its_line_is_named(tmp_path):
    lines = PLAIN.splitlines(keepends=True)
    lines[100] = lines[100].split(",")[0] + ",oops\n"
    _, (part,), warnings = read(saved(tmp_path, "".join(lines)))
    assert np.flatnonzero(np.isnan(part.values)).tolist() == [99]
    assert warnings == ["line 101: 'oops' in S1 is not a number"]


@pytest.mark.parametrize("rate", [50, 250, 600, 1024, 2000])
def test_rate_and_gaps_from_stamps_in_milliseconds(tmp_path, rate):
    rows = np.delete(np.arange(20_000), np.arange(9000, 9100))
    text = "time (ms),S1\n" + "".join(f"{round(1000 * n / rate)},{n}\n" for n in rows.tolist())
    recording, parts, _ = read(saved(tmp_path, text))
    assert recording.rate_hz == rate
    assert [len(p.values) for p in parts] == [9000, 10_900]
    assert parts[1].start_ns / NS == pytest.approx(9100 / rate, abs=1e-3)


def test_local_time_across_the_autumn_change(tmp_path):
    start = datetime(2025, 10, 25, 23, 30, tzinfo=UTC)
    path = saved(
        tmp_path,
        table(lambda t: f"{t.astimezone(ZoneInfo('Europe/Oslo')):%Y-%m-%d %H:%M:%S}", rate=1 / 30, start=start),
    )
    _, (part,), _ = read(path, timezone="Europe/Oslo")
    assert (part.start_ns, len(part.values)) == (to_ns(start), 300)
    with pytest.raises(RailstreamError, match="--timezone"):
        read(path)


def test_parquet_with_units_in_its_metadata_and_nulls(tmp_path):
    schema = pa.schema(
        [("when", pa.timestamp("ms", "Europe/Oslo")), pa.field("S1", pa.int16(), metadata={"unit": "ue"})]
    )
    times = [START + timedelta(milliseconds=20 * n) for n in range(4)]
    parquet.write_table(pa.table([times, [1, None, 3, 4]], schema=schema), tmp_path / "file")
    recording, (part,), _ = read(tmp_path / "file")
    assert (recording.channels["S1"].unit, recording.rate_hz, part.start_ns) == ("ue", 50, to_ns(START))
    np.testing.assert_equal(part.values[:, 0], [1, np.nan, 3, 4])


def test_a_decompression_bomb_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "file", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "S1\n" + "1.5\n" * 20_000_000)
    with pytest.raises(RailstreamError, match="times its size"):
        read(tmp_path / "file")
