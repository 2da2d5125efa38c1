"""Readings from an MQTT broker at QoS 1. The broker keeps what is not acknowledged, also while we are away."""

from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from railstream.errors import RailstreamError
from railstream_services.addresses import host_and_port
from railstream_services.gateway.intake import Gateway, Reading, StoppingError
from railstream_services.process import log
from railstream_services.settings import MqttSettings

_RETRY_S = 1.0


class MqttInlet:
    def __init__(self, gateway: Gateway, address: str) -> None:
        if (place := host_and_port(address)) is None:
            raise RailstreamError("--mqtt is HOST:PORT")
        self._gateway, self._process, self._source = gateway, gateway.process, f"MQTT at {address}"
        self._host, self._port = place
        self._answer: Any = None
        """The broker's to the present connection."""
        self._settings = settings = MqttSettings.read()
        self._client = paho.Client(CallbackAPIVersion.VERSION2, settings.client_id, False, manual_ack=True)
        if settings.username:
            self._client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        if settings.tls or settings.ca_file:
            try:
                self._client.tls_set(str(settings.ca_file) if settings.ca_file else None)
            except OSError as error:
                raise RailstreamError(f"RAILSTREAM_MQTT_CA_FILE is not a certificate in PEM: {error}") from None
        self._client.on_connect, self._client.on_subscribe = self._connected, self._subscribed
        self._client.on_message = self._take

    def run(self) -> None:
        with suppress(StoppingError):
            while not self._process.stopping:
                problem = self._session()
                if not self._process.stopping:
                    self._process.trouble(self._source, problem)
                self._process.sleep(_RETRY_S)
        self._client.disconnect()

    def _session(self) -> str:
        """Why it ended. paho raises only while it connects."""
        self._answer = None
        try:
            self._client.connect(self._host, self._port)
            while not self._process.stopping and self._client.loop(0.2) == paho.MQTT_ERR_SUCCESS:
                pass
        except OSError as error:
            return f"cannot connect: {error}"
        if self._answer is None:
            return "the broker hung up without an answer; if this port has TLS, set RAILSTREAM_MQTT_TLS"
        if self._answer.is_failure:
            return f"the broker refuses: {self._answer}"
        return (
            "the connection was lost; if that repeats, see that no other process has the same RAILSTREAM_MQTT_CLIENT_ID"
        )

    def _connected(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._answer = reason
        if reason.is_failure:
            return
        try:
            client.subscribe(self._settings.topic, qos=1)
        except ValueError as error:
            raise RailstreamError(f"RAILSTREAM_MQTT_TOPIC: {error}") from None

    def _subscribed(self, client: paho.Client, _: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        granted = reasons[0].value == 1
        self._process.trouble(self._source, None if granted else f"QoS 1 was not granted: {reasons[0]}")
        if granted:
            log.info("subscribed to %s", self._settings.topic)

    def _take(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        """Its publisher cannot be told of a refusal, so a refused message is kept with the reason."""
        try:
            readings = self._gateway.check(bytes(message.payload))
        except RailstreamError as error:
            self._process.trouble("An MQTT message was set aside", str(error))
            readings = [Reading("", bytes(message.payload), str(error))]
        self._gateway.put_patiently(readings)
        client.ack(message.mid, message.qos)
