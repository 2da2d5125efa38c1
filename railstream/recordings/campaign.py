"""Files and folders as frames for the bridges of a site."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from railstream import outputs, units
from railstream.errors import RailstreamError, suggestion
from railstream.frames import StrainFrame
from railstream.recordings.formats import naming
from railstream.recordings.recording import Recording
from railstream.recordings.table import ReadOptions
from railstream.site.model import Bridge, Site

# What lies beside recordings in a folder.
_OTHER_SUFFIXES = {
    ".toml",
    ".json",
    ".html",
    ".md",
    ".pdf",
    ".png",
    ".jpg",
    ".docx",
    ".py",
    ".log",
    ".ini",
    ".tmp",
}
_WARNINGS_PER_FILE = 3
_FINGERPRINT_BYTES = 1 << 20


@dataclass
class Findings:
    """What the user should know about how the files were read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    _per_file: Counter[Path] = field(default_factory=Counter)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def problems(self) -> list[str]:
        return [f"Skipped {text}" for text in self.skipped] + self.warnings

    def warn(self, path: Path, text: str) -> None:
        self._per_file[path] += 1
        if self._per_file[path] <= _WARNINGS_PER_FILE:
            self.warnings.append(f"{path}: {text}")
        elif self._per_file[path] == _WARNINGS_PER_FILE + 1:
            self.warnings.append(f"{path}: more lines like these")


def find_files(paths: Sequence[Path]) -> list[Path]:
    """Named files, and what may be recordings in and below named folders."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise RailstreamError(f"{path}: no such file or folder")
        inside = [path] if not path.is_dir() else sorted(_walk(path))
        if not inside:
            raise RailstreamError(f"{path}: the folder holds no recordings")
        found |= {file.resolve(): file for file in inside}
    return sorted(found.values())


def _walk(folder: Path) -> Iterator[Path]:
    own = outputs.EXPORTS if (folder / outputs.STORE).exists() else ()
    for path in folder.iterdir():
        name = path.name.lower()
        if name.startswith((".", "~$", "readme", "licen", outputs.STORE)) or path.name in own:
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _walk(path)
        elif path.is_file() and path.suffix.lower() not in _OTHER_SUFFIXES:
            yield path


def _claims(bridge: Bridge, path: Path) -> bool:
    return bridge.files is None or path.resolve().match(bridge.files)


def _options_for(bridges: Sequence[Bridge], options: ReadOptions) -> ReadOptions:
    """Flags go before the site file, whose settings count if its bridges agree on them."""
    for name in ("rate_hz", "timezone", "date_order", "decimal", "time_unit"):
        stated = {getattr(bridge, name) for bridge in bridges}
        if getattr(options, name) is None and len(stated) == 1:
            options = replace(options, **{name: stated.pop()})
    return options


def open_recordings(
    files: Sequence[Path], options: ReadOptions, site: Site | None, findings: Findings
) -> list[Recording]:
    """The files that open, oldest first. The others are listed in `findings`."""
    recordings = []
    for path in files:
        try:
            with naming(path):
                bridges = [bridge for bridge in site.bridge if _claims(bridge, path)] if site else []
                recording = Recording(path, _options_for(bridges, options))
                if recording.rate_hz is None:
                    raise RailstreamError("its times do not give the sampling rate; state it with --rate")
        except RailstreamError as error:
            findings.skipped.append(str(error))
        else:
            recordings.append(recording)
            for note in recording.notes:
                findings.note(note)
    return sorted(recordings, key=lambda recording: recording.start_ns)


@dataclass(frozen=True)
class Feed:
    """One recording's channels that one bridge needs, with the factors to the site's units."""

    recording: Recording
    bridge: Bridge
    columns: dict[str, str]
    """The file's name for each gauge."""
    factors: tuple[float, ...]

    def frames(self, findings: Findings, shift_ns: int = 0) -> Iterator[tuple[StrainFrame, float]]:
        """Frames, and the share of the file that has been read."""
        recording, gauges = self.recording, tuple(self.columns)
        scaled = any(factor != 1 for factor in self.factors)
        with naming(recording.path):
            for part in recording.samples(
                list(self.columns.values()), lambda text: findings.warn(recording.path, text)
            ):
                values = part.values * np.array(self.factors) if scaled else part.values
                start_ns = part.start_ns + shift_ns
                yield (
                    StrainFrame(self.bridge.id, start_ns, recording.rate_hz or 0.0, gauges, values),
                    part.progress,
                )

    def sections(self) -> list[str]:
        return sorted(section.id for section in self.bridge.section if section.gauges.keys() <= self.columns.keys())

    def fingerprint(self) -> str:
        """Tells this file's content from another's. A dated file is sampled; its stamps do the rest."""
        path = self.recording.path
        size = path.stat().st_size
        with path.open("rb") as file:
            if not self.recording.dated:
                return hashlib.file_digest(file, "sha256").hexdigest()
            start = file.read(_FINGERPRINT_BYTES)
            file.seek(max(size - _FINGERPRINT_BYTES, len(start)))
            return hashlib.sha256(b"%d:%b%b" % (size, start, file.read())).hexdigest()


def _feed(recording: Recording, bridge: Bridge, unit: str | None) -> Feed | None:
    by_case = {name.casefold(): name for name in recording.channels}
    found = {
        gauge.id: gauge.id if gauge.id in recording.channels else by_case[gauge.id.casefold()]
        for gauge in bridge.gauge
        if gauge.id.casefold() in by_case
    }
    needed = {name for section in bridge.section if section.gauges.keys() <= found.keys() for name in section.gauges}
    columns, factors = {}, []
    for gauge in bridge.gauge:
        if gauge.id in needed:
            columns[gauge.id] = found[gauge.id]
            written = recording.channels[found[gauge.id]].unit
            given = units.recognise(written) or (written if units.is_unit(written) else unit or gauge.unit)
            if units.recognise(given) is None or units.quantity(given) != units.quantity(gauge.unit):
                raise RailstreamError(f"{gauge.id} is in {given} here, and in {gauge.unit} in the site file")
            factors.append(units.size(given) / units.size(gauge.unit))
    return Feed(recording, bridge, columns, tuple(factors)) if columns else None


def match(recordings: Sequence[Recording], site: Site, unit: str | None, findings: Findings) -> list[Feed]:
    """Give each recording to the bridges whose gauges it holds. Refuses a campaign of which nothing is left."""
    feeds: list[Feed] = []
    for recording in recordings:
        try:
            with naming(recording.path):
                bridges = [bridge for bridge in site.bridge if _claims(bridge, recording.path)]
                own = [feed for bridge in bridges if (feed := _feed(recording, bridge, unit))]
                if not bridges:
                    raise RailstreamError("no bridge's `files` pattern matches it")
                if not own:
                    gauges = [gauge.id for bridge in bridges for gauge in bridge.gauge]
                    raise RailstreamError(
                        f"no section has all its gauges in this file, which lacks '{_lacking(gauges, recording)}'. "
                        + suggestion(_lacking(gauges, recording), recording.channels)
                    )
                for name, claims in Counter(name for feed in own for name in feed.columns.values()).items():
                    if claims > 1:
                        raise RailstreamError(f"{claims} bridges have a gauge '{name}'; give each a `files` pattern")
        except RailstreamError as error:
            findings.skipped.append(str(error))
        else:
            feeds += own
    require(feeds, findings)
    return feeds


def _lacking(gauges: list[str], recording: Recording) -> str:
    return next((name for name in gauges if name not in recording.channels), gauges[0])


def require(usable: Sequence[object], findings: Findings) -> None:
    if not usable:
        others = len(findings.skipped) - 1
        raise RailstreamError(findings.skipped[0] + f"\n({others} more files could not be used either)" * bool(others))
