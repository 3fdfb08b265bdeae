"""Trades and quotes, as columns."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.stored import JsonObject, dump_integers, load_integers
from engines.model.symbols import Symbols, keys_of


class Tick(NamedTuple):
    """One trade, quote, or both. Prices are in billionths, and 0 where there is none."""

    ts: int
    symbol: str
    price: int = 0
    bid: int = 0
    ask: int = 0
    arrived: int = 0  # when it became known, if that was after `ts`


class Ticks(NamedTuple):
    """Many of `Tick`, as contiguous columns. `symbol` holds the numbers of a `Symbols`."""

    ts: NDArray[np.int64]
    symbol: NDArray[np.int32]
    price: NDArray[np.int64]
    bid: NDArray[np.int64]
    ask: NDArray[np.int64]
    arrived: NDArray[np.int64] | None = None  # never before `ts`, and equal to it if on time. None: all are on time

    @property
    def size(self) -> int:
        return len(self.ts)

    @property
    def known(self) -> NDArray[np.int64]:
        """When each became known. Ticks are sorted and cut by this."""
        return self.ts if self.arrived is None else self.arrived

    def rows(self, which: slice | NDArray[Any]) -> "Ticks":
        arrived = None if self.arrived is None else self.arrived[which]
        return Ticks(self.ts[which], self.symbol[which], self.price[which], self.bid[which], self.ask[which], arrived)

    def where(self, mask: NDArray[np.bool_]) -> "Ticks":
        """Like `rows`, but it copies nothing if all are wanted."""
        return self if mask.all() else self.rows(np.flatnonzero(mask))

    def cut(self, until: int) -> tuple["Ticks", "Ticks"]:
        """Of sorted ticks, those known up to and including an instant, and the rest."""
        count = int(self.known.searchsorted(until, "right"))
        return self.rows(slice(count)), self.rows(slice(count, None))

    def in_order(self) -> "Ticks":
        """Sorted. Ticks that became known at one instant keep their order."""
        known = self.known
        return self.rows(known.argsort(kind="stable")) if (known[1:] < known[:-1]).any() else self

    def as_if_on_time(self) -> "Ticks":
        """Each at its own time, and sorted by that."""
        return self._replace(arrived=None).in_order()

    def split_late(self) -> tuple["Ticks", "Ticks"]:
        """Those that were on time, and the others."""
        if self.arrived is None or not (late := self.arrived > self.ts).any():
            return self._replace(arrived=None), NO_TICKS
        return (NO_TICKS, self) if late.all() else (self._replace(arrived=None).rows(~late), self.rows(late))

    def listed(self, symbols: Symbols) -> list[Tick]:
        arrived = np.where(self.known > self.ts, self.known, 0)
        rows = zip(*(column.tolist() for column in (*self[:5], arrived)), strict=True)
        return [Tick(ts, symbols.names[number], *rest) for ts, number, *rest in rows]

    @classmethod
    def of(cls, ticks: Iterable[Tick], symbols: Symbols) -> "Ticks":
        rows = [(ts, symbols.number(symbol), *rest) for ts, symbol, *rest in ticks]
        ts, symbol, price, bid, ask, arrived = np.array(rows, np.int64).reshape(-1, 6).T.copy()
        return cls(ts, symbol.astype(np.int32), price, bid, ask, np.maximum(ts, arrived) if arrived.any() else None)

    @classmethod
    def joined(cls, batches: Sequence["Ticks"]) -> "Ticks":
        if len(batches) == 1:
            return batches[0]
        ts, symbol, price, bid, ask = (np.concatenate([each[n] for each in (NO_TICKS, *batches)]) for n in range(5))
        has_late = any(batch.arrived is not None for batch in batches)
        return cls(ts, symbol, price, bid, ask, np.concatenate([each.known for each in batches]) if has_late else None)


NO_TICKS = Ticks.of([], Symbols())


def dump_ticks(ticks: Ticks, symbols: Symbols) -> JsonObject:
    """Times are kept as differences, which compress well."""
    used, numbers = np.unique(ticks.symbol, return_inverse=True)
    columns = (np.diff(ticks.ts, prepend=0), numbers, ticks.price, ticks.bid, ticks.ask, ticks.known - ticks.ts)
    return {"symbols": [symbols.names[n] for n in used.tolist()], "columns": list(map(dump_integers, columns))}


def load_ticks(state: JsonObject, symbols: Symbols) -> Ticks:
    steps, numbers, price, bid, ask, delays = map(load_integers, state["columns"])
    ts, used = steps.cumsum(), np.array([symbols.number(name) for name in state["symbols"]], np.int32)
    return Ticks(ts, used[numbers], price, bid, ask, ts + delays if delays.any() else None)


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
            rows = [found[0] if found else -1 for found in map(self.rows, new)]
            self._table = np.concatenate((self._table, np.array(rows, np.int32)))
        return self._table

    def routed(self, ticks: Ticks) -> Ticks:
        """Those that belong to a row."""
        table = self.table()
        return ticks if table.min(initial=0) >= 0 else ticks.where(table.take(ticks.symbol) >= 0)

    def rows(self, spelled: str) -> list[int]:
        return [row for key in keys_of(spelled, self._year) if (row := self._row_of(key)) is not None]
