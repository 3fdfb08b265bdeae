"""Decimal arithmetic that does not depend on the thread's own settings."""

from collections.abc import Callable, Iterable, Mapping
from decimal import ROUND_HALF_EVEN, Context, Decimal, DivisionByZero, InvalidOperation, Overflow, localcontext
from functools import wraps
from typing import ParamSpec, TypeVar

from engines.basics.numbers import half_up, trimmed

ZERO, ONE = Decimal(0), Decimal(1)

_WORKING = Context(60, ROUND_HALF_EVEN, -999_999, 999_999, 1, 0, [], [InvalidOperation, DivisionByZero, Overflow])
_TRUSTED = Context(45, ROUND_HALF_EVEN, -999_999, 999_999, 1, 0, [], [InvalidOperation])

P = ParamSpec("P")
R = TypeVar("R")


def exactly(function: Callable[P, R]) -> Callable[P, R]:
    """Run with 60 digits. Every way into the baskets' arithmetic has this."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with localcontext(_WORKING):
            return function(*args, **kwargs)

    return wrapped


def rounded(value: Decimal, places: int | None) -> Decimal:
    """Half up. The last digits go first, so that a true half which a division left as 0.4999… still rounds up."""
    return value if places is None else half_up(_TRUSTED.plus(value), places)


def readable(value: Decimal) -> Decimal:
    """For weights, tables and explanations."""
    return trimmed(rounded(value, 10))


def total(values: Iterable[Decimal]) -> Decimal:
    return sum(values, ZERO)


def weights_of(values: Mapping[str, Decimal]) -> dict[str, Decimal]:
    whole = total(values.values())
    return {symbol: value / whole for symbol, value in values.items()}
