"""Which of the changes that a search has found are the supply's doing, and not the bridge's.

A bridge can ring at a supply's frequency, but not at several of its harmonics at once, and not steadily without a
load. Where the evidence falls short, the signal is left as it is.
"""

import numpy as np

from railstream.jit import Array
from railstream.signal import combs

_BAND_HZ = 75.0  # what a bridge does lies below it (Grigoriou 2015)
_HARMLESS_MPA = 0.25
_INSEPARABLE_HZ = 0.15


class Change:
    """Between the amplitudes `held` and those of a fit, `back_s` from its middle. Arrays are sections × lines."""

    def __init__(self, fit: combs.Fit, held: Array, back_s: float, usable: Array) -> None:
        self._fit, self._new = fit, held == 0
        turns = np.array([(comb.hz + comb.hz_per_s / 2 * back_s) * back_s for comb in fit.combs])
        self.fresh = fit.amplitudes * np.exp(2j * np.pi * fit.orders * turns[fit.owners])
        near = fit.rest.around(fit.hz)
        self.floor = fit.rest.floor[:, fit.rest.bins(fit.hz)]
        self.noise = np.maximum(fit.rest.power[:, near].mean(axis=2), self.floor)
        # Of lines that coincide, two seconds show little but their sum. They are judged and replaced together.
        self._hz = combs.sampled_hz(fit.hz, fit.rate_hz)
        self._together = abs(self._hz[:, None] - self._hz) < combs.COINCIDING_HZ
        mirrored = fit.hz % fit.rate_hz > fit.rate_hz / 2
        self._keep_shares(held, mirrored)
        self._was, self._is = (np.where(mirrored, one.conj(), one) @ self._together for one in (held, self.fresh))
        self.size = abs(self._is - self._was)
        least = 3.5 * np.sqrt(self.noise)
        arrived = (self._new & (abs(self.fresh) > least)) @ self._together
        self.changed = usable[:, None] & (arrived | (self.size > least + 0.2 * abs(held) @ self._together))

    def _keep_shares(self, held: Array, mirrored: Array) -> None:
        """Between lines too close for a fit to part them, what the tracker has learnt of their shares holds."""
        close = abs(self._hz[:, None] - self._hz) < _INSEPARABLE_HZ
        moved = np.where(mirrored, (self.fresh - held).conj(), self.fresh - held) @ close / close.sum(axis=0)
        summed = held + np.where(mirrored, moved.conj(), moved)
        usual = abs(held) @ close / close.sum(axis=0)
        self.fresh = np.where(~(self._new @ close) & (abs(moved) < 0.5 * usual), summed, self.fresh)

    def believed(self, quiet: Array, lasting: Array) -> Array:
        """The lines to take from the fit. A section's change is `lasting` unless it may yet prove to pass."""
        fit, changed, above = self._fit, self.changed, self._hz > _BAND_HZ
        share = 1 / self._together.sum(axis=0)
        steady = self.noise < 4 * self.floor + (0.03 * abs(self._is)) ** 2
        roughness = share * (self.size * combs.bend(fit.hz, fit.rate_hz)) ** 2
        harmless = (self.size < _HARMLESS_MPA) & (lasting[:, None] | ~self._new)
        believed = changed & (abs(self._is) < 0.5 * abs(self._was))
        believed |= quiet[:, None] & self._new & ~changed
        for owner in range(len(fit.combs)):
            own = fit.owners == owner
            # Lines that coincide are one piece of evidence.
            lines, high = (np.round((changed & own & among) @ share) for among in (True, above))
            in_load = (lines >= 4) & (high >= 2) & (roughness[:, own].sum(axis=1) > 3 * fit.roughness)
            at_rest = quiet & ((high >= 2) | (lines >= 4))
            alone = (steady & (lasting | (high > 0))[:, None]) | above | harmless
            believed |= own & (at_rest[:, None] | (changed & (in_load[:, None] | (quiet[:, None] & alone))))
        return np.asarray(believed @ self._together)
