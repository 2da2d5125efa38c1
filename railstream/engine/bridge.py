"""The engine of one bridge."""

from collections.abc import Iterable
from typing import Any, Self

from railstream.clock import DAY_S, NS
from railstream.engine import changes, checkpoint
from railstream.engine.assessment import assess, report
from railstream.engine.axle_line import AxleLine
from railstream.engine.ledger import Ledger
from railstream.engine.outlook import outlook
from railstream.engine.stream import Stream
from railstream.errors import RailstreamError, suggestion
from railstream.frames import AxleFrame, Frame
from railstream.results import Change, Result, Status, Traffic
from railstream.site.model import Bridge, Section
from railstream.traffic.matching import Ratio


def _streams_of(ledgers: Iterable[Ledger]) -> list[Stream]:
    gauged = [ledger for ledger in ledgers if ledger.section.gauges]
    return [Stream(gauged)] if gauged else []


def served_sections(bridge: Bridge, channels: tuple[str, ...]) -> set[str]:
    """The sections that have all their gauges among the channels. Refuses channels that serve none."""
    present = set(channels)
    gauges = {gauge.id for gauge in bridge.gauge}
    lacking = {name.casefold(): name for name in gauges - present}
    for name in present - gauges:
        if name.casefold() in lacking:  # or its section would go without, and nobody would know
            raise RailstreamError(
                f"bridge '{bridge.id}' has no gauge '{name}'. Did you mean '{lacking[name.casefold()]}'?"
            )
    served = {section.id for section in bridge.section if section.is_served_by(present)}
    if not served:
        shown = ", ".join(name[:40] for name in channels[:10])
        hint = suggestion(channels[0][:120], (gauge.id for gauge in bridge.gauge))
        raise RailstreamError(
            f"no section of bridge '{bridge.id}' has all its gauges among the channels {shown}. {hint}"
        )
    return served


class Engine:
    """Frames in, results out. The results do not depend on how the frames were cut or when state was saved."""

    def __init__(self, bridge: Bridge) -> None:
        self.bridge = bridge
        self.ledgers = {section.id: Ledger(bridge, section) for section in bridge.section}
        self._streams = _streams_of(self.ledgers.values())
        self._axles = AxleLine(bridge, self.ledgers.values(), self._report)
        self._retired: dict[str, dict[str, Any]] = {}
        self._revision = 0
        self.envelope_s = 0.0
        """The period of Envelope results, or 0 for none. It is no part of the state."""
        self.outlooks = False
        """Whether each section's Outlook comes once in a day of data. It is no part of the state."""
        self._outlook_days: dict[str, int] = {}
        self._link_witnesses()
        self._route: tuple[tuple[str, ...], list[Stream]] = ((), [])

    def _link_witnesses(self) -> None:
        for ledger in self.ledgers.values():
            ledger.witness = self.ledgers.get(ledger.section.reliability.calibrated_by or "")

    def feed(self, frame: Frame) -> list[Result]:
        """Take a frame. One that serves no section is refused, and changes nothing."""
        results = self._feed(frame)
        return results + self._due_outlooks(results) if self.outlooks else results

    def _due_outlooks(self, results: list[Result]) -> list[Result]:
        found: list[Result] = []
        for status in {one.section: one for one in results if isinstance(one, Status)}.values():
            day = status.time_ns // (DAY_S * NS)
            if status.damage_per_year is not None and self._outlook_days.get(status.section) != day:
                self._outlook_days[status.section], ledger = day, self.ledgers[status.section]
                found.append(outlook(ledger, assess(ledger, self._gauged_spans().get(status.section))))
        return found

    def _feed(self, frame: Frame) -> list[Result]:
        if isinstance(frame, AxleFrame):
            return self._axles.feed(frame)
        results: list[Result] = []
        if frame.channels != self._route[0]:
            self._route = (frame.channels, self._streams_for(frame.channels, results))
        for stream in self._route[1]:
            stream.envelope_ns = round(self.envelope_s * NS)
            results += stream.feed(frame)
        return results + self._axles.note(results)

    def _streams_for(self, channels: tuple[str, ...], results: list[Result]) -> list[Stream]:
        """Sections stay together until a frame serves only some of them, as when there are two loggers."""
        served = served_sections(self.bridge, channels)
        streams = []
        for stream in self._streams:
            inside = [ledger for ledger in stream.ledgers if ledger.section.id in served]
            outside = [ledger for ledger in stream.ledgers if ledger.section.id not in served]
            if inside and outside:
                results += stream.close()
            streams += [stream.part(inside), stream.part(outside)] if inside and outside else [stream]
        self._streams = streams
        return [stream for stream in streams if stream.ledgers[0].section.id in served]

    def finish(self) -> list[Result]:
        """The data end here: close open passages and assess."""
        results = self._close_streams() + self._axles.close(ending=True) + self._axles.assess()
        ends = {name: ledger.counts.reported_ns for name, ledger in self.ledgers.items()}
        return results + [self.ledgers[name].histogram(end_ns) for name, end_ns in ends.items() if end_ns]

    def _close_streams(self) -> list[Result]:
        results: list[Result] = []
        for stream in self._streams:
            stream.envelope_ns = round(self.envelope_s * NS)
            results += stream.close()
        return results + self._axles.note(results)

    def interrupt(self) -> list[Result]:
        """Readings were lost on their way here. What lies before the next ones is a gap."""
        results = self._close_streams() + self._axles.close(ending=False)
        self._axles.interrupted = True
        for stream in self._streams:
            stream.timeline.interrupted = True
        return results

    def statuses(self) -> list[Status]:
        """Each section's figures now, in the site's order. Changes nothing."""
        spans = self._gauged_spans()
        return [assess(ledger, spans.get(name)) for name, ledger in self.ledgers.items()]

    def traffic(self) -> Traffic | None:
        return self._axles.traffic()

    def _gauged_spans(self) -> dict[str, tuple[int, int] | None]:
        spans = [(stream, stream.timeline.covered.span()) for stream in self._streams]
        return {ledger.section.id: span for stream, span in spans for ledger in stream.ledgers}

    def _report(self, ledger: Ledger) -> list[Result]:
        return report(ledger, self._gauged_spans().get(ledger.section.id))

    def skipped_s(self) -> tuple[float, float]:
        """Seconds of readings left out: as repeats, and as too old to tell from repeats."""
        skipped = [(0.0, 0.0), *((stream.repeated_s, stream.too_old_s) for stream in self._streams)]
        return max(repeated for repeated, _ in skipped), max(old for _, old in skipped)

    def configure(self, bridge: Bridge) -> list[Result]:
        """Go on under changed settings. A removed section's history is kept for its return."""
        if bridge == self.bridge:
            return []
        sections = {section.id: section for section in bridge.section}
        for name in sorted(sections.keys() & self._retired.keys()):
            self._revive(name)
        changed = {
            name: changes.differences((ledger.bridge, ledger.section), (bridge, sections[name]))
            for name, ledger in self.ledgers.items()
            if name in sections
        }
        forward = {name for name, found in changed.items() if any(c[-1] == changes.FROM_NOW for c in found.values())}
        results = self._axles.close(ending=False) if forward else []
        results += self._regroup(sections, forward, {name for name in changed if changes.SCALE in changed[name]})

        old, self.bridge, self._route, self._revision = self.ledgers, bridge, ((), []), self._revision + 1
        self.ledgers = {name: old.get(name) or Ledger(bridge, section) for name, section in sections.items()}
        for name, found in changed.items():
            self.ledgers[name].configure(bridge, sections[name])
            moved = changes.PERMANENT in found and self.ledgers[name].nominal.uses_means
            unfactored = moved or bool(found.keys() & {changes.CURVE, changes.CLOSURE})
            if unfactored or changes.PARTIAL_FACTORS in found:
                self.ledgers[name].reassess(unfactored_too=unfactored)
            if found.keys() & {changes.SCALE, changes.LINE}:
                self.ledgers[name].ratio = Ratio()
        self._link_witnesses()
        streamed = {ledger.section.id: stream for stream in self._streams for ledger in stream.ledgers}
        self._streams += _streams_of(ledger for name, ledger in self.ledgers.items() if name not in streamed)
        self._axles.configure(bridge, self.ledgers.values())

        for name, found in changed.items():
            spans = (streamed[name].seen.span() if name in streamed else None, self.ledgers[name].filled.span())
            if ends := [span[1] for span in spans if span]:
                results += [Change(bridge.id, name, max(ends), key, *found[key], self._revision) for key in found]
                results += self._report(self.ledgers[name])
        return results

    def _regroup(self, sections: dict[str, Section], forward: set[str], rescaled: set[str]) -> list[Result]:
        """End the runs that a change touches, and take out of their streams the sections that have no gauge now."""
        results: list[Result] = []
        streams: list[Stream] = []
        homes: dict[str, Stream] = {}
        for stream in self._streams:
            names = [ledger.section.id for ledger in stream.ledgers]
            kept = [self.ledgers[name] for name in names if name in sections and sections[name].gauges]
            if forward.intersection(names) or len(kept) < len(names):
                results += stream.close()
                stream.reconfigure(rescaled)
            homes |= dict.fromkeys(names, stream)
            if kept:
                streams.append(stream if len(kept) == len(names) else stream.part(kept))
        for name in sorted(self.ledgers.keys() - sections.keys()):
            self._retire(self.ledgers[name], homes.get(name))
        self._streams = streams
        return results + self._axles.note(results)

    def _retire(self, ledger: Ledger, stream: Stream | None) -> None:
        alone = ledger.section.reliability.model_copy(update={"calibrated_by": None, "model_correlation": None})
        own = ledger.bridge.model_copy(update={"section": (ledger.section.model_copy(update={"reliability": alone}),)})
        self._retired[ledger.section.id] = {
            "bridge": own.model_dump(mode="json"),
            "ledger": ledger.save(),
            "stream": stream and stream.part([ledger]).save(),
        }

    def _revive(self, name: str) -> None:
        saved = self._retired.pop(name)
        bridge = Bridge.model_validate(saved["bridge"])
        self.ledgers[name] = ledger = Ledger(bridge, bridge.section[0])
        ledger.load(saved["ledger"])
        if saved["stream"]:
            self._streams.append(Stream.restore([ledger], saved["stream"]))

    def save(self) -> bytes:
        return checkpoint.encode(
            {
                "bridge": self.bridge.model_dump(mode="json"),
                "revision": self._revision,
                "ledgers": {name: ledger.save() for name, ledger in self.ledgers.items()},
                "streams": [stream.save() for stream in self._streams],
                "axles": self._axles.save() if self.bridge.detector or self._axles.traffic() else None,
                "retired": self._retired,
            }
        )

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """The engine as it was saved, with the settings that it had then. `configure` brings in new ones."""
        saved = checkpoint.decode(data)
        engine = cls(Bridge.model_validate(saved["bridge"]))
        for name, ledger in engine.ledgers.items():
            ledger.load(saved["ledgers"][name])
        engine._streams = [
            Stream.restore([engine.ledgers[name] for name in stream["sections"]], stream) for stream in saved["streams"]
        ]
        if saved["axles"]:
            engine._axles.load(saved["axles"])
        engine._revision, engine._retired = saved["revision"], saved["retired"]
        return engine
