"""Contexts for decimal arithmetic, so that no result depends on the settings of the program that calls Restrike."""

from collections.abc import Callable
from decimal import (
    ROUND_HALF_EVEN,
    ROUND_HALF_UP,
    Context,
    DivisionByZero,
    InvalidOperation,
    Overflow,
    localcontext,
)
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def context_of(digits: int, rounding: str = ROUND_HALF_EVEN) -> Context:
    """Make a context with every setting given, since one that is left out would come from `DefaultContext`."""
    traps = [InvalidOperation, DivisionByZero, Overflow]
    return Context(digits, rounding, Emin=-999_999, Emax=999_999, capitals=1, clamp=0, flags=[], traps=traps)


STANDARD = context_of(28)  # what Python starts with
WIDE = context_of(400, ROUND_HALF_UP)  # it holds any figure that is read or published with no rounding


def running_in(context: Context) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a decorator that runs a function in a copy of a context. It does not reach into a generator or a thread."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
            with localcontext(context):
                return function(*args, **kwargs)

        return wrapped

    return decorate


# Every way into the product has this. Code that another thread may run names a context in each operation instead.
standard_decimals = running_in(STANDARD)
