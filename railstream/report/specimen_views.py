"""A fit to tests as a table and a plot."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from railstream.fatigue.fitting import Z_05, SnFit, Specimens
from railstream.jit import Floats
from railstream.report import plots
from railstream.report.plots import BLUE, GREY, ORANGE, RED, axis, line
from railstream.report.views import Found, Table, View


def _points(x: Floats, y: Floats, name: str, symbol: str) -> dict[str, Any]:
    return line(x.tolist(), y, name, ORANGE) | {
        "mode": "markers",
        "marker": {"color": ORANGE, "symbol": symbol, "size": 8},
    }


def sn_fit(found: Found, tests: Specimens) -> View:
    fit = SnFit(**{name: found[name] for name in SnFit.__dataclass_fields__})
    rows = [
        ["log K", f"{fit.log_k:.4f}", f"{fit.log_k_sd:.4f}"],
        ["m", f"{fit.m:.4f}", f"{fit.m_sd:.4f}"],
        ["σ of log N", f"{fit.sigma:.4f}", f"{fit.sigma_sd:.4f}"],
        ["Characteristic log K", f"{fit.characteristic_log_k:.4f}", ""],
    ]
    ends = np.array([0.9 * tests.stress_mpa.min(), 1.1 * tests.stress_mpa.max()])

    def lives(shift: float) -> list[float]:
        return [float(one) for one in 10 ** (fit.log_k + shift - fit.m * np.log10(ends)).clip(-9, 99)]

    data = [
        line(lives(0), ends, "Mean", BLUE),
        line(lives(-Z_05 * fit.sigma), ends, "Characteristic", RED),
        line(lives(-Z_05 * fit.predictive_sd), ends, "90 %, with statistical uncertainty", GREY, dash="dot"),
        line(lives(Z_05 * fit.predictive_sd), ends, "", GREY, dash="dot") | {"showlegend": False},
    ]
    for mark, name, symbol in ((0, "Failures", "circle"), (1, "Run-outs", "triangle-right-open")):
        own = tests.run_out == mark
        data += [_points(tests.cycles[own], tests.stress_mpa[own], name, symbol)] * bool(own.any())
    caption = f"log N = log K − m·log S, from {found['tests']} tests of which {found['run_outs']} ran out"
    drawn = plots.figure(
        data, axis("Cycles", type="log", exponentformat="power", dtick=1), axis("Stress (MPa)", type="log")
    )
    table = Table(("Parameter", "Estimate", "Standard error"), rows)
    notes = [
        "The errors of log K and σ are with m held.",
        f"The tests span {tests.stress_mpa.min():g} to {tests.stress_mpa.max():g} MPa; "
        "beyond them the line goes on straight, with no cut-off.",
    ]
    return View("S-N curve", {caption: table}, {"The tests and the fit": drawn}, notes, setting=found["setting"])


def strength_fit(found: Found, strengths_mpa: Floats) -> View:
    names = {"mean_mpa": "Mean", "sd_mpa": "Standard deviation", "characteristic_mpa": "Characteristic, 5 %"}
    logs, places = np.log(strengths_mpa), ndtri((np.arange(len(strengths_mpa)) + 0.5) / len(strengths_mpa))
    along = np.linspace(-2.5, 2.5, 21)
    data = [
        line(along.tolist(), np.exp(logs.mean() + along * logs.std(ddof=1)), "Lognormal", BLUE),
        _points(places, np.sort(strengths_mpa), "Tests", "circle"),
    ]
    table = Table(("Figure", "MPa"), [[name, f"{found[key]:.1f}"] for key, name in names.items()])
    drawn = plots.figure(data, axis("Standard normal quantile"), axis("Strength (MPa)"))
    return View(
        "Static strength",
        {f"From {found['tests']} tests": table},
        {"The tests and the fit": drawn},
        setting=found["setting"],
    )
