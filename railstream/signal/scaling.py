"""From what gauges read to a section's stress."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railstream import units
from railstream.jit import Floats, Ints
from railstream.signal.lanes import padded
from railstream.site.model import Bridge, Gauge, Section


def strain_per_reading(gauge: Gauge, modulus_gpa: float) -> float:
    """Strain (m/m) for a reading of one. A Wheatstone bridge gives V_out / V_exc = B·k·ε / 4."""
    size = units.size(gauge.unit) * gauge.calibration * gauge.sign
    quantity = units.quantity(gauge.unit)
    if quantity == "stress":
        return size / (1000 * modulus_gpa)
    if quantity == "strain" or gauge.gauge_factor is None:
        return size
    excitation = gauge.excitation_v if quantity == "voltage" and gauge.excitation_v else 1.0
    return 4 * size / (gauge.gain * excitation * gauge.bridge_factor * gauge.gauge_factor)


def mpa_per_reading(bridge: Bridge, section: Section) -> dict[str, float]:
    """The section's stress is the sum of each gauge's reading times its factor."""
    gauges = {gauge.id: gauge for gauge in bridge.gauge}
    modulus_mpa = 1000 * section.modulus_gpa * section.stress_concentration
    return {
        name: weight * modulus_mpa * strain_per_reading(gauges[name], section.modulus_gpa)
        for name, weight in section.gauges.items()
    }


class Wiring(NamedTuple):
    """For each term of the sum (row) and each section: the frame's column, its factor and its valid range.

    Where a section has fewer terms, or only pads a vector, the factor is 0.
    """

    columns: Ints
    factors: Floats
    limits: Floats


def wire(bridge: Bridge, sections: Sequence[Section], channels: Sequence[str]) -> Wiring:
    gauges = {gauge.id: gauge for gauge in bridge.gauge}
    column_of = {name: column for column, name in enumerate(channels)}
    shape = (max(len(section.gauges) for section in sections), padded(len(sections)))
    wiring = Wiring(np.zeros(shape, np.int64), np.zeros(shape), np.full(shape, np.inf))
    for place, section in enumerate(sections):
        for term, (name, factor) in enumerate(mpa_per_reading(bridge, section).items()):
            strain = abs(strain_per_reading(gauges[name], section.modulus_gpa))
            wiring.columns[term:, place] = column_of[name]
            wiring.factors[term, place] = factor
            wiring.limits[term, place] = 1e-6 * gauges[name].max_microstrain / strain
    return wiring
