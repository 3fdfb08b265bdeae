"""How functions are compiled.

numba's cache notices changes only in a function's own file. So a compiled function calls only compiled functions
of its own file, and the constants that it takes from other files never change.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_BLAS = "scipy.linalg.cython_blas"

# At its first call numba looks for BLAS in scipy, if that is installed. It takes 0.2 s, and no kernel needs it.
if "scipy.linalg" not in sys.modules:
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        import numba.np.arraymath
    finally:
        del sys.modules[_BLAS]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, release the GIL while it runs, and keep the machine code on disk if there is a place."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder is writable: compile in every process
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: F) -> F:
    """A helper that is compiled into each kernel that calls it."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def fused(function: F) -> F:
    """Like `inlined`, but typed once and not at each call, so that many small ones compile quickly."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, error_model="numpy", **unwrapped)(function))
