"""The issuer cap (1.5)."""

from collections.abc import Mapping
from fractions import Fraction
from heapq import nlargest
from math import ceil


def issuers_needed(cap: Fraction) -> int:
    return ceil(1 / cap)


def cap_factors(values: Mapping[str, Fraction], cap: Fraction) -> dict[str, Fraction]:
    """Each issuer's capped weight over its uncapped one. At least `issuers_needed` values must be above 0.

    Handing the excess round until no issuer is above the cap ends with the largest issuers at the cap and the rest
    scaled by one factor. So it is enough to cap them from the largest down.
    """
    total = sum(values.values(), Fraction())
    weight_left, value_left = Fraction(1), total
    capped = {}
    for issuer in nlargest(issuers_needed(cap), values, key=values.__getitem__):
        if values[issuer] * weight_left <= cap * value_left:
            break
        capped[issuer] = cap * total / values[issuer]
        weight_left -= cap
        value_left -= values[issuer]
    return dict.fromkeys(values, weight_left * total / value_left) | capped
