"""The study of a laminate as tables and plots."""

from collections.abc import Iterable, Sequence

from railstream.report.plots import Figure
from railstream.report.views import Found, Table, View, beta_text, chart, fixed


def _by_span(spans: Sequence[Found]) -> tuple[Table, Figure]:
    series = {
        f"γf·γm for {case['annual_beta']:g}": [(one["span_m"], one["cases"][at]["partial_factor"]) for one in spans]
        for at, case in enumerate(spans[0]["cases"])
    }
    rows = [
        [
            f"{one['span_m']:g}",
            *(f"{case['partial_factor']:.2f}" for case in one["cases"]),
            beta_text(one["own_factors"], "annual_beta"),
        ]
        for one in spans
    ]
    return Table(("Span, m", *series, "Annual β by the site's factors"), rows), chart(series, "Span (m)", "γf·γm")


def laminate(found: Found) -> View:
    cases = found["cases"]

    def row(name: str, values: Iterable[float | None], form: str = ".2f") -> list[str]:
        return [name, *(fixed(value, form) for value in values)]

    rows = [
        row("Section modulus, mm³", (case["modulus_mm3"] for case in cases), ".3g"),
        row(f"β over {found['years']:g} years, by FORM", (case["beta"] for case in cases)),
        row("The same by sampling", (case["sampled_beta"] for case in cases)),
    ]
    for key, label, form in (
        ("partial_factor", "γf·γm", ".2f"),
        ("half_miner_factor", "γf·γm for a Miner's sum of 0.5", ".2f"),
        ("fatigue_design_factor", "Fatigue design factor", ",.0f"),
    ):
        for own in zip(*(case["factors"] for case in cases), strict=True):
            diagram = own[0]["diagram"] + ("" if own[0]["ratio"] is None else f", R = {own[0]['ratio']:g}")
            if own[0][key]:
                name = f"{label.replace('γf·γm', 'γMb') if diagram == 'gl' else label}, {diagram}"
                rows.append(row(name, (one[key] for one in own), form))
    parts = {
        "gamma_f": "γf = γModel·γLoad",
        "model": "γModel",
        "load": "γLoad",
        "gamma_m": "γm = γMat·γStat",
        "material": "γMat",
        "statistical": "γStat",
    }
    rows += [row(name, (case["split"][key] for case in cases)) for key, name in parts.items()]
    last = cases[-1]
    variables = [
        [one["name"], f"{one['share']:.1%}", f"{one['design_value']:.4g}"]
        + [fixed(one[key], ".3f") for key in ("omission_factor", "mean_elasticity", "sd_elasticity")]
        for one in last["variables"]
    ]
    curve = {"Annual β": [(one["modulus_mm3"], one["annual_beta"]) for one in found["by_modulus"]]}
    tables = {
        "For each target": Table(("Annual β", *(f"{case['annual_beta']:g}" for case in cases)), rows),
        f"Variables, at an annual β of {last['annual_beta']:g}": Table(
            ("Variable", "Share", "Design value", "Omission factor", "Elasticity, mean", "Elasticity, sd"), variables
        ),
    }
    figures = {"β in the last year": chart(curve, "Section modulus (mm³)", "Annual β", last["annual_beta"])}
    if found["by_span"]:
        tables["By span"], figures["The partial factor that each span needs"] = _by_span(found["by_span"])
    own = found["own_factors"]
    note = (
        f"The site file's γf·γm of {own['partial_factor']:.2f} gives a modulus of {own['modulus_mm3']:.3g} mm³, "
        f"and an annual β of {beta_text(own, 'annual_beta')}."
    )
    return View("A laminate's section and partial factors", tables, figures, [note])
