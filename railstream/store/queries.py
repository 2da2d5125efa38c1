"""Reading results back from a store."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

from railstream.clock import HOUR_S, NS
from railstream.engine import checkpoint
from railstream.results import Health, Trace
from railstream.store.database import DAY_NS, PASSAGE_COLUMNS, Store

_PLOT_POINTS = 1000
_BY_DAY_FROM_NS = 60 * DAY_NS
_OF_SECTION = "WHERE bridge = ? AND section = ?"

Place = tuple[str, str]


def events(store: Store, kind: str, bridges: Sequence[str]) -> list[dict[str, Any]]:
    """Alerts, gaps, backfills or changes, oldest first."""
    rows = store.rows("SELECT bridge, json FROM events WHERE kind = ? ORDER BY time_ns, bridge, section, key", kind)
    return [json.loads(text) for bridge, text in rows if bridge in bridges]


def latest_events(store: Store, kind: str, most: int, place: Place | None = None) -> list[dict[str, Any]]:
    """Newest first."""
    text = store.value(
        "SELECT group_concat(json) FROM (SELECT json FROM events WHERE kind = ? "
        f"{'AND bridge = ? AND section = ?' if place else ''} ORDER BY time_ns DESC LIMIT ?)",
        kind,
        *place or (),
        most,
    )
    found = json.loads(f"[{text or ''}]")
    return sorted(found, key=lambda e: (e["time_ns"], e["bridge"], e["section"], e.get("sequence", 0)), reverse=True)


def interference(store: Store, place: Place) -> Health | None:
    """The latest report of a section's lines that came with spectra."""
    text = store.value(f"SELECT json FROM interference {_OF_SECTION}", *place)
    return None if text is None else Health(**json.loads(text))


def passages(
    store: Store, place: Place, most: int, worst: bool, before_ns: int = 2**63 - 1
) -> list[tuple[dict[str, Any], Trace | None]]:
    """The worst or the latest passages, with the traces that are kept."""
    order = "passages.damage DESC, passages.max_range_mpa DESC" if worst else "time_ns DESC"
    columns = ", ".join(f"passages.{name}" for name in PASSAGE_COLUMNS)
    rows = store.rows(
        f"SELECT {columns}, trace FROM passages LEFT JOIN traces USING (bridge, section, time_ns) {_OF_SECTION} "
        f"AND {'+' * worst}time_ns < ? ORDER BY {order} LIMIT ?",  # the + keeps SQLite on the index of damage
        *place,
        before_ns,
        most,
    )
    return [
        (
            {name: row[name] for name in PASSAGE_COLUMNS},
            row["trace"] and Trace(**checkpoint.decode(zlib.decompress(row["trace"]))),
        )
        for row in rows
    ]


def _stepped(store: Store, query: str, place: Place, first: int, last: int, step: int) -> list[tuple[int, float]]:
    """One look-up for each step from ?3 to ?4, which is quick however long the record is.

    The points come back as one value, because each row that SQLite hands over waits for the GIL.
    """
    text = store.value(
        "WITH RECURSIVE steps(at) AS (SELECT ?3 UNION ALL SELECT at + ?5 FROM steps WHERE at + ?5 <= ?4) "
        f"SELECT group_concat(({query})) FROM steps",
        *place,
        first,
        last,
        step,
    )
    return sorted((time_ns, value) for time_ns, value in json.loads(f"[{text or ''}]"))


def passage_damage(store: Store, place: Place, start_ns: int, end_ns: int) -> list[tuple[int, float]]:
    """The damage of the passages, summed in at most a plot's worth of steps."""
    step, table, last = max((end_ns - start_ns) // _PLOT_POINTS, 1), "passages", "max(time_ns)"
    first = store.value(f"SELECT min(time_ns) FROM passages {_OF_SECTION}", *place)
    if first is None:
        return []
    if end_ns - start_ns > _BY_DAY_FROM_NS:
        table, first, last = "days", first // DAY_NS * DAY_NS, f"min(max(time_ns) + {DAY_NS}, ?4)"
    query = (
        f"SELECT json_array({last}, sum(damage)) FROM {table} WHERE bridge = ?1 AND section = ?2 "
        "AND time_ns >= at AND time_ns < at + ?5 GROUP BY bridge"
    )
    return _stepped(store, query, place, max(first, start_ns - DAY_NS), end_ns, step)


def beta_trend(store: Store, place: Place, start_ns: int, end_ns: int) -> list[tuple[int, float]]:
    """The last β of each step."""
    first, last = start_ns // (HOUR_S * NS), end_ns // (HOUR_S * NS)
    query = (
        "SELECT json_array(time_ns, beta) FROM trend WHERE bridge = ?1 AND section = ?2 AND hour >= at "
        "AND hour < at + ?5 AND beta IS NOT NULL ORDER BY hour DESC, provisional DESC LIMIT 1"
    )
    return _stepped(store, query, place, first, last, (last - first) // _PLOT_POINTS + 1)
