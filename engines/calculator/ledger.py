"""Puts what the methods published in order, and numbers it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import inlined, kernel
from engines.basics.stored import JsonObject
from engines.model.messages import LEVEL, MESSAGE_TYPES, Levels, Message, Outbox, Output

_RANK = {kind: rank - MESSAGE_TYPES.index("level") for rank, kind in enumerate(MESSAGE_TYPES)}
_RANK["restrike_end"] = _RANK["restrike_start"]  # of several restrikes at one instant, each ends before the next starts
_DAY, _SEQ, _FIXED, _REV = range(4)


class Ledger:
    """Holds each index's `seq`, and the `rev` of each of its fixings."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.numbers = {index: number for number, index in enumerate(ids)}
        self.count = 0  # of the messages other than levels
        self._counters = np.zeros((len(ids), 4), np.int64)
        self._revised: dict[str, dict[str, int]] = {}  # by index and day: each `rev` above 0, before the last fixing

    def publish(self, out: Outbox) -> Output:
        output = in_order(out, self.ids, self.numbers)
        others = [
            (self.numbers[m.index], m.day.toordinal(), at)
            for m, at in zip(output.messages, output.positions, strict=True)
        ]
        seqs = _number(output.levels, np.array(others, np.int64).reshape(-1, 3), self._counters)
        for message, seq in zip(output.messages, seqs.tolist(), strict=True):
            message.seq = seq
            if message.type == "fixing":
                self._revise(message)
        self.count += len(output.messages)
        return output

    def last_day(self, index: str) -> date | None:
        """The latest Business Day on which an index published."""
        day = int(self._counters[self.numbers[index], _DAY])
        return date.fromordinal(day) if day else None

    def last_rev(self, index: str) -> int:
        return int(self._counters[self.numbers[index], _REV])

    def snapshot(self) -> JsonObject:
        indices = dict(zip(self.ids, self._counters.tolist(), strict=True))
        return {"count": self.count, "indices": indices, "revised": self._revised}

    def restore(self, state: JsonObject) -> None:
        self.count = state["count"]
        self._revised = {index: dict(days) for index, days in state["revised"].items() if index in self.numbers}
        for index in state["indices"].keys() & self.numbers.keys():
            self._counters[self.numbers[index]] = state["indices"][index]

    def _revise(self, fixing: Message) -> None:
        """No day gets one `rev` twice. A restated fixing brings its own, and may be of an earlier day."""
        counters, day = self._counters[self.numbers[fixing.index]], fixing.fields["date"]
        if (ordinal := day.toordinal()) < counters[_FIXED]:
            revised = self._revised.setdefault(fixing.index, {})
            revised[str(day)] = fixing.fields.setdefault("rev", revised.get(str(day), 0) + 1)
            return
        rev = fixing.fields.setdefault("rev", int(counters[_REV]) + 1 if counters[_FIXED] == ordinal else 0)
        if ordinal > counters[_FIXED] and counters[_REV]:
            self._revised.setdefault(fixing.index, {})[str(date.fromordinal(counters[_FIXED]))] = int(counters[_REV])
        counters[_FIXED], counters[_REV] = ordinal, rev


def in_order(out: Outbox, ids: Sequence[str], numbers: Mapping[str, int]) -> Output:
    """Sort by time, then index, then type."""
    blocks = [block for block in out.levels if len(block)]
    levels = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, LEVEL), *blocks], dtype=LEVEL)
    if len(blocks) > 1:
        levels = levels[np.lexsort((levels["index"], levels["ts"]))]
    messages = sorted(out.messages, key=lambda message: (message.ts, message.index, _RANK[message.type]))
    keys = [(message.ts, numbers[message.index], _RANK[message.type]) for message in messages]
    positions = _positions(levels, np.array(keys, np.int64)).tolist() if keys else []
    return Output(ids, levels, messages, positions, out.alerts, sorted(out.dropped, key=lambda each: each.ts))


@kernel
def _positions(levels: Levels, keys: NDArray[np.int64]) -> NDArray[np.int64]:
    positions, row = np.empty(len(keys), np.int64), 0
    for other, (ts, index, rank) in enumerate(keys):
        while row < len(levels) and (levels[row]["ts"], levels[row]["index"], 0) < (ts, index, rank):
            row += 1
        positions[other] = row
    return positions


@kernel
def _number(levels: Levels, others: NDArray[np.int64], counters: NDArray[np.int64]) -> NDArray[np.int64]:
    """Set each level's `seq`, and return those of the other messages, given by index, day and position."""
    seqs, other = np.empty(len(others), np.int64), 0
    for row in range(len(levels) + 1):
        while other < len(others) and others[other, 2] == row:
            seqs[other] = _count(counters, others[other, 0], others[other, 1])
            other += 1
        if row < len(levels):
            levels[row]["seq"] = _count(counters, levels[row]["index"], levels[row]["day"])
    return seqs


@inlined
def _count(counters: NDArray[np.int64], index: int, day: int) -> int:
    """A message about an earlier day, such as a restated fixing, goes on with the present day's count."""
    if day > counters[index, _DAY]:
        counters[index, _DAY], counters[index, _SEQ] = day, 0
    counters[index, _SEQ] += 1
    return int(counters[index, _SEQ])
