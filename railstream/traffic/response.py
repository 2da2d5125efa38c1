"""The stress that trains cause: exact, with no steps between which a peak could be missed.

Trains that are on the bridge together form one episode, and superpose.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railstream.clock import NS
from railstream.fatigue.rainflow import FRESH_TURN, find_reversals, undecided
from railstream.jit import Array, Floats, Ints, kernel
from railstream.site.traffic import Influence
from railstream.traffic import influence
from railstream.traffic.batch import Trains
from railstream.traffic.dynamics import dynamic_factor

_SAME_INSTANT_S = 1e-9
_ROUNDING_MPA = 1e-7  # ranges below this are rounding, not stress


class Reversals(NamedTuple):
    points: Floats
    starts: Ints
    """Where each episode's points begin, and where the last one's end. Each begins and ends at no load."""


@kernel
def _events(
    heads: Array,
    bodies: Array,
    first: int,
    stop: int,
    axle: int,
    factors: Floats,
    knots: Floats,
    jumps: Floats,
    far_m: float,
) -> tuple[Floats, Floats]:
    """When each axle passes each knot, and the jumps in the stress and its derivatives in time."""
    count = 0
    for train in range(first, stop):
        count += heads[train].axles * len(knots)
    times, steps = np.empty(count), np.empty((count, 4))
    event = 0
    for train in range(first, stop):
        head = heads[train]
        speed, start = head.speed_m_s, (head.arrival_ns - heads[first].arrival_ns) / NS
        # A train from the far end meets the knots in reverse, and each jump from its other side.
        velocity, side = speed * head.direction, factors[train] * head.direction
        for knot in range(len(knots)):
            distance = knots[knot] if head.direction > 0 else far_m - knots[knot]
            for body in range(axle, axle + head.axles):
                times[event] = start + (distance + bodies[body].position_m) / speed
                size = side * bodies[body].load_kn
                for order in range(4):
                    steps[event, order] = size * jumps[knot, order]
                    size *= velocity
                event += 1
        axle += head.axles
    return times, steps


@kernel
def _merged_order(times: Floats) -> Ints:
    """The order of times that come as a few rising runs, by merging neighbouring runs until one is left."""
    size = len(times)
    order, spare, ends = np.arange(size), np.empty(size, np.int64), np.empty(size + 1, np.int64)
    runs = 0
    for index in range(1, size + 1):
        if index == size or times[index] < times[index - 1]:
            ends[runs] = index
            runs += 1
    while runs > 1:
        ends[runs], start = size, 0
        for run in range(0, runs, 2):
            middle, end = ends[run], ends[run + 1]
            left, right = start, middle
            for out in range(start, end):
                from_left = right == end or (left < middle and times[order[left]] <= times[order[right]])
                spare[out] = order[left] if from_left else order[right]
                left, right = left + from_left, right + (not from_left)
            ends[run // 2] = start = end
        order, spare, runs = spare, order, (runs + 1) // 2
    return order


@kernel
def _walk(times: Floats, steps: Floats) -> Floats:
    """The stress on both sides of every event, and at every extreme between two."""
    values = np.empty(4 * len(times) + 2)
    value = slope = curve = third = 0.0
    values[0], filled, now = 0.0, 1, times.min()
    for event in _merged_order(times):
        wait = times[event] - now
        if wait > _SAME_INSTANT_S:
            values[filled] = value
            filled += 1
            square = curve * curve - 2 * third * slope
            if (curve or third) and square > 0:
                q = -(curve + np.copysign(np.sqrt(square), curve))
                one, other = 2 * slope / q, q / third
                for t in (min(one, other), max(one, other)):
                    if 0 < t < wait:
                        values[filled] = value + t * (slope + t * (curve / 2 + t * third / 6))
                        filled += 1
        value += wait * (slope + wait * (curve / 2 + wait * third / 6))
        slope, curve, now = slope + wait * (curve + wait * third / 2), curve + wait * third, times[event]
        if wait > _SAME_INSTANT_S:
            values[filled] = value
            filled += 1
        value, slope = value + steps[event, 0], slope + steps[event, 1]
        curve, third = curve + steps[event, 2], third + steps[event, 3]
    values[filled] = 0.0
    return values[: filled + 1]


@kernel
def _respond(
    heads: Array,
    bodies: Array,
    episodes: Ints,
    factors: Floats,
    knots: Floats,
    jumps: Floats,
    far_m: float,
    gate: float,
) -> tuple[Floats, Ints]:
    points, starts = np.empty(1024), np.zeros(len(episodes), np.int64)
    filled = axle = 0
    for episode in range(len(episodes) - 1):
        first, stop = episodes[episode], episodes[episode + 1]
        values = _walk(*_events(heads, bodies, first, stop, axle, factors, knots, jumps, far_m))
        for train in range(first, stop):
            axle += heads[train].axles
        if filled + len(values) + 2 > len(points):
            grown = np.empty(2 * (filled + len(values) + 2))
            for index in range(filled):
                grown[index] = points[index]
            points = grown
        turn = np.array(FRESH_TURN)
        filled = find_reversals(values, gate, turn, points, filled)
        for point in undecided(turn):
            points[filled] = point
            filled += 1
        starts[episode + 1] = filled
    return points[:filled], starts


@dataclass(frozen=True, eq=False)
class Responder:
    """One section's line, with what scales each train on it."""

    line: influence.Line
    determinant_length_m: float | None
    tracks: dict[int, float] | None
    far_m: float
    """Where a train in direction -1 comes on."""

    @classmethod
    def of(cls, settings: Influence, stress_concentration: float = 1.0, road: bool = False) -> "Responder":
        line = influence.from_settings(settings, stress_concentration)
        length_m = None if road else influence.determinant_length_m(settings)
        return cls(line, length_m, settings.tracks, sum(settings.spans_m or ()) or float(line.knots_m[-1]))

    def factors(self, heads: Array) -> Floats:
        factors = np.ones(len(heads))
        if self.determinant_length_m:
            factors *= dynamic_factor(heads["speed_m_s"], self.determinant_length_m)
        if self.tracks is not None:
            factors *= sum(factor * (heads["track"] == track) for track, factor in self.tracks.items())
        return factors

    def reversals(self, trains: Trains, episodes: Ints, gate_mpa: float = 0.0) -> Reversals:
        """`episodes` holds the first train of each, and then the number of trains."""
        factors, gate = self.factors(trains.heads), max(gate_mpa, _ROUNDING_MPA)
        line = self.line
        return Reversals(
            *_respond(trains.heads, trains.bodies, episodes, factors, line.knots_m, line.jumps, self.far_m, gate)
        )

    def stress(self, trains: Trains, times_s: Floats) -> Floats:
        """At some times after the first train's arrival, straight from the definition."""
        heads, total = trains.heads, np.zeros(len(times_s))
        starts = trains.starts
        for head, factor, first, stop in zip(heads, self.factors(heads), starts, starts[1:], strict=False):
            body = trains.bodies[first:stop]
            elapsed_s = times_s - (head["arrival_ns"] - heads["arrival_ns"][0]) / NS
            travelled = head["speed_m_s"] * elapsed_s[:, None] - body["position_m"]
            places = travelled if head["direction"] > 0 else self.far_m - travelled
            on = (places >= self.line.knots_m[0]) & (places < self.line.knots_m[-1])
            rows, axles = on.nonzero()
            total += factor * np.bincount(rows, self.line(places[on]) * body["load_kn"][axles], len(times_s))
        return total
