"""`serve` under 1,008 channels at 600 Hz over HTTP, and its page on ten simulated years of passages."""

import http.client
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.harness import bridge_record, show, site_text
from railstream import wire
from railstream.clock import DAY_S, NS
from railstream.engine.bridge import Engine
from railstream.site.load import parse_site
from railstream.store.database import Store
from tests.serving import BINARY, Served
from tests.support import frame, humps

BRIDGES, LIVE_S = 63, 45
YEARS, TRAINS_PER_DAY = 10, 200
PAGES = {"fleet page": "/", "section page": "/section?bridge=b0&section=S1", "summary": "/api/v1/sections"}


def time_pages(server, more):
    times = {name: [] for name in PAGES}
    while more(times["summary"]):
        for name, path in PAGES.items():
            started = time.perf_counter()
            assert server.ask(path).status == 200
            times[name].append(1000 * (time.perf_counter() - started))
            time.sleep(0.15)
    for name, ms in times.items():
        show(f"  {name}, slowest of {len(ms)}", max(ms), "ms", f"median {np.median(ms):.0f} ms")


def process_figures(server):
    families = text_string_to_metric_families(server.ask("/metrics").body.decode())
    found = {sample.name: sample.value for family in families for sample in family.samples}
    return found["process_cpu_seconds_total"], found["process_resident_memory_bytes"]


def under_load(folder):
    _, record = bridge_record(minutes=20, trains_per_day=400)
    record = replace(record, values=record.values.astype(np.float32))
    (folder / "site.toml").write_text(site_text(BRIDGES, record.channels))
    late = []

    def second(bridge, number):
        first = 600 * (15 * bridge + number)
        return replace(record.rows(first, first + 600), bridge=f"b{bridge}")

    def log(bridges):
        connection = http.client.HTTPConnection("127.0.0.1", server.port)
        for number in range(1, LIVE_S + 1):
            for bridge in bridges:
                due = begun + number - 1 + bridge / BRIDGES
                time.sleep(max(due - time.perf_counter(), 0))
                connection.request("POST", "/api/v1/readings", wire.encode(second(bridge, number)), BINARY)
                answer = connection.getresponse()
                assert answer.read() and answer.status == 200
                late.append(1000 * (time.perf_counter() - due))

    with Served(folder, "--site", folder / "site.toml") as server:
        server.post(second(bridge, 0) for bridge in range(BRIDGES))
        server.summary()
        busy_s, begun = process_figures(server)[0], time.perf_counter()
        loggers = [threading.Thread(target=log, args=[range(first, BRIDGES, 7)]) for first in range(7)]
        for logger in loggers:
            logger.start()
        time_pages(server, lambda _: any(logger.is_alive() for logger in loggers))
        (now_s, memory), elapsed_s = process_figures(server), time.perf_counter() - begun
        covered = [section["covered_s"] for section in server.summary()["sections"]]
        assert len(late) == BRIDGES * LIVE_S and np.allclose(covered, LIVE_S + 1)
    show("  acknowledgement, percentile 99", np.percentile(late, 99), "ms", f"median {np.median(late):.0f} ms")
    show("  processor", 100 * (now_s - busy_s) / elapsed_s, "% of a core", f"{memory / 1e6:.0f} MB")


def ten_years(folder):
    """The engine counts one short record a day. The store gets copies of its results for the day's other trains."""
    text = site_text(1, ["S1"], 'recording = "triggered"\nmax_silence_hours = 48')
    engine, random = Engine(parse_site(text).bridge[0]), np.random.default_rng(1)
    with Store(folder / "data") as store, store.transaction():
        for day in range(round(YEARS * 365.25)):
            values = humps(20, [(5, 8, random.uniform(150, 400))], rate=20)
            results = engine.feed(replace(frame(values, day * DAY_S, 20, ends_record=True), bridge="b0"))
            for result in list(results):
                if copies := {"passage": TRAINS_PER_DAY, "status": 24}.get(result.kind):
                    bare = replace(result, trace=None) if result.kind == "passage" else result
                    step_ns = DAY_S * NS // copies
                    results += [replace(bare, time_ns=result.time_ns - n * step_ns) for n in range(1, copies)]
            store.add(results)
        store.put_engine(engine)
        print(f"  on {store.value('SELECT count(*) FROM passages'):,} passages of one section")
    with Served(folder) as server:
        server.ask("/healthz")
        time_pages(server, lambda times: len(times) < 15)


def main():
    print(f"  {BRIDGES} bridges of 16 channels in 1 s binary frames")
    for case in (under_load, ten_years):
        with tempfile.TemporaryDirectory() as folder:
            case(Path(folder))
