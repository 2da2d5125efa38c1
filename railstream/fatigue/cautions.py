"""Where a section's cycles lie outside what its model was made for. The thresholds are ours."""

import numpy as np

from railstream.fatigue import material, ribbed_bars
from railstream.fatigue.material import Rule
from railstream.fatigue.rainflow import Cycles
from railstream.site.materials import Curve

SHORTEST_LAMINATE_LIFE = 1000  # Hjorth and Boysen leave shorter tests out
_NOTABLE = 0.1  # of the damage
_NEAR_STATIC = 0.8
_RATIO_MARGIN = 0.1


def overstress(cycles: float) -> str:
    times = f"{cycles:g} cycle{'s' * (cycles != 1)}"
    return f"the stress has passed the static strength in {times}, and no fatigue model holds there"


def cautions(settings: Curve, rule: Rule, cycles: Cycles) -> list[str]:
    each = rule.each(cycles)
    if not (total := each.sum()):
        return []
    ranges, means, weights = rule.acting(cycles)
    findings = {}
    if settings.kind == "concrete":
        findings["that relieve the compression. Compression is negative: check the sign of the gauge or the line"] = (
            cycles.mean > 0
        ) & (each @ (cycles.mean > 0) > total / 2)
    elif settings.kind == "laminate":
        ratios = (abs(means) - ranges / 2) / (abs(means) + ranges / 2)
        findings[f"with a stress ratio within {1 - _NEAR_STATIC:.1f} of 1, where no constant life diagram holds"] = (
            ratios > _NEAR_STATIC
        )
        findings[f"with a life under {SHORTEST_LAMINATE_LIFE}, where the S-N curves do not hold"] = (
            each * SHORTEST_LAMINATE_LIFE > weights
        )
    elif settings.kind == "ribbed":
        ratio = material.stress_ratio(settings)
        above = means - ranges / 2 > (ratio + _RATIO_MARGIN) * np.maximum(means + ranges / 2, 0)
        findings[f"with a stress ratio well above the curve's {ratio:g}, so it is too low: raise stress_ratio"] = above
        findings["with a life under 100,000, where the curve is extrapolated"] = each * ribbed_bars.LIVES[0] > weights
    shares = {text: float(each @ chosen) / total for text, chosen in findings.items()}
    return [f"{share:.0%} of the damage is from cycles {text}." for text, share in shares.items() if share > _NOTABLE]
