"""The services' subcommands. They import what they need when they run, which keeps --help quick."""

import typer

from railstream_services.cli import cluster, live, upkeep

_CLUSTER = "Monitor live, on Kafka"


def add_commands(app: typer.Typer) -> None:
    app.command(rich_help_panel="Monitor live, in one process")(live.serve)
    for command in (live.gateway, cluster.publish, cluster.monitor, cluster.exporter, cluster.simulator):
        app.command(rich_help_panel=_CLUSTER)(command)
    app.add_typer(upkeep.dead_letters, name="dead-letters", rich_help_panel=_CLUSTER)
    app.add_typer(upkeep.state, name="state", rich_help_panel=_CLUSTER)
