"""The engine beside SciPy's sosfilt, pyLife's rainflow and Miner's sum, on the same samples."""

from functools import partial

import numpy as np
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder
from scipy import signal

from benchmarks.harness import bridge_record, race, show
from railstream.engine.bridge import Engine
from railstream.fatigue import curves
from railstream.signal import filters


def ours(bridge, frames):
    engine = Engine(bridge)
    for frame in frames:
        engine.feed(frame)
    engine.finish()
    return np.array([status.damage for status in engine.statuses()])


def peer(sos, pieces):
    """Each piece is channels × samples, the layout that suits sosfilt and pyLife best."""
    state = signal.sosfilt_zi(sos)[:, None, :] * pieces[0][None, :, :600].mean(axis=2, keepdims=True)
    # The first second, which holds no train, lets the notches settle: their ringing would count as a cycle.
    _, state = signal.sosfilt(sos, pieces[0][:, :600], zi=state)
    pieces = [pieces[0][:, 600:], *pieces[1:]] if pieces[0].shape[1] > 600 else pieces[1:]
    detectors = [FourPointDetector(recorder=LoopValueRecorder()) for _ in pieces[0]]
    for piece in pieces:
        filtered, state = signal.sosfilt(sos, piece, zi=state)
        for detector, channel in zip(detectors, filtered, strict=True):
            detector.process(channel)
    curve, damage = curves.en1993(71), []
    for detector in detectors:
        full = 0.21 * abs(detector.recorder.values_from - detector.recorder.values_to)
        half = 0.21 * abs(np.diff(detector.residuals))
        damage.append(curve.cycle_damage(full, full).sum() + curve.cycle_damage(half, half).sum() / 2)
    return np.array(damage)


def main():
    bridge, whole = bridge_record()
    sos = filters.design(bridge.filter, 600, 144).sos
    sos = sos[sos[:, 4] != 0]  # without the sections that only pad our kernel
    for label, rows, repeats in (("60 s blocks", 36_000, 5), ("1 s frames", 600, 2)):
        frames = [whole.rows(first, first + rows) for first in range(0, len(whole), rows)]
        pieces = [np.ascontiguousarray(frame.values.T) for frame in frames]
        (our_s, our_damage), (peer_s, peer_damage) = race(
            partial(ours, bridge, frames), partial(peer, sos, pieces), repeats=repeats
        )
        difference = abs(our_damage / peer_damage - 1).max()
        assert difference < 0.02, f"the answers differ by {difference:.1%}"
        show(f"railstream, 16 channels, {label}", whole.values.size / our_s / 1e6, "M samples/s")
        note = f"railstream is {peer_s / our_s:.1f}× as fast; damage agrees within {difference:.2%}"
        show(f"sosfilt + pyLife + Miner, {label}", whole.values.size / peer_s / 1e6, "M samples/s", note)
