"""The compose file's services, by their own command lines, against local servers. Only addresses differ."""

import json
import shutil
import subprocess
import time
import urllib.parse
from dataclasses import replace

import numpy as np
import pytest
import yaml

from railstream import wire
from railstream.clock import NS
from railstream.frames import StrainFrame
from railstream.simulation import live
from tests.deploy.test_files import COMPOSE, DEPLOY
from tests.servers import Program, Service, Stub, fetch, free_port, until
from tests.support import program

TOKEN = "a-token-for-this-test"


def start_ours(kafka, influx, name, port):
    service = COMPOSE["services"][name]
    local = {"RAILSTREAM_KAFKA": kafka.address, "RAILSTREAM_SITE": str(kafka.site), "RAILSTREAM_INFLUX": influx.url}
    local |= {"RAILSTREAM_HOST": "127.0.0.1", "RAILSTREAM_WRITE_TOKEN": TOKEN}
    env = {key: local.get(key, value) for key, value in service["environment"].items()} | {"RAILSTREAM_PORT": str(port)}
    return kafka.enter_context(Service(service["command"], kafka.folder / f"{name}.log", env))


def start_theirs(kafka, name, binary, edit):
    folder, port = shutil.copytree(DEPLOY / name, kafka.folder / name), free_port()
    config = yaml.safe_load((folder / f"{name}.yml").read_text())
    edit(config)
    (folder / f"{name}.yml").write_text(yaml.safe_dump(config))
    flags = [
        flag.replace(f"=/{name}", f"={folder}/data").replace(f"=/etc/{name}", f"={folder}")
        for flag in COMPOSE["services"][name]["command"]
    ]
    command = [program(binary), *flags, f"--web.listen-address=127.0.0.1:{port}"]
    return kafka.enter_context(Program(command, kafka.folder / f"{name}.log", port))


def filled(query):
    values = {"$timeFilter": "time > now() - 7d", "$__interval": "1h", "$__rate_interval": "5m"}
    for name, value in (values | {"${bridge:regex}": "simulated", "${section:regex}": "girder"}).items():
        query = query.replace(name, value)
    return query


def test_from_a_reading_to_the_webhook_and_every_panel(kafka, influx):
    received = []
    hook = kafka.enter_context(Stub(lambda path, body, _: (received.append((path, json.loads(body))), (200, b""))[1]))
    rule = '[[bridge.section.alert]]\nrule = "damage_rate"\nlimit = 1e-6\n'
    kafka.site.write_text(live.site_text().replace("# This section has no gauge", rule + "# This"))
    port = free_port()
    ours = {name: start_ours(kafka, influx, name, port) for name in ("gateway", "monitor", "exporter", "simulator")}

    def to_the_hook(config):
        config["route"].update(group_wait="1s", group_interval="1s")
        for receiver in config["receivers"]:
            receiver["webhook_configs"] = [{"url": f"{hook.url}/{receiver['name']}"}]

    def to_our_ports(config):
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{alertmanager.port}"]
        for job in config["scrape_configs"]:
            port = COMPOSE["services"][job["job_name"]]["environment"]["RAILSTREAM_METRICS_PORT"]
            assert job["static_configs"][0]["targets"] == [f"{job['job_name']}:{port}"]
            job["static_configs"][0]["targets"] = [f"127.0.0.1:{ours[job['job_name']].port}"]

    alertmanager = start_theirs(kafka, "alertmanager", "prometheus-alertmanager", to_the_hook)
    prometheus = start_theirs(kafka, "prometheus", "prometheus", to_our_ports)

    def delivered():
        alerts = [(path, alert["labels"]) for path, body in received for alert in body["alerts"]]
        return [(path, labels["section"]) for path, labels in alerts if labels["alertname"] == "DamageRateHigh"]

    assert until(delivered, "the webhook")[0] == ("/engineers", "girder")
    until(lambda: ours["monitor"].metric("railstream_bridge_data_timestamp")[0] > time.time() - 5, "live data")
    # A backfilled record with a dropout, so that there is a gap to show.
    record = next(one for one in live.live(int(time.time() - 4 * 86_400) * NS, 1) if isinstance(one, StrainFrame))
    message = wire.encode(replace(record, values=record.values * np.array([1, np.nan]), ends_record=True))
    headers = {"Content-Type": "application/octet-stream", "Authorization": f"Bearer {TOKEN}"}
    assert fetch(f"http://127.0.0.1:{port}/api/v1/readings", message, headers)[0] == 200
    until(lambda: influx.query("SELECT * FROM gap WHERE section = 'girder'"), "the export")
    for service in ours.values():
        assert until(service.ready) and fetch(service.url + "/healthz")[0] == 200
        metrics = fetch(service.url + "/metrics")[1]
        subprocess.run([program("promtool"), "check", "metrics"], input=metrics, check=True)

    def promql(expr):
        answer = json.loads(
            fetch(f"http://127.0.0.1:{prometheus.port}/api/v1/query?{urllib.parse.urlencode({'query': expr})}")[1]
        )
        return [
            row["metric"] | {"value": float(row["value"][1])}
            for row in answer["data"]["result"]
            if row["value"][1] != "NaN"
        ]

    shown = {}
    for path in (DEPLOY / "grafana/dashboards").iterdir():
        board = json.loads(path.read_text())
        for variable in board["templating"]["list"]:
            shown[variable["name"]] = [row["value"] for row in influx.query(filled(variable["query"]))]
        for panel in board["panels"]:
            for target in panel["targets"]:
                ask, query = (promql, target["expr"]) if "expr" in target else (influx.query, target["query"])
                rows = until(lambda ask=ask, query=query: ask(filled(query)), query, 20)
                assert all(any(row[column] is not None for row in rows) for column in rows[0]), query
                shown[path.stem, panel["title"], panel["type"]] = rows

    assert (shown["bridge"], shown["section"]) == (["simulated"], ["cross girder", "girder", "stringer"])
    beta = pytest.approx(
        ours["monitor"].metric('railstream_section_beta{bridge="simulated",section="girder"}')[0], abs=0.05
    )
    assert shown["section", "β at the end of service", "stat"][0]["last"] == beta
    listed = {row["section"]: row["beta"] for row in shown["fleet", "Sections, lowest β first", "table"]}
    assert shown["section", "β", "timeseries"][-1]["β"] == listed["girder"] == beta
    damage = pytest.approx(
        ours["monitor"].metric('railstream_section_damage{bridge="simulated",section="girder"}')[0], rel=0.1
    )
    assert shown["section", "Damage", "stat"][0]["last"] == damage
    assert sum(row["damage"] for row in shown["section", "Damage by range, MPa", "barchart"]) == damage
    assert len(shown["section", "Passages", "table"]) == 100
    assert "missing samples" in {row["reason"] for row in shown["section", "Gaps", "table"]}
    assert ("girder", "damage_rate") in {(r["section"], r["rule"]) for r in shown["fleet", "Firing now", "table"]}
    assert [service.stop() for service in ours.values()] == [0, 0, 0, 0]
