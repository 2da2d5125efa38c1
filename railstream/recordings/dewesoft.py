"""Dewesoft, through its own library in a process apart. The rate comes from each channel's times, not the file's."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from railstream.clock import to_ns
from railstream.errors import RailstreamError
from railstream.jit import Floats
from railstream.recordings.signals import Signal, Timing, library

_LEAST_WAIT_S, _SLOWEST_BYTES_S = 60, 1e6


def _channels(path: Path) -> tuple[int, list[tuple[str, str, Floats, Floats]]]:
    """The origin of time, and each channel's name, unit, seconds and values."""
    if find_spec("dwdatareader") is None:
        library("dwdatareader")
    with tempfile.TemporaryDirectory() as scratch:
        out, script = Path(scratch) / "channels.npz", Path(__file__).with_name("dewesoft_dump.py")
        wait_s = _LEAST_WAIT_S + path.stat().st_size / _SLOWEST_BYTES_S
        # -P keeps the script's neighbours from hiding modules of the same name.
        command = [sys.executable, "-P", str(script), str(path.resolve()), str(out)]
        done = subprocess.run(command, capture_output=True, timeout=wait_s, check=False)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or "it crashed"
            raise RailstreamError(f"Dewesoft's library cannot read it, so it may be damaged or cut short ({cause})")
        with np.load(out) as saved:
            heads = enumerate(saved["heads"].tolist())
            found = [(name, unit, saved[f"seconds {n}"], saved[f"values {n}"]) for n, (name, unit) in heads]
            return to_ns(datetime.fromisoformat(str(saved["origin"]))), found


@lru_cache(1)
def _signals(path: Path, stamp: tuple[int, int]) -> list[Signal]:
    (origin_ns, channels), found = _channels(path), []
    for name, unit, seconds, values in channels:
        steps, times = np.diff(seconds), origin_ns + np.rint(seconds * 1e6).astype(np.int64) * 1000
        if steps.min() > 0.99 * steps.max() > 0:
            timing = Timing(float(f"{1 / steps.mean():.9g}"), int(times[0]))
            found.append(Signal(name, unit, len(values), values.__getitem__, timing))
            continue
        # Triggered or asynchronous storing: the rows keep their own times.
        same = [one.read(slice(None)) for one in found if one.dates and one.length == len(times)]
        if same and not np.array_equal(same[0], times):
            raise RailstreamError(f"the channel '{name}' has uneven times of its own; export it as text")
        found += [] if same else [Signal("time", "", len(times), times.__getitem__, dates=True)]
        found.append(Signal(name, unit, len(values), values.__getitem__))
    return found


@contextmanager
def read(path: Path) -> Iterator[list[Signal]]:
    yield _signals(path, (path.stat().st_size, path.stat().st_mtime_ns))
