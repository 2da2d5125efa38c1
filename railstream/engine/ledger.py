"""Everything that is kept about one section for life."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from railstream.alerts import Alerts
from railstream.engine.intervals import Intervals
from railstream.extremes.maxima import Maxima
from railstream.fatigue import material
from railstream.fatigue.curves import SnCurve
from railstream.fatigue.history import DAMAGE, DESIGN, History, Window
from railstream.fatigue.microplasticity import Microplasticity
from railstream.fatigue.rainflow import NO_CYCLES, Cycles, Rainflow, extent, join
from railstream.fatigue.spectrum import Spectrum
from railstream.jit import Floats
from railstream.results import Histogram, Passage
from railstream.site.model import Bridge, Section
from railstream.traffic import load_models
from railstream.traffic.matching import Ratio

_LONGEST_RESIDUE = 512
_CLASSES_PER_OCTAVE = 4
_SLIGHT = 10


@dataclass
class Tally:
    """Sums over some cycles."""

    cycles: float = 0.0
    max_range_mpa: float = 0.0
    damage: float = 0.0
    design_damage: float = 0.0
    overstressed: float = 0.0
    """Cycles beyond the static strength."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.cycles + other.cycles,
            max(self.max_range_mpa, other.max_range_mpa),
            self.damage + other.damage,
            self.design_damage + other.design_damage,
            self.overstressed + other.overstressed,
        )


@dataclass
class Counts:
    passages: int = 0
    complete_passages: int = 0
    covered_s: float = 0.0
    passages_by_range: dict[str, int] = field(default_factory=dict)
    """A gauge's, by the class of their largest range."""
    faults: dict[str, dict[str, float]] = field(default_factory=dict)
    reported_ns: int | None = None
    gauged_until_ns: int = 0
    before_microplasticity_s: float = 0.0
    """The covered time that had passed when it began."""
    # For a section with an influence line:
    filled_passages: int = 0
    clock_offset_s: float | None = None
    worst_axle_damage: float = 0.0
    vehicle_damage: dict[str, float] = field(default_factory=dict)


class Ledger:
    """Stresses come in without the permanent stress, so that it can be changed afterwards."""

    def __init__(self, bridge: Bridge, section: Section) -> None:
        self.counter = Rainflow()
        self.spectrum = Spectrum()
        self.history = History()
        self.alerts = Alerts(bridge.id, section.id)
        self.closed = Tally()
        self.open = Tally()
        self.counts = Counts()
        self.maxima = Maxima()
        self.gauged = Intervals()
        """When the gauge had usable data."""
        self.filled = Intervals()
        """When the section was counted from axles."""
        self.ratio = Ratio()
        self.witness: Ledger | None = None
        """The section whose gauge calibrates this one's model."""
        self.microplasticity: Microplasticity | None = None
        self._microplastic_for: object = None
        self.section = section
        self.configure(bridge, section)

    def configure(self, bridge: Bridge, section: Section) -> None:
        old, new = self.section.permanent_mpa, section.permanent_mpa
        # The maxima are sizes, whose side is not kept. They grow by the most that the change can add.
        self.maxima.grow(abs(new - old) if old * new < 0 else max(abs(new) - abs(old), 0))
        self.bridge, self.section = bridge, section
        self.nominal, self.design = material.of_section(section)
        self.curve = self.nominal.curve
        self.factored = self.design != self.nominal
        self.traffic_factor: float | None = None
        """For β. The projection works it out when it is first needed."""
        self._begin_microplasticity()
        self.rules = bridge.rules(section)
        self.counter.gate = bridge.detection.gate_mpa
        self.past, self.code_cycles, self.code_per_year = NO_CYCLES, NO_CYCLES, None
        if section.influence is not None:
            line = (section.influence, section.stress_concentration)
            self.past = load_models.past_cycles(bridge.history, bridge.train, bridge.mix, *line)
            name = bridge.load_model or ("flm4" if bridge.axles.traffic == "road" else "standard")
            model = load_models.load_model(name, bridge.train, bridge.mix)
            self.code_cycles = load_models.yearly_cycles(model, *line)
            self.code_per_year = (name, self.tally(self.code_cycles).damage)
        self.past_tally = self.tally(self.past)
        self.used_before = self.past_tally.design_damage
        if isinstance(self.curve, SnCurve) and isinstance(self.design.curve, SnCurve):
            # The spectrum behind the prior damage is unknown, so the partial factors act on it with the worst slope.
            factor = max((section.curve.gamma_ff * section.curve.gamma_mf) ** slope for slope in self.curve.slopes)
            self.used_before += (
                section.prior_damage * factor * (self.curve.reference_cycles / self.design.curve.reference_cycles)
            )

    def _begin_microplasticity(self) -> None:
        """It depends on the order of the cycles, so it cannot be reassessed: another bar or stress starts it anew."""
        curve, rule = self.section.curve, self.nominal
        bar = material.ribbed_bar(curve) if curve.microplasticity else None
        if (wanted := bar and (bar, rule.permanent_mpa, rule.closure)) != self._microplastic_for:
            self._microplastic_for, self.counts.before_microplasticity_s = wanted, self.counts.covered_s
            self.microplasticity = (
                Microplasticity(bar.notch_factor, float(rule.stress(np.zeros(1))[0])) if bar else None
            )

    def follow(self, points: Floats) -> None:
        """Every reversal, in its order."""
        if self.microplasticity:
            self.microplasticity.feed(self.nominal.stress(points))

    @property
    def total(self) -> Tally:
        """Closed cycles, and the residue as half cycles."""
        return self.closed + self.open

    def tally(self, cycles: Cycles) -> Tally:
        if not len(cycles.range):
            return Tally()
        damage = self.nominal.total(cycles)
        design = self.design.total(cycles) if self.factored else damage
        beyond = float(cycles.weight @ self.nominal.overstressed(cycles)) if self.nominal.uses_means else 0.0
        return Tally(*extent(cycles.range, cycles.weight), damage, design, beyond)

    def add_cycles(self, cycles: Cycles, time_ns: int | None) -> Tally:
        """Cycles that are closed for good. Without a time, the caller books their damage in the history."""
        added = self.tally(cycles)
        if added.cycles:
            self.spectrum.add(cycles, self.nominal.classes)
            self.closed += added
            self._book_damage(time_ns, added.damage, added.design_damage)
        return added

    def add_reversals(self, points: Floats, time_ns: int | None) -> None:
        """Continue the lifetime count, in which the largest cycles reach from one train to another."""
        if not len(points):
            return
        self.add_cycles(self.counter.feed(points), time_ns)
        if self.counter.depth > _LONGEST_RESIDUE:
            self.add_cycles(self.counter.trim(_LONGEST_RESIDUE // 2), time_ns)
        before, self.open = self.open, self.tally(self.counter.open_cycles())
        self._book_damage(time_ns, self.open.damage - before.damage, self.open.design_damage - before.design_damage)

    def _book_damage(self, time_ns: int | None, damage: float, design_damage: float) -> None:
        if time_ns is not None and (damage or design_damage):
            self.history.book(time_ns - 1, time_ns, Window(0.0, damage, design_damage))

    def add_passage(self, passage: Passage) -> None:
        self.counts.passages += 1
        by_range, key = (
            self.counts.passages_by_range,
            str(int(_CLASSES_PER_OCTAVE * np.log2(1e-9 + passage.max_range_mpa))),
        )
        by_range[key] = by_range.get(key, 0) + 1
        if passage.complete:
            self.counts.complete_passages += 1
            self.maxima.add(np.array([passage.time_ns]), np.array([max(passage.max_mpa, -passage.min_mpa)]))

    @property
    def trains(self) -> int:
        """The passages, less those so slight beside the largest that they are hardly the stated traffic."""
        classes = {int(key): count for key, count in self.counts.passages_by_range.items()}
        least = max(classes, default=0) - _CLASSES_PER_OCTAVE * np.log2(_SLIGHT)
        return self.counts.passages - sum(count for key, count in classes.items() if key < least)

    def add_coverage(self, start_ns: int, end_ns: int, covered_s: float) -> None:
        """From the gauge. Time that the axles have filled counts already."""
        for first, stop in self.filled.holes(start_ns, end_ns):
            share_s = covered_s * (stop - first) / (end_ns - start_ns)
            self.counts.covered_s += share_s
            self.history.book(first, stop, Window(share_s, 0.0, 0.0))

    def add_fault(self, kind: str, lost_s: float, end_ns: int) -> None:
        fault = self.counts.faults.setdefault(kind, {"lost_s": 0.0, "last_ns": end_ns})
        fault.update(lost_s=fault["lost_s"] + lost_s, last_ns=max(fault["last_ns"], end_ns))

    def all_cycles(self) -> Cycles:
        """The spectrum's cells, and the residue."""
        return join(self.spectrum.cells(), self.counter.open_cycles())

    def histogram(self, time_ns: int) -> Histogram:
        ranges, _, weights = every = self.all_cycles()
        classes = np.floor(_CLASSES_PER_OCTAVE * np.log2(np.maximum(ranges, 1))).astype(np.int64)
        cycles = np.bincount(classes, weights)
        damage = np.bincount(classes, self.nominal.each(every))
        edges = 2 ** (np.arange(len(cycles)) / _CLASSES_PER_OCTAVE)
        return Histogram(self.bridge.id, self.section.id, time_ns, edges.tolist(), cycles.tolist(), damage.tolist())

    def reassess(self, unfactored_too: bool) -> None:
        """Work out the damage of the whole history again, after a change of curve or partial factors."""
        before = self.total
        closed = self.tally(self.spectrum.spread())
        self.closed.design_damage = closed.design_damage
        if unfactored_too:
            self.closed.damage, self.closed.overstressed = closed.damage, closed.overstressed
        self.open = self.tally(self.counter.open_cycles())
        covered_s = self.counts.covered_s
        self.history.reassess(DAMAGE, before.damage, self.total.damage, covered_s)
        self.history.reassess(DESIGN, before.design_damage, self.total.design_damage, covered_s)

    def save(self) -> dict[str, Any]:
        return {
            "counter": self.counter.save(),
            "spectrum": self.spectrum.save(),
            "history": self.history.save(),
            "alerts": self.alerts.save(),
            "closed": vars(self.closed),
            "open": vars(self.open),
            "counts": vars(self.counts),
            "maxima": self.maxima.save(),
            "gauged": self.gauged.save(),
            "filled": self.filled.save(),
            "ratio": vars(self.ratio),
            "microplasticity": self.microplasticity and self.microplasticity.save(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        self.counter = Rainflow.restore(saved["counter"])
        self.spectrum = Spectrum.restore(saved["spectrum"])
        self.history = History.restore(saved["history"])
        self.alerts.load(saved["alerts"])
        self.closed, self.open = Tally(**saved["closed"]), Tally(**saved["open"])
        self.counts = Counts(**saved["counts"])
        self.maxima, self.ratio = Maxima.restore(saved["maxima"]), Ratio(**saved["ratio"])
        self.gauged, self.filled = Intervals.restore(saved["gauged"]), Intervals.restore(saved["filled"])
        if self.microplasticity:
            self.microplasticity.load(saved["microplasticity"])
