"""Each study's findings as tables and plots."""

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

from railstream.clock import time_text, to_ns
from railstream.report.views import Found, Table, View, beta_text, chart, fixed
from railstream.report.wording import figure
from railstream.studies.load_factor import FACTORS
from railstream.studies.site_model import MIX

_SCHEMES = {1: "clamped, midspan", 2: "clamped, support", 3: "simple span", 4: "two spans", 5: "three spans"}
_FORMATS = {"code": "Eurocode", "leander": "Leander", "fitted": "Fitted"}


def _grouped(rows: Iterable[Found], name: Callable[[Found], str]) -> dict[str, list[Found]]:
    groups: dict[str, list[Found]] = {}
    for row in rows:
        groups.setdefault(name(row), []).append(row)
    return groups


def _by_beta(row: Found) -> float:
    return float(row["beta_beyond"] or row["beta"])


def _beam(row: Found) -> str:
    return "One span" if row["spans"] == 1 else "Three spans"


def concrete(found: Found) -> View:
    def member(row: Found) -> str:
        return "Bars" if row["material"] == "bars" else f"Concrete, ζ = {row['permanent_share']:g}"

    def cells(row: Found) -> list[str]:
        factors = [row[f"{aim}_{domain}_factor"] for aim in ("equal", "target") for domain in ("stress", "damage")]
        shown = [f"{one:.2e}" if one and one >= 1e5 else figure(one) for one in factors]
        return [
            member(row),
            f"{row['scheme']}: {_SCHEMES[row['scheme']]}",
            f"{row['span_m']:g}",
            beta_text(row),
            *shown,
        ]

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
        [row["material"], row["parameter"], fixed(row["lower"], "+.1%"), fixed(row["higher"], "+.1%")]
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
            name: chart(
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
        [label, kind, *(beta_text(end((row[source] for row in rows), key=_by_beta)) for end in (min, max))]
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
                for cell in (f"{one['lambda']:.3f}", f"{one['modulus_mm3']:.3g}", beta_text(one))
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
        f"{label} λ, {kind}": chart(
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
            beta_text(row["betas"][FACTORS.index(1)]),
            fixed(row["gamma_f"]),
        ]
        for row in found["cases"]
    ]
    figures = {
        name: chart(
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
        {"The model's damage over the traffic's": chart(series, "Span (m)", "Ratio", 1.0)},
        setting="\n".join([*parts, f'[[bridge.mix]]\nid = "{MIX}"\ntrains_per_day = {{ {counts} }}']),
    )


def slab(found: Found) -> View:
    columns = {
        "curvature_per_m": "Curvature, 1/m",
        "neutral_axis_mm": "Neutral axis, mm",
        "moment_knm_per_m": "M, kNm/m",
        "axial_kn_per_m": "N, kN/m",
        "uncracked_bar_mpa": "Uncracked, MPa",
        "cracked_bar_mpa": "At a crack, MPa",
    }
    rows = [
        [time_text(to_ns(datetime.fromisoformat(one["time"]))), *(figure(one[key]) for key in columns)]
        for one in found["passages"]
    ]
    points = {"Passages": [(one["moment_knm_per_m"], one["axial_kn_per_m"]) for one in found["passages"]]}
    return View(
        "Forces in the slab",
        {"At the peak of the largest passages": Table(("Time", *columns.values()), rows)},
        {"Axial force against moment": chart(points, "Moment (kNm/m)", "Axial force (kN/m)", mode="markers")},
        ["All figures are of the traffic alone. The neutral axis is measured from the top."],
    )
