import json
import re
import runpy
import subprocess
import sys

import yaml

from railstream.simulation import live
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def passes(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=ROOT, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_compose_file_is_valid_with_generated_secrets(tmp_path):
    (tmp_path / "env").write_text(passes(sys.executable, DEPLOY / "generate_secrets.py"))
    passes(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")
    config = passes(program("docker-compose"), "--env-file", tmp_path / "env", "--profile", "simulator", "config")
    assert (tmp_path / "env").read_text().split()[0].partition("=")[2] in config


def test_every_container_is_pinned_checked_and_on_loopback():
    for name, service in COMPOSE["services"].items():
        assert "healthcheck" in service, name
        assert "build" in service or service["image"].rpartition(":")[2].count(".") == 2, name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir(), source


def test_alert_rules():
    passes(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in passes(program("promtool"), "test", "rules", ROOT / "tests/deploy/rules_test.yml")


def test_alerts_are_routed_by_team():
    config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
    for team in ("engineers", "operators"):
        assert passes(program("amtool"), "config", "routes", "test", config, f"team={team}").strip() == team


def test_generated_files_are_current():
    assert (DEPLOY / "site/site.toml").read_text() == live.site_text()
    built = runpy.run_path(DEPLOY / "grafana/build_dashboards.py")["dashboards"]()
    assert {path.stem: json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir()} == built


def test_panels_use_provisioned_sources_and_do_not_overlap():
    sources = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/railstream.yml").read_text())["datasources"]
    known = [{"type": source["type"], "uid": source["uid"]} for source in sources]
    for path in (DEPLOY / "grafana/dashboards").iterdir():
        panels = json.loads(path.read_text())["panels"]
        assert all(target["datasource"] in known for panel in panels for target in panel["targets"])
        places = [panel["gridPos"] for panel in panels]
        cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
        assert len(set(cells)) == len(cells) and max(x for x, _ in cells) == 23
        assert len({panel["id"] for panel in panels}) == len(panels)


def test_names_in_queries_are_escaped():
    texts = "".join(path.read_text() for path in (DEPLOY / "grafana/dashboards").iterdir())
    assert set(re.findall(r"\$\{?(?:bridge|section)[:\w]*", texts)) == {"${bridge:regex", "${section:regex"}
