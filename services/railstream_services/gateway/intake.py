"""What all inlets share: checking a reading, finding its bridges, and handing it to durable storage."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import prometheus_client as prometheus

from railstream import wire
from railstream.engine.bridge import served_sections
from railstream.errors import OutputError, RailstreamError, suggestion
from railstream.frames import Frame, StrainFrame
from railstream.site.model import Site
from railstream_services.process import Process
from railstream_services.site_file import SiteFile

_RETRY_S = 1.0


class Reading(NamedTuple):
    bridge: str
    message: bytes
    refusal: str = ""
    """Why it cannot be used, if it is only to be kept."""


class StoppingError(Exception):
    """The process was told to stop before the readings could be stored."""


def route(site: Site, frame: Frame, message: bytes | None = None) -> list[Reading]:
    """Axles that name no bridge go to each bridge that lists their detector."""
    bridges = [bridge for bridge in site.bridge if bridge.id == frame.bridge]
    if not bridges and (frame.bridge or isinstance(frame, StrainFrame)):
        hint = suggestion(frame.bridge[:120], (bridge.id for bridge in site.bridge))
        raise RailstreamError(f"the site file has no bridge '{frame.bridge[:120]}'. {hint}")
    if isinstance(frame, StrainFrame):
        served_sections(bridges[0], frame.channels)
    else:
        bridges = [one for one in bridges or site.bridge if frame.detector in {each.id for each in one.detector}]
        if not bridges:
            who = f"bridge '{frame.bridge}' does not list" if frame.bridge else "no bridge lists"
            raise RailstreamError(f"{who} the detector '{frame.detector}'")
    if message and frame.bridge:
        return [Reading(frame.bridge, message)]
    return [Reading(one.id, piece) for one in bridges for piece in wire.messages(replace(frame, bridge=one.id))]


class Gateway:
    """`store` returns when its readings are durable. Its OutputError means that they should be offered again."""

    def __init__(self, process: Process, site_file: SiteFile, store: Callable[[list[Reading]], None]) -> None:
        self.process, self._site_file, self._store = process, site_file, store
        self._waiting: list[tuple[list[Reading], Future[None]]] = []
        self._writing = threading.Lock()
        self.outcomes = prometheus.Counter(
            "railstream_gateway_readings", "Readings by their fate.", ["outcome"], registry=process.registry
        )

    @property
    def site(self) -> Site:
        return self._site_file.site

    def check(self, message: bytes) -> list[Reading]:
        try:
            return route(self.site, wire.decode(message), message)
        except RailstreamError:
            self.outcomes.labels("refused").inc()
            raise

    def put(self, readings: list[Reading]) -> None:
        """Callers that arrive during one write share the next, so the disk's pace does not limit their number."""
        stored: Future[None] = Future()
        self._waiting.append((readings, stored))
        with self._writing:
            if not stored.done():
                self._write([self._waiting.pop(0) for _ in range(len(self._waiting))])
        stored.result()

    def _write(self, batch: list[tuple[list[Reading], Future[None]]]) -> None:
        readings = [reading for own, _ in batch for reading in own]
        try:
            self._store(readings)
        except Exception as error:
            self.process.trouble("Readings are pushed back", str(error))
            self.outcomes.labels("pushed_back").inc(len(readings))
            for _, stored in batch:
                stored.set_exception(error)
        else:
            self.process.trouble("Readings are pushed back", None)
            self.outcomes.labels("stored").inc(sum(not reading.refusal for reading in readings))
            for _, stored in batch:
                stored.set_result(None)

    def put_patiently(self, readings: list[Reading]) -> None:
        """For inlets whose source can wait."""
        while not self.process.stopping:
            try:
                return self.put(readings)
            except OutputError:
                self.process.sleep(_RETRY_S)
        raise StoppingError

    def put_frames(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self.put_patiently(route(self.site, frame))
