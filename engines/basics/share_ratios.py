"""The ratio of a split or a rights issue, which stays exact even where no decimal can hold it."""

import re
from decimal import Decimal
from fractions import Fraction

from engines.basics.decimals import STANDARD, WIDE
from engines.basics.numbers import parse_number

# A Decimal if one holds it, and otherwise a Fraction. `Fraction(ratio)` is exact, and `str(ratio)` reads back.
ShareRatio = Decimal | Fraction

_SHARES = r"(\d{1,9}(?:\.\d{1,9})?)"
_AS_ANNOUNCED = re.compile(rf"{_SHARES} ?(?::|/|-?for-?) ?{_SHARES}", re.IGNORECASE)
_AS_STORED = re.compile(r"(\d{1,18})/(\d{1,18})")


def parse_quotient(text: str) -> ShareRatio | None:
    """Read `1:3`, `1/3` or `1 for 3`, with the new shares first. Return None for any other text."""
    match = _AS_ANNOUNCED.fullmatch(text) or _AS_STORED.fullmatch(text)
    if match is None or Decimal(match[2]) == 0:
        return None
    exact = Fraction(match[1]) / Fraction(match[2])
    decimal = Decimal(f"{WIDE.divide(Decimal(match[1]), Decimal(match[2])):f}")
    return decimal if Fraction(decimal) == exact else exact


def parse_share_ratio(value: object) -> ShareRatio:
    """Read a positive ratio from a number, a `Fraction`, or text such as `0.5` or `1:3`."""
    given = str(value) if isinstance(value, Fraction) else value
    quotient = parse_quotient(given.strip()) if isinstance(given, str) else None
    ratio = parse_number(given) if quotient is None else quotient
    if ratio <= 0:
        raise ValueError("should be greater than 0")
    return ratio


def as_decimal(ratio: ShareRatio) -> Decimal:
    """Return a fraction to 28 digits, which is how releases up to 0.2.0 read, stored and showed it."""
    return ratio if isinstance(ratio, Decimal) else STANDARD.divide(ratio.numerator, ratio.denominator)
