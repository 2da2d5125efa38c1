"""Influence lines, as cubic pieces.

A beam's lines are exactly cubic between its supports and the section, and a table's are straight. So a line is held
as the jumps of its value and three derivatives at its knots: lines then add by joining their knots, and the response
to a train is known exactly between the instants at which an axle passes one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from railstream.jit import Floats
from railstream.site.traffic import Influence

_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0])
_NODES = np.array([0.1, 0.35, 0.65, 0.9])  # inside a piece, where the line has no jump

# Leander (2018), Table 3.
LEANDER_BEAMS_M = {
    "a": (10,),
    "b": (42,),
    "c": (19, 19),
    "d": (62, 65),
    "e": (12, 18, 12),
    "f": (58, 74, 58),
    "g": (21, 30, 29, 16),
    "h": (64, 79, 79, 64),
    "i": (38, 44, 44, 44, 44, 38),
}
# Houtenbos (2016), schemes 1 to 5: the number of equal spans, the ends, and the section's place in spans.
HOUTENBOS_SCHEMES = {
    1: (1, "clamped", 0.5),
    2: (1, "clamped", 0.0),
    3: (1, "pinned", 0.5),
    4: (2, "pinned", 0.5),
    5: (3, "pinned", 0.5),
}


@dataclass(frozen=True, eq=False)
class Line:
    knots_m: Floats
    jumps: Floats
    """For each knot, in the value and its first three derivatives."""

    def __call__(self, positions_m: ArrayLike) -> Floats:
        """The ordinates; at a jump, that to the right of it."""
        places = np.asarray(positions_m, np.float64)
        total = np.zeros(places.shape)
        for knot, jump in zip(self.knots_m, self.jumps / _FACTORIALS, strict=True):
            total += np.where(places >= knot, np.polynomial.polynomial.polyval(places - knot, jump), 0.0)
        return np.where(places < self.knots_m[-1], total, 0.0)

    def scaled(self, factor: float) -> "Line":
        return Line(self.knots_m, self.jumps * factor)

    def spread(self, step_m: float, shares: Sequence[float]) -> "Line":
        """For an axle whose load is shared between points `step_m` apart."""
        offsets = step_m * (np.arange(len(shares)) - (len(shares) - 1) / 2)
        knots = (self.knots_m + offsets[:, None]).ravel()
        jumps = np.concatenate([self.jumps * share / sum(shares) for share in shares])
        order = knots.argsort(kind="stable")
        return Line(knots[order], jumps[order])


def _from_pieces(knots: Floats, derivatives: Floats) -> Line:
    """`derivatives` are at each piece's left end."""
    value, slope, curve, third = derivatives.T
    h = np.diff(knots)
    at_right = [
        value + h * (slope + h * (curve / 2 + h * third / 6)),
        slope + h * (curve + h * third / 2),
        curve + h * third,
        third,
    ]
    jumps = np.zeros((len(knots), 4))
    jumps[:-1] += derivatives
    jumps[1:] -= np.transpose(at_right)
    return Line(knots, jumps)


def table(positions_m: ArrayLike, ordinates: ArrayLike) -> Line:
    """Straight between the points, and zero beyond them. A position given twice is a jump."""
    x, y = np.asarray(positions_m, np.float64), np.asarray(ordinates, np.float64)
    wide = np.flatnonzero(np.diff(x) > 0)
    derivatives = np.zeros((len(wide), 4))
    derivatives[:, 0], derivatives[:, 1] = y[wide], np.diff(y)[wide] / np.diff(x)[wide]
    return _from_pieces(np.append(x[wide], x[-1]), derivatives)


def span_at(spans_m: Sequence[float], at_m: float) -> int:
    """Over an inner support, the span to its right."""
    return min(int(np.searchsorted(np.cumsum(spans_m), at_m + 1e-9)), len(spans_m) - 1)


def _support_moments(spans: Floats, clamped: bool, span: int, a: float) -> Floats:
    """The three-moment equations for a unit load at `a` in one span, with constant stiffness. Sagging is positive."""
    padded = np.pad(spans, 1)
    system = np.diag(2 * (padded[:-1] + padded[1:])) + np.diag(spans, 1) + np.diag(spans, -1)
    length, b = spans[span], spans[span] - a
    load = np.zeros(len(spans) + 1)
    load[span : span + 2] = -a * b * (length + b) / length, -a * b * (length + a) / length
    held = slice(None) if clamped else slice(1, -1)
    moments = np.zeros(len(load))
    moments[held] = np.linalg.solve(system[held, held], load[held])
    return moments


def beam(spans_m: Sequence[float], at_m: float, clamped: bool = False, shear: bool = False) -> Line:
    """Moment in kNm, or shear in kN, at one section for a load of 1 kN."""
    spans = np.array(spans_m, np.float64)
    supports = np.append(0, spans.cumsum())
    own = span_at(spans_m, at_m)
    x, length = at_m - supports[own], spans[own]

    def effect(position: float) -> float:
        span = int(np.searchsorted(supports, position)) - 1
        a = position - supports[span]
        left, right = _support_moments(spans, clamped, span, a)[own : own + 2]
        if shear:
            return float((right - left) / length + (span == own) * ((a > x) - a / length))
        return float(left + (right - left) * x / length + (span == own) * min(a, x) * (length - max(a, x)) / length)

    knots = supports if abs(supports - at_m).min() < 1e-6 else np.sort(np.append(supports, at_m))
    derivatives = np.zeros((len(knots) - 1, 4))
    for piece, (start, end) in enumerate(pairwise(knots)):
        cubic = np.linalg.solve(np.vander(_NODES, increasing=True), [effect(start + t * (end - start)) for t in _NODES])
        cubic[abs(cubic) < 1e-11 * max(abs(cubic).max(), 1e-3)] = 0
        derivatives[piece] = cubic * _FACTORIALS / (end - start) ** np.arange(4)
    return _from_pieces(knots, derivatives)


def section_place_m(settings: Influence) -> float:
    return sum(settings.spans_m or ()) / 2 if settings.at_m is None else settings.at_m


def determinant_length_m(settings: Influence) -> float | None:
    """For the dynamic factor: as stated, or else the section's span, or a table's extent. None for no factor."""
    if not settings.dynamic_factor or settings.determinant_length_m:
        return settings.determinant_length_m if settings.dynamic_factor else None
    if settings.spans_m:
        return settings.spans_m[span_at(settings.spans_m, section_place_m(settings))]
    return settings.positions_m[-1] - settings.positions_m[0]


@lru_cache(maxsize=256)
def _line(settings: str) -> Line:
    given = Influence.model_validate_json(settings)
    if given.spans_m:
        line = beam(given.spans_m, section_place_m(given), given.ends == "clamped", given.effect == "shear")
    else:
        line = table(given.positions_m, given.ordinates)
    mpa = 1e6 / given.modulus_mm3 if given.modulus_mm3 else 1e3 / given.area_mm2 if given.area_mm2 else 1.0
    mpa = given.cracked.mpa_per_knm if given.cracked else mpa
    return (line.spread(given.spread_m, given.spread_shares) if given.spread_m else line).scaled(mpa)


def from_settings(settings: Influence, stress_concentration: float = 1.0) -> Line:
    """Stress in MPa for a load of 1 kN."""
    return _line(settings.model_dump_json()).scaled(stress_concentration)
