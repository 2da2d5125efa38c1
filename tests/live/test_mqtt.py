"""The MQTT inlet against Mosquitto with TLS and a password."""

from contextlib import ExitStack

import numpy as np
import pytest

from railstream import wire
from railstream.errors import RailstreamError
from railstream.frames import StrainFrame
from railstream_services.gateway.intake import Gateway
from railstream_services.gateway.mqtt import MqttInlet
from railstream_services.process import Process
from railstream_services.site_file import SiteFile
from tests.servers import Mosquitto, until

PASSWORD = "pass wörd"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, PASSWORD) as server:
        yield server


@pytest.fixture
def inlet(broker, site, monkeypatch):
    """Starts one with the right settings but for those given. Returns its process, which has what it `stored`."""

    def start(**changes):
        process = Process()
        process.stored = []
        for name, value in (
            {"username": "railstream", "password": PASSWORD, "ca_file": broker.ca_file} | changes
        ).items():
            monkeypatch.setenv(f"RAILSTREAM_MQTT_{name.upper()}", str(value))
        process.spawn(MqttInlet(Gateway(process, SiteFile(site), process.stored.extend), broker.address).run)
        stack.callback(process.join)
        return process

    with ExitStack() as stack:
        yield start


def test_readings_up_to_the_largest_arrive_also_those_sent_meanwhile(broker, inlet):
    values = np.random.default_rng(1).normal(size=(70_000, 2))
    large, small = wire.messages(StrainFrame("north", 0, 200.0, ("a", "b"), values))
    first = inlet()
    until(lambda: broker.publish([small]) or first.stored, "the subscription")
    first.join()
    broker.publish([large, small])
    second = inlet()
    until(lambda: [reading.message for reading in second.stored[-2:]] == [large, small], "what the broker held")
    assert len(large) > 999_000 and not first.troubles and not second.troubles


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password": "hunter2"}, "the broker refuses: Not authorized"),
        ({"ca_file": "", "tls": "true"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"ca_file": ""}, "set RAILSTREAM_MQTT_TLS"),
    ],
)
def test_a_connection_that_fails_says_why(inlet, changes, cause):
    (trouble,) = until(inlet(**changes).troubles.copy).values()
    assert cause in trouble and "hunter2" not in trouble


def test_two_processes_with_one_client_id_are_told(inlet):
    both = inlet(), inlet()
    assert until(lambda: any("CLIENT_ID" in str(process.troubles) for process in both))


def test_settings_that_cannot_work_are_refused(inlet, site):
    for changes, cause in (({"username": ""}, "needs a USERNAME"), ({"ca_file": site}, "not a certificate")):
        with pytest.raises(RailstreamError, match=cause):
            inlet(**changes)
