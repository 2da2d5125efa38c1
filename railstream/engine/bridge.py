"""The engine of one bridge."""

from typing import Any, Self

from railstream.clock import NS
from railstream.engine import changes, checkpoint
from railstream.engine.assessment import assess
from railstream.engine.ledger import Ledger
from railstream.engine.stream import Stream
from railstream.errors import RailstreamError, suggestion
from railstream.frames import AxleFrame, Frame
from railstream.results import Change, Result, Status
from railstream.site.model import Bridge


class Engine:
    """Frames in, results out. The results do not depend on how the frames were cut or when state was saved."""

    def __init__(self, bridge: Bridge) -> None:
        self.bridge = bridge
        self.ledgers = {section.id: Ledger(bridge, section) for section in bridge.section}
        self._streams = [Stream(list(self.ledgers.values()))]
        self._retired: dict[str, dict[str, Any]] = {}
        self._revision = 0
        self.envelope_s = 0.0
        """The period of Envelope results, or 0 for none. It is no part of the state."""
        self._route: tuple[tuple[str, ...], list[Stream]] = ((), [])

    def feed(self, frame: Frame) -> list[Result]:
        """Take a frame. One that serves no section is refused, and changes nothing."""
        if isinstance(frame, AxleFrame):
            raise RailstreamError(f"no section of bridge '{self.bridge.id}' uses the detector '{frame.detector}'")
        results: list[Result] = []
        if frame.channels != self._route[0]:
            self._route = (frame.channels, self._streams_for(frame.channels, results))
        for stream in self._route[1]:
            stream.envelope_ns = round(self.envelope_s * NS)
            results += stream.feed(frame)
        return results

    def _streams_for(self, channels: tuple[str, ...], results: list[Result]) -> list[Stream]:
        """Sections stay together until a frame serves only some of them, as when there are two loggers."""
        present = set(channels)
        served = {name for name, ledger in self.ledgers.items() if ledger.section.gauges.keys() <= present}
        if not served:
            shown = ", ".join(name[:40] for name in channels[:10])
            hint = suggestion(channels[0][:120], (gauge.id for gauge in self.bridge.gauge))
            raise RailstreamError(
                f"no section of bridge '{self.bridge.id}' has all its gauges among the channels {shown}. {hint}"
            )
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
        results = [result for stream in self._streams for result in stream.close()]
        for stream in self._streams:
            if span := stream.timeline.covered.span():
                results += [ledger.histogram(span[1]) for ledger in stream.ledgers]
        return results

    def interrupt(self) -> list[Result]:
        """Readings were lost on their way here. What lies before the next ones is a gap."""
        results = [result for stream in self._streams for result in stream.close()]
        for stream in self._streams:
            stream.timeline.interrupted = True
        return results

    def statuses(self) -> list[Status]:
        """Each section's figures now, in the site's order. Changes nothing."""
        spans = {
            ledger.section.id: span
            for stream in self._streams
            if (span := stream.timeline.covered.span())
            for ledger in stream.ledgers
        }
        return [assess(ledger, *spans.get(name, (0, 0))) for name, ledger in self.ledgers.items()]

    def skipped_s(self) -> tuple[float, float]:
        """Seconds of readings left out: as repeats, and as too old to tell from repeats."""
        return max(s.repeated_s for s in self._streams), max(s.too_old_s for s in self._streams)

    def configure(self, bridge: Bridge) -> list[Result]:
        """Go on under changed settings. A removed section's history is kept for its return."""
        if bridge == self.bridge:
            return []
        sections = {section.id: section for section in bridge.section}
        for name in sections.keys() & self._retired.keys():
            self._revive(name)
        changed = {
            name: changes.differences((ledger.bridge, ledger.section), (bridge, sections[name]))
            for name, ledger in self.ledgers.items()
            if name in sections
        }
        self._revision += 1
        results: list[Result] = []
        streams = []
        for stream in self._streams:
            kept = [ledger for ledger in stream.ledgers if ledger.section.id in sections]
            effects = {effect for one in kept for *_, effect in changed[one.section.id].values()}
            if changes.FROM_NOW in effects or len(kept) < len(stream.ledgers):
                results += stream.close()
                stream.reconfigure({name for name, found in changed.items() if changes.SCALE in found})
            for ledger in stream.ledgers:
                if ledger not in kept:
                    self._retire(ledger, stream)
            if kept:
                streams.append(stream if len(kept) == len(stream.ledgers) else stream.part(kept))
                results += self._apply(bridge, streams[-1], changed)
        added = {name: Ledger(bridge, section) for name, section in sections.items() if name not in self.ledgers}
        self._streams = streams + ([Stream(list(added.values()))] if added else [])
        self.ledgers = {name: (self.ledgers | added)[name] for name in sections}
        self.bridge, self._route = bridge, ((), [])
        return results

    def _apply(
        self, bridge: Bridge, stream: Stream, changed: dict[str, dict[str, tuple[str, str, str]]]
    ) -> list[Result]:
        results: list[Result] = []
        sections = {section.id: section for section in bridge.section}
        span = stream.seen.span()
        for ledger in stream.ledgers:
            name = ledger.section.id
            ledger.configure(bridge, sections[name])
            if changed[name].keys() & {changes.CURVE, changes.PARTIAL_FACTORS}:
                ledger.reassess(unfactored_too=changes.CURVE in changed[name])
            if span:
                results += [
                    Change(bridge.id, name, span[1], setting, *change, self._revision)
                    for setting, change in changed[name].items()
                ]
        return results + stream.timeline.assess(stream.ledgers)

    def _retire(self, ledger: Ledger, stream: Stream) -> None:
        own = ledger.bridge.model_copy(update={"section": (ledger.section,)})
        self._retired[ledger.section.id] = {
            "bridge": own.model_dump(mode="json"),
            "ledger": ledger.save(),
            "stream": stream.part([ledger]).save(),
        }

    def _revive(self, name: str) -> None:
        saved = self._retired.pop(name)
        bridge = Bridge.model_validate(saved["bridge"])
        self.ledgers[name] = ledger = Ledger(bridge, bridge.section[0])
        ledger.load(saved["ledger"])
        self._streams.append(Stream.restore([ledger], saved["stream"]))

    def save(self) -> bytes:
        return checkpoint.encode(
            {
                "bridge": self.bridge.model_dump(mode="json"),
                "revision": self._revision,
                "ledgers": {name: ledger.save() for name, ledger in self.ledgers.items()},
                "streams": [stream.save() for stream in self._streams],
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
        engine._revision, engine._retired = saved["revision"], saved["retired"]
        return engine
