"""What the calculator publishes. Levels, fixings and restrikes travel as columns, and the rare rest as objects."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from enum import Enum
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.numbers import from_millionths
from engines.basics.records import Records, cells_of, record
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
# A fixing or a restrike. What many have in common, and what is too large for a column, stands in its template.
ROW = record(
    template=int,
    ts=int,
    day=int,  # the Business Day's ordinal
    index=int,  # into `Output.ids`
    seq=int,  # the calculator sets these two
    rev=int,
    level=int,  # a count of its last place
    level_places=int,
    carry=int,
    carry_places=int,
    price=int,  # millionths
    reference=int,
    symbol=int,  # into the template's `symbols`
)
NO_MESSAGE_ROWS = np.empty(0, ROW)


class Cell(Enum):
    """Stands in a template for a field that each row has for itself. Its value names the column."""

    LEVEL = "level"
    CARRY = "carry"
    PRICE = "price"
    REFERENCE = "reference"
    SYMBOL = "symbol"
    REV = "rev"


class Template(NamedTuple):
    type: MessageType
    fields: dict[str, Any]
    symbols: Sequence[str] = ()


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
        row = json.loads(text, parse_float=Decimal, parse_int=_whole)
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
    rows: list[Records] = field(default_factory=list)
    templates: list[Template] = field(default_factory=list)

    def add_template(self, template: Template) -> int:
        """Return the number by which rows refer to it."""
        self.templates.append(template)
        return len(self.templates) - 1

    def spell_out(self, ids: Sequence[str]) -> None:
        """Make messages of the `rows`, for whoever has to handle each."""
        for message in (message for rows in self.rows for message in _messages(rows, self.templates, ids)):
            message.fields.pop("rev", None)
            self.messages.append(message)
        self.rows = []


@dataclass(frozen=True)
class Others:
    """The messages of an `Output` that are no levels, in order. Each is the next of `singles` or of `rows`."""

    singles: list[Message]
    rows: Records
    templates: list[Template]
    is_row: NDArray[np.bool_]
    positions: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.is_row)

    def merged(self, of_singles: Sequence[Any], of_rows: Sequence[Any]) -> list[Any]:
        """Put what is known of each of the two kinds into the order of all."""
        if not (len(of_singles) and len(of_rows)):
            return [*of_singles, *of_rows]
        own = iter(of_singles), iter(of_rows)
        return [next(own[is_row]) for is_row in self.is_row.tolist()]

    def part(self, kept: NDArray[np.bool_]) -> "Others":
        singles = list(compress(self.singles, kept[~self.is_row].tolist()))
        return Others(singles, self.rows[kept[self.is_row]], self.templates, self.is_row[kept], self.positions[kept])

    def messages(self, ids: Sequence[str]) -> list[Message]:
        return self.merged(self.singles, _messages(self.rows, self.templates, ids))

    def types(self) -> NDArray[np.int64]:
        """Return each message's place in `MESSAGE_TYPES`."""
        types = np.empty(len(self), np.int64)
        types[self.is_row] = types_of(self.templates)[self.rows["template"]]
        types[~self.is_row] = types_of(self.singles)
        return types

    def fixing_rows(self) -> Records:
        return self.rows.compress(types_of(self.templates)[self.rows["template"]] == MESSAGE_TYPES.index("fixing"))


def types_of(messages: Sequence[Message | Template]) -> NDArray[np.int64]:
    """Return each one's place in `MESSAGE_TYPES`."""
    return np.array([MESSAGE_TYPES.index(each.type) for each in messages], np.int64)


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
        singles, templates, columns, levels = list[Message](), list[Template](), [], 0
        for output in outputs:
            own, rows = output.others, output.others.rows.copy()
            rows["template"] += len(templates)
            columns.append((cells_of(rows), own.is_row, own.positions + levels))
            singles += own.singles
            templates += own.templates
            levels += len(output.levels)
        cells, is_row, positions = map(np.concatenate, zip(*columns, strict=True))
        all_levels = np.concatenate([output.levels for output in outputs], dtype=LEVEL)
        others = Others(singles, cells.view(ROW).ravel(), templates, is_row, positions)
        return cls.of(outputs[0].ids, all_levels, others, [], [])

    @cached_property
    def others(self) -> Others:
        is_row = np.zeros(len(self.messages), np.bool_)
        return Others(self.messages, NO_MESSAGE_ROWS, [], is_row, np.array(self.positions, np.int64))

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
            fields["price"] = from_millionths(price)
        return Message("level", self.ids[index], ts, date.fromordinal(day), fields, seq)


def _messages(rows: Records, templates: Sequence[Template], ids: Sequence[str]) -> list[Message]:
    found = []
    for number, ts, day, index, seq, *cells in rows.tolist():
        kind, fields, symbols = templates[number]
        own = {name: _field(value, symbols, *cells) for name, value in fields.items()}
        found.append(Message(kind, ids[index], ts, date.fromordinal(day), own, seq))
    return found


def _field(value: Any, symbols: Sequence[str], *cells: int) -> Any:
    if type(value) is not Cell:
        return value.copy() if type(value) is list else value
    rev, level, level_places, carry, carry_places, price, reference, symbol = cells
    match value:
        case Cell.LEVEL:
            return Decimal(f"{level}e-{level_places}")
        case Cell.CARRY:
            return Decimal(f"{carry}e-{carry_places}")
        case Cell.PRICE:
            return from_millionths(price)
        case Cell.REFERENCE:
            return from_millionths(reference)
    return symbols[symbol] if value is Cell.SYMBOL else rev


def parse_types(text: object) -> frozenset[str]:
    """Message types, from a list with commas."""
    types = frozenset(name.strip() for name in str(text).split(","))
    if unknown := sorted(types.difference(MESSAGE_TYPES)):
        raise ValueError(f"{unknown[0]!r} is not one of {', '.join(MESSAGE_TYPES)}")
    return types


def to_json(value: object) -> bytes:
    """Decimals become JSON numbers with all their digits."""
    return orjson.dumps(value, default=_number)


def _whole(text: str) -> int | Decimal:
    """A level with no decimals may be too large for an integer in `to_json`."""
    return int(text) if len(text) < 19 else Decimal(text)


def _number(value: object) -> orjson.Fragment:
    if not isinstance(value, Decimal):
        raise TypeError
    return orjson.Fragment(format(value, "f"))
