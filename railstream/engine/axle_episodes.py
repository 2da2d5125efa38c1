"""What a batch of trains does to one section, and its booking in the section's ledger."""

from dataclasses import dataclass
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from railstream.clock import NS
from railstream.engine.ledger import Ledger
from railstream.fatigue.many import count_each, join_on
from railstream.fatigue.rainflow import join
from railstream.jit import Array, Floats, Ints
from railstream.results import Passage, Result, Trace
from railstream.traffic.batch import Trains
from railstream.traffic.quality import FLAGS
from railstream.traffic.response import Responder

_TRACE_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Episodes:
    """Trains in order of arrival, grouped by being on the bridge together."""

    trains: Trains
    firsts: Ints
    """Each episode's first train, and then the number of trains."""
    ends_ns: Ints

    def __len__(self) -> int:
        return len(self.ends_ns)

    @property
    def starts_ns(self) -> Ints:
        return self.trains.heads["arrival_ns"][self.firsts[:-1]]

    @classmethod
    def of(cls, trains: Trains, length_m: float) -> "Episodes":
        trains = trains.pick(trains.heads["arrival_ns"].argsort(kind="stable"))
        heads = trains.heads
        leaving_ns = heads["arrival_ns"] + ((trains.lengths_m + length_m) / heads["speed_m_s"] * NS).astype(np.int64)
        clear_ns = np.maximum.accumulate(leaving_ns)
        lasts = np.flatnonzero(np.append(heads["arrival_ns"][1:] >= clear_ns[:-1], True)[: len(heads)])
        return cls(trains, np.append(0, lasts + 1), clear_ns[lasts])

    def split(self, count: int) -> tuple["Episodes", "Episodes"]:
        head, rest = self.trains.split(int(self.firsts[count]))
        later = Episodes(rest, self.firsts[count:] - self.firsts[count], self.ends_ns[count:])
        return Episodes(head, self.firsts[: count + 1], self.ends_ns[:count]), later

    def one(self, place: int) -> "Episodes":
        return self.split(place)[1].split(1)[0]


class Cover(NamedTuple):
    """For each episode, the covered time that led up to its end."""

    starts_ns: Ints
    covered_s: Floats


def book(
    ledger: Ledger, responder: Responder, episodes: Episodes, cover: Cover, vehicles: list[str], scale: float = 1.0
) -> list[Result]:
    """All episodes at once, with no Python for each but the making of its result."""
    section, count = ledger.section, len(episodes)
    points, starts = responder.reversals(episodes.trains, episodes.firsts, ledger.counter.gate / scale)
    points *= scale
    cycles, owners, residues, ends = count_each(points, starts)
    damage: Array = np.bincount(owners, ledger.nominal.each(cycles), count)
    # In the lifetime count, an episode's half cycles give way to larger ones that reach to other episodes.
    halves = cycles.weight < 1
    joined, joiners = join_on(ledger.counter.residue(), residues, ends)
    changes, changers = join(joined, cycles.where(halves).times(-1)), np.append(joiners, owners[halves])
    design = added = damage + np.bincount(changers, ledger.nominal.each(changes), count)
    if ledger.factored:
        design = np.bincount(np.append(owners, changers), ledger.design.each(join(cycles, changes)), count)

    before = ledger.total
    ledger.add_cycles(cycles.where(cycles.weight == 1), None)
    ledger.add_reversals(residues, None)
    ledger.follow(points)
    amounts: Array = np.column_stack((cover.covered_s, added, design))
    # What is left over is rounding, and cycles within the gate.
    amounts[-1, 1:] += (
        ledger.total.damage - before.damage - added.sum(),
        ledger.total.design_damage - before.design_damage - design.sum(),
    )
    ledger.history.book_all(np.minimum(cover.starts_ns, episodes.ends_ns - 1), episodes.ends_ns, amounts)
    ledger.counts.covered_s += float(cover.covered_s.sum())
    _share_among_vehicles(ledger, responder, episodes, damage, vehicles)

    high, low = np.maximum.reduceat(points, starts[:-1]), np.minimum.reduceat(points, starts[:-1])
    firsts, heads = episodes.firsts[:-1], episodes.trains.heads
    flags = np.maximum.reduceat(heads["flag"], firsts)
    seen = np.maximum(high, -low) >= ledger.bridge.detection.min_peak_mpa
    ranges, high, low = high - low, high + section.permanent_mpa, low + section.permanent_mpa
    ledger.counts.passages += int(seen.sum())
    ledger.counts.complete_passages += int((seen & (flags == 0)).sum())
    ledger.maxima.add(episodes.ends_ns[seen & (flags == 0)], np.maximum(high, -low)[seen & (flags == 0)])

    traces: list[Trace | None] = [None] * count
    records = np.maximum.accumulate(np.append(ledger.counts.worst_axle_damage, damage))
    for place in np.flatnonzero(seen & (damage > records[:-1])).tolist():
        traces[place] = _trace(responder, episodes.one(place), scale, section.permanent_mpa)
    ledger.counts.worst_axle_damage = float(records[-1])

    columns: list[Array] = [episodes.starts_ns, (episodes.ends_ns - episodes.starts_ns) / NS, high, low, ranges]
    columns += [np.bincount(owners, cycles.weight, count), damage, before.damage + amounts[:, 1].cumsum(), flags == 0]
    names = [str(train or "") for train in heads["train"][firsts].tolist()]
    fields = (
        *(column.tolist() for column in columns),
        traces,
        repeat("axles"),
        names,
        map(FLAGS.__getitem__, flags.tolist()),
    )
    passages = list(compress(map(Passage, repeat(ledger.bridge.id), repeat(section.id), *fields), seen.tolist()))
    results: list[Result] = list(passages)
    if any(rule.rule.startswith("passage") for rule in ledger.rules):
        for passage in passages:
            # A substitute's loads were never on the bridge at that time.
            results += ledger.alerts.on_passage(ledger.rules, passage, passage.time_ns) if passage.complete else []
    return results


def _share_among_vehicles(
    ledger: Ledger, responder: Responder, episodes: Episodes, damage: Floats, vehicles: list[str]
) -> None:
    """An episode's damage goes to its axles by the fifth power of their loads."""
    trains = episodes.trains
    loads = trains.bodies["load_kn"] * trains.per_axle(abs(responder.factors(trains.heads)))
    weights = loads * loads
    weights *= weights * loads
    starts = trains.starts[episodes.firsts]
    weights *= (damage / np.maximum(np.add.reduceat(weights, starts[:-1]), 1e-300)).repeat(np.diff(starts))
    shares = ledger.counts.vehicle_damage
    for name, share in zip(vehicles, np.bincount(trains.bodies["vehicle"], weights).tolist(), strict=False):
        if share:
            shares[name] = shares.get(name, 0.0) + share


def _trace(responder: Responder, episode: Episodes, scale: float, permanent_mpa: float) -> Trace:
    start_ns = int(episode.starts_ns[0])
    step_s = (int(episode.ends_ns[0]) - start_ns) / NS / (_TRACE_POINTS - 1)
    stress = (
        scale * responder.stress(episode.trains, np.linspace(0, step_s * (_TRACE_POINTS - 1), _TRACE_POINTS))
        + permanent_mpa
    )
    return Trace(start_ns, step_s, stress, stress, start_ns, 1 / step_s, stress[:0], stress[:0])
