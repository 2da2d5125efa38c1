"""Return levels from an exponential tail over a threshold (Grigoriou 2015, chapter 3)."""

import math
from dataclasses import dataclass

import numpy as np

from railstream.jit import Floats

KEPT_MAXIMA = 301  # the source's tail has 307 exceedances
TAIL_SHARE = 0.1
MIN_EXCEEDANCES = 10
_Z_95 = 1.959964


def keep_largest(largest: Floats, value: float) -> Floats:
    """Add a passage's maximum to the sorted largest ones."""
    if len(largest) == KEPT_MAXIMA and value <= largest[0]:
        return largest
    at = largest.searchsorted(value)
    return np.concatenate((largest[:at], (value,), largest[at:]))[-KEPT_MAXIMA:]


@dataclass(frozen=True)
class ExponentialTail:
    threshold: float
    mean_excess: float
    exceedances: int
    share: float
    """The share of passages above the threshold."""

    def level(self, probability: float) -> tuple[float, float]:
        """The level that one passage exceeds with this probability, and its standard error."""
        reduced = math.log(self.share / probability)
        variance = self.mean_excess**2 / self.exceedances * (reduced**2 + 1 - self.share)
        return self.threshold + self.mean_excess * reduced, math.sqrt(variance)

    def interval(self, probability: float) -> tuple[float, float, float]:
        """The level, and the ends of its 95 % interval."""
        level, error = self.level(probability)
        return level, level - _Z_95 * error, level + _Z_95 * error


def fit_tail(largest: Floats, passages: int, threshold: float | None = None) -> ExponentialTail | None:
    """Fit the sorted largest maxima of `passages` passages; None if too few exceed the threshold.

    The threshold defaults to the level that a tenth of the passages exceed, or the lowest that was kept.
    """
    if threshold is None:
        above = min(int(TAIL_SHARE * passages), len(largest) - 1)
        if above < MIN_EXCEEDANCES:
            return None
        threshold = float(largest[-above - 1])
    excess = largest[largest > threshold] - threshold
    if len(excess) < MIN_EXCEEDANCES:
        return None
    return ExponentialTail(threshold, float(excess.mean()), len(excess), len(excess) / passages)
