"""Array type aliases, and the decorator that compiles numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile with numba, cached on disk and free of the GIL.

    numba caches beside the source or, where that is read-only, in the user's cache folder. Where neither
    can be written the kernel is compiled in every run.
    """
    import numba

    def compile_kernel(function: _Function) -> _Function:
        flags = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(_Function, numba.njit(cache=True, **flags)(function))
        except RuntimeError:
            return cast(_Function, numba.njit(**flags)(function))

    return compile_kernel
