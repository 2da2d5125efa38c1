"""Grigoriou (2015): what the strain at two levels says about a slab, at the peak of each passage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from railstream.clock import iso
from railstream.jit import Floats
from railstream.site.model import Section


def study(section: Section, passages: Sequence[tuple[int, Floats, Floats]]) -> dict[str, Any]:
    """Each passage is its time, and the strain at both levels in m/m. All figures are of the traffic alone."""
    assert section.slab
    slab, rows = section.slab.cross_section(section.modulus_gpa), []
    for time_ns, first, second in passages:
        bar_mpa = section.stress_concentration * slab.steel_mpa * (slab.weights() @ np.array([first, second]))
        peak = int(bar_mpa.argmax())
        curvature, moment, axial = forces = slab.forces(first[[peak]], second[[peak]])
        rows.append(
            {
                "time": iso(time_ns),
                "curvature_per_m": float(curvature[0]),
                "neutral_axis_mm": slab.neutral_axis_mm(float(moment[0]), float(axial[0])),
                "moment_knm_per_m": float(moment[0]),
                "axial_kn_per_m": float(axial[0]),
                "uncracked_bar_mpa": float(slab.uncracked_mpa(*forces[1:])[0]),
                "cracked_bar_mpa": float(bar_mpa[peak]),
            }
        )
    return {"passages": rows}
