"""The validation page."""

from collections.abc import Sequence

from railstream.report.views import Found, Table, View


def _cells(check: Found) -> list[str]:
    share = round(100 * check["difference"] / abs(check["published"]), 1) + 0.0
    allowed = 100 * check["tolerance"] / abs(check["published"])
    return [check["printed"], f"{check['ours']:.4g}", f"{share:+.1f} %", f"{allowed:.2g} %"]


def view(found: Found) -> View:
    expected = [check for check in found["checks"] if not check["reason"]]
    tables = {
        source: Table(
            ("Check", "Published", "Ours", "Difference", "Allowed"),
            [
                [one["what"] + " (FAILS)" * (not one["agrees"]), *_cells(one)]
                for one in expected
                if one["source"] == source
            ],
        )
        for source in dict.fromkeys(check["source"] for check in expected)
    }
    tables["Not reproduced"] = Table(
        ("Source", "Check", "Why", "Published", "Ours", "Difference"),
        [[one["source"], one["what"], one["reason"], *_cells(one)[:3]] for one in found["checks"] if one["reason"]],
        3,
    )
    tables["Cannot be checked"] = Table(
        ("Source", "What", "Why"), [list(one.values()) for one in found["unchecked"]], 3
    )
    note = (
        f"{sum(one['agrees'] for one in expected)} of {len(expected)} checks agree. The difference "
        "that is allowed is the rounding of the printed value, or more where the source rounds its inputs or samples."
    )
    return View("Validation", tables, notes=[note])


def markdown(page: View) -> str:
    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [f"# {page.title}", "", "`railstream validate --out docs/validation.md` writes this page.", *page.notes]
    for caption, (headings, rows, text_columns) in page.tables.items():
        sides = ["---" if place < text_columns else "--:" for place in range(len(headings))]
        lines += ["", f"## {caption}", "", row(headings), row(sides), *map(row, rows)]
    return "\n".join(lines) + "\n"
