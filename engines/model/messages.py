"""What the calculator publishes. Levels and routine fixings travel as columns, and the rare rest as objects."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.decimals import WIDE
from engines.basics.numbers import trimmed
from engines.basics.records import Records, record
from engines.basics.times import parse_instant, rfc3339

# In the order that they have at one instant.
MessageType = Literal[
    "correction",
    "suspended",
    "resumed",
    "restrike_start",
    "restrike_end",
    "level",
    "fixing",
    "reverse_split",
    "terminated",
    "composition",
]
MESSAGE_TYPES: tuple[MessageType, ...] = get_args(MessageType)
CHANGES_PER_CORRECTION = 100  # so that one fits in a Kafka record

DoubtKind = Literal["jump", "close_off_market", "stale_trade", "second_action", "lost_ticks", "late_data"]
DOUBTS: tuple[DoubtKind, ...] = get_args(DoubtKind)
AlertKind = Literal[
    "rebased", "waiting", "resumed", "too_late", "decision", "cancel", "definitions", "calendar", "left_out", DoubtKind
]
Guard = Literal["max_spread_pct", "confirm_jump_pct"]

STATUSES = ("live", "stale", "observing", "closed")
LIVE, STALE, OBSERVING, CLOSED = range(4)
NO_PRICE = -1

LEVEL = np.dtype(
    [
        ("ts", np.int64),
        ("level", np.float64),  # a whole count of the last published place: 101.25 is 10125.0
        ("price", np.int64),  # millionths, or NO_PRICE
        ("index", np.int32),  # into `Output.ids`
        ("day", np.int32),  # the Business Day's ordinal
        ("seq", np.int32),  # the calculator sets it
        ("decimals", np.uint8),
        ("status", np.uint8),
    ],
    align=True,
)
Levels = NDArray[np.void]
# A fixing that has all but these from a template.
FIXING = record(
    template=int,
    ts=int,
    day=int,
    index=int,
    level=int,  # a count of the last place, below 2 ** 53 so that a float holds it
    carry=int,
    level_places=int,
    carry_places=int,
    seq=int,
)
NO_FIXINGS = np.empty(0, FIXING)


@dataclass(slots=True)
class Message:
    """One message. `fields` holds text, integers, decimals, dates, None, and lists and dicts of them."""

    type: MessageType
    index: str
    ts: int
    day: date  # the Business Day that `seq` counts in
    fields: dict[str, Any]
    seq: int = 0  # the calculator sets it, and a fixing's `rev`

    def row(self) -> dict[str, Any]:
        return {"type": self.type, "index": self.index, "ts": rfc3339(self.ts), "seq": self.seq, **self.fields}

    @classmethod
    def from_json(cls, text: bytes | str) -> "Message":
        """The reverse of `to_json(message.row())`, but for `day`."""
        row = json.loads(text, parse_float=Decimal)
        kind, index, ts, seq = (row.pop(key) for key in ("type", "index", "ts", "seq"))
        days = {key: date.fromisoformat(row[key]) for key in ("date", "split_due", "effective") if row.get(key)}
        return cls(kind, index, parse_instant(ts), date.min, row | days, seq)


@dataclass(frozen=True, slots=True)
class Alert:
    """Something that a person should know. It is not published."""

    kind: AlertKind
    index: str  # for a `cancel`, the symbol
    text: str


class Dropped(NamedTuple):
    """A trade or quote that a guard ignored or held back. Prices are in billionths."""

    ts: int
    symbol: str
    guard: Guard
    price: int
    bid: int
    ask: int


@dataclass
class Outbox:
    """Where methods put what they publish. Each block of levels is in the order of time, then index."""

    levels: list[Levels] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    dropped: list[Dropped] = field(default_factory=list)
    fixings: list[Records] = field(default_factory=list)  # each the first of its index for that day
    templates: list[Message] = field(default_factory=list)

    def spell_out(self, ids: Sequence[str]) -> None:
        """Make messages of the `fixings`, for whoever has to handle each."""
        for message in (message for rows in self.fixings for message in _fixings(rows, self.templates, ids)):
            del message.fields["rev"]
            self.messages.append(message)
        self.fixings = []


@dataclass(frozen=True)
class Others:
    """The messages of an `Output` that are no levels, in order. Each is the next of `singles` or of `fixings`."""

    singles: list[Message]
    fixings: Records
    templates: list[Message]
    is_row: NDArray[np.bool_]
    positions: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.is_row)

    def merged(self, of_singles: Sequence[Any], of_fixings: Sequence[Any]) -> list[Any]:
        """Something about each of the two kinds, in the order of all."""
        if not (len(of_singles) and len(of_fixings)):
            return [*of_singles, *of_fixings]
        own = iter(of_singles), iter(of_fixings)
        return [next(own[is_row]) for is_row in self.is_row.tolist()]

    def part(self, kept: NDArray[np.bool_]) -> "Others":
        singles = list(compress(self.singles, kept[~self.is_row].tolist()))
        return Others(singles, self.fixings[kept[self.is_row]], self.templates, self.is_row[kept], self.positions[kept])

    def messages(self, ids: Sequence[str]) -> list[Message]:
        return self.merged(self.singles, _fixings(self.fixings, self.templates, ids))

    def types(self) -> NDArray[np.int64]:
        """By their place in `MESSAGE_TYPES`."""
        types = np.full(len(self), MESSAGE_TYPES.index("fixing"))
        types[~self.is_row] = [MESSAGE_TYPES.index(message.type) for message in self.singles]
        return types


@dataclass(frozen=True)
class Output:
    """What a stretch of time gave. Iterating yields every message in order, levels included."""

    ids: Sequence[str]
    levels: Levels
    messages: list[Message]  # all but levels
    positions: list[int]  # for each of those, how many levels come before it
    alerts: list[Alert]
    dropped: list[Dropped]

    @classmethod
    def of(
        cls, ids: Sequence[str], levels: Levels, others: Others, alerts: list[Alert], dropped: list[Dropped]
    ) -> "Output":
        """One that makes its `messages` and `positions` only if they are asked for."""
        output = object.__new__(cls)
        vars(output).update(ids=ids, levels=levels, others=others, alerts=alerts, dropped=dropped)
        return output

    @classmethod
    def joined(cls, outputs: Sequence["Output"]) -> "Output":
        """The messages of several that follow each other."""
        if len(outputs) == 1:
            return outputs[0]
        singles, templates, columns, levels = list[Message](), list[Message](), [], 0
        for output in outputs:
            own, fixings = output.others, output.others.fixings.copy()
            fixings["template"] += len(templates)
            columns.append((fixings, own.is_row, own.positions + levels))
            singles += own.singles
            templates += own.templates
            levels += len(output.levels)
        fixings, is_row, positions = map(np.concatenate, zip(*columns, strict=True))
        all_levels = np.concatenate([output.levels for output in outputs], dtype=LEVEL)
        return cls.of(outputs[0].ids, all_levels, Others(singles, fixings, templates, is_row, positions), [], [])

    @cached_property
    def others(self) -> Others:
        is_row = np.zeros(len(self.messages), np.bool_)
        return Others(self.messages, NO_FIXINGS, [], is_row, np.array(self.positions, np.int64))

    # Users may construct one from `messages`, so that stays a field. One that `of` has made lacks it until it is read.
    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name not in ("messages", "positions"):
                raise AttributeError(name)
            vars(self).update(messages=self.others.messages(self.ids), positions=self.others.positions.tolist())
            return vars(self)[name]

    def __len__(self) -> int:
        return len(self.levels) + len(self.others)

    def __iter__(self) -> Iterator[Message]:
        start = 0
        for message, position in zip(self.messages, self.positions, strict=True):
            yield from map(self._message, self.levels[start:position].tolist())
            yield message
            start = position
        yield from map(self._message, self.levels[start:].tolist())

    def some_messages(self, which: slice) -> list[Message]:
        """`messages[which]`, without making the others."""
        kept = np.zeros(len(self.others), np.bool_)
        kept[which] = True
        return self.others.part(kept).messages(self.ids)

    def only(self, types: Collection[str]) -> "Output":
        others = self.others.part(np.isin(MESSAGE_TYPES, list(types))[self.others.types()])
        if "level" in types:
            return self.of(self.ids, self.levels, others, self.alerts, self.dropped)
        return self.of(
            self.ids, self.levels[:0], replace(others, positions=0 * others.positions), self.alerts, self.dropped
        )

    def _message(self, row: Any) -> Message:
        ts, level, price, index, day, seq, decimals, status = row
        fields: dict[str, Any] = {"level": Decimal(f"{int(level)}e-{decimals}"), "status": STATUSES[status]}
        if price != NO_PRICE:
            fields["price"] = trimmed(Decimal(price).scaleb(-6, WIDE))
        return Message("level", self.ids[index], ts, date.fromordinal(day), fields, seq)


def _fixings(rows: Records, templates: Sequence[Message], ids: Sequence[str]) -> list[Message]:
    found = []
    for number, ts, _, index, level, carry, level_places, carry_places, seq in rows.tolist():
        template = templates[number]
        own: dict[str, Any] = {
            "level": Decimal(f"{level}e-{level_places}"),
            "carry": Decimal(f"{carry}e-{carry_places}"),
        }
        own |= {name: list(template.fields[name]) for name in ("flags", "doubts") if name in template.fields}
        found.append(Message("fixing", ids[index], ts, template.day, template.fields | own, seq))
    return found


def parse_types(text: object) -> frozenset[str]:
    """Message types, from a list with commas."""
    types = frozenset(name.strip() for name in str(text).split(","))
    if unknown := sorted(types.difference(MESSAGE_TYPES)):
        raise ValueError(f"{unknown[0]!r} is not one of {', '.join(MESSAGE_TYPES)}")
    return types


def to_json(value: object) -> bytes:
    """Decimals become JSON numbers with all their digits."""
    return orjson.dumps(value, default=_number)


def _number(value: object) -> orjson.Fragment:
    if not isinstance(value, Decimal):
        raise TypeError
    return orjson.Fragment(format(value, "f"))
