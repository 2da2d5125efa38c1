"""A fit to tests as `fit-sn` reports it, with the settings that it gives for a site file."""

import math
from typing import Any

from scipy.special import stdtrit

from railstream.errors import RailstreamError
from railstream.fatigue import fitting
from railstream.fatigue.cautions import SHORTEST_LAMINATE_LIFE
from railstream.fatigue.curves import DETAIL_CYCLES
from railstream.fatigue.fitting import SnFit, Specimens
from railstream.jit import Floats
from railstream.site.load import validated
from railstream.site.materials import Curve, Ray, Strength
from railstream.site.reliability import Variable

_FEW_STRENGTHS = 10


def _as_ray(fit: SnFit, ratio: float) -> str:
    ray = validated(Ray, {"ratio": ratio} | {key: own for key, own in vars(fit).items() if key != "m_sd"}, "the fit")
    return "{ " + ", ".join(f"{key} = {value:.6g}" for key, value in ray.model_dump().items()) + " }"


def _as_curve(fit: SnFit) -> str:
    """The characteristic curve, and the scatter of K about it, so that β rests on the tests as well."""
    detail = 10 ** min((fit.characteristic_log_k - math.log10(DETAIL_CYCLES)) / fit.m, 99)
    variance = min((math.log(10) * fit.predictive_sd) ** 2, 99)
    mean, cov = 10 ** (fitting.Z_05 * fit.sigma) * math.exp(variance / 2), math.sqrt(math.expm1(variance))
    validated(Curve, {"kind": "custom", "detail": detail, "slopes": [fit.m]}, "the fit")
    validated(Variable, {"mean": mean, "cov": cov}, "the fit")
    return (
        f'curve = {{ kind = "custom", detail = {detail:.6g}, slopes = [{fit.m:.6g}] }}\n'
        f"reliability.variables.strength = {{ mean = {mean:.5g}, cov = {cov:.4g} }}"
    )


def _life_share(fit: SnFit, failures: int) -> float:
    """The 5 % prediction bound of a regression, in the middle of the tests, over the characteristic life."""
    freedom = failures - 2
    margin = float(stdtrit(freedom, 0.95)) * math.sqrt((failures + 1) / freedom)
    return math.pow(10, (fitting.Z_05 - margin) * fit.sigma)


def of_fatigue(tests: Specimens, ratio: float | None) -> dict[str, Any]:
    fit, count = fitting.fit_curve(tests), len(tests.cycles)
    warnings = []
    if (failures := int((tests.run_out == 0).sum())) < fitting.ENOUGH_TESTS:
        warnings.append(
            f"The characteristic curve does not allow for there being only {failures} failures, and the standard "
            f"errors are rough. By Student's t its life would be {_life_share(fit, failures):.0%} of this."
        )
    if short := int((tests.cycles < SHORTEST_LAMINATE_LIFE).sum()):
        warnings.append(
            f"The fit includes {short} with a life under {SHORTEST_LAMINATE_LIFE} cycles, which Hjorth and "
            "Boysen leave out."
        )
    try:
        setting = _as_curve(fit) if ratio is None else _as_ray(fit, ratio)
    except RailstreamError as error:
        setting = None
        warnings.append(f"A site file cannot take {error}.")
    figures = {"characteristic_log_k": fit.characteristic_log_k, "tests": count, "run_outs": int(tests.run_out.sum())}
    return vars(fit) | figures | {"setting": setting, "warnings": warnings}


def of_strengths(strengths_mpa: Floats) -> dict[str, Any]:
    mean, sd = fitting.fit_strength(strengths_mpa)
    strength = validated(Strength, {"mean_mpa": mean, "sd_mpa": sd}, "the fit")
    few = f"The characteristic value does not allow for there being only {len(strengths_mpa)} tests."
    return strength.model_dump() | {
        "characteristic_mpa": fitting.characteristic_mpa(strength),
        "tests": len(strengths_mpa),
        "setting": f"{{ mean_mpa = {mean:.5g}, sd_mpa = {sd:.4g} }}",
        "warnings": [few] * (len(strengths_mpa) < _FEW_STRENGTHS),
    }
