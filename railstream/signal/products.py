"""The two matrix products of a search.

BLAS would spread them over threads, which stall for milliseconds on a busy machine, where the work takes microseconds.
"""

import numpy as np

from railstream.jit import Floats, brief
from railstream.signal.lanes import WIDTH, fused, load, splat, store, total


@brief
def inner(a: Floats, b: Floats) -> Floats:
    """a @ b.T"""
    out, whole, last = np.empty((len(a), len(b))), a.shape[1] // WIDTH * WIDTH, len(b) - 1
    for row in range(len(a)):
        for first in range(0, len(b), 4):
            second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            p = q = r = s = splat(0.0)
            for column in range(0, whole, WIDTH):
                value = load(a, row, column)
                p, q = fused(value, load(b, first, column), p), fused(value, load(b, second, column), q)
                r, s = fused(value, load(b, third, column), r), fused(value, load(b, fourth, column), s)
            for other, sums in ((first, p), (second, q), (third, r), (fourth, s)):
                out[row, other] = total(sums)
                for column in range(whole, a.shape[1]):
                    out[row, other] += a[row, column] * b[other, column]
    return out


@brief
def combine(a: Floats, b: Floats) -> Floats:
    """a @ b"""
    out, whole = np.zeros((len(a), b.shape[1])), b.shape[1] // WIDTH * WIDTH
    for row in range(len(a)):
        for other in range(len(b)):
            for column in range(0, whole, WIDTH):
                store(out, row, column, fused(splat(a[row, other]), load(b, other, column), load(out, row, column)))
            for column in range(whole, b.shape[1]):
                out[row, column] += a[row, other] * b[other, column]
    return out
