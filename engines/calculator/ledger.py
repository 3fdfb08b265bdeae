"""Puts what the methods published in order, and numbers it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import inlined, kernel
from engines.basics.stored import JsonObject
from engines.model.messages import FIXING, LEVEL, MESSAGE_TYPES, NO_FIXINGS, Levels, Message, Others, Outbox, Output

_RANK = {kind: rank - MESSAGE_TYPES.index("level") for rank, kind in enumerate(MESSAGE_TYPES)}
_RANK["restrike_end"] = _RANK["restrike_start"]  # of several restrikes at one instant, each ends before the next starts
_DAY, _SEQ, _FIXED, _REV = range(4)
_NO_KEYS = np.empty((0, 4), np.int64)
_NO_OTHERS = Others([], NO_FIXINGS, [], np.empty(0, np.bool_), np.empty(0, np.int64))


class Ledger:
    """Holds each index's `seq`, and the `rev` of each of its fixings."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.numbers = {index: number for number, index in enumerate(ids)}
        self.count = 0  # of the messages other than levels
        self._counters = np.zeros((len(ids), 4), np.int64)
        self._revised: dict[str, dict[str, int]] = {}  # by index and day: each `rev` above 0, before the last fixing

    def publish(self, out: Outbox) -> Output:
        counters = self._counters
        if out.fixings and self._has_revisions(out):
            out.spell_out(self.ids)
        output, keys = _in_order(out, self.ids, self.numbers)
        others = output.others
        seqs = _number(output.levels, keys, others.positions, counters)
        for message, seq in zip(others.singles, seqs[~others.is_row].tolist(), strict=True):
            message.seq = seq
            if message.type == "fixing":
                self._revise(message)
        if len(rows := others.fixings):
            rows["seq"] = seqs[others.is_row]
            np.maximum.at(counters[:, _FIXED], rows["index"], rows["day"])
        self.count += len(others)
        return output

    def last_day(self, index: str) -> date | None:
        """The latest Business Day on which an index published."""
        day = int(self._counters[self.numbers[index], _DAY])
        return date.fromordinal(day) if day else None

    def last_days(self) -> dict[str, int]:
        """The same for all, as ordinals or 0."""
        return dict(zip(self.ids, self._counters[:, _DAY].tolist(), strict=True))

    def last_rev(self, index: str) -> int:
        return int(self._counters[self.numbers[index], _REV])

    def snapshot(self) -> JsonObject:
        indices = dict(zip(self.ids, self._counters.tolist(), strict=True))
        return {"count": self.count, "indices": indices, "revised": self._revised}

    def restore(self, state: JsonObject) -> None:
        self.count = state["count"]
        self._revised = {index: dict(days) for index, days in state["revised"].items() if index in self.numbers}
        if known := [index for index in self.ids if index in state["indices"]]:
            self._counters[[self.numbers[index] for index in known]] = [state["indices"][index] for index in known]

    def _has_revisions(self, out: Outbox) -> bool:
        """Whether any `rev` is above 0, or was so for an index's last fixing. Columns are not made for that."""
        singles = [message for message in out.messages if message.type == "fixing"]
        own = np.array([(self.numbers[m.index], m.fields["date"].toordinal()) for m in singles], np.int64).reshape(
            -1, 2
        )
        indices = np.concatenate([own[:, 0], *(rows["index"] for rows in out.fixings)])
        days = np.concatenate([own[:, 1], *(rows["day"] for rows in out.fixings)])
        keys, counters = np.sort(indices << 32 | days), self._counters
        if (keys[1:] == keys[:-1]).any() or any("rev" in message.fields for message in singles):
            return True
        return bool((counters[indices, _REV] | (counters[indices, _FIXED] >= days)).any())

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
    return _in_order(out, ids, numbers)[0]


def _in_order(out: Outbox, ids: Sequence[str], numbers: Mapping[str, int]) -> tuple[Output, NDArray[np.int64]]:
    """Also a row for each message other than a level: its time, index, rank and day."""
    blocks = [block for block in out.levels if len(block)]
    levels = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, LEVEL), *blocks], dtype=LEVEL)
    if len(blocks) > 1:
        levels = levels[np.lexsort((levels["index"], levels["ts"]))]
    dropped, count = sorted(out.dropped, key=lambda each: each.ts), len(out.messages)
    if not (count or out.fixings):
        return Output.of(ids, levels, _NO_OTHERS, out.alerts, dropped), _NO_KEYS
    rows = np.concatenate([NO_FIXINGS, *out.fixings], dtype=FIXING)
    of_singles = [cell for m in out.messages for cell in (m.ts, numbers[m.index], _RANK[m.type], m.day.toordinal())]
    of_rows = np.stack((rows["ts"], rows["index"], np.full(len(rows), _RANK["fixing"]), rows["day"]), axis=1)
    keys = np.concatenate((np.array(of_singles, np.int64).reshape(-1, 4), of_rows))
    order = np.lexsort((keys[:, 2], keys[:, 1], keys[:, 0]))
    keys, is_row = keys[order], order >= count
    singles = [out.messages[number] for number in order[~is_row].tolist()]
    others = Others(singles, rows[order[is_row] - count], out.templates, is_row, _positions(levels, keys))
    return Output.of(ids, levels, others, out.alerts, dropped), keys


@kernel
def _positions(levels: Levels, keys: NDArray[np.int64]) -> NDArray[np.int64]:
    positions, row = np.empty(len(keys), np.int64), 0
    for other in range(len(keys)):
        key = keys[other, 0], keys[other, 1], keys[other, 2]
        while row < len(levels) and (levels[row]["ts"], levels[row]["index"], 0) < key:
            row += 1
        positions[other] = row
    return positions


@kernel
def _number(
    levels: Levels, keys: NDArray[np.int64], positions: NDArray[np.int64], counters: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Set each level's `seq`, and return those of the other messages."""
    seqs, other = np.empty(len(keys), np.int64), 0
    for row in range(len(levels) + 1):
        while other < len(keys) and positions[other] == row:
            seqs[other] = _count(counters, keys[other, 1], keys[other, 3])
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
