"""The keys of all indices as columns.

Indices whose keys differ only in their names and their stock share a variant. Even a large book has few, so a key is
converted once for each variant, and only when it is first asked for.
"""

from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, Generic

import numpy as np

from engines.basics.estimates import Estimates, cell_of
from engines.basics.figures import Figures
from engines.basics.table import Ints, Rows, is_constant, numbered, places
from engines.method.timetable import Timetable
from engines.model.terms import Definition, T, Terms

_DAYS = 1 << 20  # more than any day's ordinal


class Keys(Generic[T]):
    def __init__(self, definitions: Sequence[Definition[T]]) -> None:
        self.definitions = definitions
        # A version is an index's terms from its start, or from an amendment on.
        self.versions = [terms for definition in definitions for terms in definition.versions()]
        self._is_amended = len(self.versions) > len(definitions)
        self._starts = np.arange(len(definitions)) * _DAYS
        if self._is_amended:
            amended = (row * _DAYS + day.toordinal() for row, d in enumerate(definitions) for day, _ in d.amendments)
            self._starts = np.sort(np.concatenate((self._starts, list(amended))))
        self.rows_of_versions = self._starts // _DAYS
        shapes: list[Hashable] = [shape for definition in definitions for shape in definition.shapes]
        if self.versions[0].contract_root:  # which contract is held depends on the root too
            shapes = [(shape, terms.contract_root) for shape, terms in zip(shapes, self.versions, strict=True)]
        self.variant_of, firsts = numbered(range(len(shapes)), shapes.__getitem__)
        self.variants = [self.versions[first] for first in firsts]
        self.column, self.cells, self.exact = cache(self._column), cache(self._cells), cache(self._exact)

    def versions_on(self, rows: Rows, days: Ints) -> Ints:
        return self._starts.searchsorted(rows * _DAYS + days, "right") - 1 if self._is_amended else rows

    def on(self, rows: Rows, days: Ints) -> Ints:
        """Return the variant that is in force for each row on its day."""
        return self.variant_of[self.versions_on(rows, days)]

    def figures(self, variants: Ints) -> Figures:
        """Return the `terms` that formulas take."""
        return Figures(_Columns(self, variants), lambda place: self.exact(variants.item(place)))

    def timetable(self, clocks: Callable[[T], Hashable]) -> Timetable:
        """`clocks` gives the keys from which the hours follow."""
        hours, _ = numbered(self.variants, lambda terms: (terms.business_days, clocks(terms)))
        of_versions = hours[self.variant_of]
        own: list[tuple[int, ...]] = [(number,) for number in of_versions[self._starts % _DAYS == 0].tolist()]
        for version in places(self._starts % _DAYS > 0):
            if of_versions[version] != of_versions[version - 1]:
                row, day = divmod(self._starts.item(version), _DAYS)
                own[row] += day, of_versions.item(version)
        model_of, models = numbered(range(len(own)), own.__getitem__)
        return Timetable([self.definitions[row] for row in models], model_of)

    def _column(self, key: str, kind: type | None = None) -> Any:
        """Return a key for each variant. One that is neither whole nor true or false needs a `kind`."""
        return np.array([getattr(terms, key) for terms in self.variants], kind)

    def _cells(self, key: str) -> Any:
        """Return a key as formulas take it, for each variant; or only once, if it is a number that all share."""
        values = [getattr(terms, key) for terms in self.variants]
        if isinstance(values[0], bool):
            return np.array(values)
        cells = np.array(list(map(cell_of, values)))
        return cells[:1] if is_constant(cells) else cells

    def _exact(self, variant: int) -> "Converted":
        return exact_terms(self.variants[variant])


class _Columns:
    def __init__(self, keys: Keys[Terms], variants: Ints) -> None:
        self._keys, self._variants = keys, variants

    def __getattr__(self, key: str) -> Any:
        cells = self._keys.cells(key)
        if cells.dtype == np.bool_:
            return cells[self._variants]
        value = vars(self)[key] = Estimates(cells[self._variants] if len(cells) > 1 else cells)
        return value


class Converted:
    """An index's terms with each number converted to another kind."""

    def __init__(self, terms: Terms, convert: Callable[[str, Decimal | int], Any]) -> None:
        self._terms, self._convert = terms, convert

    def __getattr__(self, key: str) -> Any:
        value = getattr(self._terms, key)
        vars(self)[key] = value if value is None or isinstance(value, bool) else self._convert(key, value)
        return vars(self)[key]


def exact_terms(terms: Terms) -> Converted:
    return Converted(terms, lambda _, value: Fraction(value))
