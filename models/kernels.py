"""What the compiled kernels share.

Numba's cache does not notice a change in another file, so a kernel calls only kernels of its own module.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import DTypeLike

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel = njit(**_OPTIONS, fastmath=False)
"""Compiles a function on first use. It releases the GIL, so that tiles can run on threads.

`fastmath` is stated, because a function would otherwise inherit it from whichever caller was compiled first.
"""

summing_kernel = njit(**_OPTIONS, fastmath={"reassoc"})
"""Does the same for a function whose sums may be taken in any order, and so in vector registers."""


def frozen(array: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """A contiguous read-only view, since Numba compiles anew for each layout, type and write flag."""
    view = np.ascontiguousarray(array, dtype).view()
    view.setflags(write=False)
    return view
