"""When each row next needs Python."""

import numpy as np

from engines.basics.table import NO_ROWS, Ints, Rows
from engines.basics.times import NEVER

_BLOCK = 256


class Timers:
    """It keeps the soonest of each block of rows, so that neither setting nor finding a few scans them all."""

    def __init__(self, size: int) -> None:
        self._blocks = np.full((-(-size // _BLOCK), min(size, _BLOCK)), NEVER)
        self._times, self._soonest = self._blocks.reshape(-1), np.full(len(self._blocks), NEVER)
        self.next = NEVER

    def set(self, rows: Rows, times: Ints | int) -> None:
        self._times[rows] = times
        blocks = rows // _BLOCK if len(rows) < len(self._blocks) else slice(None)
        self._soonest[blocks] = np.minimum.reduce(self._blocks[blocks], 1)
        self.next = int(np.minimum.reduce(self._soonest))

    def due(self, now: int) -> Rows:
        """Return the rows whose time has come. They stay due until they are set again."""
        if now < self.next:
            return NO_ROWS
        if len(self._blocks) == 1:
            return (self._times <= now).nonzero()[0]
        blocks = (self._soonest <= now).nonzero()[0]
        which, places = (self._blocks[blocks] <= now).nonzero()
        return blocks[which] * _BLOCK + places
