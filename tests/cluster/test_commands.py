import time

import pytest
from kafka.admin import ConfigResource, KafkaAdminClient

from railstream import wire
from tests import fleet
from tests.servers import free_port, until
from tests.support import cli


def close_to(summary):
    sections = [
        {k: pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for k, v in s.items()}
        for s in summary["sections"]
    ]
    return sections, summary["alerts"]


def told(printed):
    return printed.json["sections"], printed.json["alerts"]


@pytest.mark.parametrize("flags", [("--hours", 0.4), ("--hours", 26, "--triggered")])
def test_a_campaign_published_twice_among_garbage_equals_replay(kafka, tmp_path, flags):
    folder = tmp_path / "campaign"
    cli("simulate", "--out", folder, "--heavier-after", 0, *flags)
    kafka.site = folder / "site.toml"
    garbage = [b"", None, b"\xff" * 9, b'{"type": "strain"}', b"RSSF\x01" + bytes(50)]
    for _ in range(2):
        assert kafka.cli("publish", folder, "--site", kafka.site, "--json").json["messages"] > 100
        kafka.send(kafka.topics.home("simulated"), *garbage)
    replayed = cli("replay", folder, "--site", kafka.site, "--json").json
    assert told(kafka.finish()) == told(kafka.finish()) == close_to(replayed)
    letters = kafka.cli("dead-letters", "list", "--json").json["dead_letters"]
    assert len(letters) == len(list(kafka.broker.read(kafka.topics.dead_letters, [0]))) == 10
    assert letters[3]["reason"] == "bridge: Field required"


def test_real_recordings_without_dates_equal_replay(kafka, data):
    cli("init", data / "lerelva_ntnu", "--unit", "m/m", "--detail", 36, "--out", kafka.site, "--force")
    assert kafka.cli("publish", data / "lerelva_ntnu", "--site", kafka.site).code == 0
    assert told(kafka.finish()) == close_to(cli("replay", data / "lerelva_ntnu", "--site", kafka.site, "--json").json)


def test_publishing_at_a_multiple_of_real_time(kafka, tmp_path, monkeypatch):
    cli("simulate", "--out", tmp_path / "c", "--hours", 0.01)
    started = time.monotonic()
    printed = kafka.cli("publish", tmp_path / "c", "--site", tmp_path / "c/site.toml", "--speed", 18, "--json")
    assert printed.json["messages"] == 36 and time.monotonic() - started >= 2


def test_a_failed_delivery_fails_publish(kafka, tmp_path):
    cli("simulate", "--out", tmp_path / "c", "--hours", 0.01)
    with kafka.broker.admin() as admin:
        spec = {"num_partitions": 4, "replication_factor": 1, "configs": {"max.message.bytes": "1000"}}
        admin.create_topics({f"{kafka.broker.settings.prefix}.readings": spec}, wait_for_metadata=True)
    assert kafka.cli("publish", tmp_path / "c", "--site", tmp_path / "c/site.toml").refused("TooLarge")


def test_a_bridge_added_to_a_running_monitor_gets_its_dead_letters_back(kafka):
    kafka.site.write_text(fleet.site_text(["north"]))
    monitor = kafka.monitor()
    kafka.publish(fleet.frames(["north", "east"]))
    kafka.send(0, b"junk")
    until(lambda: monitor.metric("railstream_dead_letters_total") == [301])
    kafka.site.write_text("[[brigde]]")
    until(lambda: monitor.metric("railstream_site_valid") == [0])
    kafka.site.write_text(fleet.site_text(["north", "east"], detail=50))
    until(lambda: len(monitor.metric("railstream_bridge_halted")) == 2)
    assert "no bridge 'east'" in kafka.cli("dead-letters", "list", "--bridge", "east").out
    assert kafka.cli("dead-letters", "resend", "--json").json == {"sent": 300, "left": 1}
    assert kafka.cli("dead-letters", "resend", "--json").json == {"sent": 0, "left": 1}
    assert monitor.stop() == 0
    found = fleet.figures(kafka.finish().json)
    for name, outcome in fleet.expected(["north", "east"], detail=50).items():
        assert found[name, "a"] == (20, pytest.approx(outcome.status.damage, rel=0.005), pytest.approx(600))
    changes = {r.value for r in kafka.broker.read(kafka.topics.results, range(4)) if r.key.startswith(b'["change"')}
    assert [(c.bridge, c.section, c.setting) for c in map(wire.decode_result, changes)] == [("north", "a", "curve")]


def test_a_backup_carries_the_state_to_new_topics(kafka, tmp_path):
    kafka.publish(fleet.frames(stop_s=310))
    kafka.finish()
    assert kafka.cli("state", "backup", "--out", tmp_path / "backup").code == 0
    assert kafka.cli("state", "backup", "--out", tmp_path / "backup").refused("already")
    kafka.publish(fleet.frames(first_s=310))
    kafka.finish()
    assert kafka.cli("state", "restore", tmp_path / "backup").refused("--force")
    assert kafka.cli("state", "restore", tmp_path / "backup", "--force").code == 0
    assert fleet.figures(kafka.finish().json) == fleet.expected_figures(fleet.expected())
    kafka.settings["partitions"] = 3
    kafka.use_new_topics()
    assert kafka.cli("state", "restore", tmp_path / "backup").code == 0
    kafka.publish(fleet.frames(first_s=310))
    assert fleet.figures(kafka.finish().json) == fleet.expected_figures(fleet.expected())


def test_live_monitoring_carries_on_from_a_replay(kafka, tmp_path):
    cli("simulate", "--out", tmp_path / "c", "--hours", 1.2)
    kafka.site = tmp_path / "c/site.toml"
    first, second = sorted((tmp_path / "c").glob("*.parquet"))
    cli("replay", first, "--site", kafka.site, "--out", tmp_path / "out")
    assert kafka.cli("state", "restore", tmp_path / "out").code == 0
    kafka.cli("publish", second, "--site", kafka.site)
    assert told(kafka.finish()) == close_to(cli("replay", first, second, "--site", kafka.site, "--json").json)


def test_a_checkpoint_topic_that_would_expire_is_refused(kafka):
    with kafka.broker.admin() as admin:
        spec = {"num_partitions": 4, "replication_factor": 1}
        admin.create_topics({f"{kafka.broker.settings.prefix}.checkpoints": spec}, wait_for_metadata=True)
    assert kafka.finish().refused("cleanup.policy=delete", "compact")


def test_new_topics_do_not_rest_on_the_brokers_defaults(kafka):
    resources = [ConfigResource("TOPIC", name) for name in (kafka.topics.readings, kafka.topics.layout)]
    with kafka.broker.admin() as admin:
        readings, layout = (
            {key: one["value"] for key, one in admin.describe_configs([resource])["topic"][resource.name].items()}
            for resource in resources
        )
    assert readings["message.timestamp.type"] == "LogAppendTime" and layout["retention.bytes"] == "-1"
    assert readings["cleanup.policy"] == "delete" and int(readings["max.message.bytes"]) >= 1 << 20


def test_topic_settings_that_the_broker_withholds_are_one_message(kafka, monkeypatch):
    withheld = {"topic": {kafka.topics.readings: {}}}  # what kafka-python makes of an error
    monkeypatch.setattr(KafkaAdminClient, "describe_configs", lambda *_, **__: withheld)
    assert kafka.finish().refused("DescribeConfigs")


def test_a_key_without_its_certificate_is_refused(monkeypatch):
    monkeypatch.setenv("RAILSTREAM_KAFKA_KEY_FILE", __file__)
    assert cli("dead-letters", "list", "--kafka", f"127.0.0.1:{free_port()}").refused("needs a CERT_FILE")


def test_an_absent_broker_is_one_message_without_the_password(tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(fleet.site_text())
    arguments = ("monitor", "--site", tmp_path / "site.toml", "--until-idle", "--kafka", f"127.0.0.1:{free_port()}")
    for name, value in {"PASSWORD": "hunter2", "USERNAME": "u", "TIMEOUT_S": "1"}.items():
        monkeypatch.setenv(f"RAILSTREAM_KAFKA_{name}", value)
    unsecured = cli(*arguments)
    monkeypatch.setenv("RAILSTREAM_KAFKA_SECURITY_PROTOCOL", "SASL_SSL")
    absent = cli(*arguments)
    assert unsecured.refused("SECURITY_PROTOCOL") and absent.code == 1 and "Kafka at 127.0.0.1" in absent.err
    assert "hunter2" not in unsecured.err + absent.err and "Traceback" not in absent.err


def test_axles_and_gauges_through_kafka_equal_replay(kafka, tmp_path):
    cli("simulate", "--out", tmp_path / "c", "--hours", 22, "--triggered", "--axles")
    kafka.site = tmp_path / "c/site.toml"
    assert kafka.cli("publish", tmp_path / "c", "--site", kafka.site).code == 0
    live, replayed = kafka.finish().json, cli("replay", tmp_path / "c", "--site", kafka.site, "--json").json
    for ours, theirs in zip(live["sections"], replayed["sections"], strict=True):
        for name in ("passages", "damage", "covered_s"):
            assert ours[name] == pytest.approx(theirs[name], rel=1e-9)
        # Rounding puts a few cycles from axles on the other side of an edge of the spectrum's classes.
        assert ours["beta"] == pytest.approx(theirs["beta"], abs=1e-5)
        assert ours["axles"].get("ratio", 0) == pytest.approx(theirs["axles"].get("ratio", 0), rel=1e-9)
    assert live["traffic"][0]["untrusted"] == replayed["traffic"][0]["untrusted"] != {}
