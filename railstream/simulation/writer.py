"""Writes a simulated campaign as a logger would."""

import json
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from railstream.clock import DAY_S, HOUR_S, NS, to_datetime
from railstream.errors import RailstreamError
from railstream.frames import StrainFrame
from railstream.simulation import detector
from railstream.simulation.campaign import Campaign
from railstream.units import MICROSTRAIN

_PREFIX = "simulated-"
_TRUTH = "truth.json"


def _table(frame: StrainFrame) -> Any:
    times = frame.start_ns + np.rint(np.arange(len(frame)) * (NS / frame.rate_hz)).astype(np.int64)
    channels = {f"{name} ({MICROSTRAIN})": frame.values[:, index] for index, name in enumerate(frame.channels)}
    return pa.table({"time": pa.array(times, pa.timestamp("ns", "UTC")), **channels})


def _axle_table(axles: Any) -> Any:
    columns = {name: np.ascontiguousarray(axles[name]) for name in ("train", "load_kn", "spacing_m", "quality")}
    times = pa.array(axles["time_ns"] // 1_000_000, pa.timestamp("ms", "UTC"))
    more = {"speed_kmh": (3.6 * axles["speed_m_s"]).round(1), "vehicle": np.array(detector.VEHICLES)[axles["vehicle"]]}
    return pa.table({"time": times, "axle": np.ascontiguousarray(axles["number"]), **columns, **more})


def write(campaign: Campaign, folder: Path, as_csv: bool, advance: Callable[[float], None]) -> dict[str, Any]:
    """A file an hour, or a day for triggered records, with `site.toml` and `truth.json`. Returns the truth."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / "site.toml").exists() and not (folder / _TRUTH).exists():
        raise RailstreamError(f"{folder} holds a site.toml that is not a simulation's; choose another folder")
    for earlier in (*folder.glob(f"{_PREFIX}*.parquet"), *folder.glob(f"{_PREFIX}*.csv")):
        earlier.unlink()
    truth = campaign.truth()
    (folder / _TRUTH).write_text(json.dumps(truth, indent=1), encoding="utf-8")
    (folder / "site.toml").write_text(campaign.site_text(), encoding="utf-8")
    if frames := list(campaign.axle_frames()):
        csv.write_csv(_axle_table(np.concatenate([frame.axles for frame in frames])), folder / f"{_PREFIX}axles.csv")
    period_ns = (DAY_S if campaign.triggered else HOUR_S) * NS
    for period, group in groupby(campaign.frames(), lambda frame: frame.start_ns // period_ns):
        tables = [_table(frame) for frame in group]
        path = folder / f"{_PREFIX}{to_datetime(period * period_ns):%Y%m%d-%H%M}"
        if as_csv:
            csv.write_csv(pa.concat_tables(tables), path.with_suffix(".csv"))
        else:
            parquet.write_table(
                pa.concat_tables(tables),
                path.with_suffix(".parquet"),
                use_dictionary=False,
                column_encoding={"time": "DELTA_BINARY_PACKED"},
            )
        advance(len(tables))
    return truth
