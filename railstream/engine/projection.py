"""From a section's record to its service life: the traffic, the lifetime spectrum and its limit state."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from railstream.clock import DAY_S, HOUR_S, NS, YEAR_S, duration_text
from railstream.engine.ledger import Ledger
from railstream.errors import NoNumberError
from railstream.extremes.study import Sample
from railstream.extremes.tail import Z_95
from railstream.fatigue import material
from railstream.fatigue.cautions import overstress
from railstream.fatigue.rainflow import Cycles, join
from railstream.fatigue.sampling_error import represent
from railstream.jit import Floats
from railstream.reliability.distributions import Lognormal
from railstream.reliability.limit_state import LimitState
from railstream.reliability.variables import ROAD_DYNAMICS, Calibration, Evidence, variables
from railstream.traffic import load_models, scatter

_ROUNDING_S = 1e-3
_LEAST_MATCHED = 10


def _severity(cycles: Cycles) -> float:
    """A measure of damage without a cut-off, for shares."""
    return float(cycles.weight @ cycles.range**5)


def _calibration(ledger: Ledger) -> Calibration | None:
    witness = ledger.witness or ledger
    found = witness.ratio.now() if witness.ratio.matched >= _LEAST_MATCHED else None
    if found is None:
        return None
    correlation = ledger.section.reliability.model_correlation if ledger.witness else 1.0
    return Calibration(math.log(found[0]), math.log(found[2] / found[0]) / 2, correlation or 0.0)


def _traffic_factor(ledger: Ledger) -> float:
    """On computed stress, for the errors of single axles or lorries. The steel models' variables hold theirs."""
    bridge, section = ledger.bridge, ledger.section
    if section.model in ("leander", "verdenius") or not section.influence or not ledger.code_per_year:
        return 1.0
    if section.curve.rays and is_static(ledger):
        return scatter.lorry_factor(max(ray.m for ray in section.curve.rays))
    model = load_models.load_model(ledger.code_per_year[0], bridge.train, bridge.mix)
    factor = scatter.axle_factor(model, section.influence, section.stress_concentration, ledger.nominal)
    return factor * (ROAD_DYNAMICS if is_static(ledger) else 1.0)


def limit_state(ledger: Ledger, evidence: Evidence) -> LimitState:
    section, settings = ledger.section, ledger.section.reliability
    known = settings.strength_cov or "strength" in settings.variables or section.curve.kind in ("en1993", "welded")
    if section.model == "leander" and not known:
        raise NoNumberError(
            "Leander's scatter of strength is for welded steel in direct stress; "
            "state reliability.strength_cov for this curve"
        )
    if evidence.computed_share and ledger.traffic_factor is None:
        ledger.traffic_factor = _traffic_factor(ledger)
    rule = replace(ledger.nominal, load_factor=(ledger.traffic_factor or 1.0) ** evidence.computed_share)
    curve = material.of_curve(section.curve.model_copy(update={"diagram": None})).nominal.curve
    own = variables(section.model, settings, evidence, section.curve)
    return LimitState(section.model, curve, own, settings.correlations, section.prior_damage, acting=rule.acting)


def is_static(ledger: Ledger) -> bool:
    """Computed stresses from road traffic hold no dynamics, unless the line says that it has them."""
    line = ledger.section.influence
    return line is not None and line.dynamic_factor and ledger.bridge.axles.traffic == "road"


@dataclass(frozen=True, eq=False)
class Projection:
    ledger: Ledger
    records_per_year: float
    """The whole record times this is an average year of it."""
    yearly: float
    """The same for the damage of today's traffic."""
    missed: float
    """The record times this is the time that it did not cover."""
    cov: float
    """Of the yearly damage."""
    warm_share: float = 0.5

    @cached_property
    def measured(self) -> Cycles:
        return self.ledger.all_cycles()

    def yearly_interval(self) -> dict[str, float]:
        rate, spread = self.yearly * self.ledger.total.damage, Z_95 * Lognormal.of(1, self.cov).log_sd
        return {"cov": self.cov, "lower": rate * math.exp(-spread), "upper": rate * math.exp(spread)}

    def after(self, traffic_years: float, stress_factor: float = 1.0) -> Cycles:
        """The lifetime spectrum after more years of today's traffic, whose stresses `stress_factor` scales."""
        so_far, future = 1 + self.missed, self.yearly * traffic_years
        if stress_factor == 1:
            return join(self.measured.times(so_far + future), self.ledger.past)
        scaled = material.scaled(self.measured, stress_factor)
        return join(self.measured.times(so_far), scaled.times(future), self.ledger.past)

    def limit_state(self, traffic_years: float) -> LimitState:
        """Its uncertainties are weighted by where the damage up to that time comes from."""
        ledger, projected = self.ledger, self.missed + self.yearly * traffic_years
        record, past = _severity(self.measured) * (1 + projected), _severity(ledger.past)
        of_record = record / (record + past) if past else 1.0
        filled = ledger.counts.filled_passages / max(ledger.counts.passages, 1)
        computed = 1 - of_record * max(1 - filled, 0) if ledger.section.gauges else 1.0
        cov = self.cov * of_record * projected / (1 + projected)
        return limit_state(ledger, Evidence(computed, is_static(ledger), cov, _calibration(ledger)))

    def maxima(self) -> Sample:
        """Passages without a usable maximum are taken to be like the others."""
        ledger, counts, settings = self.ledger, self.ledger.counts, self.ledger.section.reliability

        def blocks() -> tuple[Floats, float]:
            peaks, covered_s = ledger.maxima.of_blocks(ledger.history, settings.block)
            return (peaks, counts.complete_passages * covered_s / counts.covered_s) if len(peaks) else (np.empty(0), 0)

        per_year = max(counts.passages, 1) * self.records_per_year
        return Sample(ledger.maxima.largest, counts.complete_passages, per_year, blocks, settings.threshold_mpa)


def project(ledger: Ledger, start_ns: int, now_ns: int) -> Projection:
    bridge, counts, total = ledger.bridge, ledger.counts, ledger.total
    monthly_cov, uncovered_s = ledger.section.reliability.monthly_cov, (now_ns - start_ns) / NS - counts.covered_s
    uncovered_years = uncovered_s / YEAR_S if uncovered_s > _ROUNDING_S else 0.0
    if beyond := total.overstressed + ledger.past_tally.overstressed:
        raise NoNumberError(overstress(beyond))
    if bridge.passages_per_day is not None:
        if not counts.passages:
            raise NoNumberError("no passage was found to scale by the stated traffic")
        records = bridge.passages_per_day * YEAR_S / DAY_S / ledger.trains
        # Ours: the damage of single passages is taken to have a CoV of 1.
        cov = math.hypot(monthly_cov, ledger.trains**-0.5)
        return Projection(ledger, records, records, uncovered_years * records, cov)
    if counts.covered_s < bridge.min_covered_hours * HOUR_S or not counts.covered_s:
        raise NoNumberError(
            f"{duration_text(counts.covered_s)} covered, and a yearly figure needs "
            f"{bridge.min_covered_hours:g} h, or the traffic stated as passages per day"
        )
    records, (trend, cov, warm_share) = YEAR_S / counts.covered_s, represent(ledger.history, monthly_cov)
    if counts.covered_s > YEAR_S and total.damage > 0:
        year = ledger.history.window("year", now_ns)
        trend = max(year.damage, 0.0) / max(year.covered_s, DAY_S) / (total.damage / counts.covered_s)
    return Projection(ledger, records, records * trend, uncovered_years * records, cov, warm_share)
