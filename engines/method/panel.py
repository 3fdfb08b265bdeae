"""A table of daily figures by symbol, such as closes."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from engines.basics.numbers import from_billionths
from engines.basics.stored import JsonObject, dump_integers, load_integers
from engines.model.events import MISSING


class Panel:
    """For each day, one row of `width` figures per symbol: billionths, or MISSING."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._numbers: dict[str, int] = {}
        self._days: dict[int, NDArray[np.int64]] = {}
        self._last: dict[str, date] = {}

    def get(self, day: date, symbol: str, figure: int = 0) -> Decimal | None:
        rows, number = self._days.get(day.toordinal()), self._numbers.get(symbol)
        if rows is None or number is None or number >= len(rows) or rows[number, figure] == MISSING:
            return None
        return from_billionths(int(rows[number, figure]))

    def rows(self, days: Sequence[date], symbols: Iterable[str]) -> NDArray[np.int64]:
        """Figures by day, symbol and column."""
        numbers = np.array([self._numbers.get(symbol, len(self._numbers)) for symbol in symbols], np.int64)
        found = np.full((len(days), len(numbers), self._width), MISSING)
        for position, day in enumerate(days):
            if (rows := self._days.get(day.toordinal())) is not None:
                known = numbers < len(rows)
                found[position, known] = rows[numbers[known]]
        return found

    def numbers(self, symbols: Iterable[str]) -> list[int]:
        """Return the number that each symbol has for `take`, which never changes; or -1 if it has none yet."""
        return [self._numbers.get(symbol, -1) for symbol in symbols]

    def take(self, day: int, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the first figure of some symbols on a day, which is given by its ordinal."""
        if (rows := self._days.get(day)) is None:
            return np.full(len(numbers), MISSING)
        figures = rows[:, 0].take(numbers, mode="clip") if len(rows) else numbers.copy()
        figures[numbers.view(np.uint64) >= len(rows)] = MISSING  # unsigned, so that -1 is beyond them too
        return figures

    def days(self) -> Iterator[date]:
        return map(date.fromordinal, sorted(self._days))

    def last_days(self) -> dict[str, date]:
        """The latest day that each symbol ever had a row for."""
        return self._last

    def put(self, day: date, symbol: str, figures: Sequence[int]) -> bool:
        """Set a symbol's figures for a day, and return whether that is news."""
        number, last = self._number(symbol), self._last.get(symbol)
        if last is None or last < day:
            self._last[symbol] = day
        rows, changed = self._rows_of(day.toordinal(), number), False
        for column, figure in enumerate(figures):  # one at a time, since a view of the row would cost more
            if rows.item(number, column) != figure:
                rows[number, column], changed = figure, True
        return changed

    def put_many(
        self, days: NDArray[np.int32], names: Sequence[str], symbols: NDArray[np.int32], figures: NDArray[np.int64]
    ) -> None:
        """`symbols` points into `names`. Of two rows for one day and symbol, the later stays."""
        last = np.zeros(len(names), np.int32)
        np.maximum.at(last, symbols, days)
        numbers = np.zeros(len(names), np.int32)
        for used in np.flatnonzero(last).tolist():
            name, day = names[used], date.fromordinal(last[used])
            numbers[used], self._last[name] = self._number(name), max(day, self._last.get(name, day))
        order = days.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(days[order])) + 1) if len(order) else ():
            wanted = numbers[symbols[rows]]
            self._rows_of(int(days[rows[0]]), int(wanted.max()))[wanted] = figures[rows]

    def copy(self, other: "Panel", symbol: str, name: str) -> None:
        """Take over one symbol of another panel, under a name."""
        number, theirs = self._number(name), other._numbers[symbol]
        self._last[name] = max(other._last[symbol], self._last.get(name, date.min))
        for day, rows in other._days.items():
            if theirs < len(rows) and (rows[theirs] != MISSING).any():
                self._rows_of(day, number)[number] = rows[theirs]

    def forget(self, before: date) -> None:
        first = before.toordinal()
        self._days = {day: rows for day, rows in self._days.items() if day >= first}

    def snapshot(self) -> JsonObject:
        last = np.fromiter(map(date.toordinal, map(self._last.__getitem__, self._numbers)), np.int64)
        return {
            "symbols": list(self._numbers),
            "last_days": dump_integers(last),
            "days": {date.fromordinal(day).isoformat(): dump_integers(rows) for day, rows in self._days.items()},
        }

    def restore(self, state: JsonObject) -> None:
        if "last_days" in state:
            ordinals = load_integers(state["last_days"]).tolist()
            days = {ordinal: date.fromordinal(ordinal) for ordinal in set(ordinals)}
            self._last = dict(zip(state["symbols"], map(days.__getitem__, ordinals), strict=True))
        else:  # releases up to 0.2.0 saved each symbol with its day
            self._last = {symbol: date.fromisoformat(day) for symbol, day in state["symbols"]}
        self._numbers = dict(zip(self._last, range(len(self._last)), strict=True))
        self._days = {
            date.fromisoformat(day).toordinal(): load_integers(rows).reshape(-1, self._width)
            for day, rows in state["days"].items()
        }

    def _number(self, symbol: str) -> int:
        return self._numbers.setdefault(symbol, len(self._numbers))

    def _rows_of(self, day: int, highest: int) -> NDArray[np.int64]:
        rows = self._days.get(day)
        if rows is None or highest >= len(rows):
            grown = np.full((highest + 1 + highest // 8, self._width), MISSING)
            if rows is not None:
                grown[: len(rows)] = rows
            rows = self._days[day] = grown
        return rows
