"""One unbroken run of samples: from frames, through the conditioner, to the bookkeepers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from railstream.clock import NS
from railstream.engine.episodes import Bookkeeper
from railstream.engine.ledger import Ledger
from railstream.frames import StrainFrame
from railstream.results import Envelope, Gap, Health, Result
from railstream.signal.conditioner import Conditioner
from railstream.signal.scaling import Wiring


class Zeros(NamedTuple):
    """What each section reads without load, as known at some time."""

    time_ns: int
    values: Sequence[float | None]


class Stretch(NamedTuple):
    """Time that has been processed, and the share of it that each section could use."""

    start_ns: int
    end_ns: int
    usable: list[float]
    outages: list[tuple[int, int] | None]
    """For each section, the part in which it lost most of its samples."""


class Run:
    def __init__(
        self, ledgers: Sequence[Ledger], start_ns: int, rate_hz: float, zeros: Zeros, behind_ns: int | None
    ) -> None:
        """`behind_ns` is how far the data had come already, if this run is a backfill."""
        bridge = ledgers[0].bridge
        self.start_ns, self.behind_ns = start_ns, behind_ns
        self.waiting: list[StrainFrame] = []
        self.neglected = 0
        self.taken = self._settled = 0
        self._settled_ns = start_ns
        self._design_hz = rate_hz
        self.anchor(start_ns, rate_hz)
        self._period_ns = bridge.assess_every_s * NS
        self.due_ns = self._next_period(start_ns)
        self._conditioner = Conditioner(len(ledgers), rate_hz, bridge.filter, bridge.detection)
        self._keepers = [
            Bookkeeper(ledger, zero, zeros.time_ns) for ledger, zero in zip(ledgers, zeros.values, strict=True)
        ]

    def anchor(self, next_ns: int, rate_hz: float) -> None:
        """Follow the logger's clock: the next sample is taken at `next_ns`."""
        self._anchor_ns, self._anchor_sample, self.rate_hz = next_ns, self.taken, rate_hz

    def time_ns(self, sample: int) -> int:
        return self._anchor_ns + round((sample - self._anchor_sample) * NS / self.rate_hz)

    @property
    def next_ns(self) -> int:
        return self.time_ns(self.taken)

    def _next_period(self, time_ns: int) -> int:
        return (time_ns // self._period_ns + 1) * self._period_ns

    def samples_until(self, time_ns: int) -> int:
        """How many more samples lie before this time."""
        return self._anchor_sample + math.ceil((time_ns - self._anchor_ns) * self.rate_hz / NS - 1e-3) - self.taken

    def envelope(self, time_ns: int) -> list[Result]:
        names, lows, highs = [], [], []
        for keeper, (blocks, low, high, rest) in zip(self._keepers, self._conditioner.collect_envelope(), strict=True):
            if blocks:
                shift = keeper.ledger.section.permanent_mpa - (rest if keeper.zero is None else keeper.zero)
                names.append(keeper.ledger.section.id)
                lows.append(round(low + shift, 2))
                highs.append(round(high + shift, 2))
        return [Envelope(self._keepers[0].ledger.bridge.id, names[0], time_ns, names, lows, highs)] if names else []

    def same_rate(self, rate_hz: float) -> bool:
        """Rates worked out from timestamps differ a little from file to file."""
        return abs(rate_hz / self._design_hz - 1) < 1e-3

    def zeros(self) -> Zeros:
        drifts = self._conditioner.drift.tolist()
        values = [None if k.zero is None else k.zero + d for k, d in zip(self._keepers, drifts, strict=True)]
        return Zeros(self.next_ns, values)

    def take(self, values: np.ndarray, first: int, stop: int, wiring: Wiring) -> list[Result]:
        results: list[Result] = []
        self.taken += stop - first
        while first < stop:
            first, sections = self._conditioner.advance(values, first, stop, wiring)
            for section in sections:
                results += self._collect(section)
        return results

    def _collect(self, section: int) -> list[Result]:
        keeper, conditioner = self._keepers[section], self._conditioner
        rest = conditioner.at_rest(section)
        idle, loaded, episode = conditioner.collect(section)
        if len(idle) or rest is not None:
            keeper.at_rest(idle, self.time_ns(episode.stop if episode else conditioner.done), rest)
        if len(loaded) or episode:
            keeper.under_load(loaded)
        return keeper.end(episode, self.time_ns, self.rate_hz, self.behind_ns is not None) if episode else []

    def settle(self, closing: bool) -> tuple[list[Result], Stretch]:
        """Book all that is not part of a passage in progress; when closing, those as well."""
        conditioner = self._conditioner
        if closing:
            conditioner.close()
        results: list[Result] = []
        samples, usable = conditioner.done - self._settled, []
        outages: list[tuple[int, int] | None] = [None] * len(self._keepers)
        for section, keeper in enumerate(self._keepers):
            if closing or conditioner.at_rest(section) is not None:
                results += self._collect(section)
            lost = conditioner.collect_lost(section)
            usable.append(1 - (lost.missing + lost.rejected) / max(samples, 1))
            if lost.missing or lost.rejected:
                ledger, start_ns, end_ns = keeper.ledger, self.time_ns(lost.first), self.time_ns(lost.stop)
                if 2 * (lost.missing + lost.rejected) > lost.stop - lost.first:
                    outages[section] = (start_ns, end_ns)
                for reason, count in (("missing samples", lost.missing), ("out of range", lost.rejected)):
                    if count:
                        ledger.add_fault(reason, count / self.rate_hz, end_ns)
                        place = (ledger.bridge.id, ledger.section.id, start_ns)
                        results.append(Gap(*place, end_ns, count / self.rate_hz, reason))
        stretch = Stretch(self._settled_ns, max(self.time_ns(conditioner.done), self._settled_ns), usable, outages)
        for section, (keeper, zero) in enumerate(zip(self._keepers, self.zeros().values, strict=True)):
            if samples:
                place = (keeper.ledger.bridge.id, keeper.ledger.section.id, stretch.end_ns)
                levels = (conditioner.noise(section), zero) if usable[section] else (None, None)
                results.append(Health(*place, usable[section], *levels))
        self._settled, self._settled_ns = conditioner.done, stretch.end_ns
        self.due_ns = self._next_period(max(self.due_ns, self.next_ns))
        return results, stretch

    def save(self) -> dict[str, Any]:
        return {
            "start_ns": self.start_ns,
            "design_hz": self._design_hz,
            "behind_ns": self.behind_ns,
            "anchor": [self._anchor_ns, self._anchor_sample, self.rate_hz],
            "progress": [self.taken, self._settled, self._settled_ns, self.due_ns, self.neglected],
            "waiting": [vars(frame) for frame in self.waiting],
            "conditioner": self._conditioner.save(),
            "keepers": [keeper.save() for keeper in self._keepers],
        }

    @classmethod
    def restore(cls, ledgers: Sequence[Ledger], saved: dict[str, Any]) -> Self:
        run = cls(ledgers, saved["start_ns"], saved["design_hz"], Zeros(0, [None] * len(ledgers)), saved["behind_ns"])
        run._anchor_ns, run._anchor_sample, run.rate_hz = saved["anchor"]
        run.taken, run._settled, run._settled_ns, run.due_ns, run.neglected = saved["progress"]
        run.waiting = [StrainFrame(**frame | {"channels": tuple(frame["channels"])}) for frame in saved["waiting"]]
        run._conditioner.load(saved["conditioner"])
        for keeper, state in zip(run._keepers, saved["keepers"], strict=True):
            keeper.load(state)
        return run
