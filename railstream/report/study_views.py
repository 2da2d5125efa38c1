"""Each study's findings as tables and plots, for the page and the terminal alike."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from railstream.fatigue.fitting import Z_05, SnFit, Specimens
from railstream.jit import Floats
from railstream.report import outlook_wording, plots
from railstream.report.plots import BLUE, GREY, ORANGE, RED, Figure, axis, line
from railstream.report.wording import NO_NUMBER, figure
from railstream.studies.load_factor import FACTORS
from railstream.studies.site_model import MIX

Found = Mapping[str, Any]

_COLOURS = (BLUE, ORANGE, "#2e8b6f", "#7a4fa3", "#52606d", "#b5651d", "#17a2b8")
_SCHEMES = {1: "clamped, midspan", 2: "clamped, support", 3: "simple span", 4: "two spans", 5: "three spans"}
_FORMATS = {"code": "Eurocode", "leander": "Leander", "fitted": "Fitted"}


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class View:
    title: str
    tables: Mapping[str, Table]
    """By caption, as are the figures."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    notes: Sequence[str] = ()
    long_tables: Mapping[str, Table] = field(default_factory=dict)
    """For the page only."""
    setting: str | None = None
    """For a site file."""


def _grouped(rows: Iterable[Found], name: Callable[[Found], str]) -> dict[str, list[Found]]:
    groups: dict[str, list[Found]] = {}
    for row in rows:
        groups.setdefault(name(row), []).append(row)
    return groups


def _chart(
    series: Mapping[str, Sequence[tuple[float, float | None]]],
    x: str,
    y: str,
    level: float | None = None,
    mode: str = "lines+markers",
) -> Figure:
    """`level` is a target, drawn across."""
    data = []
    for place, (name, points) in enumerate(series.items()):
        known, colour = [point for point in points if point[1] is not None], _COLOURS[place % len(_COLOURS)]
        marks = {"mode": mode, "marker": {"size": 5, "color": colour}}
        data.append(line([at for at, _ in known], [value for _, value in known], name, colour) | marks)
    if level is not None:
        ends = [end(at for points in series.values() for at, _ in points) for end in (min, max)]
        data.append(line(ends, [level] * 2, "Target", RED, dash="dash"))
    return plots.figure(data, axis(x), axis(y))


def _beta(row: Found) -> str:
    return outlook_wording.beta(row["beta"], row["beta_beyond"])


def _by_beta(row: Found) -> float:
    return float(row["beta_beyond"] or row["beta"])


def _fixed(value: float | None, form: str = ".2f") -> str:
    return NO_NUMBER if value is None else format(value, form)


def _beam(row: Found) -> str:
    return "One span" if row["spans"] == 1 else "Three spans"


def concrete(found: Found) -> View:
    def member(row: Found) -> str:
        return "Bars" if row["material"] == "bars" else f"Concrete, ζ = {row['permanent_share']:g}"

    def cells(row: Found) -> list[str]:
        factors = [row[f"{aim}_{domain}_factor"] for aim in ("equal", "target") for domain in ("stress", "damage")]
        shown = [f"{one:.2e}" if one and one >= 1e5 else figure(one) for one in factors]
        return [member(row), f"{row['scheme']}: {_SCHEMES[row['scheme']]}", f"{row['span_m']:g}", _beta(row), *shown]

    members, target = _grouped(found["cases"], member), found["target_beta"]
    schemes = {name: _grouped(rows, lambda row: _SCHEMES[row["scheme"]]) for name, rows in members.items()}
    headings = (
        "Material",
        "Scheme",
        "Span, m",
        "β",
        "Equal: stress",
        "Equal: damage",
        "Target: stress",
        "Target: damage",
    )
    lowest = [cells(min(rows, key=_by_beta)) for own in schemes.values() for rows in own.values()]
    changes = [
        [row["material"], row["parameter"], _fixed(row["lower"], "+.1%"), _fixed(row["higher"], "+.1%")]
        for row in found["sensitivity"]
    ]
    return View(
        "Reinforced concrete designed to a load model",
        {
            "The span with the lowest β": Table(headings, lowest, 2),
            f"Change of β with each parameter, scheme {found['sensitivity_scheme']}": Table(
                ("Material", "Parameter", "10 % lower", "10 % higher"), changes, 2
            ),
        },
        {
            name: _chart(
                {key: [(r["span_m"], r["beta"]) for r in rows] for key, rows in own.items()}, "Span (m)", "β", target
            )
            for name, own in schemes.items()
        },
        [
            "The factors are on the load model's stresses or its damage: to equal the traffic's damage, "
            f"or to reach a β of {target:g} over 100 years."
        ],
        {"Every case": Table(headings, [cells(row) for rows in members.values() for row in rows], 2)},
    )


def road_lambda(found: Found) -> View:
    def formula(terms: Sequence[float], name: str) -> str:
        return " ".join(
            f"{term:+.5g}{power}" for term, power in zip(terms, ("", f"·{name}", f"·{name}²"), strict=False)
        )

    cases, target = found["cases"], found["target_beta"]
    kinds = _grouped(cases, lambda row: row["section"])
    spread = [
        [label, kind, *(_beta(end((row[source] for row in rows), key=_by_beta)) for end in (min, max))]
        for source, label in _FORMATS.items()
        for kind, rows in kinds.items()
    ]
    fit = [[f"λ1, {kind}", formula(found["fit"][f"lambda_1_{kind}"], "L")] for kind in kinds]
    fit.append(["λ2", formula(found["fit"]["lambda_2"], "log AADHT").replace("log AADHT²", "(log AADHT)²")])
    every = Table(
        (
            "Beam",
            "Section",
            "L, m",
            "AADHT",
            *(f"{label} {what}" for label in _FORMATS.values() for what in ("λ", "W, mm³", "β")),
        ),
        [
            [row["beam"], row["section"], f"{row['critical_length_m']:g}", f"{row['aadht']:g}"]
            + [
                cell
                for one in map(row.get, _FORMATS)
                for cell in (f"{one['lambda']:.3f}", f"{one['modulus_mm3']:.3g}", _beta(one))
            ]
            for row in cases
        ],
        2,
    )
    tables = {
        "β of sections designed with each λ": Table(("λ by", "Section", "Lowest", "Highest"), spread, 2),
        f"Fitted for a β of {target:g}": Table(("Factor", "Formula"), fit, 2),
    }
    figures = {
        f"{label} λ, {kind}": _chart(
            {
                name: [(row["critical_length_m"], row[source]["beta"]) for row in own]
                for name, own in _grouped(rows, lambda row: f"{row['aadht']:g}").items()
            },
            "Critical length (m); a colour for each AADHT",
            "β",
            target,
            "markers",
        )
        for source, label in _FORMATS.items()
        for kind, rows in kinds.items()
    }
    few = len(cases) <= 20
    notes = ["The fitted factors hold only within the lengths and volumes of this study."]
    return View(
        "The λ method for road bridges",
        tables | {"Every case": every} if few else tables,
        figures,
        notes,
        {} if few else {"Every case": every},
    )


def load_factor(found: Found) -> View:
    rows = [
        [
            row["loading"],
            _beam(row),
            f"{row['span_m']:g}",
            _beta(row["betas"][FACTORS.index(1)]),
            _fixed(row["gamma_f"]),
        ]
        for row in found["cases"]
    ]
    figures = {
        name: _chart(
            {f"{row['span_m']:g} m": [(one["gamma_f"], one["beta"]) for one in row["betas"]] for row in own},
            "γF",
            "β",
            found["target_beta"],
        )
        for name, own in _grouped(found["cases"], lambda row: f"{_beam(row)}, {row['loading']}").items()
    }
    table = Table(
        ("Loading", "Beam", "Span, m", "β at γF = 1", f"γF for β = {found['target_beta']:g}"),
        sorted(rows, key=lambda row: row[0]),
        2,
    )
    notes = [f"A γF is left out where it lies outside {FACTORS[0]:g} to {FACTORS[-1]:g}."] * any(
        row["gamma_f"] is None for row in found["cases"]
    )
    return View(
        "β against the partial factor on loads",
        {"A welded cover plate with γM = 1.35, over 100 years": table},
        figures,
        notes,
    )


def site_model(found: Found) -> View:
    trains = [
        [
            one["id"],
            str(len(one["loads_kn"])),
            figure(sum(one["loads_kn"])),
            f"{one['speed_kmh']:g}",
            figure(one["per_day"], 4),
            f"{one['damage_share']:.0%}",
        ]
        for one in found["trains"]
    ]
    beams = _grouped(found["cases"], _beam)
    ratios = [
        [
            f"{pair[0]['span_m']:g}" + " (not fitted)" * (not pair[0]["fitted"]),
            *(f"{row['model_over_traffic']:.3f}" for row in pair),
        ]
        for pair in zip(*beams.values(), strict=True)
    ]
    counts = ", ".join(f"{json.dumps(one['id'])} = {one['per_day']}" for one in found["trains"])
    parts = [
        "[[bridge.train]]\n"
        + "".join(f"{key} = {json.dumps(one[key])}\n" for key in ("id", "speed_kmh", "loads_kn", "spacings_m"))
        for one in found["trains"]
    ]
    series = {name: [(row["span_m"], row["model_over_traffic"]) for row in rows] for name, rows in beams.items()}
    return View(
        "A load model for the site",
        {
            "Its trains": Table(("Train", "Axles", "Load, kN", "km/h", "A day", "Share of damage"), trains),
            "Its damage over the traffic's": Table(("Span, m", *beams), ratios),
        },
        {"The model's damage over the traffic's": _chart(series, "Span (m)", "Ratio", 1.0)},
        setting="\n".join([*parts, f'[[bridge.mix]]\nid = "{MIX}"\ntrains_per_day = {{ {counts} }}']),
    )


def laminate(found: Found) -> View:
    cases = found["cases"]

    def row(name: str, values: Iterable[float | None], form: str = ".2f") -> list[str]:
        return [name, *(_fixed(value, form) for value in values)]

    rows = [
        row("Section modulus, mm³", (case["modulus_mm3"] for case in cases), ".3g"),
        row(f"β over {found['years']:g} years, by FORM", (case["beta"] for case in cases)),
        row("The same by sampling", (case["sampled_beta"] for case in cases)),
    ]
    for key, label, form in (
        ("partial_factor", "γf·γm", ".2f"),
        ("fatigue_design_factor", "Fatigue design factor", ",.0f"),
    ):
        for own in zip(*(case["factors"] for case in cases), strict=True):
            diagram = own[0]["diagram"] + ("" if own[0]["ratio"] is None else f", R = {own[0]['ratio']:g}")
            if own[0][key]:
                name = "γMb with γMa = 1.35, gl" if diagram == "gl" else f"{label}, {diagram}"
                rows.append(row(name, (one[key] for one in own), form))
    parts = {
        "gamma_f": "γf",
        "model": "  model",
        "load": "  load",
        "gamma_m": "γm",
        "material": "  material",
        "statistical": "  statistical",
    }
    rows += [row(name, (case["split"][key] for case in cases)) for key, name in parts.items()]
    last = cases[-1]
    variables = [
        [one["name"], f"{one['share']:.1%}", f"{one['design_value']:.4g}"]
        + [_fixed(one[key], ".3f") for key in ("omission_factor", "mean_elasticity", "sd_elasticity")]
        for one in last["variables"]
    ]
    curve = {"Annual β": [(one["modulus_mm3"], one["annual_beta"]) for one in found["by_modulus"]]}
    return View(
        "A laminate's section and partial factors",
        {
            "For each target": Table(("Annual β", *(f"{case['annual_beta']:g}" for case in cases)), rows),
            f"Variables, at an annual β of {last['annual_beta']:g}": Table(
                ("Variable", "Share", "Design value", "Omission factor", "Elasticity, mean", "Elasticity, sd"),
                variables,
            ),
        },
        {"β in the last year": _chart(curve, "Section modulus (mm³)", "Annual β", last["annual_beta"])},
    )


def slab(found: Found) -> View:
    columns = {
        "curvature_per_m": "Curvature, 1/m",
        "neutral_axis_mm": "Neutral axis, mm",
        "moment_knm_per_m": "M, kNm/m",
        "axial_kn_per_m": "N, kN/m",
        "uncracked_bar_mpa": "Bar, MPa",
        "cracked_bar_mpa": "At a crack, MPa",
    }
    rows = [[one["time"][:19], *(figure(one[key]) for key in columns)] for one in found["passages"]]
    points = {"Passages": [(one["moment_knm_per_m"], one["axial_kn_per_m"]) for one in found["passages"]]}
    return View(
        "Forces in the slab",
        {"At the peak of the largest passages": Table(("Time, UTC", *columns.values()), rows)},
        {"Axial force against moment": _chart(points, "Moment (kNm/m)", "Axial force (kN/m)", mode="markers")},
        ["All figures are of the traffic alone. The neutral axis is measured from the top."],
    )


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
    notes = ["The errors of log K and σ are with m held."]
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
