"""Puts what the methods published in order, and numbers it."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from engines.jit import kernel
from engines.messages import LEVEL, MESSAGE_TYPES, Levels, Message, Outbox, Output
from engines.stored import State

_RANK = {kind: rank - MESSAGE_TYPES.index("level") for rank, kind in enumerate(MESSAGE_TYPES)}
_DAY, _SEQ, _FIXED, _REV = range(4)


class Ledger:
    """Holds each index's `seq`, and the `rev` of its last fixing."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.numbers = {index: number for number, index in enumerate(ids)}
        self._counters = np.zeros((len(ids), 4), np.int64)

    def publish(self, out: Outbox) -> Output:
        blocks = [block for block in out.levels if len(block)]
        levels = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, LEVEL), *blocks], dtype=LEVEL)
        if len(blocks) > 1 and not _in_order(levels):
            levels = levels[np.lexsort((levels["index"], levels["ts"]))]
        messages = sorted(out.messages, key=lambda m: (m.ts, m.index, _RANK[m.type]))
        keys = [(m.ts, self.numbers[m.index], _RANK[m.type], m.day.toordinal()) for m in messages]
        positions, seqs = _number(levels, np.array(keys, np.int64).reshape(-1, 4), self._counters)
        for message, seq in zip(messages, seqs.tolist(), strict=True):
            message.seq = seq
            if message.type == "fixing":
                self._revise(message)
        return Output(self.ids, levels, messages, positions.tolist(), out.alerts, out.dropped)

    def last_day(self, index: str) -> date | None:
        """The latest Business Day on which an index published."""
        day = int(self._counters[self.numbers[index], _DAY])
        return date.fromordinal(day) if day else None

    def snapshot(self) -> State:
        return dict(zip(self.ids, self._counters.tolist(), strict=True))

    def restore(self, state: State) -> None:
        for index in state.keys() & self.numbers.keys():
            self._counters[self.numbers[index]] = state[index]

    def _revise(self, fixing: Message) -> None:
        counters, day = self._counters[self.numbers[fixing.index]], fixing.fields["date"].toordinal()
        counters[_FIXED], counters[_REV] = day, counters[_REV] + 1 if counters[_FIXED] == day else 0
        fixing.fields["rev"] = int(counters[_REV])


@kernel
def _in_order(levels: Levels) -> bool:
    for row in range(1, len(levels)):
        if (levels[row]["ts"], levels[row]["index"]) < (levels[row - 1]["ts"], levels[row - 1]["index"]):
            return False
    return True


@kernel
def _number(
    levels: Levels, keys: NDArray[np.int64], counters: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Walk levels and other messages together. Returns the others' positions among the levels, and their `seq`."""
    positions, seqs = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    row = other = 0
    while row < len(levels) or other < len(keys):
        is_level = row < len(levels) and (
            other == len(keys)
            or (levels[row]["ts"], levels[row]["index"], 0) < (keys[other, 0], keys[other, 1], keys[other, 2])
        )
        index, day = (levels[row]["index"], levels[row]["day"]) if is_level else (keys[other, 1], keys[other, 3])
        if day > counters[index, _DAY]:
            counters[index, _DAY], counters[index, _SEQ] = day, 0
        counters[index, _SEQ] += 1
        if is_level:
            levels[row]["seq"] = counters[index, _SEQ]
            row += 1
        else:
            positions[other], seqs[other] = row, counters[index, _SEQ]
            other += 1
    return positions, seqs
