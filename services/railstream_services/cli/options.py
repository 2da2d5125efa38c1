"""Flags that the services share. One that names an address, a path or the instance is also RAILSTREAM_<FLAG>."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from railstream_services.cluster.clients import Broker
    from railstream_services.process import Process

Site = Annotated[Path, typer.Option("--site", metavar="FILE", envvar="RAILSTREAM_SITE", help="The site file.")]
Kafka = Annotated[str, typer.Option(metavar="HOST:PORT", envvar="RAILSTREAM_KAFKA", help="Bootstrap servers.")]
InstanceId = Annotated[
    str | None,
    typer.Option(
        metavar="ID",
        envvar="RAILSTREAM_INSTANCE_ID",
        help="A name of its own, which gives it its partitions back at once after a crash.",
    ),
]
UntilIdle = Annotated[bool, typer.Option("--until-idle", help="Stop when there is nothing left to read.")]
MetricsPort = Annotated[
    int | None,
    typer.Option(min=1, max=65535, envvar="RAILSTREAM_METRICS_PORT", help="Serve /metrics, /healthz and /readyz here."),
]
MetricsHost = Annotated[str, typer.Option(envvar="RAILSTREAM_METRICS_HOST", help="The address to serve them on.")]
LOOPBACK = "127.0.0.1"


def broker(address: str) -> "Broker":
    from railstream_services.cluster.clients import Broker
    from railstream_services.process import start_log
    from railstream_services.settings import KafkaSettings

    start_log()
    return Broker(address, KafkaSettings.read())


def process(metrics_host: str = LOOPBACK, metrics_port: int | None = None) -> "Process":
    from railstream_services.process import Process, start_log

    start_log()
    started = Process()
    started.stop_on_signals()
    if metrics_port is not None:
        started.listen(metrics_host, metrics_port)
    return started
