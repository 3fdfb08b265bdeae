"""What the calculator publishes. Levels travel as columns, and the rare other messages as objects."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.numbers import trimmed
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


@dataclass(frozen=True)
class Output:
    """What a stretch of time gave. Iterating yields every message in order, levels included."""

    ids: Sequence[str]
    levels: Levels
    messages: list[Message]  # all but levels
    positions: list[int]  # for each of those, how many levels come before it
    alerts: list[Alert]
    dropped: list[Dropped]

    def __len__(self) -> int:
        return len(self.levels) + len(self.messages)

    def __iter__(self) -> Iterator[Message]:
        start = 0
        for message, position in zip(self.messages, self.positions, strict=True):
            yield from map(self._message, self.levels[start:position].tolist())
            yield message
            start = position
        yield from map(self._message, self.levels[start:].tolist())

    def only(self, types: Collection[str]) -> "Output":
        kept = [number for number, message in enumerate(self.messages) if message.type in types]
        levels = self.levels if "level" in types else self.levels[:0]
        positions = [min(self.positions[number], len(levels)) for number in kept]
        return replace(self, levels=levels, messages=[self.messages[number] for number in kept], positions=positions)

    def _message(self, row: Any) -> Message:
        ts, level, price, index, day, seq, decimals, status = row
        fields: dict[str, Any] = {"level": Decimal(f"{int(level)}e-{decimals}"), "status": STATUSES[status]}
        if price != NO_PRICE:
            fields["price"] = trimmed(Decimal(price).scaleb(-6))
        return Message("level", self.ids[index], ts, date.fromordinal(day), fields, seq)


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
