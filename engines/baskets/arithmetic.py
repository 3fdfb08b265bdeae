"""Decimal arithmetic that does not depend on the thread's own settings."""

from collections.abc import Iterable, Mapping
from decimal import Decimal

from engines.basics.decimals import context_of, running_in
from engines.basics.numbers import half_up, trimmed

ZERO, ONE = Decimal(0), Decimal(1)

_TRUSTED = context_of(45)

exactly = running_in(context_of(60))  # every way into the baskets' arithmetic has this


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
