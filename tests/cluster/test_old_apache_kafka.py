"""A second opinion from Apache Kafka 0.9 on what noida-db cannot show: eviction, SIGKILL of the broker, and TLS."""

import os
import signal
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests import fleet
from tests.cluster.test_failures import counted, partitions
from tests.servers import Program, free_port, until
from tests.support import lacking, program


@pytest.fixture
def old(tmp_path, monkeypatch):
    libraries = os.environ.get("RAILSTREAM_TEST_OLD_KAFKA") or lacking(
        "RAILSTREAM_TEST_OLD_KAFKA names no Kafka 0.9 jars"
    )
    java = [program("java"), "-Xmx400m", "-cp", Path(libraries) / "*"]
    keeper, plain, secure = free_port(), free_port(), free_port()
    store = ["-keystore", tmp_path / "keys.p12", "-storepass", "only-a-test", "-alias", "broker"]
    keytool = program("keytool")
    subprocess.run(
        [keytool, "-genkeypair", *store, "-keyalg", "RSA", "-dname", "CN=test", "-ext", "san=ip:127.0.0.1"], check=True
    )
    subprocess.run([keytool, "-exportcert", *store, "-rfc", "-file", tmp_path / "ca.pem"], check=True)
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SSL://127.0.0.1:{secure}"
    (tmp_path / "zk").write_text(
        f"dataDir={tmp_path}/zk.d\nclientPort={keeper}\nclientPortAddress=127.0.0.1\ntickTime=500\n"
    )
    (tmp_path / "k").write_text(
        f"broker.id=0\nlog.dirs={tmp_path}/k.d\nzookeeper.connect=127.0.0.1:{keeper}\nzookeeper.session.timeout.ms=3000\n"
        f"listeners={listeners}\nadvertised.listeners={listeners}\nnum.partitions=4\n"
        "offsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\ncontrolled.shutdown.enable=false\n"
        f"ssl.keystore.location={tmp_path}/keys.p12\nssl.keystore.type=PKCS12\nssl.enabled.protocols=TLSv1.2\n"
        "ssl.keystore.password=only-a-test\nssl.key.password=only-a-test\n"
    )
    with ExitStack() as stack:
        zookeeper = [*java, "org.apache.zookeeper.server.ZooKeeperServerMain", tmp_path / "zk"]
        stack.enter_context(Program(zookeeper, tmp_path / "zk.log", keeper))
        server = stack.enter_context(Program([*java, "kafka.Kafka", tmp_path / "k"], tmp_path / "k.log", plain))
        kafka = stack.enter_context(fleet.Installation(tmp_path, monkeypatch, f"127.0.0.1:{plain}", api_version="0.9"))
        # Before version 0.10.1 a topic is made by asking for it.
        with closing(kafka.broker.producer()) as producer:
            for topic in ("readings", "results", "checkpoints", "dead-letters", "layout"):
                producer.partitions_for(f"{kafka.broker.settings.prefix}.{topic}")
        kafka.server, kafka.secure = server, f"127.0.0.1:{secure}"
        yield kafka


def test_eviction_a_killed_broker_and_tls(old, monkeypatch):
    old.publish(fleet.frames(stop_s=200))
    doomed, survivor = old.monitor(), old.monitor()
    until(lambda: partitions(doomed) == partitions(survivor) == 2 and counted(doomed), "a fair share")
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

    old.address = old.secure
    monkeypatch.setenv("RAILSTREAM_KAFKA_SECURITY_PROTOCOL", "SSL")
    assert old.finish().code == 1, "the broker's certificate is not trusted yet"
    monkeypatch.setenv("RAILSTREAM_KAFKA_CA_FILE", str(old.folder / "ca.pem"))
    old.assert_equal_to(fleet.expected())
