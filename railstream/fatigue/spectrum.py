"""The range × mean spectrum: all cycles so far, in bounded space and independent of any S-N curve.

Classes are cut on the bits of a float, so a value on an edge always belongs to the class above, on any
machine. A cell keeps the mean and the spread of what fell into it, which makes a cell of equal cycles exact.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from railstream.fatigue.rainflow import Cycles
from railstream.jit import Floats, Ints, brief, kernel, part

_MANTISSA_BITS = 52
_FINE_BITS = 6  # 64 range classes an octave
_MEAN_BITS = 7
_MEAN_OFFSET_MPA = 16.0  # mean classes widen with this plus the mean
_MEAN_CLASSES = 4096
_SMALLEST_MPA, _LARGEST_MPA = 2.0**-6, 2.0**14  # the end classes are open
_POINTS_PER_CELL = 16
_MORE_CELLS = 64


class Classes(NamedTuple):
    mean_bits: int
    """Mean classes are 16 MPa over 2 to this power wide at zero."""
    fine_from_mpa: float
    """Under this range, 16 classes an octave will do."""


COARSE = Classes(2, 8.0)  # 8 MPa is below every cut-off of EN 1993-1-9
FINE = Classes(4, 8.0)
FINEST = Classes(_MEAN_BITS, 1.0)


def mean_class_width(mean_mpa: float, classes: Classes) -> float:
    return float(2 ** (np.floor(np.log2(_MEAN_OFFSET_MPA + abs(mean_mpa))) - classes.mean_bits))


@kernel
def _cell_keys(ranges: Floats, means: Floats, mean_bits: int, fine_from_mpa: float) -> Ints:
    keys = np.empty(len(ranges), np.int64)
    pair = np.empty(2)
    bits = pair.view(np.int64)
    pair[1] = _MEAN_OFFSET_MPA
    origin = bits[1] >> (_MANTISSA_BITS - _MEAN_BITS)
    for index in range(len(ranges)):
        pair[0] = min(max(ranges[index], _SMALLEST_MPA), _LARGEST_MPA)
        pair[1] = min(abs(means[index]), _LARGEST_MPA) + _MEAN_OFFSET_MPA
        row = bits[0] >> (_MANTISSA_BITS - _FINE_BITS)
        if pair[0] < fine_from_mpa:
            row &= ~3
        column = ((bits[1] >> (_MANTISSA_BITS - _MEAN_BITS)) - origin) & -(1 << (_MEAN_BITS - mean_bits))
        keys[index] = row * _MEAN_CLASSES + _MEAN_CLASSES // 2 + (column if means[index] >= 0 else -1 - column)
    return keys


@part
def _move(keys: Ints, sums: Floats, into_keys: Ints, into_sums: Floats, first: int, stop: int, by: int) -> None:
    for row in range(stop - 1, first - 1, -1):
        into_keys[row + by] = keys[row]
        for column in range(4):
            into_sums[row + by, column] = sums[row, column]


@brief
def _add(
    keys: Ints, sums: Floats, ranges: Floats, means: Floats, weights: Floats, mean_bits: int, fine_from_mpa: float
) -> tuple[Ints, Floats]:
    """Add the cycles to their cells, which are in the order of their keys. The arrays are new if a cell is."""
    used = len(keys)
    for index, cell in enumerate(_cell_keys(ranges, means, mean_bits, fine_from_mpa)):
        row, high = 0, used
        while row < high:
            middle = (row + high) // 2
            row, high = (middle + 1, high) if keys[middle] < cell else (row, middle)
        if row == used or keys[row] != cell:
            old_keys, old_sums = keys, sums
            if used == len(keys):
                keys, sums = np.empty(used + _MORE_CELLS, np.int64), np.empty((used + _MORE_CELLS, 4))
                _move(old_keys, old_sums, keys, sums, 0, row, 0)
            _move(old_keys, old_sums, keys, sums, row, used, 1)
            keys[row], used = cell, used + 1
            sums[row, 0] = sums[row, 1] = sums[row, 2] = sums[row, 3] = 0
        sums[row, 0] += weights[index]
        sums[row, 1] += weights[index] * ranges[index]
        sums[row, 2] += weights[index] * ranges[index] ** 2
        sums[row, 3] += weights[index] * means[index]
    return keys[:used], sums[:used]


class Spectrum:
    def __init__(self) -> None:
        self._keys: Ints = np.empty(0, np.int64)
        self._sums: Floats = np.empty((0, 4))  # n, n·range, n·range², n·mean

    def add(self, cycles: Cycles, classes: Classes = COARSE) -> None:
        self._keys, self._sums = _add(self._keys, self._sums, *cycles, *classes)

    def cells(self) -> Cycles:
        """One cycle for each cell, at the cell's mean range and mean stress."""
        weight, ranges, _, means = self._sums.T
        return Cycles(ranges / weight, means / weight, weight.copy())

    def spread(self) -> Cycles:
        """Each cell as evenly spaced ranges with its mean and variance, so that a cut-off can divide it."""
        cells = self.cells()
        deviation = np.sqrt(np.maximum(self._sums[:, 2] / cells.weight - cells.range**2, 0))
        offsets = np.linspace(-1, 1, _POINTS_PER_CELL)
        ranges = cells.range[:, None] + deviation[:, None] * offsets / offsets.std()
        return Cycles(
            np.maximum(ranges.ravel(), 0),
            cells.mean.repeat(_POINTS_PER_CELL),
            cells.weight.repeat(_POINTS_PER_CELL) / _POINTS_PER_CELL,
        )

    def save(self) -> dict[str, Any]:
        return {"keys": self._keys, "sums": self._sums}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        spectrum = cls()
        spectrum._keys, spectrum._sums = saved["keys"], saved["sums"]
        return spectrum
