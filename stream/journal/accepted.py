"""Input that has been accepted, each piece with the instant from which it applies and the place that it came from."""

from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from engines.calculator import Calculator
from engines.model.events import Event
from engines.model.ticks import Ticks
from stream.base.arrays import Integers

# The rows of `Accepted.ticks`. A tick that came late is KNOWN after its own time, TS.
KNOWN, SYMBOL, PRICE, BID, ASK, TS, PARTITION, OFFSET = range(ROWS := 8)

_AT = attrgetter("at")


class KnownEvent(NamedTuple):
    at: int
    partition: int  # its code
    offset: int
    event: Event  # with `at` as its ts, or with none if it is known from the start


class Accepted(NamedTuple):
    ticks: Integers  # a column for each tick
    events: list[KnownEvent]

    @property
    def size(self) -> int:
        return int(self.ticks.shape[1]) + len(self.events)

    @property
    def columns(self) -> Ticks:
        """Copies, since the calculator keeps them."""
        ts, price, bid, ask = self.ticks[[TS, PRICE, BID, ASK]]
        arrived = self.ticks[KNOWN].copy() if (self.ticks[KNOWN] != ts).any() else None
        return Ticks(ts, self.ticks[SYMBOL].astype(np.int32), price, bid, ask, arrived)

    def in_order(self) -> "Accepted":
        """Sorted by time. What belongs to one instant keeps its order."""
        ts = self.ticks[KNOWN]
        ticks = self.ticks.take(ts.argsort(kind="stable"), axis=1) if (ts[1:] < ts[:-1]).any() else self.ticks
        return Accepted(ticks, sorted(self.events, key=_AT))

    def cut(self, until: int) -> tuple["Accepted", "Accepted"]:
        """Sorted input up to and including an instant, and the rest."""
        ticks, events = int(self.ticks[KNOWN].searchsorted(until, "right")), bisect_right(self.events, until, key=_AT)
        return (
            Accepted(self.ticks[:, :ticks], self.events[:events]),
            Accepted(self.ticks[:, ticks:], self.events[events:]),
        )

    def by_partition(self) -> dict[int, "Accepted"]:
        codes = self.ticks[PARTITION]
        return {
            code: Accepted(self.ticks.compress(codes == code, axis=1), [e for e in self.events if e.partition == code])
            for code in {*np.unique(codes).tolist(), *(known.partition for known in self.events)}
        }

    def offset_spans(self) -> dict[int, tuple[int, int]]:
        """By partition: the first and the last."""
        parts = self.by_partition().items()
        offsets = {code: [*part.ticks[OFFSET].tolist(), *(each.offset for each in part.events)] for code, part in parts}
        return {code: (min(own), max(own)) for code, own in offsets.items()}

    def add_to(self, calculator: Calculator) -> None:
        for known in self.events:
            calculator.add(known.event)
        if self.ticks.size:
            calculator.add(self.columns)

    @classmethod
    def joined(cls, parts: Iterable["Accepted"]) -> "Accepted":
        filled = [part for part in parts if part.size]
        if len(filled) <= 1:
            return filled[0] if filled else NOTHING
        ticks = np.concatenate([part.ticks for part in filled], axis=1)
        return cls(ticks, [known for part in filled for known in part.events])


NOTHING = Accepted(np.empty((ROWS, 0), np.int64), [])
