"""Trades and quotes, as columns."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.model.symbols import Symbols, identify


class Tick(NamedTuple):
    """One trade, quote, or both. Prices are in billionths, and 0 where there is none."""

    ts: int
    symbol: str
    price: int = 0
    bid: int = 0
    ask: int = 0


class Ticks(NamedTuple):
    """Many of `Tick`, as contiguous columns. `symbol` holds the numbers of a `Symbols`."""

    ts: NDArray[np.int64]
    symbol: NDArray[np.int32]
    price: NDArray[np.int64]
    bid: NDArray[np.int64]
    ask: NDArray[np.int64]

    @property
    def size(self) -> int:
        return len(self.ts)

    def rows(self, which: slice | NDArray[Any]) -> "Ticks":
        return Ticks(self.ts[which], self.symbol[which], self.price[which], self.bid[which], self.ask[which])

    def cut(self, until: int) -> tuple["Ticks", "Ticks"]:
        """Sorted ticks up to and including an instant, and the rest."""
        count = int(self.ts.searchsorted(until, "right"))
        return self.rows(slice(count)), self.rows(slice(count, None))

    def in_order(self) -> "Ticks":
        """Sorted by time. Ticks of one instant keep their order."""
        return self.rows(self.ts.argsort(kind="stable")) if (self.ts[1:] < self.ts[:-1]).any() else self

    def listed(self, symbols: Symbols) -> list[Tick]:
        rows = zip(*(column.tolist() for column in self), strict=True)
        return [Tick(ts, symbols.names[number], price, bid, ask) for ts, number, price, bid, ask in rows]

    @classmethod
    def of(cls, ticks: Iterable[Tick], symbols: Symbols) -> "Ticks":
        rows = [(ts, symbols.number(symbol), price, bid, ask) for ts, symbol, price, bid, ask in ticks]
        ts, symbol, price, bid, ask = np.array(rows, np.int64).reshape(-1, 5).T.copy()
        return cls(ts, symbol.astype(np.int32), price, bid, ask)

    @classmethod
    def joined(cls, batches: Sequence["Ticks"]) -> "Ticks":
        if len(batches) == 1:
            return batches[0]
        return cls(*map(np.concatenate, zip(NO_TICKS, *batches, strict=True)))


NO_TICKS = Ticks.of([], Symbols())


class Router:
    """Tells a kernel which row of its prices each symbol number belongs to, or -1.

    `row_of` gives the row of one of an `Identity`'s keys, if there is one.
    """

    def __init__(self, symbols: Symbols, row_of: Callable[[str], int | None], year: int) -> None:
        self._symbols, self._row_of, self._year = symbols, row_of, year
        self._table = np.empty(0, np.int32)

    def table(self) -> NDArray[np.int32]:
        """Covers every symbol numbered so far."""
        if new := self._symbols.names[len(self._table) :]:
            self._table = np.concatenate((self._table, np.array(list(map(self.row, new)), np.int32)))
        return self._table

    def row(self, spelled: str) -> int:
        rows = map(self._row_of, identify(spelled, self._year).keys)
        return next((row for row in rows if row is not None), -1)
