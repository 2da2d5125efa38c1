"""The topics of one installation, and the partition that is each bridge's home."""

import json
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource
from kafka.partitioner.default import murmur2

from railstream import wire
from railstream.errors import RailstreamError
from railstream_services.cluster.clients import Broker, Sender
from railstream_services.process import log

_LAYOUT_FORMAT = 1
_ADMIN_FROM = (0, 11)
_BROKERS_DEFAULT = -1
_CHECKPOINT_CONFIG = {
    "cleanup.policy": "compact",
    # A restore reads all that is not compacted yet.
    "segment.ms": "600000",
    "segment.bytes": str(64 << 20),
    "min.cleanable.dirty.ratio": "0.1",
}


@cache
def _hashed(bridge: str) -> int:
    return int(murmur2(bridge.encode())) & 0x7FFFFFFF


@dataclass(frozen=True)
class Topics:
    prefix: str
    partitions: int
    """As when the installation began. Partitions added later are home to no bridge, so none is ever split."""

    @property
    def readings(self) -> str:
        return f"{self.prefix}.readings"

    @property
    def results(self) -> str:
        return f"{self.prefix}.results"

    @property
    def checkpoints(self) -> str:
        return f"{self.prefix}.checkpoints"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def layout(self) -> str:
        return f"{self.prefix}.layout"

    def home(self, bridge: str) -> int:
        """Where Kafka's own partitioner puts the bridge's id as a key."""
        return _hashed(bridge) % self.partitions


def _create(broker: Broker, admin: Any, names: Topics, create: bool) -> None:
    settings = broker.settings
    existing = set(admin.list_topics())
    partitions = settings.partitions
    if names.readings in existing:
        partitions = len(admin.describe_topics([names.readings])[0]["partitions"])
    elif not create:
        raise RailstreamError(f"Kafka at {broker.address} has no topic {names.readings}")
    forever = {"retention.ms": "-1"}
    kept = {"retention.ms": str(round(settings.retention_hours * 3_600_000))}
    wanted = {
        names.readings: (partitions, kept),
        names.results: (partitions, {"retention.ms": str(round(4 * settings.retention_hours * 3_600_000))}),
        names.checkpoints: (partitions, _CHECKPOINT_CONFIG),
        names.dead_letters: (1, forever | {"max.message.bytes": str(4 * wire.MAX_MESSAGE_BYTES)}),
        names.layout: (1, forever),
    }
    replicas = settings.replication or _BROKERS_DEFAULT
    for name in wanted.keys() - existing:
        count, config = wanted[name]
        config = config | ({"min.insync.replicas": "2"} if replicas >= 3 else {})
        with suppress(errors.TopicAlreadyExistsError):
            spec = {"num_partitions": count, "replication_factor": replicas, "configs": config}
            admin.create_topics({name: spec}, wait_for_metadata=True)
    described = admin.describe_configs([ConfigResource("TOPIC", name) for name in wanted], config_filter="all")["topic"]
    for name in (names.readings, names.checkpoints):
        policy, needed = described[name]["cleanup.policy"]["value"], "delete" if name == names.readings else "compact"
        if policy != needed:
            raise RailstreamError(f"the topic {name} would lose data with cleanup.policy={policy}; set it to {needed}")


def prepare(broker: Broker, create: bool = True) -> Topics:
    """Create the topics that are missing, and check those that exist."""
    names = Topics(broker.settings.prefix, 0)
    if (broker.settings.version or _ADMIN_FROM) >= _ADMIN_FROM:
        with broker.admin() as admin:
            _create(broker, admin, names, create)
    shared = (names.readings, names.results, names.checkpoints)
    with closing(Sender(broker)) as sender:
        counts = {name: sender.partitions(name) for name in (*shared, names.dead_letters, names.layout)}

    records = list(broker.read(names.layout, [0]))
    if not records:
        with closing(Sender(broker)) as sender:
            layout = {"format": _LAYOUT_FORMAT, "partitions": min(counts[name] for name in shared)}
            sender.send(names.layout, 0, b"layout", json.dumps(layout).encode())
            sender.confirm()
        records = list(broker.read(names.layout, [0]))
    try:
        layout = json.loads(records[0].value)
        version, partitions = layout["format"], int(layout["partitions"])
    except (ValueError, TypeError, KeyError):
        raise RailstreamError(f"the first record of {names.layout} is not railstream's") from None
    if version > _LAYOUT_FORMAT:
        raise RailstreamError(
            f"the topics have format {version}, and this railstream reads {_LAYOUT_FORMAT}. Upgrade it."
        )
    for name in shared:
        if counts[name] < partitions:
            raise RailstreamError(f"{name} has {counts[name]} partitions, and the bridges are spread over {partitions}")
        if counts[name] > partitions:
            log.warning("%s has grown to %d partitions; bridges stay on the first %d", name, counts[name], partitions)
    return Topics(names.prefix, partitions)
