"""The readings that the engine takes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from railstream.clock import NS
from railstream.errors import RailstreamError

MIN_RATE_HZ = 1e-4
MAX_RATE_HZ = 100_000.0
MAX_CHANNELS = 4096
# Years 1843 to 2096: the difference of any two times must fit in 64 bits.
MAX_TIME_NS = 4_000_000_000 * NS


@dataclass(frozen=True, eq=False)
class StrainFrame:
    """Evenly spaced samples (rows) of channels (columns), in the units that the site file states.

    NaN marks a missing sample. `ends_record` says that the logger stops after this frame, so a passage
    that is still open need not wait for the next record.
    """

    bridge: str
    start_ns: int
    rate_hz: float
    channels: tuple[str, ...]
    values: NDArray[np.floating]
    ends_record: bool = False

    def __post_init__(self) -> None:
        if not (math.isfinite(self.rate_hz) and MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ):
            raise RailstreamError(f"the rate {self.rate_hz:g} Hz is outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz")
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise RailstreamError(f"a frame holds 1 to {MAX_CHANNELS} channels, not {len(self.channels)}")
        if len(set(self.channels)) < len(self.channels):
            raise RailstreamError("a frame names one channel twice")
        if self.values.ndim != 2 or self.values.shape[1] != len(self.channels):
            raise RailstreamError(f"values of shape {self.values.shape} do not match {len(self.channels)} channels")
        if self.start_ns < -MAX_TIME_NS or self.end_ns > MAX_TIME_NS:
            raise RailstreamError("the frame's time is outside the years 1843 to 2096")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.values))

    def time_ns(self, row: int) -> int:
        return self.start_ns + round(row * NS / self.rate_hz)

    def rows(self, first: int, stop: int) -> "StrainFrame":
        return replace(
            self,
            start_ns=self.time_ns(first),
            values=self.values[first:stop],
            ends_record=self.ends_record and stop >= len(self),
        )


# One axle as a detector reports it. What it does not report is NaN, or for `train` and `number` 0.
AXLE = np.dtype(
    [
        ("time_ns", "i8"),
        ("load_kn", "f8"),
        ("speed_m_s", "f8"),
        ("spacing_m", "f8"),  # from the axle before
        ("quality", "f8"),  # 0 to 1
        ("train", "i8"),
        ("number", "i8"),  # within the train, from 1
        ("track", "i8"),
        ("direction", "i8"),  # 1 or -1
        ("vehicle", "i8"),  # a place in the frame's `vehicles`
    ]
)


@dataclass(frozen=True, eq=False)
class AxleFrame:
    """Axles from one detector, in any order. `ends_record` says that no train is left half reported."""

    bridge: str
    detector: str
    axles: NDArray[np.void]
    vehicles: tuple[str, ...] = ("",)
    ends_record: bool = False

    def __post_init__(self) -> None:
        if not len(self.axles):
            raise RailstreamError("the frame holds no axle")
        if self.start_ns < -MAX_TIME_NS or self.end_ns > MAX_TIME_NS:
            raise RailstreamError("an axle's time is outside the years 1843 to 2096")

    def __len__(self) -> int:
        return len(self.axles)

    @property
    def start_ns(self) -> int:
        return int(self.axles["time_ns"].min())

    @property
    def end_ns(self) -> int:
        return int(self.axles["time_ns"].max())

    def rows(self, first: int, stop: int) -> "AxleFrame":
        return replace(self, axles=self.axles[first:stop], ends_record=self.ends_record and stop >= len(self))


Frame = StrainFrame | AxleFrame
