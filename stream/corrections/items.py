"""The kinds of correction, and how a restatement's are read and kept."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from hashlib import sha256
from pathlib import Path
from typing import Any

import orjson

from engines.basics.errors import InputError
from engines.basics.numbers import from_billionths, trimmed
from engines.basics.times import NEVER, rfc3339
from engines.catalog.definitions import from_index_tables
from engines.model.events import WITHDRAWABLE, Action, Cancel, Dated, Event, Fixing, parse_name
from engines.model.rows import parse_row, to_row
from engines.model.terms import Definition, Terms
from engines.model.ticks import Tick
from stream.files import read_definitions
from stream.files.file_options import Sought
from stream.files.headings import find_fields, folded
from stream.files.options import ReadOptions
from stream.files.rows import read_rows

MOST_TICKS = 20_000  # that one restatement adds: its corrections stay in every snapshot

Key = tuple[str, str, date]  # type, symbol and day
Row = dict[str, Any]


@dataclass
class Item:
    place: str
    matches: int = field(default=0, kw_only=True)  # how much of the input it has found

    def row(self) -> Row:
        raise NotImplementedError


@dataclass
class TickSpan(Item):
    """Cancels a symbol's ticks, or admits those that came late as if they had been on time."""

    event: Cancel
    admits: bool

    def row(self) -> Row:
        span = {"from": rfc3339(self.event.since or 0), "to": rfc3339(self.event.until or 0)}
        return {"type": "admit" if self.admits else "cancel", "symbol": self.event.symbol} | span


@dataclass
class AddTick(Item):
    tick: Tick

    def row(self) -> Row:
        prices = {"price": self.tick.price, "bid": self.tick.bid, "ask": self.tick.ask}
        given = {name: f"{trimmed(from_billionths(price)):f}" for name, price in prices.items() if price}
        return {"ts": rfc3339(self.tick.ts), "symbol": self.tick.symbol} | given


@dataclass
class Replace(Item):
    """Replaces all events of one type, symbol and day. With no `event`, it cancels or `admits` them."""

    key: Key
    event: Dated | None
    id: str | None = None  # of the one action that it names
    admits: bool = False

    def row(self) -> Row:
        if self.event:
            return _plain_row(self.event)
        what, symbol, day = self.key
        row = {"type": "admit" if self.admits else "cancel", "what": what, "symbol": symbol, "date": day.isoformat()}
        return row | {"id": self.id} if self.id else row


@dataclass
class SetFixing(Item):
    """Replaces the fixing that an index started from, unless it is dated later: then it sets that day's level."""

    event: Fixing

    def row(self) -> Row:
        return _plain_row(self.event)


@dataclass
class Withdraw(Item):
    """Undoes a decision, whatever it has led to."""

    id: str

    def row(self) -> Row:
        return {"type": "withdraw", "id": self.id}


@dataclass
class Redefine(Item):
    """An index's definition as it should have been."""

    definition: Definition[Terms]

    def row(self) -> Row:
        return {"type": "definition", "table": self.definition.table()}


@dataclass
class Corrections:
    """The corrections of one restatement."""

    items: list[Item]
    reasons: list[str] = field(default_factory=list)
    until: int = NEVER  # when it was published. It does not touch what became known from then on

    @property
    def rows(self) -> list[str]:
        """The same however the file was spelled or ordered, but for ticks of one instant, whose order counts."""
        ticks = sorted((item for item in self.items if isinstance(item, AddTick)), key=lambda item: item.tick.ts)
        return [*sorted({_line(item) for item in self.items if not isinstance(item, AddTick)}), *map(_line, ticks)]

    @property
    def text(self) -> str:
        return "\n".join(self.rows)

    @property
    def id(self) -> str:
        return _id(self.text)

    @classmethod
    def parse(cls, rows: Iterable[tuple[str, Mapping[str, Any]]]) -> "Corrections":
        """`rows` pairs each row with its file and line, for errors."""
        corrections = cls([])
        for place, row in rows:
            given = {key: value for key, value in row.items() if value not in (None, "")}
            try:
                corrections.items.append(_item(place, given))
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            if "reason" in given and given["reason"] not in corrections.reasons:
                corrections.reasons.append(str(given["reason"]))
        _check_together(corrections.items)
        return corrections

    @classmethod
    def read(cls, paths: Sequence[Path], options: ReadOptions) -> "Corrections":
        """A `.toml` holds definitions."""
        tomls = [path for path in paths if path.suffix.lower() == ".toml"]
        sought = Sought("corrections, such as type, symbol and date", _fields)
        tables = (read_rows(path, options, sought) for path in paths if path not in tomls)
        corrections = cls.parse(row for table in tables for row in table)
        corrections.items += [Redefine(each.source, each) for each in read_definitions(tomls)]
        if not corrections.items:
            raise InputError(f"{paths[0]}: it holds no correction")
        return corrections

    @classmethod
    def from_text(cls, text: str, until: int = NEVER) -> "Corrections":
        corrections = cls.parse((f"restatement {_id(text)}", json.loads(line)) for line in text.splitlines())
        return replace(corrections, until=until)


def _item(place: str, row: Row) -> Item:
    match row.get("type"):
        case "withdraw" if "id" not in row:
            raise ValueError("withdraw needs the id of the decision")
        case "withdraw":
            return Withdraw(place, parse_name(row["id"]))
        case "definition":
            return Redefine(place, *from_index_tables([row.get("table")], place))
    admits = row.get("type") == "admit"
    if admits and not (row.keys() >= {"from", "to"} or row.keys() >= {"what", "date"}):
        raise ValueError("admit needs symbol, from and to; or symbol, what and date")
    if admits or "from" in row:
        row = row | {"type": "cancel" if admits else row.get("type", "cancel")}
    ignored = ("ts", "reason", "author", "seq", "rev") if row.keys() & {"date", "from"} else ("arrived",)
    match parse_row({key: value for key, value in row.items() if key not in ignored}):
        case Cancel(what=str(what), date=date() as day) as cancel:
            return Replace(place, (what, cancel.symbol, day), None, cancel.id, admits)
        case Cancel() as cancel:
            return TickSpan(place, cancel, admits)
        case Dated() as event:
            return Replace(place, (event.type, event.symbol, event.date), event)
        case Fixing() as fixing:
            return SetFixing(place, fixing)
        case Tick() as tick:
            return AddTick(place, tick)
    types = ", ".join(kind.type for kind in WITHDRAWABLE)
    raise ValueError(f"a correction is a cancel, an admit, a withdraw, a trade, a quote, a fixing, or one of {types}")


def _check_together(items: Sequence[Item]) -> None:
    if len(ticks := [item for item in items if isinstance(item, AddTick)]) > MOST_TICKS:
        raise InputError(
            f"{ticks[MOST_TICKS].place}: a restatement adds at most {MOST_TICKS:,} ticks; "
            "give only those that are beyond a barrier, or in a window"
        )
    first: dict[object, Replace | SetFixing] = {}
    for item in (item for item in items if isinstance(item, Replace | SetFixing)):
        other = first.setdefault(item.key if isinstance(item, Replace) else (item.event.index, item.event.date), item)
        if other.event != item.event and not isinstance(item.event, Action):  # a day may have several actions
            raise InputError(f"{item.place}: it contradicts {other.place}")


def _plain_row(event: Event) -> Row:
    figures = {name: getattr(event, name) for name in event.__dataclass_fields__}
    same: Row = {name: trimmed(value) for name, value in figures.items() if isinstance(value, Decimal)}
    return to_row(replace(event, **same))


def _line(item: Item) -> str:
    return orjson.dumps(item.row()).decode()


def _id(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:12]


def _fields(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    fields = find_fields(headings, chosen)
    fields |= {name: column for column, name in enumerate(map(folded, headings)) if name in ("from", "to", "what")}
    has_subject_and_time = fields.keys() & {"symbol", "index"} and fields.keys() & {"date", "from", "ts"}
    return fields if has_subject_and_time or fields.keys() >= {"type", "id"} else {}
