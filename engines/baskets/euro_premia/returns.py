"""Section 2.1.1: daily returns, and what is measured on them."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import Calendar
from engines.basics.numbers import BILLION, from_billionths
from engines.baskets.actions import PriceAction, ex_capital, in_order
from engines.method.market import Market
from engines.model.events import Action, Dividend, Rights, Split

_YEAR = 252


def days_up_to(calendar: Calendar, last: date, count: int) -> list[date]:
    days = [last]
    while len(days) < count:
        days.append(calendar.shift(days[-1], -1))
    return days[::-1]


class Returns:
    """Each close over the one before, adjusted for splits and rights. A day with no close has a return of 0."""

    def __init__(self, market: Market, days: Sequence[date], symbols: Iterable[str]) -> None:
        self._market, self._days = market, days
        self._columns = {symbol: column for column, symbol in enumerate(symbols)}
        self._closes = market.closes.rows(days, self._columns)[:, :, 0]
        closed = self._closes > 0
        # For each day, the latest one with a close so far, or -1.
        self._latest = np.maximum.accumulate(np.where(closed, np.arange(len(days))[:, None], -1), axis=0)
        self._counts = (self._latest[:-1] >= 0).sum(axis=0).tolist()
        previous = np.take_along_axis(self._closes, self._latest[:-1], axis=0).astype(np.float64)
        for symbol, column in self._columns.items():
            self._adjust(symbol, previous[:, column])
        measured = closed[1:] & (self._latest[:-1] >= 0)
        self._growth = np.divide(self._closes[1:], previous, out=np.ones_like(previous), where=measured)

    def count(self, symbol: str) -> int:
        """How many returns a stock has: one for each Business Day after its first close."""
        count: int = self._counts[self._columns[symbol]]
        return count

    def volatility(self, days: int, *, sample: bool = False) -> dict[str, float]:
        """The standard deviation of the last log returns, for a year. It means nothing for a stock with fewer."""
        deviations: NDArray[np.float64] = np.log(self._growth[-days:]).std(axis=0, ddof=int(sample))
        return dict(zip(self._columns, (deviations * np.sqrt(_YEAR)).tolist(), strict=True))

    def performance(self, symbols: Sequence[str], since: date) -> float:
        """The mean of the stocks' compounded returns after a day."""
        growth = self._growth[bisect_left(self._days, since) :, [self._columns[symbol] for symbol in symbols]]
        return float(growth.prod(axis=0).mean()) - 1

    def last_close(self, symbol: str) -> tuple[int, list[PriceAction]] | None:
        """In billionths, with the actions since."""
        column = self._columns[symbol]
        if (row := self._latest[-1, column]) < 0:
            return None
        return int(self._closes[row, column]), list(self._actions(symbol, row, len(self._days) - 1))

    def _adjust(self, symbol: str, previous: NDArray[np.float64]) -> None:
        """Put the theoretical price in place of the close before each split or rights issue."""
        column = self._columns[symbol]
        for action in self._market.actions(symbol, self._days[0], self._days[-1]):
            if isinstance(action, Split | Rights) and (start := self._latest[self._row(action) - 1, column]) >= 0:
                end = int(self._latest[:, column].searchsorted(start, "right"))  # the next close
                if end < len(self._days):
                    price: Decimal = from_billionths(int(self._closes[start, column]))
                    for step in self._actions(symbol, start, end):
                        price = price if isinstance(step, Dividend) else ex_capital(price, step)
                    previous[end - 1] = float(price * BILLION)

    def _actions(self, symbol: str, after: int, until: int) -> Iterator[PriceAction]:
        for _, actions in groupby(self._market.actions(symbol, self._days[after], self._days[until]), self._row):
            yield from in_order(actions)

    def _row(self, action: Action) -> int:
        return bisect_left(self._days, action.date)
