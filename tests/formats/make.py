"""`python -m tests.formats.make FOLDER` has the product write a sample of each format. All data are simulated.

Run it, into a new folder beside this file, when a format gets a new version. Released samples never change.
"""

import base64
import json
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from railstream import wire
from railstream.engine.bridge import Engine
from railstream.frames import AxleFrame
from railstream.results import KINDS
from railstream.simulation.campaign import Campaign
from railstream.site.load import parse_site
from tests.fleet import Installation
from tests.servers import until
from tests.serving import Served
from tests.support import ROOT

CAMPAIGN = Campaign(1, 4, 300, triggered=True, axles=True)
_MORE = """
[[bridge.section]]
id = "bar"
gauges = "stringer"
permanent_mpa = 150
stress_concentration = 3
curve = { kind = "ribbed", hardness_hv = 265, root_radius_mm = 0.2, kt = 2.8, yield_mpa = 500, microplasticity = true }
alert = [{ rule = "passage_stress", limit = 200 }]
"""


def _text(message):
    return message and base64.b64encode(message).decode()


def _readings():
    """Two trains, the third up to its middle, and the rest of that."""
    readings = list(CAMPAIGN.readings())
    third = [one for one in readings if not isinstance(one, AxleFrame)][2]
    return [*readings[: readings.index(third)], third.rows(0, 2500)], third.rows(2500, len(third))


def _engine(folder, site_text):
    """A checkpoint in mid-train, the reading that follows it, and one result of each kind."""
    (readings, rest), engine = _readings(), Engine(parse_site(site_text).bridge[0])
    engine.envelope_s, engine.outlooks = 10, True
    results = [result for frame in readings for result in engine.feed(frame)]
    (folder / "checkpoint.bin").write_bytes(engine.save())
    (folder / "strain.bin").write_bytes(wire.encode(rest))
    (folder / "axles.json").write_bytes(wire.encode(next(one for one in readings if isinstance(one, AxleFrame))))
    results += engine.feed(rest) + engine.finish()
    figures = {one.section: [one.passages, one.cycles, one.max_range_mpa, one.damage] for one in engine.statuses()}
    (folder / "figures.json").write_text(json.dumps(figures, indent=1))

    results += engine.configure(parse_site(site_text.replace("detail = 80", "detail = 71")).bridge[0])
    results += engine.feed(replace(rest, start_ns=readings[0].start_ns + 10**11))
    results += engine.feed(replace(rest, start_ns=rest.start_ns + 10**12, values=rest.values * [np.nan, 1]))
    by_kind = {one.kind: one for one in sorted(results, key=lambda one: len(wire.encode_result(one)))}
    assert by_kind.keys() == KINDS.keys(), KINDS.keys() - by_kind.keys()
    (folder / "results.jsonl").write_bytes(b"\n".join(map(wire.encode_result, by_kind.values())) + b"\n")


def _store(folder, scratch):
    (scratch / "watched").mkdir()
    with Served(scratch, "--site", folder / "site.toml", "--watch", scratch / "watched") as served:
        until(lambda: (scratch / "data/railstream.db.watched").exists(), "the watched folder's memory")
        served.post(_readings()[0])
        served.summary()
        served.stop()
    shutil.copytree(scratch / "data", folder / "store", ignore=shutil.ignore_patterns("*.lock", "*-shm"))


def _topics(folder, scratch):
    with pytest.MonkeyPatch.context() as patch, Installation(scratch, patch) as kafka:
        shutil.copy(folder / "site.toml", kafka.site)
        kafka.publish(_readings()[0])
        kafka.send(0, b"no reading")
        assert kafka.finish().code == 0
        partitions = {"layout": 1, "dead_letters": 1, "checkpoints": kafka.topics.partitions}
        records = [
            {"topic": name, "partition": one.partition, "key": _text(one.key), "value": _text(one.value)}
            for name, count in partitions.items()
            for one in kafka.broker.read(getattr(kafka.topics, name), range(count))
        ]
    (folder / "topics.json").write_text(json.dumps(records, indent=1))


def main(folder):
    folder.mkdir()
    site_text = CAMPAIGN.site_text().replace("simulated = true", "simulated = true\npassages_per_day = 100") + _MORE
    (folder / "site.toml").write_text(site_text)
    for page in sorted(ROOT.glob("docs/*.md")):
        for number, example in enumerate(re.findall(r"```toml\n(format = .*?)```", page.read_text(), re.S), 1):
            (folder / f"site-{page.stem}-{number}.toml").write_text(example)
    _engine(folder, site_text)
    for make in (_store, _topics):
        with tempfile.TemporaryDirectory() as scratch:
            make(folder, Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
