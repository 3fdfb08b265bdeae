"""Puts what the methods published in order, and numbers it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from engines.basics.jit import inlined, kernel
from engines.basics.records import Records, cells_of
from engines.basics.stored import JsonObject, dump_column, load_column
from engines.basics.table import Ints, each_once
from engines.model.messages import (
    LEVEL,
    MESSAGE_TYPES,
    NO_MESSAGE_ROWS,
    ROW,
    Levels,
    Others,
    Outbox,
    Output,
)

_RANK = {kind: rank - MESSAGE_TYPES.index("level") for rank, kind in enumerate(MESSAGE_TYPES)}
_RANK["restrike_end"] = _RANK["restrike_start"]  # of several restrikes at one instant, each ends before the next starts
_FIXING = _RANK["fixing"]
# An index's counters: the day that `seq` counts in, the day of its last fixing with that fixing's `rev`, and the
# highest `rev` among the days that have been forgotten.
_DAY, _SEQ, _FIXED, _REV, _FORGOTTEN_REV = range(5)
_NO_KEYS = np.empty((0, 4), np.int64)
_NO_OTHERS = Others([], NO_MESSAGE_ROWS, [], np.empty(0, np.bool_), np.empty(0, np.int64))
_NEXT = -1  # in place of a `rev`: the next that its day has not had


class Ledger:
    """Holds each index's `seq`, and the `rev` of each of its fixings."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.numbers = dict(zip(ids, range(len(ids)), strict=True))
        self.count = 0  # of the messages other than levels
        self._counters = np.zeros((len(ids), 5), np.int64)
        self._revised: dict[int, dict[int, int]] = {}  # by day and index: each `rev` above 0, before the last fixing
        self._kept_from = 0  # earlier days have been forgotten

    def publish(self, out: Outbox) -> Output:
        output, keys = _in_order(out, self.ids, self.numbers)
        others = output.others
        seqs = _number(output.levels, keys, others.positions, self._counters)
        if len(others):
            revs = self._revs(others, keys)
            others.rows["seq"], others.rows["rev"] = seqs[others.is_row], revs[others.is_row]
            for message, seq, rev in zip(
                others.singles, *(x[~others.is_row].tolist() for x in (seqs, revs)), strict=True
            ):
                message.seq = seq
                if message.type == "fixing":
                    message.fields["rev"] = rev
        self.count += len(others)
        return output

    def last_day(self, index: str) -> date | None:
        """Return the latest Business Day on which an index published."""
        day = int(self._counters[self.numbers[index], _DAY])
        return date.fromordinal(day) if day else None

    def last_days(self) -> Ints:
        """Return the `last_day` of every index, as an ordinal, or 0 if it has none."""
        return self._counters[:, _DAY]

    def last_rev(self, index: str) -> int:
        return int(self._counters[self.numbers[index], _REV])

    def forget(self, before: date) -> None:
        """Keep only each index's highest `rev` of earlier days. A later revision of one of them goes on from that."""
        self._kept_from = max(self._kept_from, before.toordinal())
        for revs in [self._revised.pop(day) for day in list(self._revised) if day < self._kept_from]:
            np.maximum.at(self._counters[:, _FORGOTTEN_REV], list(revs), list(revs.values()))

    def snapshot(self) -> JsonObject:
        revised = [
            [day, dump_column(np.array(list(revs))), dump_column(np.array(list(revs.values())))]
            for day, revs in self._revised.items()
        ]
        part = {"ids": self.ids, "counters": list(map(dump_column, self._counters.T)), "revised": revised}
        return {"count": self.count, "kept_from": self._kept_from, "parts": [part]}

    def restore(self, state: JsonObject) -> None:
        """A snapshot has a part for each calculator that was merged into it."""
        self.count, self._kept_from, self._revised = state["count"], state["kept_from"], {}
        for part in state["parts"]:
            numbers = np.array([self.numbers.get(index, -1) for index in part["ids"]], np.int64)
            self._counters[numbers[numbers >= 0]] = np.stack(list(map(load_column, part["counters"])), 1)[numbers >= 0]
            for day, indices, revs in part["revised"]:
                pairs = zip(numbers[load_column(indices)].tolist(), load_column(revs).tolist(), strict=True)
                if own := {number: rev for number, rev in pairs if number >= 0}:
                    self._revised.setdefault(day, {}).update(own)

    def _revs(self, others: Others, keys: Ints) -> Ints:
        """No day gets one `rev` twice. A restated fixing brings its own, and may be of an earlier day."""
        revs, days = np.full(len(keys), _NEXT), keys[:, 3].copy()
        for place, message in zip((~others.is_row).nonzero()[0].tolist(), others.singles, strict=True):
            if message.type == "fixing":
                revs[place], days[place] = message.fields.get("rev", _NEXT), message.fields["date"].toordinal()
        passed, earlier = _revise(keys, days, revs, self._counters)
        for day in each_once(passed[:, 0]).tolist():
            self._revised.setdefault(day, {}).update(passed[passed[:, 0] == day, 1:].tolist())
        for place in earlier.tolist():
            index, day = int(keys[place, 1]), int(days[place])
            known = self._revised.setdefault(day, {})
            if revs[place] == _NEXT:
                revs[place] = known.get(index, self._counters[index, _FORGOTTEN_REV] * (day < self._kept_from)) + 1
            known[index] = int(revs[place])
        return revs


def published_in(state: JsonObject) -> set[str]:
    """Return the indices that have published anything, from a ledger's snapshot."""
    days = ((part["ids"], load_column(part["counters"][_DAY]).tolist()) for part in state["parts"])
    return {index for ids, own in days for index, day in zip(ids, own, strict=True) if day}


def in_order(out: Outbox, ids: Sequence[str], numbers: Mapping[str, int]) -> Output:
    """Sort by time, then index, then type."""
    return _in_order(out, ids, numbers)[0]


def _in_order(out: Outbox, ids: Sequence[str], numbers: Mapping[str, int]) -> tuple[Output, Ints]:
    """Return an outbox's messages in the order of publication, and the keys of those that are not levels.

    A key is a row of the message's time, index, rank and day.
    """
    blocks = [block for block in out.levels if len(block)]
    levels = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, LEVEL), *blocks], dtype=LEVEL)
    if len(blocks) > 1:
        levels = levels[np.lexsort((levels["index"], levels["ts"]))]
    dropped, count = sorted(out.dropped, key=lambda each: each.ts), len(out.messages)
    if not (count or out.rows):
        return Output.of(ids, levels, _NO_OTHERS, out.alerts, dropped), _NO_KEYS
    cells = np.concatenate([cells_of(rows) for rows in (NO_MESSAGE_ROWS, *out.rows)])
    rows, ranks = _as_rows(cells), np.array([_RANK[template.type] for template in out.templates], np.int64)
    of_singles = [cell for m in out.messages for cell in (m.ts, numbers[m.index], _RANK[m.type], m.day.toordinal())]
    of_rows = np.stack((rows["ts"], rows["index"], ranks[rows["template"]], rows["day"]), axis=1)
    keys = np.concatenate((np.array(of_singles, np.int64).reshape(-1, 4), of_rows))
    order = np.lexsort((keys[:, 2], keys[:, 1], keys[:, 0]))
    keys, is_row = keys.take(order, 0), order >= count
    singles = [out.messages[number] for number in order[~is_row].tolist()]
    rows = _as_rows(cells.take(order[is_row] - count, 0))
    others = Others(singles, rows, out.templates, is_row, _positions(levels, keys))
    return Output.of(ids, levels, others, out.alerts, dropped), keys


def _as_rows(cells: Ints) -> Records:
    return cells.view(ROW).ravel()


@kernel
def _positions(levels: Levels, keys: Ints) -> Ints:
    positions, row = np.empty(len(keys), np.int64), 0
    for other in range(len(keys)):
        key = keys[other, 0], keys[other, 1], keys[other, 2]
        while row < len(levels) and (levels[row]["ts"], levels[row]["index"], 0) < key:
            row += 1
        positions[other] = row
    return positions


@kernel
def _number(levels: Levels, keys: Ints, positions: Ints, counters: Ints) -> Ints:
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
def _count(counters: Ints, index: int, day: int) -> int:
    """A message about an earlier day, such as a restated fixing, goes on with the present day's count."""
    if day > counters[index, _DAY]:
        counters[index, _DAY], counters[index, _SEQ] = day, 0
    counters[index, _SEQ] += 1
    return int(counters[index, _SEQ])


@kernel
def _revise(keys: Ints, days: Ints, revs: Ints, counters: Ints) -> tuple[Ints, Ints]:
    """Fill in the `revs` of each index's latest day, and 0 for what is no fixing.

    Return the day, index and `rev` of each revised fixing that a later day has followed; and the places of the
    fixings of earlier days, which are left as they are.
    """
    passed, earlier, passed_count, earlier_count = np.empty((len(keys), 3), np.int64), np.empty_like(revs), 0, 0
    for place in range(len(keys)):
        index, day = keys[place, 1], days[place]
        last_day, last_rev = counters[index, _FIXED], counters[index, _REV]
        if keys[place, 2] != _FIXING:
            revs[place] = 0
        elif day < last_day:
            earlier[earlier_count] = place
            earlier_count += 1
        else:
            if revs[place] == _NEXT:
                revs[place] = last_rev + 1 if day == last_day else 0
            if day > last_day and last_rev:
                passed[passed_count, 0], passed[passed_count, 1], passed[passed_count, 2] = last_day, index, last_rev
                passed_count += 1
            counters[index, _FIXED], counters[index, _REV] = day, revs[place]
    return passed[:passed_count], earlier[:earlier_count]
