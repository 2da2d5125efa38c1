"""Fatigue load models: the codes', Verdenius, Hengeveld and Maljaars's, and the user's own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from railstream.clock import DAY_S, YEAR_S
from railstream.errors import RailstreamError, suggestion
from railstream.fatigue import rainflow
from railstream.fatigue.many import count_each
from railstream.fatigue.material import Rule
from railstream.fatigue.rainflow import NO_CYCLES, Cycles, join
from railstream.jit import Floats, Ints, kernel
from railstream.site.traffic import Influence, Mix, Period, TrainType
from railstream.traffic.batch import Trains
from railstream.traffic.influence import Line
from railstream.traffic.response import Responder
from railstream.traffic.trains import ANNEX_D, MIXES, Train

DAYS_A_YEAR = YEAR_S / DAY_S
LORRIES_A_YEAR = 500_000  # traffic category 2 of EN 1991-2
_KN_PER_TONNE = 10.0  # as the standard counts its 25 million tonnes a year
_ROUNDING_MPA = 1e-6
_ROAD_KMH = 80.0  # of no effect: the road models hold their dynamics

# EN 1991-2 fatigue load model 4: spacings, loads, and per cent of long-distance, medium and local traffic.
_FLM4 = (
    ((4.5,), (70, 130), (20, 40, 80)),
    ((4.2, 1.3), (70, 120, 120), (5, 10, 5)),
    ((3.2, 5.2, 1.3, 1.3), (70, 150, 90, 90, 90), (50, 30, 5)),
    ((3.4, 6.0, 1.8), (70, 140, 90, 90), (15, 15, 5)),
    ((4.8, 3.6, 4.4, 1.3), (70, 130, 90, 80, 80), (10, 5, 5)),
)
_FLM3_SPACINGS_M, _FLM3_KN, _FLM3_SECOND_KN, _FLM3_APART_M = (1.2, 6.0, 1.2), 120, 36, 40.0

# Verdenius, Hengeveld and Maljaars, Tables 4 and 5: trains a day in categories A to F, and A+ to D+. The drawings of
# the trains other than types 2, 4 and 9 were not to be had, so the user defines those under these ids.
_VERDENIUS_CATEGORIES = ("A", "B", "C", "D", "E", "F", "A+", "B+", "C+", "D+")
_VERDENIUS = {
    "type 2": (1, 2, 14, 12, 0, 0, 0, 5, 28, 0),
    "type 4": (0, 0, 1, 1, 0, 0, 0, 0, 1, 0),
    "type 9 - 0.9": (7, 3, 3, 0, 0, 0, 0, 35, 0, 0),
    "type 9": (28, 47, 56, 56, 0, 0, 33, 75, 38, 0),
    "GTW": (61, 0, 5, 3, 0, 0, 590, 3, 21, 0),
    "DDAR/DDZ": (5, 7, 12, 11, 0, 0, 0, 18, 0, 0),
    "VIRM": (14, 40, 70, 46, 0, 0, 0, 61, 77, 0),
    "cargo full - 2 ax": (0, 0, 0, 1, 1, 2, 0, 0, 1, 3),
    "cargo full - 4 ax": (0, 0, 1, 1, 4, 10, 0, 0, 1, 5),
    "cargo full - 6 ax": (0, 0, 0, 0, 2, 5, 0, 1, 1, 6),
    "cargo mixed": (0, 1, 1, 6, 5, 8, 2, 2, 1, 12),
    "cargo empty": (3, 0, 0, 6, 7, 3, 1, 0, 1, 12),
}


@dataclass(frozen=True)
class LoadModel:
    trains: tuple[Train, ...]
    per_day: tuple[float, ...]
    road: bool = False

    @property
    def mt_per_year(self) -> float:
        daily_kn = sum(count * train.loads_kn.sum() for train, count in zip(self.trains, self.per_day, strict=True))
        return float(daily_kn / _KN_PER_TONNE * DAYS_A_YEAR / 1e6)

    def scaled(self, mt_per_year: float | None = None, axle_load_factor: float = 1.0) -> "LoadModel":
        """With other axle loads, and then as many trains as carry this mass (Verdenius et al., eq. 8)."""
        model = replace(self, trains=tuple(replace(t, loads_kn=t.loads_kn * axle_load_factor) for t in self.trains))
        share = mt_per_year / model.mt_per_year if mt_per_year else 1.0
        return replace(model, per_day=tuple(share * count for count in self.per_day))


def train_of(name: str, speed_kmh: float, spacings_m: Sequence[float], loads_kn: Sequence[float]) -> Train:
    return Train(name, speed_kmh, np.cumsum([0.0, *spacings_m]), np.array(loads_kn, np.float64))


def _road_models(lorries_a_year: float) -> dict[str, LoadModel]:
    daily = lorries_a_year / DAYS_A_YEAR
    lorries = tuple(train_of(f"lorry {n}", _ROAD_KMH, *lorry[:2]) for n, lorry in enumerate(_FLM4, 1))
    models = {
        f"flm4-{name}": LoadModel(lorries, tuple(daily * lorry[2][place] / 100 for lorry in _FLM4), True)
        for place, name in enumerate(("long", "medium", "local"))
    }
    single = train_of("FLM3", _ROAD_KMH, _FLM3_SPACINGS_M, [_FLM3_KN] * 4)
    spacings = (*_FLM3_SPACINGS_M, _FLM3_APART_M - sum(_FLM3_SPACINGS_M), *_FLM3_SPACINGS_M)
    pair = train_of("FLM3 and its second vehicle", _ROAD_KMH, spacings, [_FLM3_KN] * 4 + [_FLM3_SECOND_KN] * 4)
    models |= {"flm3": LoadModel((single,), (daily,), True), "flm3-pair": LoadModel((pair,), (daily,), True)}
    return models | {"flm4": models["flm4-long"]}


def load_model(
    name: str, trains: Iterable[TrainType] = (), mixes: Iterable[Mix] = (), lorries_a_year: float = LORRIES_A_YEAR
) -> LoadModel:
    """A mix by its name. A train's name gives that train once a day."""
    known = {train.name: train for train in ANNEX_D.values()}
    known |= {own.id: train_of(own.id, own.speed_kmh, own.spacings_m, own.loads_kn) for own in trains}
    counts: dict[str, dict[str, float]] = {train: {train: 1} for train in known}
    counts |= {mix: {f"type {number}": count for number, count in daily.items()} for mix, daily in MIXES.items()}
    for place, category in enumerate(_VERDENIUS_CATEGORIES):
        counts[f"verdenius-{category}"] = {train: row[place] for train, row in _VERDENIUS.items() if row[place]}
    counts |= {mix.id: dict(mix.trains_per_day) for mix in mixes}
    road = _road_models(lorries_a_year)
    if name not in counts:
        if name.lower() in road:
            return road[name.lower()]
        raise RailstreamError(f"unknown mix '{name}'. {suggestion(name, [*MIXES, *road, *counts], 12)}")
    if missing := [train for train in counts[name] if train not in known]:
        raise RailstreamError(f"the mix '{name}' needs a [[bridge.train]] with the id {', '.join(map(repr, missing))}")
    return LoadModel(tuple(known[train] for train in counts[name]), tuple(counts[name].values()))


@kernel
def _loops(points: Floats, starts: Ints) -> tuple[Floats, Ints]:
    """A repeating history is counted from its highest peak round to that peak again."""
    loops, ends = np.empty(len(points) + 2 * len(starts)), np.zeros(len(starts), np.int64)
    filled = 0
    for piece in range(len(starts) - 1):
        own, turn = points[starts[piece] : starts[piece + 1]], np.array(rainflow.FRESH_TURN)
        top = own.argmax()
        filled = rainflow.find_reversals(own[top:], _ROUNDING_MPA, turn, loops, filled)
        filled = rainflow.find_reversals(own[: top + 1], _ROUNDING_MPA, turn, loops, filled)
        for point in rainflow.undecided(turn):
            loops[filled] = point
            filled += 1
        ends[piece + 1] = filled
    return loops[:filled], ends


def closed_cycles(trains: Trains, settings: Influence, stress_concentration: float, road: bool) -> tuple[Cycles, Ints]:
    """One crossing of each train, on the track that counts most, as one of an endless row of such crossings.

    With the cycles comes the train of each.
    """
    factor = max((settings.tracks or {1: 1.0}).values(), key=abs) * stress_concentration
    responder = replace(Responder.of(settings, factor, road), tracks=None)
    return count_each(*_loops(*responder.reversals(trains, np.arange(len(trains) + 1))))[:2]


def cycles_by_train(model: LoadModel, settings: Influence, stress_concentration: float = 1.0) -> list[Cycles]:
    cycles, owners = closed_cycles(Trains.of(model.trains), settings, stress_concentration, model.road)
    return [cycles.where(owners == place) for place in range(len(model.trains))]


def yearly_cycles(model: LoadModel, settings: Influence, stress_concentration: float = 1.0) -> Cycles:
    each = cycles_by_train(model, settings, stress_concentration)
    return join(*(cycles.times(count * DAYS_A_YEAR) for cycles, count in zip(each, model.per_day, strict=True)))


def past_cycles(
    history: Iterable[Period], trains: Sequence[TrainType], mixes: Sequence[Mix], settings: Influence, factor: float
) -> Cycles:
    parts = [NO_CYCLES]
    for period in history:
        model = load_model(period.mix, trains, mixes).scaled(period.mt_per_year, period.axle_load_factor)
        parts.append(yearly_cycles(model, settings, factor).times(period.years))
    return join(*parts)


def most_damaged_m(model: LoadModel, settings: Influence, rule: Rule) -> float:
    """The place on a beam of constant section where damage is greatest, which is not where the range is."""

    def severity(at_m: float) -> tuple[float, float]:
        cycles = yearly_cycles(model, settings.model_copy(update={"at_m": float(at_m)}))
        # Below the cut-off all places do no damage; the one that comes nearest is taken.
        return float(f"{rule.total(cycles):.9e}"), float(f"{cycles.weight @ cycles.range**5:.9e}")

    supports = np.cumsum([0.0, *(settings.spans_m or ())])
    places = np.unique(np.linspace(supports[:-1], supports[1:], 41))
    # Shear differs on the two sides of a support.
    best = float(max(np.union1d(places, supports[1:] - 1e-4), key=severity))
    step = float(np.diff(places).max())
    return float(
        max(np.append(best, np.linspace(max(best - step, 0), min(best + step, supports[-1]), 41)), key=severity)
    )


def lm71_extremes(line: Line) -> tuple[float, float]:
    """The least and greatest effect of Load Model 71, with α = 1 and no dynamic factor.

    Four axles of 250 kN at 1.6 m, and 80 kN/m from 0.8 m beyond them wherever it is adverse.
    """
    step = 0.01
    places = np.arange(line.knots_m[0] - 6.4, line.knots_m[-1] + 6.4, step)
    centres = np.union1d(places, (line.knots_m[:, None] + [[-2.4, -0.8, 0.8, 2.4]] + [[[-1e-9]], [[1e-9]]]).ravel())
    axles = sum(line(centres + offset) for offset in (-2.4, -0.8, 0.8, 2.4))
    extremes = []
    for sign in (-1, 1):
        area = np.append(0, np.maximum(sign * line(places[:-1] + step / 2), 0).cumsum() * step)
        clear = np.interp(centres + 3.2, places, area) - np.interp(centres - 3.2, places, area)
        extremes.append(sign * float((250 * sign * axles + 80 * (area[-1] - clear)).max()))
    return extremes[0], extremes[1]
