"""Grigoriou's (2015) check of the ultimate limit state from a measured tail."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri

from railstream.extremes.tail import ExponentialTail
from railstream.site.reliability import Ultimate

_PRECISION = np.linspace(0.85, 1.15, 601)


def exceedance_target(beta: float, alpha: float, trains: float) -> float:
    """p*: the probability for one train that adds up to Φ(α·β) over all of them."""
    return -math.expm1(log_ndtr(-alpha * beta) / trains)


def predictive(tail: ExponentialTail, effect: Any) -> Any:
    """The Bayesian probability that an exceedance passes `effect`, with the scale unknown."""
    count = len(tail.over.excess)
    return (1 + np.maximum(effect - tail.over.threshold, 0) / (count * tail.scale)) ** -count


def check(tail: ExponentialTail, trains: float, settings: Ultimate, permanent: float = 0.0) -> dict[str, Any]:
    """The tail is of the traffic's effect alone, and `trains` pass in the remaining life."""
    effect_sd = tail.scale * math.pi / math.sqrt(6)
    resistance_sd = (settings.resistance_mean - settings.resistance_characteristic) / float(ndtri(0.95))
    ratio = effect_sd / resistance_sd
    of_effect, of_resistance = (-0.4, 1.0) if ratio < 0.16 else (-0.7, 0.8) if ratio <= 7.6 else (-1.0, 0.4)
    target = exceedance_target(settings.beta, of_effect, trains)
    confidence = 1 + float(ndtri(1 - settings.significance)) / math.sqrt(len(tail.over.excess))
    traffic = settings.traffic_factor * (tail.over.threshold + tail.scale * tail.over.reduced(target) * confidence)
    resistance = (settings.resistance_mean - of_resistance * settings.beta * resistance_sd) / settings.resistance_factor
    effect = traffic + settings.permanent_factor * permanent
    return {
        "holds": effect < resistance,
        "effect": effect,
        "traffic_effect": traffic,
        "resistance": resistance,
        "effect_sd": effect_sd,
        "resistance_sd": resistance_sd,
        "target_probability": target,
        "bayesian_probability": float(predictive(tail, traffic / settings.traffic_factor)),
        "bayesian_with_precision": float(np.trapezoid(predictive(tail, traffic / _PRECISION)) / (len(_PRECISION) - 1)),
    }
