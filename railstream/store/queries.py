"""Reading results back from a store."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

from railstream.engine import checkpoint
from railstream.results import Trace
from railstream.store.database import PASSAGE_COLUMNS, Store

_PLOT_POINTS = 1000
_OF_SECTION = "WHERE bridge = ? AND section = ?"

Place = tuple[str, str]


def events(store: Store, kind: str, bridges: Sequence[str]) -> list[dict[str, Any]]:
    """Alerts, gaps, backfills or changes, oldest first."""
    rows = store.rows("SELECT bridge, json FROM events WHERE kind = ? ORDER BY time_ns, bridge, section, key", kind)
    return [json.loads(text) for bridge, text in rows if bridge in bridges]


def passages(store: Store, place: Place, most: int, worst: bool) -> list[tuple[dict[str, Any], Trace | None]]:
    """The worst or the latest passages, with the traces that are kept."""
    order = "passages.damage DESC, passages.max_range_mpa DESC" if worst else "time_ns DESC"
    columns = ", ".join(f"passages.{name}" for name in PASSAGE_COLUMNS)
    rows = store.rows(
        f"SELECT {columns}, trace FROM passages LEFT JOIN traces USING (bridge, section, time_ns) {_OF_SECTION} "
        f"ORDER BY {order} LIMIT ?",
        *place,
        most,
    )
    return [
        (
            {name: row[name] for name in PASSAGE_COLUMNS},
            row["trace"] and Trace(**checkpoint.decode(zlib.decompress(row["trace"]))),
        )
        for row in rows
    ]


def passage_damage(store: Store, place: Place, start_ns: int, end_ns: int) -> list[tuple[int, float]]:
    """The damage of the passages, summed in at most a plot's worth of steps."""
    rows = store.rows(
        f"SELECT max(time_ns), sum(damage) FROM passages {_OF_SECTION} GROUP BY time_ns / ? ORDER BY 1",
        *place,
        max((end_ns - start_ns) // _PLOT_POINTS, 1),
    )
    return [(time_ns, damage) for time_ns, damage in rows]


def beta_trend(store: Store, place: Place, start_ns: int, end_ns: int) -> list[tuple[int, float]]:
    rows = store.rows(
        f"SELECT max(time_ns), beta FROM trend {_OF_SECTION} AND beta IS NOT NULL GROUP BY time_ns / ? ORDER BY 1",
        *place,
        max((end_ns - start_ns) // _PLOT_POINTS, 1),
    )
    return [(time_ns, beta) for time_ns, beta in rows]
