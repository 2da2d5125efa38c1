"""The engine beside SciPy's sosfilt, pyLife's rainflow and Miner's sum, on the same samples."""

from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.harness import bridge_record, copying, race, show
from railstream.engine.bridge import Engine


def ours(bridge, frames):
    engine = Engine(bridge)
    for frame in frames:
        engine.feed(frame)
    engine.finish()
    return np.array([status.damage for status in engine.statuses()])


def main():
    bridge, whole = bridge_record()
    millions = whole.values.size / 1e6
    for label, rows, repeats in (("60 s blocks", 36_000, 5), ("1 s frames", 600, 1)):
        frames = [whole.rows(first, first + rows) for first in range(0, len(whole), rows)]
        pieces = [np.ascontiguousarray(frame.values.T) for frame in frames]
        (our_s, our_damage), (peer_s, peer_damage) = race(
            partial(ours, bridge, frames), partial(peers.damage, pieces), repeats=repeats
        )
        show(f"railstream, 16 channels, {label}", millions / our_s, "M samples/s")
        note = f"railstream is {peer_s / our_s:.1f}× as fast; {peers.agreeing(our_damage, peer_damage)}"
        show(f"sosfilt + pyLife + Miner, {label}", millions / peer_s, "M samples/s", note)
    show("copying the samples", copying(whole.values) / 1e6, "M samples/s")
