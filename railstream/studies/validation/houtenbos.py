"""Houtenbos (2016)."""

import math
from collections.abc import Iterator

import numpy as np

from railstream.extremes.spectrum_tail import mixture_deviation
from railstream.fatigue import rainflow
from railstream.fatigue.concrete import Concrete
from railstream.fatigue.rainflow import Cycles
from railstream.reliability.damage import LOG_N, MEAN_BARS
from railstream.reliability.distributions import Normal
from railstream.reliability.limit_state import LimitState
from railstream.reliability.variables import CONCRETE_STRENGTH, Evidence, variables
from railstream.site.reliability import Reliability
from railstream.studies import concrete
from railstream.studies.fleets import beam, count_cov
from railstream.studies.validation.check import Check, several
from railstream.traffic.influence import HOUTENBOS_SCHEMES
from railstream.traffic.load_models import DAYS_A_YEAR, LoadModel, cycles_by_train, load_model, train_of
from railstream.traffic.scatter import AxleErrors

SOURCE = "Houtenbos (2016)"
UNCHECKABLE = {
    "β against span, the limit of u, the Pareto threshold, and tables C.3, F.1 and F.2": (
        "The detectors' records and the figures are not published."
    ),
    "Schemes 6 and 7, the trough bridges": "Their influence lines came from finite elements, and are not published.",
    "Table H.1": (
        "Its damage for each cycle is impossible on the stated curve, and its total does not follow from its bins."
    ),
}


def _worked_form_case() -> Iterator[Check]:
    """His spectrum is not published. Two cycles, one each side of the knee, give his damage and its gradient in θ."""
    upper, lower = MEAN_BARS.slopes
    ranges_mpa, above = np.array([250.0, 100.0]), (lower - 8.94) / (lower - upper)
    damages = 0.0345228 * 10 ** (6.3692 - LOG_N) * np.array([above, 1 - above])
    record = Cycles(ranges_mpa / 1.4606, np.zeros(2), damages / MEAN_BARS.cycle_damage(ranges_mpa, np.zeros(2)))
    laws = variables("houtenbos", Reliability(), Evidence(1.0)) | {"traffic": Normal(100 / 3.98, 1 / 3.98)}
    found = LimitState("houtenbos", MEAN_BARS, laws).form(record)
    assert found
    at = {name: law.at(np.array([u]))[0] for (name, law), u in zip(laws.items(), found.point, strict=True)}
    printed = {"β": "2.1835", "ξ": "25.1285", "θ": "1.4606", "log N*": "6.3692", "Δ": "0.8676"}
    ours = (found.beta, *(at[name] for name in ("traffic", "model", "log_n", "critical_damage")))
    yield from several("Worked FORM case, on a spectrum rebuilt from its result", printed, ours, 1e-3)


def _rainflow_example() -> Iterator[Check]:
    """The signal is rebuilt from his table, in which 25.5 and 384.5 are misprinted as 26 and 386."""
    counted = rainflow.count([0, 410, 365, 369, 359, 411, 0, 410, 362, 370, 362, 410, 239, 242, 116, 182, 0])
    table = ((205.5, 205.5), (205, 205), (25.5, 384.5), (24, 386), (33, 149), (4, 366), (2, 367), (1.5, 240.5))
    alike = sum(counted.weight[(counted.range == 2 * size) & (counted.mean == mean)].sum() == 1 for size, mean in table)
    printed = {"cycles": "8.0", "those with his amplitude and mean": "8.0"}
    yield from several("Rainflow example", printed, (counted.weight.sum(), alike))


def checks() -> Iterator[Check]:
    def megatonnes(model: LoadModel) -> float:
        return model.mt_per_year * 365 / DAYS_A_YEAR

    standard = load_model("standard")
    yield Check("Standard mix: trains a day", "67", sum(standard.per_day))
    yield Check("Standard mix: Mt a year", "24.95", megatonnes(standard))
    masses = ("2.90", "2.32", "1.72", "0.93", "5.52", "6.27", "3.02", "2.27")
    for train, count, mass in zip(standard.trains, standard.per_day, masses, strict=True):
        yield Check(f"Standard mix: Mt a year of {train.name}", mass, megatonnes(LoadModel((train,), (count,))))
    yield Check(
        "Light mix: Mt a year",
        "25.30",
        megatonnes(load_model("light")),
        reason="His own counts give ours: type 5 carries 1.58 Mt, not 1.40.",
    )
    yield Check("Deviation of an axle's load", "0.0612", AxleErrors().load_sd)
    yield Check("5 % quantile of the concrete's strength", "0.996", float(CONCRETE_STRENGTH.at(np.array([-1.64]))[0]))
    yield Check("Mean curve of bars: log K, from its knee at 169.2 MPa", "18.141", math.log10(MEAN_BARS.branches[0][2]))
    for fck_mpa, ratio in ((40, 0.0), (40, 0.4), (80, 0.8)):
        peak = np.array([0.9 * fck_mpa / 1.35])
        log_life = Concrete(fck_mpa, True, gamma_c=1.35).log_life(peak * (1 - ratio), -peak * (1 + ratio) / 2)
        yield Check(f"Dutch annex: cycles at 0.9 fcd, fck {fck_mpa}, R = {ratio:g}", "1.000", float(10 ** log_life[0]))
    yield from _rainflow_example()
    for span_m, number in ((4, "2.0"), (8, "1.0")):
        (cycles,) = cycles_by_train(LoadModel((train_of("", 80, [4], [1, 1]),), (1,), True), beam([span_m], span_m / 2))
        printed = {"cycles": number, "range over span": "0.250"}
        yield from several(
            f"Two axles 4 m apart on {span_m} m", printed, (cycles.weight.sum(), cycles.range.max() / span_m)
        )
    yield from _worked_form_case()
    scatter = np.resize([-1.0, 1.0], 100) * math.sqrt(99)  # counts with a standard error of 1
    for detector, mean, error, printed_cov in ((11, 27863, 485, "0.0174"), (111, 55740, 496, "0.0089")):
        yield Check(f"CoV of the count, detector {detector}", printed_cov, count_cov(mean + error * scatter))
    yield Check("Beams of schemes 1 to 5", "120", len(HOUTENBOS_SCHEMES) * len(concrete.SPANS_M))
    shares, deviations = np.array([[0.42, 0.09, 0.13, 0.18, 0.13, 0.03], [1.03, 2.27, 2.42, 1.23, 2.03, 10.23]])
    yield Check(
        "Deviation of a mixture",
        "0.76",
        mixture_deviation(shares, deviations),
        reason="His printed shares are rounded, and add up to 0.98.",
    )
