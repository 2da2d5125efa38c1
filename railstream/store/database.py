"""The SQLite store of one site. Results and the state that produced them are committed together."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from railstream import outputs
from railstream.clock import DAY_S, HOUR_S, NS
from railstream.engine import checkpoint
from railstream.engine.bridge import Engine
from railstream.errors import OutputError, RailstreamError, refuse_newer, suggestion
from railstream.results import Health, Passage, Result, Status

STORE_FORMAT = 1
_APPLICATION_ID = 0x52535442
KEPT_TRACES = 20
DAY_NS = DAY_S * NS
_EVENTS = ("alert", "gap", "backfill", "change")

PASSAGE_COLUMNS = (
    "bridge", "section", "time_ns", "duration_s", "max_mpa", "min_mpa", "max_range_mpa", "cycles", "damage",
    "total_damage", "complete", "source", "train", "flag",
)  # fmt: skip
_PASSAGE_ROW = attrgetter(*PASSAGE_COLUMNS)

# A provisional row comes from ending the data where they stop for now. More data replace it.
_SCHEMA = f"""
BEGIN;
CREATE TABLE checkpoints (bridge TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE passages (
    bridge TEXT, section TEXT, time_ns INTEGER, duration_s REAL, max_mpa REAL, min_mpa REAL,
    max_range_mpa REAL, cycles REAL, damage REAL, total_damage REAL, complete INTEGER, source TEXT, train TEXT,
    flag TEXT, provisional INTEGER, PRIMARY KEY (bridge, section, time_ns)
) WITHOUT ROWID;
CREATE TABLE days (bridge TEXT, section TEXT, time_ns INTEGER, damage REAL, PRIMARY KEY (bridge, section, time_ns))
    WITHOUT ROWID;
CREATE TABLE interference (bridge TEXT, section TEXT, json TEXT, PRIMARY KEY (bridge, section));
CREATE TABLE outbox (id INTEGER PRIMARY KEY, target TEXT, body TEXT);
CREATE TABLE traces (
    bridge TEXT, section TEXT, time_ns INTEGER, damage REAL, max_range_mpa REAL, provisional INTEGER,
    trace BLOB, PRIMARY KEY (bridge, section, time_ns)
);
CREATE TABLE trend (
    bridge TEXT, section TEXT, hour INTEGER, time_ns INTEGER, damage REAL, used_life REAL,
    damage_per_day REAL, damage_per_year REAL, beta REAL, provisional INTEGER,
    PRIMARY KEY (bridge, section, hour, provisional)
) WITHOUT ROWID;
CREATE TABLE events (
    kind TEXT, bridge TEXT, section TEXT, time_ns INTEGER, key TEXT, json TEXT, provisional INTEGER,
    PRIMARY KEY (kind, bridge, section, time_ns, key)
);
CREATE TABLE files (
    bridge TEXT, fingerprint TEXT, name TEXT, gauges TEXT, sections TEXT, shift_ns INTEGER, start_ns INTEGER,
    end_ns INTEGER, rows INTEGER, finished INTEGER, PRIMARY KEY (bridge, fingerprint)
);
CREATE INDEX outbox_target ON outbox (target);
CREATE INDEX events_time ON events (kind, time_ns);
CREATE INDEX traces_provisional ON traces (bridge) WHERE provisional;
CREATE INDEX passages_worst ON passages (bridge, section, damage, max_range_mpa);
CREATE INDEX passages_provisional ON passages (bridge) WHERE provisional;
CREATE INDEX trend_provisional ON trend (bridge) WHERE provisional;
CREATE INDEX events_provisional ON events (bridge) WHERE provisional;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {STORE_FORMAT};
COMMIT;
"""
_SUM_DAY = f"""
INSERT OR REPLACE INTO days SELECT :bridge, :section, :day, total(damage) FROM passages
WHERE bridge = :bridge AND section = :section AND time_ns >= :day AND time_ns < :day + {DAY_NS} AND NOT provisional
"""
_PRUNE_TRACES = f"""
DELETE FROM traces WHERE bridge = :bridge AND section = :section AND time_ns NOT IN (
    SELECT * FROM (SELECT time_ns FROM traces WHERE bridge = :bridge AND section = :section
                   ORDER BY damage DESC, max_range_mpa DESC LIMIT {KEPT_TRACES})
    UNION SELECT * FROM (SELECT time_ns FROM traces WHERE bridge = :bridge AND section = :section
                         ORDER BY time_ns DESC LIMIT {KEPT_TRACES}))
"""


class Store:
    """Without a folder the store is temporary. Only one process may have a folder open.

    Its other threads each open the store `again`.
    """

    def __init__(self, folder: Path | None, again: bool = False) -> None:
        self.folder = folder
        self._lock: sqlite3.Connection | None = None
        try:
            if folder is not None and not again:
                folder.mkdir(parents=True, exist_ok=True)
                self._lock = _lock(folder)
            self._db = sqlite3.connect(folder / outputs.STORE if folder else "", isolation_level=None)
            self._db.row_factory = sqlite3.Row
            self._prepare()
        except (OSError, sqlite3.Error) as error:
            self.close()
            raise OutputError(f"cannot open the store in {folder}: {error}") from None
        except RailstreamError:
            self.close()
            raise

    def _prepare(self) -> None:
        application, version = (self.value(f"PRAGMA {name}") for name in ("application_id", "user_version"))
        empty = not self.value("SELECT count(*) FROM sqlite_master")
        if not empty and application != _APPLICATION_ID:
            raise OutputError(f"{outputs.STORE} in {self.folder} is not a railstream store")
        refuse_newer(f"the store in {self.folder}", version, STORE_FORMAT)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if empty:
            self._db.executescript(_SCHEMA)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for connection in (getattr(self, "_db", None), self._lock):
            if connection is not None:
                connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise OutputError(f"cannot write to the store in {self.folder}: {error}") from None
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")

    def rows(self, query: str, *parameters: Any) -> Iterator[sqlite3.Row]:
        return self._db.execute(query, parameters)

    def value(self, query: str, *parameters: Any) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return None if row is None else row[0]

    def put(self, table: str, *values: Any) -> None:
        self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(values))})", values)

    def clear(self) -> None:
        for (table,) in list(self.rows("SELECT name FROM sqlite_master WHERE type = 'table'")):
            self._db.execute(f"DELETE FROM {table}")

    def note(self, name: str) -> Any:
        return json.loads(self.value("SELECT json FROM notes WHERE name = ?", name) or "null")

    def put_note(self, name: str, value: Any) -> None:
        self.put("notes", name, json.dumps(value))

    def bridges(self) -> list[str]:
        return [row[0] for row in self.rows("SELECT bridge FROM checkpoints ORDER BY bridge")]

    def engine(self, bridge: str) -> Engine | None:
        state = self.value("SELECT state FROM checkpoints WHERE bridge = ?", bridge)
        return None if state is None else Engine.restore(state)

    def engines(self, bridge: str | None) -> list[Engine]:
        """All of them, or the one that the user has named."""
        names = self.bridges()
        if bridge is not None and bridge not in names:
            raise RailstreamError(f"the store in {self.folder} has no bridge '{bridge}'. {suggestion(bridge, names)}")
        return [engine for name in names if bridge in (None, name) and (engine := self.engine(name))]

    def put_engine(self, engine: Engine, saved: bytes | None = None) -> None:
        """Call before adding the results that led to this state: it withdraws the provisional ones."""
        self.put("checkpoints", engine.bridge.id, saved or engine.save())
        for table in ("passages", "traces", "trend", "events"):
            self._db.execute(f"DELETE FROM {table} WHERE provisional AND bridge = ?", (engine.bridge.id,))

    def add(self, results: Iterable[Result], provisional: bool = False) -> None:
        traced: dict[tuple[str, str], list[Passage]] = {}
        rows, hums = [], {}
        for result in results:
            place = (result.bridge, result.section)
            if isinstance(result, Passage):
                rows.append((*_PASSAGE_ROW(result), provisional))
                if result.trace is not None and self.folder:
                    traced.setdefault(place, []).append(result)
            elif isinstance(result, Status):
                figures = (
                    result.damage,
                    result.used_life,
                    result.damage_rates["day"],
                    result.damage_per_year,
                )
                hour = result.time_ns // (HOUR_S * NS)
                self.put("trend", *place, hour, result.time_ns, *figures, result.beta, provisional)
            elif isinstance(result, Health) and result.spectra:
                hums[place] = result
            elif result.kind in _EVENTS:
                text = json.dumps(result.as_dict())
                self.put("events", result.kind, *place, result.time_ns, result.key, text, provisional)
        self._db.executemany(f"INSERT OR REPLACE INTO passages VALUES (?{', ?' * len(PASSAGE_COLUMNS)})", rows)
        for place, health in hums.items():
            self.put("interference", *place, json.dumps(health.as_dict()))
        for bridge, section, day in {(row[0], row[1], row[2] // DAY_NS) for row in rows if not provisional}:
            self._db.execute(_SUM_DAY, {"bridge": bridge, "section": section, "day": day * DAY_NS})
        for place, passages in traced.items():
            self._add_traces(place, passages, provisional)

    def _add_traces(self, place: tuple[str, str], passages: list[Passage], provisional: bool) -> None:
        """Only the worst and the latest passages keep their traces."""
        worst = sorted(passages, key=lambda passage: (passage.damage, passage.max_range_mpa))[-KEPT_TRACES:]
        for passage in {one.time_ns: one for one in worst + passages[-KEPT_TRACES:]}.values():
            if passage.trace is not None:
                packed = zlib.compress(checkpoint.encode(vars(passage.trace)), 1)
                self.put(
                    "traces",
                    *place,
                    passage.time_ns,
                    passage.damage,
                    passage.max_range_mpa,
                    provisional,
                    packed,
                )
        if not provisional:
            self._db.execute(_PRUNE_TRACES, {"bridge": place[0], "section": place[1]})


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own lock works on every system, and ends with the process."""
    lock = sqlite3.connect(folder / f"{outputs.STORE}.lock", timeout=0, isolation_level=None)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise OutputError(f"another railstream process is using {folder}") from None
    return lock
