"""What the page shows now. One thread puts things here, and never changes them afterwards; any thread reads."""

import json
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Self

from railstream.clock import NS
from railstream.engine.bridge import Engine
from railstream.report import wording
from railstream.report.summary import summary
from railstream.results import ENVELOPE_S, Envelope, Health, Result, Status, Traffic
from railstream_services.embedded.notices import SILENT, WHOLE_BRIDGE
from railstream_services.section_metrics import Watch

_KEPT_ENVELOPES = 720
_COARSE_NS = round(ENVELOPE_S * NS)
_FINE_NS = NS // 4


@dataclass(frozen=True)
class Shown:
    engine: Engine
    statuses: list[Status]
    traffic: Traffic | None
    heard_s: float | None = None
    silent: bool = False

    @classmethod
    def of(cls, engine: Engine, heard_s: float | None = None, silent: bool = False) -> Self:
        return cls(engine, engine.statuses(), engine.traffic(), heard_s, silent)

    @cached_property
    def verdicts(self) -> list[wording.Verdict]:
        """Good figures from a bridge that has gone silent are no longer good news."""
        own = [wording.verdict(status) for status in self.statuses]
        if not self.silent:
            return own
        silence = wording.Verdict("warning", "Silent", "Silent: no readings are arriving.")
        return [replace(wording.most_urgent((one, silence)), text=f"{silence.text} {one.text}") for one in own]

    @cached_property
    def sections_json(self) -> str:
        """Its part of the summary's list, without the brackets."""
        return json.dumps(summary(self.statuses, (), ())["sections"], allow_nan=False)[1:-1]

    def watch(self) -> Watch:
        data_s = max((status.time_ns for status in self.statuses), default=0) / NS or None
        watch = Watch(self.engine.bridge, self.heard_s or data_s or 0.0, data_s)
        watch.note([*self.statuses, *filter(None, [self.traffic])])
        if self.silent:
            watch.firing[WHOLE_BRIDGE, SILENT] = "warning"
        return watch


class Traces:
    """The last minutes of each section's stress."""

    def __init__(self) -> None:
        self._by_section: dict[tuple[str, str], deque[Envelope]] = {}
        self._by_group: dict[tuple[str, ...], deque[Envelope]] = {}

    def add(self, envelope: Envelope) -> Envelope | None:
        """Returns the envelope of the standard period, if this one ends such a period or a record."""
        group = (envelope.bridge, *envelope.sections)
        if group not in self._by_group:
            self._by_group[group] = deque(maxlen=_KEPT_ENVELOPES)
        kept = self._by_group[group]
        if self._by_section.get((envelope.bridge, envelope.section)) is not kept:
            self._by_section |= {(envelope.bridge, name): kept for name in envelope.sections}
        kept.append(envelope)
        if envelope.time_ns % _COARSE_NS and not envelope.time_ns % _FINE_NS:
            return None
        start_ns = (envelope.time_ns - 1) // _COARSE_NS * _COARSE_NS
        parts = list(takewhile(lambda one: start_ns < one.time_ns <= envelope.time_ns, reversed(kept)))
        low = [min(values) for values in zip(*(part.low_mpa for part in parts), strict=True)]
        high = [max(values) for values in zip(*(part.high_mpa for part in parts), strict=True)]
        return Envelope(envelope.bridge, envelope.section, envelope.time_ns, envelope.sections, low, high)

    def of(self, bridge: str, section: str, seconds: float) -> list[tuple[int, float, float]]:
        """Time, lowest and highest stress, over the last `seconds` of data."""
        kept = list(self._by_section.get((bridge, section), ()))
        if not kept:
            return []
        place, end_ns = kept[-1].sections.index(section), kept[-1].time_ns
        recent = {one.time_ns: one for one in kept if 0 <= end_ns - one.time_ns <= seconds * NS}
        return [(time_ns, one.low_mpa[place], one.high_mpa[place]) for time_ns, one in sorted(recent.items())]


class Board:
    def __init__(self, live: bool) -> None:
        self.live = live
        self.bridges: dict[str, Shown] = {}
        self.health: dict[tuple[str, str], Health] = {}
        self.traces = Traces()
        self.last_id: Callable[[], int] = lambda: 0
        self.shown_id = 0
        """Of the last reading that was acknowledged, and the last up to which all are in the figures."""
        self.awaited: set[object] = set()

    def note(self, results: Iterable[Result]) -> None:
        self.health |= {(one.bridge, one.section): one for one in results if isinstance(one, Health)}

    def show(self, shown: Shown, results: Iterable[Result] = ()) -> None:
        self.note(results)
        self.bridges = self.bridges | {shown.engine.bridge.id: shown}

    def keep_only(self, names: list[str]) -> None:
        self.bridges = {name: self.bridges[name] for name in names}

    def uncounted(self) -> int:
        return max(self.last_id() - self.shown_id, 0)

    def wait(self, seconds: float) -> None:
        """Until the figures hold every reading that has been acknowledged by now."""
        wanted, deadline, waiter = self.last_id(), time.monotonic() + seconds, object()
        self.awaited.add(waiter)
        while self.shown_id < wanted and time.monotonic() < deadline:
            time.sleep(0.005)
        self.awaited.discard(waiter)

    def watches(self) -> list[Watch]:
        return [shown.watch() for shown in self.bridges.values()]
