"""Random errors in trains' loads and dynamics, which raise the damage although their mean is 1."""

import math
from dataclasses import dataclass

import numpy as np

from railstream.fatigue.material import Rule
from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats
from railstream.site.traffic import Influence
from railstream.traffic.batch import Trains
from railstream.traffic.load_models import DAYS_A_YEAR, LoadModel, closed_cycles

LORRY_DYNAMICS_SD = 0.2  # Hjorth and Boysen's (2015) X_Dyn, drawn once for each lorry
_AXLES = 200_000
_YEARS = 100


@dataclass(frozen=True)
class AxleErrors:
    """Houtenbos (2016), section 5.2: independent for each axle, but for the speed."""

    load_mean: float = 1.0
    load_sd: float = 0.12 / 1.96
    dynamics_mean: float = 1.0
    dynamics_sd: float = 0.1
    speed_m_s: float = 5 / 3.6

    def on(self, trains: Trains) -> Trains:
        """Seeded, so that other parameters meet the same draws."""
        random, trains = np.random.default_rng(0), trains.copy()
        load, dynamics = random.standard_normal((2, len(trains.bodies)))
        variance = math.log1p((self.dynamics_sd / self.dynamics_mean) ** 2)
        trains.bodies["load_kn"] *= np.maximum(self.load_mean + self.load_sd * load, 0)
        trains.bodies["load_kn"] *= self.dynamics_mean * np.exp(math.sqrt(variance) * dynamics - variance / 2)
        speeds = trains.heads["speed_m_s"] + self.speed_m_s * random.triangular(-1, 0, 1, len(trains))
        trains.heads["speed_m_s"] = speeds.clip(0.1)
        return trains


@dataclass(frozen=True, eq=False)
class Fleet:
    """Trains, and how often each runs in a year."""

    trains: Trains
    per_year: Floats
    road: bool = False

    @classmethod
    def of(cls, model: LoadModel) -> "Fleet":
        return cls(Trains.of(model.trains), DAYS_A_YEAR * np.array(model.per_day, np.float64), model.road)

    def repeated(self, copies: int) -> "Fleet":
        """The same traffic, as more trains that each run less often."""
        places = np.arange(len(self.trains)).repeat(copies)
        return Fleet(self.trains.pick(places), self.per_year[places] / copies, self.road)

    def with_errors(self, errors: AxleErrors) -> "Fleet":
        many = self.repeated(max(_AXLES // len(self.trains.bodies), 1))
        return Fleet(errors.on(many.trains), many.per_year, self.road)

    def yearly_cycles(self, line: Influence, factor: float = 1.0) -> Cycles:
        cycles, owners = closed_cycles(self.trains, line, factor, self.road)
        return cycles.times(self.per_year[owners])


def axle_factor(model: LoadModel, line: Influence, factor: float, rule: Rule) -> float:
    """The factor on all of a load model's stresses that is as damaging as Houtenbos's errors of each axle."""
    fleet = Fleet.of(model)
    plain, scattered = (
        rule.limit_factor(one.yearly_cycles(line, factor).times(_YEARS))
        for one in (fleet, fleet.with_errors(AxleErrors()))
    )
    return max(plain / scattered, 1.0)


def lorry_factor(slope: float) -> float:
    """The same for Hjorth and Boysen's dynamics of each lorry, on one slope."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return float(np.average((1 + LORRY_DYNAMICS_SD * nodes).clip(0) ** slope, weights=weights) ** (1 / slope))
