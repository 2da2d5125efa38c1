import signal
from dataclasses import replace

import pytest

from railstream.results import Alert
from railstream_services.embedded.notices import Notices
from tests import fleet
from tests.servers import until

OVERLOAD = 'alert = [{rule = "passage_stress", limit = 30}]\n'


def with_overload(site, more=""):
    site.write_text(fleet.site_text(["north"], more=more).rpartition("alert =")[0] + OVERLOAD)


def told(hook, rule):
    return [(alert["section"], alert["state"]) for alert in hook.alerts if alert["rule"] == rule]


def test_retries_survive_a_kill_and_results_reach_influx(serve, site, hook, influx):
    with_overload(site)
    hook.status = 500
    server = serve("--site", site, "--webhook", hook.url + "/secret-path", "--influx", influx.url)
    server.post(fleet.frames(["north"], stop_s=120))
    assert "answers 500" in server.trouble("Webhook")
    server.stop(signal.SIGKILL)
    hook.status = 200
    server.start()
    raised = server.summary()["alerts"]
    until(lambda: len(hook.alerts) >= len(raised) >= 2)
    sent = [{name: alert[name] for name in raised[0]} for alert in hook.alerts]
    assert sorted(sent, key=lambda alert: alert["time"]) == raised
    assert hook.attempts[0] == hook.alerts[0]["id"] and "secret-path" not in server.log.read_text()
    stored = until(lambda: len(rows := influx.query("SELECT * FROM passage WHERE section = 'a'")) >= 3 and rows)
    shown = server.json("/api/v1/passages?bridge=north&section=a")["passages"][::-1]
    assert [row["damage"] for row in stored[:3]] == [row["damage"] for row in shown[:3]]
    envelopes = until(lambda: len(rows := influx.query("SELECT * FROM envelope WHERE section = 'a'")) >= 11 and rows)
    direct = [one.high_mpa[0] for one in fleet.expected(["north"])["north"].of("envelope")]
    assert [row["high_mpa"] for row in envelopes[:11]] == pytest.approx(direct[:11], abs=0.1)
    assert b'railstream_alert_firing{bridge="north",kind="passage_stress"' in server.ask("/metrics").body


def test_a_logger_that_stops_in_mid_train_still_alerts_and_is_missed(serve, site, hook):
    with_overload(site, f"silent_after_hours = {8 / 3600}")
    server = serve("--site", site, "--webhook", hook.url)
    server.post(fleet.frames(["north"], stop_s=20))
    until(lambda: told(hook, "silent") and len(told(hook, "passage_stress")) == 2)
    assert b"Silent" in server.ask("/").body
    server.crash()
    server.post(fleet.frames(["north"], 20, 60))
    until(lambda: len(told(hook, "silent")) >= 2)
    assert told(hook, "silent")[:2] == [("(bridge)", "firing"), ("(bridge)", "resolved")]
    assert len({alert["id"] for alert in hook.alerts if alert["rule"] == "passage_stress"}) == 2


def test_an_early_alert_that_later_data_do_not_confirm_is_withdrawn():
    notices, alert = Notices(0.0), Alert("b", "s", 1, "rate", "firing", "warning", 2.0, 1.0, "too high", 1)
    assert notices.to_send([], [alert], idle=False) == []
    assert notices.to_send([], [alert], idle=True) == [alert]
    assert notices.to_send([], [alert], idle=True) == []
    assert [one.state for one in notices.to_send([], [], idle=False)] == ["resolved"]
    for final, news in ((alert, False), (replace(alert, value=3.0), True)):
        assert notices.to_send([], [alert], idle=True) == [alert]
        assert notices.to_send([final], [], idle=False) == [final] * news
