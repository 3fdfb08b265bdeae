"""Composite and average ratings (4.2), on the scale from 1 (AAA) to 22 (D)."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache

from engines.basics.errors import shown
from engines.basics.numbers import half_up

_LETTERS = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-"),
    *("BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C", "D"),
)
_MOODYS = (
    *("Aaa", "Aa1", "Aa2", "Aa3", "A1", "A2", "A3", "Baa1", "Baa2", "Baa3"),
    *("Ba1", "Ba2", "Ba3", "B1", "B2", "B3", "Caa1", "Caa2", "Caa3", "Ca", "C", "D"),
)
_BY_LETTERS = {rating: number for number, rating in enumerate(_LETTERS, 1)} | {"SD": 22}
_SCALES = {
    "rating_sp": _BY_LETTERS,
    "rating_moodys": {rating: number for number, rating in enumerate(_MOODYS, 1)} | {"Caa": 18, "caa": 18},
    "rating_fitch": _BY_LETTERS,
}
_NOT_RATED = (None, "NR", "WR")


def composite(texts: Mapping[str, str]) -> int | None:
    """The mean of the ratings that a member has, with .5 rounded up."""
    return _composite(*map(texts.get, _SCALES))


@cache
def _composite(*ratings: str | None) -> int | None:
    numbers = []
    for (key, scale), rating in zip(_SCALES.items(), ratings, strict=True):
        if rating in scale:
            numbers.append(scale[rating])
        elif rating not in _NOT_RATED:
            raise ValueError(f"{key} is {shown(rating)}, which is not on that agency's scale")
    return (2 * sum(numbers) + len(numbers)) // (2 * len(numbers)) if numbers else None


def letters(rating: Fraction | int | None) -> str | None:
    """The nearest rating's name."""
    return None if rating is None else _LETTERS[int(half_up(rating, 0)) - 1]
