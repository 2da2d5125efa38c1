"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile with a disk cache and without the GIL.

    No fast-math: reordered arithmetic would make results depend on how a stream was cut.
    """
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def hot(function: _F) -> _F:
    """A kernel that makes no arrays. It counts no references, which would cost more than a small kernel's work."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inline(function: _F) -> _F:
    """For a small helper of a kernel's inner loop."""
    return cast(_F, numba.njit(inline="always", error_model="numpy")(function))
