"""Exact numbers: reading them, rounding them, and prices as whole billionths."""

import re
from decimal import ROUND_HALF_UP, Decimal, InvalidOperation
from fractions import Fraction

from engines.basics.decimals import WIDE

PLACES = 9
BILLION = 10**PLACES
PARTS = 6 * BILLION  # a live price is a mean of up to three prices, and so a whole number of these
SHOWN_PLACES = 6  # of a price in a message
MAX_PRICE = 10**9  # exclusive: six times a price in billionths must fit in 64 bits
MAX_NUMBER = 10**60  # exclusive, for any figure that is read or published

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def half_up(value: Fraction | Decimal | int, places: int) -> Decimal:
    """Round to a number of places, halves away from zero, with no rounding on the way."""
    numerator, denominator = value.as_integer_ratio()
    units = (2 * abs(numerator) * 10**places + denominator) // (2 * denominator)
    return Decimal(-units if numerator < 0 else units).scaleb(-places, WIDE)


def parse_number(value: object) -> Decimal:
    """A finite decimal from text or a number. A float means its shortest spelling."""
    if isinstance(value, int) and abs(value) >= MAX_NUMBER:
        raise ValueError("too large")
    text = str(value).strip() if isinstance(value, str | int | float | Decimal) else ""
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        raise ValueError("not a finite number")
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError("not a finite number") from None
    if number.copy_abs() >= MAX_NUMBER:
        raise ValueError("too large")
    return number


def parse_price(value: object) -> Decimal:
    """A price: not negative, and rounded to nine places."""
    price = parse_number(value)
    if price < 0:
        raise ValueError("a price cannot be negative")
    if int(price.as_tuple().exponent) < -PLACES:
        price = half_up(price, PLACES)
    if price >= MAX_PRICE:
        raise ValueError(f"a price must be under {MAX_PRICE:,}")
    return price


def to_billionths(value: Decimal) -> int:
    return int(value.scaleb(PLACES, WIDE).to_integral_value(ROUND_HALF_UP, WIDE))


def from_billionths(billionths: int) -> Decimal:
    return Decimal(billionths).scaleb(-PLACES, WIDE)


def from_millionths(millionths: int) -> Decimal:
    """A price that has been rounded for a message, spelled as `trimmed` does."""
    return Decimal(millionths_text(millionths))


def millionths_text(millionths: int) -> str:
    whole, fraction = divmod(millionths, 10**6)
    return f"{whole}.{f'{fraction:06}'.rstrip('0') or 0}"


def trimmed(value: Decimal) -> Decimal:
    """The same number with no trailing zeros but one, so that its spelling does not depend on the input's."""
    value = value.normalize(WIDE) if value else Decimal(0)
    return value if int(value.as_tuple().exponent) < 0 else value.quantize(Decimal("0.1"), context=WIDE)


def shown_price(price: Fraction | Decimal) -> Decimal:
    """A price as messages show it: rounded to six places."""
    return trimmed(half_up(price, SHOWN_PLACES))


def is_possible_price(price: Fraction | Decimal) -> bool:
    """For a price that is calculated, such as a close after its splits: whether floats can still measure from it."""
    return 1e-9 <= float(min(price, MAX_NUMBER)) < 1e27


def check_level(level: Fraction | Decimal) -> None:
    """A level must stay a figure that can be read again."""
    if level >= MAX_NUMBER:
        raise OverflowError("the level would have more than 60 digits")
