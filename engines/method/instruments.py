"""Numbers the stocks and contracts that indices hold, and finds their closes and ticks by those numbers."""

from collections.abc import Callable, Iterable

import numpy as np

from engines.basics.figures import NONE
from engines.basics.numbers import BILLION, PARTS
from engines.basics.table import Ints, each_once, is_constant
from engines.method.protocol import Context
from engines.model.events import MISSING
from engines.model.ticks import Router


class Instruments:
    """Number 0 is no instrument. Symbols that the market knows by one key share the first one's as their `key`."""

    def __init__(self, key_of: Callable[[str], str], context: Context) -> None:
        self._key_of, self._context = key_of, context
        self.symbols, self.keys = [""], [""]  # they only grow, so messages can refer to them
        self._numbers, self.key_numbers = {"": 0}, {"": 0}
        self.key: Ints = np.zeros(1, np.int64)
        self._in_closes: Ints = np.full(1, -1)  # each one's number there
        self._routers: dict[int, Router] = {}

    def numbers(self, symbols: Iterable[str]) -> Ints:
        known = self._numbers
        numbers = np.array([known.setdefault(symbol, len(known)) for symbol in symbols], np.int64)
        if len(known) > (first := len(self.symbols)):
            self.symbols += list(known)[first:]
            self.keys += map(self._key_of, self.symbols[first:])
            keys = [self.key_numbers.setdefault(key, number) for number, key in enumerate(self.keys[first:], first)]
            self.key, self._in_closes = np.append(self.key, keys), np.append(self._in_closes, np.full(len(keys), -1))
            self._routers.clear()
        return numbers

    def closes(self, instruments: Ints, days: Ints) -> Ints:
        """Return the official closes in `PARTS`, or `NONE`."""
        panel, numbers = self._context.market.closes, self._in_closes[instruments]
        if len(new := instruments[numbers < 0]):
            self._in_closes[new] = panel.numbers([self.keys[number] for number in new.tolist()])
            numbers = self._in_closes[instruments]
        if is_constant(days):
            closes = panel.take(days.item(0), numbers)
        else:
            closes = np.empty_like(numbers)
            for day in each_once(days).tolist():
                closes[days == day] = panel.take(day, numbers[days == day])
        return np.where(closes == MISSING, NONE, closes * (PARTS // BILLION))

    def router(self, year: int) -> Router:
        """Return what gives the `key` of each symbol that ticks name."""
        if year not in self._routers:
            self._routers = {other: each for other, each in self._routers.items() if abs(other - year) < 2}
            self._routers[year] = Router(self._context.symbols, self.key_numbers.get, year)
        return self._routers[year]
