"""Pairs weighed trains with a gauge's passages, and follows how the two compare."""

import math
from dataclasses import dataclass, field

import numpy as np

from railstream.jit import Floats

_VOTERS = 32
_AGREE_S = 4.0
_LEAST_VOTES = 3
_TRAVEL_ERROR = 0.2  # of the time from detector to bridge, over which a train may brake or speed up

RECENT = 30
_LEAST_REFERENCE, _MOST_REFERENCE = 50, 1000
_WILD = 0.5  # a log ratio this far from the usual is another train, or a second one that was not weighed


@dataclass
class Offset:
    """The gauge's clock less the detector's: what most of the recent trains agree on."""

    votes: list[list[float]] = field(default_factory=list)

    def vote(self, differences_s: list[float]) -> None:
        """A train's differences to every passage that could be its own."""
        if differences_s:
            self.votes = [*self.votes, sorted(differences_s, key=abs)[:_VOTERS]][-_VOTERS:]

    def seconds(self, travel_s: float = 0.0) -> float | None:
        if len(self.votes) < _LEAST_VOTES:
            return None
        every = np.sort(np.concatenate(self.votes))
        width = _AGREE_S + _TRAVEL_ERROR * travel_s
        near = every.searchsorted(every + width) - np.arange(len(every))
        # With trains at even intervals several offsets fit; the smallest is the likeliest.
        first = int(np.lexsort((abs(every), -near))[0])
        agreed = near[first] >= max(_LEAST_VOTES, len(self.votes) / 3)
        return float(np.median(every[first : first + near[first]])) if agreed else None

    def choose(self, differences_s: list[float], travel_s: float) -> int | None:
        """Which of a train's candidates is its passage. Until the offset is known, only one that stands alone."""
        self.vote(differences_s)
        offset = self.seconds(travel_s)
        if offset is None or not differences_s:
            return 0 if len(differences_s) == 1 else None
        errors = abs(np.array(differences_s) - offset)
        return int(errors.argmin()) if errors.min() <= _AGREE_S + _TRAVEL_ERROR * travel_s else None


@dataclass
class Ratio:
    """Measured over predicted range, in logarithms. The reference is the first matches; the recent ones are apart."""

    matched: int = 0
    recent: Floats = field(default_factory=lambda: np.empty(0))
    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, measured_mpa: float, predicted_mpa: float) -> None:
        self.matched += 1
        self.recent = np.append(self.recent, math.log(measured_mpa / predicted_mpa))
        if len(self.recent) > RECENT:
            usual = self.total / self.count if self.count >= RECENT else float(np.median(self.recent))
            oldest, self.recent = float(self.recent[0]), self.recent[1:]
            # While a shift stands, it must not become the reference.
            shift = self.shift(0.0)
            if (
                self.count < _MOST_REFERENCE
                and abs(oldest - usual) < _WILD
                and not (shift and abs(shift[0]) > shift[1])
            ):
                self.count, self.total, self.squares = self.count + 1, self.total + oldest, self.squares + oldest**2

    def _recent(self) -> Floats:
        return self.recent[abs(self.recent - np.median(self.recent)) < _WILD] if len(self.recent) else self.recent

    def now(self) -> tuple[float, float, float] | None:
        """The recent ratio, and the ends of its 95 % interval."""
        recent = self._recent()
        if len(recent) < 5:
            return None
        mean, error = float(recent.mean()), 2 * float(recent.std(ddof=1)) / math.sqrt(len(recent))
        return math.exp(mean), math.exp(mean - error), math.exp(mean + error)

    def shift(self, least: float) -> tuple[float, float] | None:
        """How far the recent ratio lies from the reference, and how far it may: `least`, or five standard errors."""
        recent = self._recent()
        if self.count < _LEAST_REFERENCE or not len(recent):
            return None
        mean = self.total / self.count
        deviation = math.sqrt(max(self.squares / self.count - mean**2, 0.0))
        return math.expm1(float(recent.mean()) - mean), max(
            least, 5 * deviation * math.sqrt(1 / len(recent) + 1 / self.count)
        )
