"""Messages that could not be used, kept whole with the reason."""

import json
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from railstream import wire
from railstream.errors import RailstreamError
from railstream_services.cluster.clients import Broker, Sender
from railstream_services.cluster.topics import Topics

_KEPT_BYTES = wire.MAX_MESSAGE_BYTES + 30_000  # and so within the producer's limit for one request


@dataclass(frozen=True)
class Letter:
    id: str
    """Its partition, offset and timestamp in the readings topic."""
    bridge: str | None
    reason: str
    size: int
    message: bytes

    def fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "message"}


def set_aside(sender: Sender, topics: Topics, record: Any, bridge: str | None, reason: str) -> None:
    """A line of JSON, then the message. Setting the same record aside again gives the same key."""
    message = record.value or b""
    name = f"{record.partition}-{record.offset}-{record.timestamp or 0}"
    letter = Letter(name, bridge and bridge[:120], reason[:1000], len(message), message[:_KEPT_BYTES])
    sender.send(topics.dead_letters, 0, name.encode(), json.dumps(letter.fields()).encode() + b"\n" + letter.message)


def waiting(broker: Broker, topics: Topics, bridge: str | None = None) -> list[Letter]:
    """The letters that have not been sent again, oldest first, without their messages."""
    letters: dict[bytes, Letter | None] = {}
    for record in broker.read(topics.dead_letters, [0]):
        if record.value is None:
            letters[record.key] = None
        elif record.key not in letters:
            try:
                letters[record.key] = Letter(**json.loads(record.value.partition(b"\n")[0]), message=b"")
            except (ValueError, TypeError):
                continue  # not ours
    return [letter for letter in letters.values() if letter and bridge in (None, letter.bridge)]


def resend(broker: Broker, topics: Topics, bridge: str | None = None) -> tuple[int, int]:
    """Send those again that are readings. Returns how many were sent, and how many are left."""
    wanted = {letter.id.encode() for letter in waiting(broker, topics, bridge)}
    sent = []
    with closing(Sender(broker)) as sender:
        for record in broker.read(topics.dead_letters, [0]):
            if record.key in wanted and record.value is not None:
                message = record.value.partition(b"\n")[2]
                try:
                    name = wire.decode(message).bridge
                except RailstreamError:
                    continue
                topics.send_reading(sender, name, message)
                wanted.remove(record.key)
                sent.append(record.key)
        sender.confirm()
        for key in sent:
            sender.send(topics.dead_letters, 0, key, None)
        sender.confirm()
    return len(sent), len(wanted)
