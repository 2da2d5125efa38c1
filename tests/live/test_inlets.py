"""Each inlet gives the figures of `replay`, across kills in mid-train and data sent again."""

import gzip
import io
import json
import shutil
import signal
import threading
from contextlib import suppress
from dataclasses import replace
from http.client import HTTPException

import numpy as np
import pytest
from pyarrow import csv, parquet

from railstream import wire
from railstream.clock import NS
from railstream_services.gateway.folder import FolderInlet
from railstream_services.gateway.intake import Gateway
from railstream_services.process import Process
from railstream_services.site_file import SiteFile
from tests import fleet
from tests.servers import Mosquitto, until
from tests.serving import BINARY
from tests.support import cli

FRAMES = fleet.frames(["north"])
MID_TRAIN = (8, 110, 211)  # frames


def text(first=0, stop=None):
    record = fleet.record("north")
    stamps = np.datetime_as_string(np.datetime64(record.start_ns, "ns") + np.arange(len(record)) * (NS // 200), "ms")
    rows = zip(stamps[first:stop], record.values[first:stop].tolist(), strict=True)
    return "time,a,b\n" + "".join(f"{stamp}Z,{a!r},{b!r}\n" for stamp, (a, b) in rows)


@pytest.fixture
def replayed(tmp_path, site):
    (tmp_path / "all.csv").write_text(text())
    summary = cli("replay", tmp_path / "all.csv", "--site", site, "--json").json
    assert all(section["passages"] == 20 and section["damage"] > 0 for section in summary["sections"])
    return summary


def reaches(server, wanted):
    covered = pytest.approx([section["covered_s"] for section in wanted["sections"]], abs=1e-4)
    until(lambda: [section["covered_s"] for section in server.summary()["sections"]] == covered, "all the data")
    return server.summary()


def covered_s(server):
    return server.summary()["sections"][0]["covered_s"]


def test_http_with_kills_at_any_moment(serve, site, replayed):
    server, at = serve("--site", site), 0
    for frame in MID_TRAIN:
        server.post(FRAMES[at:frame])
        at, killer = frame, threading.Timer(0.02, server.stop, [signal.SIGKILL])
        killer.start()
        with suppress(OSError, HTTPException):
            while at < frame + 50 and server.offer(FRAMES[at]).status == 200:
                at += 1
        killer.join()
        server.start()
        assert covered_s(server) >= 2 * at - 1e-6  # nothing that was acknowledged is lost
    server.post(FRAMES[at:] + FRAMES[100:120])
    summary = server.summary()
    assert summary["sections"] == replayed["sections"] and summary["alerts"] == replayed["alerts"]
    assert len(server.json("/api/v1/passages?bridge=north&section=a")["passages"]) == 20
    assert server.stop() == 0
    server.start()
    assert server.summary() == summary


def test_mqtt_with_kills_and_a_bad_message(serve, site, replayed, tmp_path):
    messages = [wire.encode(frame) for frame in FRAMES]
    with Mosquitto(tmp_path) as broker:
        server = serve("--site", site, "--mqtt", broker.address)
        until(lambda: "subscribed" in server.log.read_text())
        broker.publish(messages[:110])
        server.stop(signal.SIGKILL)
        broker.publish(messages[100:211])  # while it is away
        server.start()
        until(lambda: covered_s(server) > 230)
        server.crash()
        broker.publish([b"no reading", *messages[211:]])
        assert reaches(server, replayed)["sections"] == replayed["sections"]
        assert "neither a JSON object" in server.trouble("MQTT message")
    assert server.trouble("cannot connect").startswith("MQTT at")


def test_a_message_for_an_unknown_bridge_counts_once_the_site_has_it(serve, site, tmp_path):
    with Mosquitto(tmp_path) as broker:
        server = serve("--site", site, "--mqtt", broker.address)
        until(lambda: "subscribed" in server.log.read_text())
        broker.publish(map(wire.encode, fleet.frames(["east"], stop_s=36) + FRAMES[:1]))
        until(lambda: covered_s(server))
        site.write_text(fleet.site_text(["north", "east"]))
        until(lambda: fleet.figures(server.summary()).get(("east", "a"), [0])[0] == 1, "its passage")


def test_folder_with_files_that_grow_rotate_and_come_again(serve, site, replayed, tmp_path):
    (folder := tmp_path / "drop").mkdir()
    server, current, first = serve("--site", site, "--watch", folder), folder / "current.csv", text(0, 44_000)
    # It stops in mid-train, and in mid-number: the digits so far would read as a jump of hundreds of microstrain.
    cut = first.index("\n", first.index("00:00:17.000")) - 16
    cut = first.rindex(",", 0, cut + 16) + 2
    current.write_text(first[:cut])
    until(lambda: covered_s(server) > 16.9)
    server.crash()
    with current.open("a") as file:
        file.write(first[cut:-1])  # a last line without its end
    current.rename(folder / "2025-03-03.csv")
    current.write_text(text(44_000, 84_400))
    until(lambda: covered_s(server) > 421)
    server.crash()
    (folder / "notes.dat").write_text("nothing\nto see\n")
    shutil.copy(folder / "2025-03-03.csv", folder / "again.csv")
    current.write_text(text(80_000))  # overwritten, with an overlap
    assert reaches(server, replayed)["sections"] == replayed["sections"]
    assert server.trouble("notes.dat")
    (folder / "undated.csv").write_text("t,a,b\n" + "".join(f"{n / 200},1,2\n" for n in range(400)))
    assert "no dates" in server.trouble("undated.csv")


@pytest.mark.parametrize(
    ("name", "content", "rows"),
    [
        ("a.csv", text(0, 400).encode("utf-16"), 400),
        ("a.csv", text(0, 400)[:-3].encode(), 399),
        ("a.csv.gz", gzip.compress(text(0, 400).encode()), 400),
        ("a.csv.gz", gzip.compress(text(0, 400)[:-3].encode()), 399),
        ("a.parquet", None, 400),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_the_folder_holds_back_only_a_last_row_that_may_be_cut(site, tmp_path, name, content, rows):
    (folder := tmp_path / "drop").mkdir()
    if content:
        (folder / name).write_bytes(content)
    else:
        parquet.write_table(csv.read_csv(io.BytesIO(text(0, 400).encode())), folder / name)
    stored = []
    inlet = FolderInlet(Gateway(Process(), SiteFile(site), stored.extend), folder, None)
    inlet.look()
    inlet.look()
    assert sum(len(wire.decode(reading.message)) for reading in stored) == rows


def test_a_simulated_campaign_with_axles_through_the_folder(serve, tmp_path):
    campaign = tmp_path / "campaign"
    assert cli("simulate", "--out", campaign, "--hours", 1, "--seed", 3).code == 0
    wanted = cli("replay", campaign, "--site", campaign / "site.toml", "--json").json
    summary = reaches(serve("--site", campaign / "site.toml", "--watch", campaign), wanted)
    assert fleet.figures(summary) == {key: pytest.approx(value) for key, value in fleet.figures(wanted).items()}


def test_axles_go_to_each_bridge_that_lists_their_detector(serve, site):
    line = "{spans_m = [10], modulus_mm3 = 5e6}"
    site.write_text(
        "".join(
            f'[[bridge]]\nid = "{name}"\ndetector = [{{id = "{detector}"}}]\n'
            f'section = [{{id = "s", curve = {{detail = 71}}, influence = {line}}}]\n'
            for name, detector in (("one", "d"), ("two", "d"), ("other", "e"))
        )
    )
    axles = [
        {"time": f"2025-03-03T06:00:{seconds:06.3f}Z", "load_kn": 200, "speed_kmh": 72}
        for seconds in (0, 0.125, 0.6, 0.725, 0.95, 1.075, 1.55, 1.675)
    ]
    server, body = serve("--site", site), {"type": "axles", "detector": "d", "axles": axles}
    assert json.loads(server.ask("/api/v1/readings", json.dumps(body)).body) == {"bridges": ["one", "two"]}
    assert [section["passages"] for section in server.summary()["sections"]] == [1, 1, 0]
    refused = server.ask("/api/v1/readings", json.dumps(body | {"detector": "x"}))
    assert refused.status == 400 and b"no bridge lists the detector 'x'" in refused.body


def test_the_gateway_in_front_of_kafka_and_the_page_behind_it(serve, kafka, tmp_path):
    kafka.site.write_text(fleet.site_text(["north"]))
    gateway = serve("--site", kafka.site, "--kafka", kafka.address, command="gateway")
    gateway.post(FRAMES[:110])
    gateway.crash()
    gateway.post(FRAMES[100:200])
    if kafka.server:
        kafka.server.pause()
        assert gateway.offer(FRAMES[200]).status == 503
        kafka.server.resume()
    gateway.post([*FRAMES[200:-1], replace(FRAMES[-1], ends_record=True)])
    assert gateway.ask("/api/v1/readings", b"{}", BINARY).status == 400 and gateway.stop() == 0
    wanted = fleet.expected_figures(fleet.expected(["north"]))
    assert fleet.figures(kafka.finish().json) == wanted

    page = serve("--follow", kafka.address)
    until(lambda: fleet.figures(page.summary()) == wanted, "the cluster's figures")
    until(lambda: len(page.json("/api/v1/passages?bridge=north&section=a")["passages"]) == 20)
    assert b"Spectrum against" in page.ask("/section?bridge=north&section=a").body
    assert page.offer(FRAMES[0]).status == 404
