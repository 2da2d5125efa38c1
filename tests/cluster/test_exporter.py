from collections import Counter

import pytest

from railstream_services.influx.writer import InfluxDownError, InfluxWriter
from tests import fleet
from tests.cli.test_replay import write
from tests.servers import Influx, Stub, certificate, until
from tests.support import cli, program


def stored(influx, measurement, field):
    return Counter(
        (r["bridge"], r["section"], r["time"], r[field]) for r in influx.query(f'SELECT * FROM "{measurement}"')
    )


def wanted(outcomes, kind, field):
    return Counter({(r.bridge, r.section, r.time_ns, getattr(r, field)) for o in outcomes.values() for r in o.of(kind)})


def test_alerts_go_on_while_influxdb_is_down_and_every_point_arrives_once(kafka, influx, monkeypatch):
    monkeypatch.setenv("RAILSTREAM_INFLUX_TOKEN", "hunter2")
    kafka.publish(fleet.frames(stop_s=40))
    monitor, exporter = kafka.monitor(), kafka.start("exporter", "--influx", influx.url, "--instance-id", "x")
    until(lambda: influx.query("SELECT * FROM passage"))
    assert not monitor.metric("railstream_alert_firing")
    influx.stop()
    kafka.publish(fleet.frames(first_s=40))
    until(lambda: len(monitor.metric("railstream_alert_firing")) == 8 and not exporter.ready())
    monitor.caught_up()
    assert monitor.stop() == 0
    kafka.finish()
    exporter.stop(9)
    influx.start()
    assert kafka.cli("exporter", "--influx", influx.url, "--instance-id", "x", "--until-idle").code == 0

    outcomes = fleet.expected()
    for kind, field in (("passage", "damage"), ("status", "damage"), ("alert", "message"), ("health", "noise_mpa")):
        assert stored(influx, kind, field) == wanted(outcomes, kind, field)
    assert sum(stored(influx, "envelope", "high_mpa").values()) == 2 * sum(
        len(o.of("envelope")) for o in outcomes.values()
    )
    (highest,) = influx.query("SELECT max(high_mpa) FROM envelope WHERE bridge = 'north' AND section = 'a'")
    assert highest["max"] == pytest.approx(max(p.max_mpa for p in outcomes["north"].of("passage", "a")), abs=0.01)
    assert influx.tokens == {"Token hunter2"} and "hunter2" not in exporter.log.read_text()


def test_a_rejected_point_blocks_no_other(kafka, influx):
    assert influx.write(b'alert,bridge=other value="text" 1740960000000000000')[0] == 204
    kafka.publish(fleet.frames(["north"]))
    kafka.send(0, b"junk", b'{"type": "status", "format": 1}', topic=kafka.topics.results)
    kafka.finish()
    printed = kafka.cli("exporter", "--influx", influx.url, "--until-idle")
    assert (printed.code, printed.err.count("field type conflict"), printed.err.count("passed over")) == (0, 2, 2)
    assert stored(influx, "passage", "damage") == wanted(fleet.expected(["north"]), "passage", "damage")


def test_replay_writes_to_influxdb_and_names_stay_text(influx, tmp_path):
    name = 'a b,c="d" x=1\\'
    printed = cli("replay", write(tmp_path / "a.csv"), "--bridge", name, "--influx", influx.url, "--json")
    rows = influx.query("SELECT * FROM status")
    assert (rows[-1]["bridge"], rows[-1]["damage"]) == (name[:-1] + "\u29f5", printed.json["sections"][0]["damage"])
    assert "beta" not in rows[-1] and len(influx.query("SELECT * FROM passage")) == 3
    total = influx.query("SELECT sum(damage) FROM spectrum")[0]["sum"]
    assert total == pytest.approx(rows[-1]["damage"], rel=1e-3)


def test_a_replay_that_cannot_reach_influxdb_can_be_run_again(influx, tmp_path, monkeypatch):
    monkeypatch.setattr("railstream_services.influx.writer._REPLAY_WAITS_S", (0,))
    arguments = ("replay", write(tmp_path / "a.csv"), "--out", tmp_path / "out", "--influx", influx.url)
    monkeypatch.setenv("RAILSTREAM_INFLUX_BUCKET", "absent")
    assert cli(*arguments).refused("404")
    monkeypatch.delenv("RAILSTREAM_INFLUX_BUCKET")
    assert cli(*arguments).code == 0 and len(influx.query("SELECT * FROM passage")) == 3


def test_a_mistake_about_tls_costs_no_point(tmp_path):
    pem, key = certificate(tmp_path)
    secure = f'https-enabled = true\nhttps-certificate = "{pem}"\nhttps-private-key = "{key}"\n'
    with Influx(program("influxd"), tmp_path, secure) as server:
        for scheme, cause in (("http", "400 Client sent an HTTP request"), ("https", "CERTIFICATE_VERIFY_FAILED")):
            with pytest.raises(InfluxDownError, match=cause):
                InfluxWriter(f"{scheme}://127.0.0.1:{server.port}", pytest.fail).write(["m v=1 1"])


@pytest.mark.parametrize(("status", "message"), [(400, b"unable to parse 'bad'"), (413, b"large"), (422, b"partial")])
def test_the_answers_of_influxdb_2_that_blame_a_point(status, message):
    written, rejected = [], []

    def answer(path, body, headers):
        return (status, b'{"message": "%b"}' % message) if b"bad" in body else (written.append(body) or 204, b"")

    with Stub(answer) as server:
        InfluxWriter(server.url, rejected.append).write(["first", "bad", "last"])
    assert written == [b"first", b"last"] and len(rejected) == 1
