"""Writes points, and returns only when InfluxDB has confirmed them."""

import time
from collections.abc import Callable, Sequence

from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from railstream.errors import OutputError
from railstream.results import Result
from railstream_services.addresses import checked_url
from railstream_services.influx import points
from railstream_services.settings import InfluxSettings

_BATCH_LINES = 5000
_TIMEOUT_MS = 20_000
_LONGEST_RETRY_AFTER_S = 120
_REPLAY_WAITS_S = (1, 2, 4)


class InfluxDownError(OutputError):
    """The write may work later."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


def _blames_the_points(status: int, message: str) -> bool:
    """A 400 is also the answer to plain HTTP on a TLS port, which must not cost every point."""
    return status in (413, 422) or (status == 400 and ("unable to parse" in message or "partial write" in message))


def _text(message: str | bytes) -> str:
    return " ".join((message.decode(errors="replace") if isinstance(message, bytes) else str(message)).split())[:300]


class InfluxWriter:
    def __init__(self, url: str, on_rejected: Callable[[str], None]) -> None:
        self._url, self._on_rejected = checked_url(url, "--influx"), on_rejected
        self._settings = settings = InfluxSettings.read()
        self._client = InfluxDBClient(
            url,
            token=settings.token.get_secret_value(),
            org=settings.org,
            timeout=_TIMEOUT_MS,
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )
        # The default API writes in the background and never raises.
        self._api = self._client.write_api(SYNCHRONOUS)

    def write(self, lines: Sequence[str]) -> None:
        lines = [line for line in lines if line]
        for first in range(0, len(lines), _BATCH_LINES):
            self._write(lines[first : first + _BATCH_LINES])

    def _write(self, lines: Sequence[str]) -> None:
        """One bad point can fail a whole batch, so a refused batch is halved until the bad ones stand alone."""
        try:
            self._api.write(self._settings.bucket, record="\n".join(lines))
        except ApiException as error:
            if not error.status:  # the client's wrapping of a TLS failure
                raise InfluxDownError(f"InfluxDB at {self._url} cannot be reached: {_text(error.reason)}") from None
            cause = f"{error.status} {_text(error.message or error.reason)}"
            if not _blames_the_points(error.status, cause):
                wait = str(error.retry_after or "")
                wait_s = min(int(wait), _LONGEST_RETRY_AFTER_S) if wait.isdecimal() else 0
                raise InfluxDownError(f"InfluxDB at {self._url} answers {cause}", wait_s) from None
            if len(lines) == 1:
                self._on_rejected(f"InfluxDB rejected the point '{lines[0][:200]}': {cause}")
            else:
                self._write(lines[: len(lines) // 2])
                self._write(lines[len(lines) // 2 :])
        except (HTTPError, OSError) as error:
            raise InfluxDownError(f"InfluxDB at {self._url} cannot be reached ({type(error).__name__})") from None


def outlet(url: str, warn: Callable[[str], None]) -> Callable[[Sequence[Result]], None]:
    """For `replay --influx`, which gives up after a few tries and can be run again."""
    writer = InfluxWriter(url, warn)

    def write(results: Sequence[Result]) -> None:
        lines = [line for result in results for line in points.lines(result)]
        for wait_s in _REPLAY_WAITS_S:
            try:
                return writer.write(lines)
            except InfluxDownError:
                time.sleep(wait_s)
        return writer.write(lines)

    return write
