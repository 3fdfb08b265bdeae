"""Events to and from rows: a JSON object, or a line of a table, under the documented field names."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
from pydantic import ValidationError

from engines.basics.decimals import WIDE
from engines.basics.errors import InputError, describe, parsed, shown
from engines.basics.numbers import parse_number, parse_price, to_billionths
from engines.basics.stored import adapter
from engines.basics.times import parse_instant
from engines.model import events
from engines.model.events import MEMBER_NUMBERS, MEMBER_TEXTS, STORED, Clock, Event, Member, parse_name
from engines.model.messages import MESSAGE_TYPES
from engines.model.symbols import MONTH_CODES
from engines.model.ticks import Tick

DATED_TYPES: dict[str, type[Event]] = {
    kind.type: kind
    for kind in (
        *(events.Close, events.Rate, events.Member, events.Fixing, events.Decision, events.Restatement),
        *(events.Dividend, events.Split, events.Rights, events.Delisting, events.Insolvency),
        *(events.Bond, events.Evaluation, events.Call, events.Flat, events.Default),
        *(events.Exchange, events.DistressedExchange, events.Cancel, events.LostTicks, events.FirstNotice),
    )
}
TICK_TYPES = frozenset(("trade", "quote"))
FIELDS_OF = {name: {field.name for field in dataclasses.fields(kind)} for name, kind in DATED_TYPES.items()}
FIELDS_OF["member"] = FIELDS_OF["member"] - {"packed"} | MEMBER_TEXTS | MEMBER_NUMBERS
FIELDS_OF["cancel"] = FIELDS_OF["cancel"] - {"since", "until", "stamp"} | {"from", "to"}
FIELDS_OF |= {"clock": {"ts"}} | {name: {"ts", "arrived", "symbol", "price", "bid", "ask"} for name in TICK_TYPES}
FIELDS = frozenset(("type", "seq")).union(*FIELDS_OF.values())
# Output is valid input, and only its fixings count.
SKIPPED_TYPES = frozenset(MESSAGE_TYPES) - {"fixing"}
# The field that gives away a row with no `type`, most telling first.
TELLING_FIELDS = {
    "pool": "member",
    "coupon_pct": "bond",
    "ytw_pct": "evaluation",
    "level": "fixing",
    "close": "close",
    "rate": "rate",
    "price": "trade",
    "bid": "quote",
    "ask": "quote",
}

_PLAIN = re.compile(r"-?(?:[1-9][0-9]{0,40}|0(?!\.0{6}))(?:\.[0-9]{1,40})?")  # a Decimal prints it unchanged
_LEG = rf"[{MONTH_CODES}][0-9]{{1,4}}(?:\^[0-9])?"
_SPREAD = re.compile(rf"\w{{1,8}}{_LEG}(?:[-:/]\w{{0,8}}{_LEG})+|\w+:[A-Z0-9]{{2}} .*{_LEG}.*")


class BadRow(InputError):
    """A row that is rejected. If it is `dated`, every later level would be wrong without it.

    Of a tick, it keeps the `symbol` and the `ts` as far as they could be read.
    """

    def __init__(self, reason: str, *, dated: bool, symbol: str | None = None, ts: int | None = None) -> None:
        super().__init__(reason)
        self.dated, self.symbol, self.ts = dated, symbol, ts


def parse_row(row: Mapping[str, Any]) -> Tick | Event | Clock | None:
    """The one judge of what a row means; every fast reader must agree with it. None is a row to skip."""
    try:
        return _parse(row)
    except BadRow:
        if isinstance(symbol := row.get("symbol"), str) and is_spread(symbol):
            return None  # its price may well be negative, and no index follows it
        raise


def parse_rows(rows: Iterable[Mapping[str, Any]]) -> list[Tick | Event | Clock | None]:
    """Of a caller's own rows, whose values may be numpy's or pandas'."""
    if isinstance(rows, Mapping | str) or not isinstance(rows, Iterable):
        raise InputError(f"rows is {shown(rows)}: should be a list of dicts")
    items = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, Mapping):
            raise InputError(
                f"row {number} is {shown(row)}: should be a dict, as to_dict('records') or to_dicts() give"
            )
        try:
            items.append(parse_row({key: _plain(value) for key, value in row.items()}))
        except BadRow as error:
            error.args = (f"row {number}: {error}",)
            raise
    return items


def _plain(value: object) -> object:
    """A frame's NaN, NaT and NA are its empty cells."""
    if isinstance(value, str | int | None):
        return value
    if str(value) in ("nan", "NaT", "<NA>"):
        return None
    if isinstance(value, np.datetime64):
        return str(value).removesuffix("T00:00:00.000000000").removesuffix("T00:00:00.000000").removesuffix("T00:00:00")
    return str(value) if isinstance(value, np.floating) else value.item() if isinstance(value, np.generic) else value


def is_spread(symbol: str) -> bool:
    """Whether it names two contracts, as `YMH8-YMM8` and `YMH8-M8` do."""
    return bool(_SPREAD.fullmatch(symbol.strip()))


def _parse(row: Mapping[str, Any]) -> Tick | Event | Clock | None:
    given = {key: value for key, value in row.items() if value is not None and value != ""}
    kind = type_of(given) or type_of(row)  # an empty cell still shows what the table holds
    if kind in SKIPPED_TYPES:
        return None
    if kind in DATED_TYPES:
        return _dated(kind, given)
    try:
        if kind == "clock":
            return Clock(_field(given, "ts", parse_instant))
        if kind in TICK_TYPES:
            return _tick(given, quoted="bid" in row or "ask" in row)
    except ValueError as error:
        raise _bad_tick(str(error), given) from None
    reason = f"unknown type {shown(given['type'])}" if kind else "no type, and no field that shows it"
    raise BadRow(reason, dated=True) if given.keys() & {"date", "from"} else _bad_tick(reason, given)


def _bad_tick(reason: str, row: dict[str, Any]) -> BadRow:
    error = BadRow(reason, dated=False)
    with suppress(ValueError):
        error.symbol = _field(row, "symbol", parse_name)
        error.ts = _field(row, "ts", parse_instant)
    return error


def type_of(row: Mapping[str, Any]) -> str | None:
    if row.get("type"):
        return kind.strip().lower() if isinstance(kind := row["type"], str) else shown(kind)
    kind = next((kind for key, kind in TELLING_FIELDS.items() if key in row), None)
    if kind in TICK_TYPES and "ts" not in row and "date" in row:
        return "evaluation" if kind == "quote" else None
    return kind


def to_row(event: Event) -> dict[str, Any]:
    """A JSON object that `parse_row` reads back as the same event."""
    row = {
        "type": event.type,
        **adapter(type(event)).dump_python(event, mode="json", exclude_defaults=True, by_alias=True),
    }
    if isinstance(event, Member):
        row.update(orjson.loads(row.pop("packed", "{}")))
    return row


def from_row(row: Mapping[str, Any]) -> Event:
    """The reverse of `to_row`."""
    return _dated(row["type"], dict(row), STORED)


def _tick(row: dict[str, Any], *, quoted: bool) -> Tick:
    ts, symbol = _field(row, "ts", parse_instant), _field(row, "symbol", parse_name)
    price, bid, ask = (
        to_billionths(_field(row, key, parse_price)) if key in row else 0 for key in ("price", "bid", "ask")
    )
    if not price and "price" in row:
        raise ValueError("price is 0: a trade needs a price")
    if not price and (type_of(row) or ("quote" if quoted else "trade")) == "trade":
        raise ValueError("price is missing")
    arrived = _field(row, "arrived", parse_instant) if "arrived" in row else 0
    return Tick(ts, symbol, price, bid, ask, arrived if arrived > ts else 0)


def _dated(kind: str, row: dict[str, Any], context: str | None = None) -> Event:
    if kind == "fixing" and "seq" in row:
        row.pop("ts", None)  # a published fixing's own time, not the moment that it became known
    try:
        if kind == "member":
            row["packed"] = _figures(row)
        if kind == "cancel" and "stamp" not in row:
            row["stamp"] = str(_field(row, "ts", parse_instant)) if "ts" in row else "none"
        event: Event = adapter(DATED_TYPES[kind]).validate_python(row, context=context)
    except ValueError as error:
        reason = describe(error) if isinstance(error, ValidationError) else str(error)
        subject = row.get("index") or row.get("symbol")
        where = (f" of {shown(subject)}" if subject else "") + (f" on {shown(row['date'])}" if "date" in row else "")
        raise BadRow(f"{kind}{where}: {reason}", dated=True) from None
    return event


def _figures(row: dict[str, Any]) -> str:
    texts = {key: _field(row, key, parse_name) for key in MEMBER_TEXTS.intersection(row)}
    numbers = {
        key: text if type(text := row[key]) is str and _PLAIN.fullmatch(text) else _spelled(row, key)
        for key in MEMBER_NUMBERS.intersection(row)
    }
    return orjson.dumps(texts | numbers, option=orjson.OPT_SORT_KEYS).decode()


def _spelled(row: dict[str, Any], key: str) -> str:
    """Return a figure as text. `str` would take the case of an exponent's E from the thread's context."""
    return WIDE.to_sci_string(_field(row, key, parse_number))


def _field(row: dict[str, Any], key: str, parse: Any) -> Any:
    if key not in row:
        raise ValueError(f"{key} is missing")
    return parsed(key, parse, row[key])
