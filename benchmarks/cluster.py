"""313 bridges of 16 channels at 600 Hz in 1 s frames, through Kafka, monitors, the exporter and InfluxDB.

The broker is Apache Kafka 0.9, because noida-db spends a whole core on saving this much data.
"""

import re
import shutil
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness import bridge_record, show, site_text
from railstream.engine.bridge import Engine
from railstream_services.cluster.clients import Sender
from railstream_services.publisher import send
from tests.fleet import Installation
from tests.servers import Influx, OldKafka, until

BRIDGES, CHANNELS = 313, 16
BACKLOG_S, LIVE_S, WARM_UP_S = 30, 100, 40  # all bridges search for interference at once as they start
BRIDGE, RECORD = bridge_record(minutes=20, trains_per_day=400)
RECORD = replace(RECORD, values=RECORD.values.astype(np.float32))


def frame(bridge, second):
    """Each bridge is at another point of the record, so trains come at all times: one every three minutes."""
    first = 600 * (3 * bridge + second)
    return replace(RECORD.rows(first, first + 600), bridge=f"b{bridge}")


@contextmanager
def installation():
    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.MonkeyPatch.context() as patch,
        OldKafka(Path(folder), 12) as server,
        Installation(
            Path(folder), patch, server.address, api_version="0.9", timeout_s=20, session_timeout_s=30
        ) as kafka,
    ):
        kafka.site.write_text(site_text(BRIDGES, RECORD.channels))
        yield kafka


def started(kafka, count):
    monitors = [kafka.start("monitor", "--site", kafka.site) for _ in range(count)]
    until(lambda: all(len(m.metric("railstream_checkpoint_t")) == 12 // count for m in monitors), "the monitors")
    kafka.publish(frame(bridge, 0) for bridge in range(BRIDGES))
    until(lambda: counted(monitors) == BRIDGES, "the first frames")
    return monitors


def counted(monitors):
    return sum(sum(monitor.metric("railstream_readings_total")) for monitor in monitors)


def backlog(count):
    """Channels that the monitors could keep up with, from how fast they clear a backlog."""
    with installation() as kafka:
        monitors = started(kafka, count)
        for monitor in monitors:
            monitor.pause()
        kafka.publish(frame(bridge, second) for second in range(1, BACKLOG_S + 1) for bridge in range(BRIDGES))
        for monitor in monitors:
            monitor.resume()
        begun = time.perf_counter()
        until(lambda: time.sleep(0.5) or counted(monitors) >= BRIDGES * (BACKLOG_S + 1), "the backlog")
        return BRIDGES * CHANNELS * BACKLOG_S / (time.perf_counter() - begun)


def closing_seconds():
    """The second whose frame closes each passage."""
    closes = {}
    for bridge in range(BRIDGES):
        engine = Engine(BRIDGE)
        for second in range(LIVE_S):
            for result in engine.feed(frame(bridge, second)):
                if result.kind == "passage" and second >= WARM_UP_S:
                    closes[bridge, result.section, result.time_ns] = second
    return closes


def live():
    closes, sent, stored = closing_seconds(), {}, {}

    def note(body):
        for bridge, section, time_ns in re.findall(
            r"^passage,bridge=b(\d+),section=(\w+) .* (\d+)$", body.decode(), re.M
        ):
            stored.setdefault((int(bridge), section, int(time_ns)), time.perf_counter())

    with installation() as kafka, Influx(shutil.which("influxd"), kafka.folder) as influx:
        influx.on_write = note
        until(kafka.start("exporter", "--influx", influx.url).ready)
        (monitor,) = started(kafka, 1)
        begun, busy_s = time.perf_counter(), monitor.metric("process_cpu_seconds_total")[0]
        with closing(Sender(kafka.broker)) as sender:
            for second in range(1, LIVE_S):
                for bridge in range(BRIDGES):
                    sent[bridge, second] = due = begun + second - 1 + bridge / BRIDGES
                    time.sleep(max(due - time.perf_counter(), 0))
                    send(sender, kafka.topics, frame(bridge, second))
            sender.confirm()
        until(lambda: closes.keys() <= stored.keys(), "every passage")
        busy = (monitor.metric("process_cpu_seconds_total")[0] - busy_s) / (time.perf_counter() - begun)
        memory = monitor.metric("process_resident_memory_bytes")[0]
    delays = [stored[key] - sent[key[0], second] for key, second in closes.items()]
    show("one monitor at 5,008 channels in real time: processor", 100 * busy, "% of a core")
    show("  its memory", memory / 1e6, "MB")
    for percentile in (50, 99):
        note = f"{len(delays)} passages"
        show(f"  passage's close to InfluxDB, percentile {percentile}", np.percentile(delays, percentile), "s", note)


def main():
    one, two = np.max([(backlog(1), backlog(2)) for _ in range(3)], axis=0)
    show("one monitor clearing a backlog", one, "channels")
    show("two monitors", two, "channels", f"{two / one:.2f}× one")
    live()
