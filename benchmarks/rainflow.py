"""Exact rainflow counting beside pyLife, typhoon-rainflow and rfcnt."""

import os
from functools import partial

import numpy as np
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder, ThreePointDetector

from benchmarks.harness import copying, race, show
from railstream.fatigue.rainflow import Rainflow
from railstream.simulation.campaign import Campaign

os.environ["RAYON_NUM_THREADS"] = "1"
import rfcnt
import typhoon

_SAMPLES, _CLASSES = 2_000_000, 100


# Each counter returns a function that gives the sum of the cubed ranges of its full cycles, outside the timing.
def ours(pieces):
    counter = Rainflow()
    found = [counter.feed(piece) for piece in pieces]
    return lambda: sum((cycles.range**3).sum() for cycles in found)


def pylife(kind, pieces):
    detector = kind(recorder=LoopValueRecorder())
    for piece in pieces:
        detector.process(piece)
    return lambda: (abs(detector.recorder.values_from - detector.recorder.values_to) ** 3).sum()


def typhoon_rainflow(pieces, width):
    found, left = [], None
    for piece in pieces:
        cycles, left = typhoon.rainflow(piece, left, width)
        found.append(cycles)
    return lambda: sum(count * abs(a - b) ** 3 for cycles in found for (a, b), count in cycles.items())


def rfcnt_classed(values, low, width):
    """It counts in classes, and drops cycles below one class, so it is not exact."""
    options = {"residual_method": rfcnt.ResidualMethod.NONE, "spread_damage": rfcnt.SDMethod.NONE}
    found = rfcnt.rfc(values, width, class_count=_CLASSES, class_offset=low - width / 2, hysteresis=width, **options)
    return lambda: (found["rp"][:, 1] * found["rp"][:, 0] ** 3).sum()


def signals():
    yield "noise", np.random.default_rng(0).standard_normal(_SAMPLES)
    frames = Campaign(1, 1, 400, interference_microstrain=0).frames()
    raw = np.concatenate([frame.values[:, 0] for frame in frames]).astype(float)
    yield "bridge", np.convolve(raw, np.hanning(11) / 5, "valid")[:_SAMPLES]  # about as our low-pass leaves it


def main():
    for name, values in signals():
        for cutting, size in (("whole", _SAMPLES), ("pieces of 1000", 1000)):
            pieces = np.split(values, _SAMPLES // size)
            singles, width = [piece.astype(np.float32) for piece in pieces], np.ptp(values) / (_CLASSES - 1)
            rivals = {
                "railstream": partial(ours, pieces),
                "pyLife, four points": partial(pylife, FourPointDetector, pieces),
                "pyLife, three points": partial(pylife, ThreePointDetector, pieces),
                "typhoon-rainflow": partial(typhoon_rainflow, singles, 0.0),
                "typhoon-rainflow, 100 classes": partial(typhoon_rainflow, singles, width),
            }
            if size == _SAMPLES:
                rivals["rfcnt, 100 classes"] = partial(rfcnt_classed, values, values.min(), width)
            (our_s, our_sum), *_ = results = race(*rivals.values(), repeats=3)
            for rival, (seconds, cubes) in zip(rivals, results, strict=True):
                off = abs(cubes() / our_sum() - 1)
                note = f"railstream is {seconds / our_s:.1f}× as fast; Σ range³ differs by {off:.1e}"
                show(
                    f"{name}, {cutting}: {rival}",
                    _SAMPLES / seconds / 1e6,
                    "M samples/s",
                    note * (rival != "railstream"),
                )
    show("copying the samples", copying(values) / 1e6, "M samples/s")
