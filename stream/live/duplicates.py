"""Counts the ticks that a producer has sent twice. They are applied like any other, which changes no price."""

import numpy as np

from engines.basics.jit import kernel
from stream.base.arrays import Integers
from stream.journal.accepted import PRICE, SYMBOL, TS


class Duplicates:
    def __init__(self) -> None:
        self._newest = np.zeros((0, 3, 2), np.int64)  # by symbol, for its trade, bid and ask: the time and the value

    def count(self, ticks: Integers) -> int:
        """Those with the time and prices of their symbol's latest."""
        if not ticks.size:
            return 0
        if (last := int(ticks[SYMBOL].max())) >= len(self._newest):
            self._newest = np.pad(self._newest, ((0, 2 * last + 1 - len(self._newest)), (0, 0), (0, 0)))
        return _count(ticks, self._newest)


@kernel
def _count(ticks: Integers, newest: Integers) -> int:
    count = 0
    for tick in range(ticks.shape[1]):
        symbol, ts, given, repeated = ticks[SYMBOL, tick], ticks[TS, tick], 0, 0
        for field in range(3):
            value = ticks[PRICE + field, tick]
            if value:
                given += 1
                repeated += ts == newest[symbol, field, 0] and value == newest[symbol, field, 1]
                if ts >= newest[symbol, field, 0]:
                    newest[symbol, field, 0], newest[symbol, field, 1] = ts, value
        count += given > 0 and repeated == given
    return count
