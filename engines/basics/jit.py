"""How functions are compiled.

numba's cache notices changes only in a function's own file. So a compiled function calls only compiled functions
of its own file and those that are `shared`, and the constants that it takes from other files never change. If the
shared functions may change, `kernel_using` names their modules.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from inspect import getfile
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
# These two liberties only leave out a rounding or the sign of a zero, so a bound on the error still holds.
SHARED_OPTIONS: Any = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


class _QuickCache(FunctionCache):
    """numba's own readies the whole compiler before it loads machine code, which is a fifth of a short replay."""

    def __init__(self, function: Any, sources: tuple[ModuleType, ...]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        index: Any = self._cache_file
        index._source_stamp = index._source_stamp, *(_digest(getfile(module)) for module in sources)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # its allocator is all that a kernel needs of that
        with suppress(OSError):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


@cache
def _digest(path: str) -> bytes:
    return sha256(Path(path).read_bytes()).digest()


def kernel(function: F, sources: tuple[ModuleType, ...] = ()) -> F:
    """Compile on first use, release the GIL while it runs, and keep the machine code on disk if there is a place."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder is writable: compile in every process
        compiled._cache = _QuickCache(function, sources)
    return cast(F, compiled)


def kernel_using(*sources: ModuleType) -> Callable[[F], F]:
    """Like `kernel`, for one that calls what other modules share. A change to one of those compiles it anew."""
    return lambda function: kernel(function, sources)


def shared(function: F) -> F:
    """A plain Python function that kernels of other files may call too."""
    return register_jitable(**SHARED_OPTIONS)(function)


def inlined(function: F) -> F:
    """A helper that is compiled into each kernel that calls it."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def fused(function: F) -> F:
    """Like `inlined`, but typed once and not at each call, so that many small ones compile quickly."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, error_model="numpy", **unwrapped)(function))
