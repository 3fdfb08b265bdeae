"""Closes or evaluations from all files, as columns."""

from array import array
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from engines.basics.errors import InputError
from engines.basics.numbers import from_billionths, to_billionths, trimmed
from engines.model.events import MISSING, Close, DailyColumns, Evaluation
from engines.model.symbols import Aliases, Symbols, parse_contract
from stream.base.arrays import Integers
from stream.files.sense import DAYS, Closes

_FIRST_DAYS = np.array([date(year, 1, 1).toordinal() for year in range(1900, 2101)])


class DailyColumnsBuilder:
    """Rows that have no `ts`. A row's place is the count of all lines before it, in all files."""

    def __init__(self, kind: Literal["close", "evaluation"], aliases: Aliases) -> None:
        self._kind, self._aliases = kind, aliases
        self._names, self._canonical = Symbols(), Symbols()
        self._currencies: dict[str, str] = {}
        # These grow in place, where joining arrays would need the memory twice.
        self._places, self._symbols, self._days, self._values = array("q"), array("i"), array("i"), array("q")

    def add_columns(self, columns: DailyColumns, places: Integers) -> None:
        numbers = np.array([self._names.number(name) for name in columns.names], np.int32)
        self._places.frombytes(places.tobytes())
        self._symbols.frombytes(numbers[columns.symbol].tobytes())
        self._days.frombytes(columns.day.tobytes())
        self._values.frombytes(columns.values.tobytes())
        self._currencies |= columns.currencies

    def add(self, event: Close | Evaluation, place: int) -> None:
        figures = [event.close] if isinstance(event, Close) else [event.bid, event.ask, event.ytw_pct]
        self._symbols.append(self._names.number(event.symbol))
        self._places.append(place)
        self._days.append(event.date.toordinal())
        self._values.extend(MISSING if figure is None else to_billionths(figure) for figure in figures)
        if isinstance(event, Close) and event.currency:
            self._currencies[event.symbol] = event.currency

    def finish(self, where: Callable[[int], str]) -> tuple[DailyColumns, Integers]:
        """All rows, each day and symbol once, and their places. Raises if two of them disagree."""
        places, symbol, day = map(np.asarray, (self._places, self._symbols, self._days))
        values = np.asarray(self._values).reshape(-1, 1 if self._kind == "close" else 3)
        columns = DailyColumns(
            kind=self._kind, names=self._names.names, symbol=symbol, day=day, values=values, currencies=self._currencies
        )
        keys = self._keys(columns)
        keys.sort()
        if not (keys[1:] == keys[:-1]).any():
            return columns, places
        keys = self._keys(columns)
        order = np.lexsort((places, keys))
        twins = np.flatnonzero(np.diff(keys[order]) == 0)
        earlier, later = order[twins], order[twins + 1]
        if (differing := np.flatnonzero((values[earlier] != values[later]).any(axis=1))).size:
            first = differing[places[later[differing]].argmin()]
            one, other = earlier[first], later[first]
            raise InputError(
                f"{where(places[other])}: the {self._kind} of {columns.names[symbol[other]]} on "
                f"{date.fromordinal(day[other])} is {_shown(values[other])}, but {_shown(values[one])} in "
                f"{where(places[one])}. Remove one, or give a correction the ts at which it became known"
            )
        kept = np.delete(np.arange(len(day)), later)
        return replace(columns, symbol=symbol[kept], day=day[kept], values=values[kept]), places[kept]

    def closes(self, columns: DailyColumns, places: Integers) -> Closes:
        order = (keys := self._keys(columns)).argsort()
        return Closes(columns, places, keys[order], order, self.number)

    def number(self, name: str, year: int) -> int:
        """An instrument's, however it is spelled."""
        return self._canonical.number(self._aliases.canonical(name, year))

    def _keys(self, columns: DailyColumns) -> Integers:
        """One number for each day and instrument."""
        number = self.number
        keys = np.array([number(name, 2000) for name in columns.names], np.int64)[columns.symbol]
        contracts = np.array([parse_contract(name, 2000) is not None for name in columns.names], np.bool_)
        rows = np.flatnonzero(contracts[columns.symbol])  # what their names mean depends on the year
        years = _FIRST_DAYS.searchsorted(columns.day[rows], "right") + 1899
        pairs, inverse = np.unique(years << 32 | columns.symbol[rows], return_inverse=True)
        keys[rows] = np.array([number(columns.names[p & 0xFFFFFFFF], p >> 32) for p in pairs.tolist()], np.int64)[
            inverse
        ]
        keys *= DAYS
        keys += columns.day
        return keys


def _shown(values: Integers) -> str:
    return "/".join("none" if value == MISSING else f"{trimmed(from_billionths(value)):f}" for value in values.tolist())
