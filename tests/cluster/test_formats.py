"""What a later release has written to Kafka is refused, and left as it is."""

import json

import pytest

from railstream import wire
from railstream.engine.bridge import Engine
from railstream.site.load import parse_site
from railstream.store.database import Store
from tests import fleet
from tests.support import cli

NEWER = ("has format 2", "Upgrade it")


def contents(kafka, topic, partitions=4):
    return sorted((one.partition, one.offset, one.value) for one in kafka.broker.read(topic, range(partitions)))


@pytest.mark.parametrize(("key", "value"), [(b"marker", b'{"format": 2}'), (b"a new kind of key", b"RSCP\x02\x00")])
def test_the_checkpoint_topic(kafka, tmp_path, key, value):
    kafka.publish(fleet.frames(["north"], stop_s=2))
    kafka.send(kafka.topics.home("north"), value, topic=kafka.topics.checkpoints, key=key)
    before = contents(kafka, kafka.topics.checkpoints)
    with Store(tmp_path / "backup") as store, store.transaction():
        store.put_engine(Engine(parse_site(fleet.site_text()).bridge[0]))
    assert kafka.finish().refused(kafka.topics.checkpoints, *NEWER)
    assert kafka.cli("state", "restore", tmp_path / "backup", "--force").refused(*NEWER)
    assert kafka.cli("state", "backup", "--out", tmp_path / "new").refused(*NEWER)
    assert contents(kafka, kafka.topics.checkpoints) == before and not (tmp_path / "new").exists()


def test_the_layout_topic(kafka):
    kafka.send(0, b'{"format": 2}', topic=kafka.topics.layout)
    with kafka.broker.admin() as admin:
        admin.delete_topics([kafka.topics.dead_letters])
        assert kafka.finish().refused(kafka.topics.layout, *NEWER)
        assert kafka.topics.dead_letters not in admin.list_topics()
    assert len(contents(kafka, kafka.topics.layout, 1)) == 2


def test_a_reading_is_kept_whole_and_a_result_waits_for_the_next_release(kafka, influx, tmp_path, monkeypatch):
    reading = b"RSSF\x02 and whatever follows"
    kafka.send(0, reading)
    assert kafka.finish().code == 0
    ((_, _, letter),) = contents(kafka, kafka.topics.dead_letters, 1)
    assert b"Upgrade it" in letter and letter.endswith(b"\n" + reading)

    passage = fleet.expected(["north"], fleet.frames(["north"], stop_s=40))["north"].of("passage")[0]
    kafka.send(
        0, json.dumps(json.loads(wire.encode_result(passage)) | {"format": 2}).encode(), topic=kafka.topics.results
    )
    export = ("exporter", "--influx", influx.url, "--until-idle")
    assert kafka.cli(*export).refused(*NEWER)
    follower = cli("serve", "--follow", kafka.address, "--data", tmp_path / "page", "--port", 0)
    assert follower.code == 1 and "Upgrade it" in follower.err
    monkeypatch.setattr(wire, "WIRE_FORMAT", 2)
    assert kafka.cli(*export).code == 0
    assert [row["damage"] for row in influx.query("SELECT * FROM passage")] == [passage.damage]
