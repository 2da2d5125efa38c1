"""A second opinion from Apache Kafka 0.9 on what noida-db cannot show: eviction, SIGKILL of the broker, and TLS."""

import signal

import pytest

from tests import fleet
from tests.cluster.test_failures import counted, partitions
from tests.servers import OldKafka, until


@pytest.fixture
def old(tmp_path, monkeypatch):
    with (
        OldKafka(tmp_path, 4) as server,
        fleet.Installation(tmp_path, monkeypatch, server.address, api_version="0.9") as kafka,
    ):
        kafka.server = server
        yield kafka


def test_eviction_a_killed_broker_and_tls(old, monkeypatch):
    assert old.topics.partitions == 4
    doomed, survivor = old.monitor(), old.monitor()
    until(lambda: partitions(doomed) == partitions(survivor) == 2, "a fair share")
    old.publish(fleet.frames(stop_s=200))
    until(lambda: counted(doomed), "some work")
    doomed.stop(signal.SIGKILL)
    old.publish(fleet.frames(first_s=200, stop_s=400))
    until(lambda: partitions(survivor) == 4, "the eviction")

    old.server.stop(signal.SIGKILL)
    until(lambda: not survivor.ready(), "the monitor to notice")
    old.server.start()
    until(survivor.ready, "the monitor to carry on")
    old.publish(fleet.frames(first_s=400))
    survivor.caught_up()
    assert survivor.stop() == 0

    old.address = old.server.secure_address
    monkeypatch.setenv("RAILSTREAM_KAFKA_SECURITY_PROTOCOL", "SSL")
    assert old.finish().refused("CERTIFICATE_VERIFY_FAILED")
    monkeypatch.setenv("RAILSTREAM_KAFKA_CA_FILE", str(old.folder / "ca.pem"))
    old.assert_equal_to(fleet.expected())
