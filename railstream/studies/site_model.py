"""Verdenius, Hengeveld and Maljaars, eq. 7: a load model of a few trains that do the damage of a site's traffic.

They group trains by type and by hand. Here the groups are found from each train's damage on all the lines.
"""

import math
import warnings
from typing import Any

import numpy as np

from railstream.fatigue import curves
from railstream.fatigue.material import Rule, scaled
from railstream.jit import Floats, Ints
from railstream.site.load import validated
from railstream.site.traffic import Influence, Mix, TrainType
from railstream.studies.fleets import YEARS, Advance, Traffic
from railstream.studies.load_factor import SPANS_M, lines
from railstream.traffic.batch import Trains
from railstream.traffic.load_models import DAYS_A_YEAR, closed_cycles, load_model
from railstream.traffic.scatter import Fleet

MIX = "site"
CHECKED_SPANS_M = (7, 12, 25, 40)

_RULE = Rule(curves.welded(71))  # the ratios do not depend on the category
_DRAWS = 4000
_ROUNDS, _UNLIKE_WEIGHT = 4, 0.02


def _sized(fleet: Fleet, line: Influence) -> tuple[float, Floats]:
    """The stress for 1 kNm at which the traffic uses up the life, and the damage of one crossing of each train."""
    cycles, owners = closed_cycles(fleet.trains, line, 1.0, False)
    factor = _RULE.limit_factor(cycles.times(YEARS * fleet.per_year[owners]))
    return factor, np.asarray(np.bincount(owners, _RULE.each(scaled(cycles, factor)), len(fleet.trains)), np.float64)


def _groups(logs: Floats, shares: Floats, count: int) -> Ints:
    """By k-means, in which a train weighs as much as it damages."""
    from scipy.cluster.vq import kmeans2, vq

    drawn = logs[shares.cumsum().searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS * shares.sum())]
    count = min(count, len(np.unique(drawn, axis=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a group that comes out empty is dropped
        centres = kmeans2(drawn, count, iter=30, minit="++", seed=0)[0]
    return np.asarray(vq(logs, centres)[0], np.int64)


def _represent(damage: Floats, yearly: Floats, groups: Ints) -> list[tuple[float, int, float]]:
    """For each group its damage, the member that stands for it, and how many of those run in a day.

    Each member is chosen in turn, so that the model as a whole follows the traffic from line to line.
    """
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    totals = np.array([yearly[own].sum(axis=0) for own in members])
    counts = [
        np.exp(np.log(total / damage[own]).mean(axis=1)) for own, total in zip(members, totals, strict=True)
    ]  # eq. 7
    modelled, picks = totals.copy(), [0] * len(members)
    for group in list(range(len(members))) * _ROUNDS:
        candidates = counts[group][:, None] * damage[members[group]]
        ratios = np.log((modelled.sum(axis=0) - modelled[group] + candidates) / totals.sum(axis=0))
        # A member that runs about as often as its group does has stresses like the group's.
        unlike = abs(np.log(counts[group] / (yearly[members[group], 0] / damage[members[group], 0]).sum()))
        picks[group] = int((np.ptp(ratios, axis=1) + _UNLIKE_WEIGHT * unlike).argmin())
        modelled[group] = candidates[picks[group]]
    return [
        (float(total.sum()), int(own[pick]), float(count[pick]) / DAYS_A_YEAR)
        for total, own, count, pick in zip(totals, members, counts, picks, strict=True)
    ]


def _train(trains: Trains, place: int, name: str) -> TrainType:
    one = trains.pick(np.array([place]))
    found = {
        "id": name,
        "speed_kmh": max(round(3.6 * float(one.heads["speed_m_s"][0])), 1),
        "loads_kn": one.bodies["load_kn"].round(1).clip(0.1).tolist(),
        "spacings_m": np.diff(one.bodies["position_m"]).round(2).tolist(),
    }
    return validated(TrainType, found, "a representative train")


def _rounded_up(count: float) -> float:
    step = 10.0 ** (math.floor(math.log10(count)) - 3)
    return float(f"{math.ceil(count / step) * step:.4g}")


def study(traffic: Traffic, count: int, advance: Advance) -> dict[str, Any]:
    fleet, fitted, every = traffic.fleet, lines(SPANS_M), lines(sorted((*SPANS_M, *CHECKED_SPANS_M)))
    sized = {}
    for key, line in every.items():
        sized[key] = _sized(fleet, line)
        advance(1 / len(every))
    damage = np.column_stack([sized[key][1] for key in fitted]).clip(1e-300)
    yearly = damage * fleet.per_year[:, None]
    chosen = sorted(_represent(damage, yearly, _groups(np.log(damage), yearly.mean(axis=1), count)), reverse=True)
    trains = [_train(fleet.trains, place, f"{MIX} {number}") for number, (_, place, _) in enumerate(chosen, 1)]

    def ratios(per_day: list[float]) -> dict[tuple[int, float], float]:
        """Of the model as a site file would hold it, over the traffic."""
        mix = Mix(id=MIX, trains_per_day={train.id: own for train, own in zip(trains, per_day, strict=True)})
        model = Fleet.of(load_model(MIX, trains, [mix]))
        return {key: YEARS * _RULE.total(model.yearly_cycles(line, sized[key][0])) for key, line in every.items()}

    first = ratios([per_day for _, _, per_day in chosen])
    # As in the source, the numbers are scaled up until the model is safe on every line.
    per_day = [_rounded_up(own / min(first[key] for key in fitted)) for _, _, own in chosen]
    return {
        "trains": [
            train.model_dump(mode="json") | {"per_day": own, "damage_share": share / float(yearly.sum())}
            for train, own, (share, _, _) in zip(trains, per_day, chosen, strict=True)
        ],
        "cases": [
            {"spans": key[0], "span_m": key[1], "fitted": key in fitted, "model_over_traffic": ratio}
            for key, ratio in ratios(per_day).items()
        ],
    }
