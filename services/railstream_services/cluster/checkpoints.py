"""Checkpoints of any size on a compacted topic.

Each owner of a partition writes under keys of its own, and to two slots in turn. So neither a write that is cut
off nor an owner that has gone stale can spoil the last whole checkpoint. An owner deletes the keys that it found
when it took over, but only once a checkpoint of its own is confirmed: the last one to take over always has one.
"""

import json
import struct
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from railstream.errors import RailstreamError, refuse_newer
from railstream_services.cluster.clients import Broker, Sender
from railstream_services.cluster.topics import Topics

PIECE_BYTES = 900_000
FROM_THE_START = -1

_FORMAT = 1
_HEAD = struct.Struct("<4sHqqqI")  # magic, format, epoch, offset, serial, pieces
_MAGIC = b"RSCP"
_MARKER_KEY = b"marker"


class Position(NamedTuple):
    """Orders a bridge's checkpoints. A new epoch begins when offsets lose their meaning, as with a restore."""

    epoch: int
    offset: int
    """Of the next reading."""
    serial: int


class Checkpoint(NamedTuple):
    position: Position
    state: bytes


class Progress(NamedTuple):
    """The checkpoint at `epoch` and `offset` holds all of the bridge's readings before `resume`."""

    epoch: int
    offset: int
    resume: int
    heard_s: float


@dataclass
class Saved:
    """What one partition of the topic holds."""

    checkpoints: dict[str, Checkpoint] = field(default_factory=dict)
    keys: dict[str, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    progress: dict[str, Progress] = field(default_factory=dict)
    offset: int = FROM_THE_START
    """Before this there was no reading of a bridge that `progress` does not list."""

    def resume(self, bridge: str) -> int:
        """Where the bridge's readings must be taken up. Raises if state that should be here is not."""
        found, known = self.checkpoints.get(bridge), self.progress.get(bridge)
        if found is None:
            if known and known.offset != FROM_THE_START:
                raise RailstreamError("its checkpoint is missing from the topic; restore it from a backup")
            return known.resume if known else self.offset
        epoch, offset, _ = found.position
        # A stale owner may have left an older checkpoint than the one that the marker relied on.
        return max(offset, known.resume) if known and known.epoch == epoch and known.offset <= offset else offset


def _assemble(topic: str, latest: dict[bytes, bytes]) -> Saved:
    saved = Saved()
    if text := latest.get(_MARKER_KEY):
        try:
            marker = json.loads(text)
            refuse_newer(f"the topic {topic}", marker["format"], _FORMAT)
            saved.offset = marker["offset"]
            saved.progress = {bridge: Progress(*values) for bridge, values in marker["bridges"].items()}
        except (ValueError, TypeError, KeyError, AttributeError):
            raise RailstreamError(f"a record of {topic} has the key 'marker', and is not railstream's") from None
    pieces: dict[tuple[str, str, Position, int], dict[int, bytes]] = defaultdict(dict)
    for key, value in latest.items():
        if not value.startswith(_MAGIC):
            continue  # the marker, a tombstone, or not ours
        refuse_newer(f"the topic {topic}", int.from_bytes(value[4:6], "little"), _FORMAT)
        with suppress(ValueError, TypeError, struct.error):
            bridge, owner, _, index = json.loads(key)
            _, _, epoch, offset, serial, count = _HEAD.unpack_from(value)
            saved.keys[bridge].append(key)
            pieces[bridge, owner, Position(epoch, offset, serial), count][index] = value[_HEAD.size :]
    for (bridge, _, position, count), found in sorted(pieces.items(), key=lambda item: item[0][2]):
        if len(found) == count:
            saved.checkpoints[bridge] = Checkpoint(position, b"".join(found[index] for index in range(count)))
    return saved


def load(broker: Broker, topics: Topics, partitions: Iterable[int]) -> dict[int, Saved]:
    """Raises if a later release has written to one of the partitions, which then must not be written to."""
    records: dict[int, dict[bytes, bytes]] = {number: {} for number in partitions}
    # A second round, because compaction may remove a record whose successor came after the first one's end.
    for record in broker.read(topics.checkpoints, list(records), rounds=2):
        records[record.partition][record.key] = record.value or b""
    return {number: _assemble(topics.checkpoints, found) for number, found in records.items()}


class Writer:
    """One owner's checkpoints on one partition."""

    def __init__(self, sender: Sender, topics: Topics, partition: int, inherited: dict[str, list[bytes]]) -> None:
        self._sender, self._place = sender, (topics.checkpoints, partition)
        self._owner = uuid.uuid4().hex[:16]
        self._inherited = inherited

    def write(self, checkpoints: dict[str, Checkpoint]) -> None:
        """Returns when they are confirmed. A bridge's serial must rise by one each time."""
        for bridge, (position, state) in checkpoints.items():
            starts = range(0, len(state), PIECE_BYTES)
            head = _HEAD.pack(_MAGIC, _FORMAT, *position, len(starts))
            for index, start in enumerate(starts):
                key = json.dumps([bridge, self._owner, position.serial % 2, index]).encode()
                self._sender.send(*self._place, key, head + state[start : start + PIECE_BYTES])
        self._sender.confirm()
        for bridge in checkpoints:
            for key in self._inherited.pop(bridge, ()):
                self._sender.send(*self._place, key, None)

    def mark(self, offset: int, progress: dict[str, Progress]) -> None:
        """Lets a restart pass over the readings of others that came after a quiet bridge's checkpoint."""
        marker = {"format": _FORMAT, "offset": offset, "bridges": progress}
        self._sender.send(*self._place, _MARKER_KEY, json.dumps(marker).encode())
        self._sender.confirm()
