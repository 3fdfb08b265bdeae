"""Calculates with columns of floats, and turns to exact fractions for the few rows that those cannot decide."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from engines.basics.estimate import UNDECIDED
from engines.basics.estimates import Estimates, cell_of
from engines.basics.numbers import half_up
from engines.basics.table import Ints, Mask, each_once, once_each, places

NONE = -1  # in a column of codes: there is no value
POWERS: Ints = 10 ** np.arange(19)
_MOST_COUNTED = 2**63


class Figures(NamedTuple):
    """One quantity, such as a level, for many rows: estimated for all of them, and exact for any one on demand.

    `exact` reads the tables when it is called, so decide what you need before you change them.
    """

    estimates: Any  # of all rows
    exact: Callable[[int], Any]  # of the row at one place

    def is_above_zero(self) -> Mask:
        signs = self.estimates.is_above_zero()
        for place in places(signs == UNDECIDED):
            signs[place] = self.fraction(place) > 0
        is_above: Mask = signs > 0
        return is_above

    def fraction(self, place: int) -> Fraction:
        value = self.exact(place)
        assert not isinstance(value, float), "a formula has divided two whole numbers"
        return Fraction(value)


def calculate(formula: Callable[..., Any], *arguments: Figures) -> Figures:
    """Apply a formula to all rows as floats now, and to single rows as fractions on demand."""
    estimates = formula(*[each.estimates for each in arguments])
    return Figures(estimates, lambda place: formula(*[each.exact(place) for each in arguments]))


def whole_figures(numbers: Ints) -> Figures:
    return Figures(Estimates.of_counts(numbers), lambda place: Fraction(numbers.item(place)))


class Codes:
    """Fits any exact value into a column of whole numbers.

    A code that is not negative is a count of some fraction, such as a level's last place. What is no such count, or
    is too large for one, stands in this side table under a negative code. That code follows from the value alone, so
    equal values have equal codes, also in the snapshots of different calculators.
    """

    def __init__(self) -> None:
        self._values: dict[int, Fraction | str] = {}
        self._codes: dict[Fraction | str, int] = {}

    def __len__(self) -> int:
        return len(self._values)

    def of_number(self, value: Fraction | Decimal | None, per_unit: int) -> int:
        if value is None:
            return NONE
        numerator, denominator = value.as_integer_ratio()
        count, rest = divmod(numerator * per_unit, denominator)
        is_count = not rest and 0 <= count < _MOST_COUNTED and (per_unit < _MOST_COUNTED or not count)
        return count if is_count else self._keep(Fraction(value))

    def of_rounded(self, value: Fraction | Decimal, decimals: int) -> int:
        """Round a value to some decimal places, halves up, and return its code as a count of the last of them."""
        return self.of_number(half_up(value, decimals), 10**decimals)

    def of_text(self, text: str) -> int:
        """Return the code of what must keep its spelling, such as a rate."""
        return self._keep(text)

    def text(self, code: int) -> str:
        return str(self._values[code])

    def number(self, code: int, per_unit: int) -> Fraction:
        """Return the value of a code, or 0 for `NONE`."""
        return Fraction(code, per_unit) if code >= 0 else Fraction(self._values.get(code, 0))

    def decimal(self, code: int, decimals: int) -> Decimal:
        """Return the value of a code whose counts are of a decimal place, written to that place."""
        return Decimal(f"{code}e-{decimals}") if code >= 0 else half_up(self.number(code, 1), decimals)

    def figures(self, codes: Ints, per_unit: Ints | int) -> Figures:
        estimates = Estimates.of_counts(codes, per_unit)
        if np.count_nonzero(is_aside := codes < 0):
            estimates.cells[is_aside] = once_each(self._cell, codes[is_aside], kind=complex)
        return Figures(estimates, lambda place: self.number(codes.item(place), _item(per_unit, place)))

    def rounded(self, figures: Figures, decimals: Ints | int) -> Ints:
        """Round figures that are not negative, halves up, and return their codes."""
        codes: Ints = figures.estimates.nearest_whole(POWERS[decimals])
        for place in places(codes == UNDECIDED):
            codes[place] = self.of_rounded(figures.fraction(place), _item(decimals, place))
        return codes

    def keep_only(self, columns: Iterable[Ints]) -> None:
        """Forget the values that none of these columns has."""
        used = each_once(np.concatenate([codes[codes < NONE] for codes in columns])).tolist()
        self._values = {code: self._values[code] for code in used}
        self._codes = {value: code for code, value in self._values.items()}

    def dump(self) -> list[str]:
        return sorted(map(_spelled, self._values.values()))

    def load(self, dumped: Iterable[str]) -> None:
        for text in dumped:
            self._keep(text[1:] if text[0] == "'" else Fraction(*(int(part, 16) for part in text.split("/"))))

    def _cell(self, code: int) -> complex:
        return _cell_of(self._values.get(code, ""))

    def _keep(self, value: Fraction | str) -> int:
        if (code := self._codes.get(value)) is None:
            code = NONE - 1 - (int.from_bytes(blake2b(_spelled(value).encode(), digest_size=8).digest()) >> 2)
            if self._values.setdefault(code, value) != value:
                raise OverflowError("two exact values have the same code")
            self._codes[value] = code
        return code


@lru_cache(maxsize=4096)
def _cell_of(value: Fraction | str) -> complex:
    return cell_of(Fraction(value or 0))


def _spelled(value: Fraction | str) -> str:
    """A fraction is written in hexadecimal, since Python refuses to print a very long integer in decimal."""
    return f"'{value}" if isinstance(value, str) else f"{value.numerator:x}/{value.denominator:x}"


def _item(cells: Ints | int, place: int) -> int:
    return cells if isinstance(cells, int) else int(cells[place])
