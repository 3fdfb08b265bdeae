"""Corrections to an input: replaced or cancelled dated events, and ticks that are cancelled or admitted."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.numbers import trimmed
from engines.basics.times import DAY, day_of, midnight, rfc3339
from engines.model.events import WITHDRAWABLE, Action, Cancel, DailyColumns, Dated, Event, Fixing
from engines.model.rows import parse_row, to_row
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import Ticks
from stream.files import ReadOptions
from stream.files.headings import find_fields, folded
from stream.files.rows import read_rows

Key = tuple[str, str, date]  # type, symbol and day


@dataclass
class TickSpan:
    """Cancels a symbol's ticks, or admits those that came late as if they had been on time."""

    place: str
    event: Cancel
    admits: bool
    matches: int = 0

    def row(self) -> dict[str, Any]:
        span = {"from": rfc3339(self.event.since or 0), "to": rfc3339(self.event.until or 0)}
        return {"type": "admit" if self.admits else "cancel", "symbol": self.event.symbol} | span


@dataclass
class Replace:
    """Replaces all events of one type, symbol and day. With no `event`, it cancels them."""

    place: str
    key: Key
    event: Dated | None
    id: str | None = None  # of the one action that a cancel names
    matches: int = 0

    def row(self) -> dict[str, Any]:
        if self.event is None:
            row = {"type": "cancel", "what": self.key[0], "symbol": self.key[1], "date": self.key[2].isoformat()}
            return row | {"id": self.id} if self.id else row
        figures = {name: getattr(self.event, name) for name in self.event.__dataclass_fields__}
        same = {name: trimmed(value) for name, value in figures.items() if isinstance(value, Decimal)}
        return to_row(replace(self.event, **same))  # type: ignore[arg-type]


@dataclass
class Corrections:
    """The corrections of one restatement."""

    items: list[TickSpan | Replace]
    reasons: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """JSON Lines, the same however the file was spelled or ordered."""
        return "\n".join(sorted({orjson.dumps(item.row()).decode() for item in self.items}))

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
        single: dict[Key, Replace] = {}
        for item in (item for item in corrections.items if isinstance(item, Replace)):
            other = single.setdefault(item.key, item)
            if other.event != item.event and not isinstance(item.event, Action):  # a day may have several actions
                raise InputError(f"{item.place}: it contradicts {other.place}")
        return corrections

    @classmethod
    def read(cls, path: Path, options: ReadOptions) -> "Corrections":
        corrections = cls.parse(read_rows(path, options, _fields, "corrections, such as type, symbol and date"))
        if not corrections.items:
            raise InputError(f"{path}: it holds no correction")
        return corrections

    @classmethod
    def from_text(cls, text: str) -> "Corrections":
        return cls.parse((f"restatement {_id(text)}", json.loads(line)) for line in text.splitlines())


class Corrector:
    """Applies restatements in their order, and counts what each correction matches."""

    def __init__(self, restatements: Sequence[Corrections], aliases: Aliases) -> None:
        self._restatements, self._aliases = restatements, aliases
        self._spans = [item for each in restatements for item in each.items if isinstance(item, TickSpan)]

    def ticks(self, read: Callable[[], Iterator[Ticks]], symbols: Symbols) -> Iterator[Ticks]:
        """Cancelled ticks stay, since the calculator takes them out."""
        earlier = read() if any(item.admits for item in self._spans) else ()
        admitted = Ticks.joined([batch.rows(self._admitted(batch, symbols)) for batch in earlier]).as_if_on_time()
        for batch in (batch for batch in read() if batch.size):
            due, admitted = admitted.cut(int(batch.known[-1]))
            moved = self._admitted(batch, symbols)
            yield Ticks.joined([batch.rows(~moved), due]).in_order() if due.size or moved.any() else batch

    def events(self, events: Sequence[Event]) -> list[Event]:
        corrected = list(events)
        for restatement in self._restatements:
            corrected = self._replaced(corrected, [item for item in restatement.items if isinstance(item, Replace)])
        return corrected + [item.event for item in self._spans if not item.admits]

    def place_of(self, kind: str, symbol: str, day: date) -> str | None:
        """The file and line of an event's correction, if it has one."""
        items = (item for each in reversed(self._restatements) for item in each.items if isinstance(item, Replace))
        return next((item.place for item in items if self._key(*item.key) == self._key(kind, symbol, day)), None)

    def _admitted(self, ticks: Ticks, symbols: Symbols) -> NDArray[np.bool_]:
        """It also counts what each span matches."""
        admitted = np.zeros(ticks.size, np.bool_)
        for item in self._spans:
            matching = within(ticks, item.event, symbols, self._aliases)
            if item.admits:
                matching &= ticks.known > ticks.ts
                admitted |= matching
            item.matches += int(matching.sum())
        return admitted

    def _replaced(self, events: list[Event], items: list[Replace]) -> list[Event]:
        by_key: dict[Key, list[Replace]] = {}
        for item in items:
            by_key.setdefault(self._key(*item.key), []).append(item)
        kept, first_known = list[Event](), dict[Key, int | None]()
        for event in events:
            if isinstance(event, DailyColumns):
                kept.append(self._without(event, by_key))
            elif isinstance(event, Dated | Cancel) and (matching := self._matching(event, by_key)):
                # A cancel that was sent live goes too, or it would withdraw the replacement.
                for item in matching if isinstance(event, Dated) else ():
                    first_known.setdefault(self._key(*item.key), event.ts)
                    item.matches += 1
            else:
                kept.append(event)
        for key, replacements in by_key.items():
            ts = _known_from(key, first_known.get(key), events)
            kept += [replace(item.event, ts=ts) for item in replacements if item.event]
        return kept

    def _matching(self, event: Dated | Cancel, by_key: Mapping[Key, list[Replace]]) -> list[Replace]:
        kind = event.what if isinstance(event, Cancel) else event.type
        items = by_key.get(self._key(kind, event.symbol, event.date), ()) if kind and event.date else ()
        return [item for item in items if item.id in (None, getattr(event, "id", None))]

    def _without(self, columns: DailyColumns, by_key: Mapping[Key, list[Replace]]) -> DailyColumns:
        keep = np.ones(len(columns.day), np.bool_)
        for day in {day for kind, _, day in by_key if kind == columns.kind}:
            for row in np.flatnonzero(columns.day == day.toordinal()).tolist():
                for item in by_key.get(self._key(columns.kind, columns.names[columns.symbol[row]], day), ()):
                    keep[row], item.matches = False, item.matches + 1
        return columns if keep.all() else columns.rows(keep)

    def _key(self, kind: str, symbol: str, day: date) -> Key:
        return kind, self._aliases.canonical(symbol, day.year), day


def _known_from(key: Key, first_known: int | None, events: Sequence[Event]) -> int | None:
    """The `ts` of a replacement: early enough to count on its day, but not before an index's starting fixing."""
    starts = [event.ts for event in events if isinstance(event, Fixing) and event.ts and event.date >= key[2]]
    in_time = max([midnight(key[2], "UTC") - DAY, *starts[:1]])
    return min(first_known, in_time) if first_known is not None else in_time if starts else None


def _id(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:12]


def _fields(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    fields = find_fields(headings, chosen)
    fields |= {name: column for column, name in enumerate(map(folded, headings)) if name in ("from", "to", "what")}
    return fields if "symbol" in fields and fields.keys() & {"date", "from"} else {}


def within(ticks: Ticks, cancel: Cancel, symbols: Symbols, aliases: Aliases) -> NDArray[np.bool_]:
    """Which ticks are of a cancel's symbol and span."""
    found: NDArray[np.bool_] = (ticks.ts >= (cancel.since or 0)) & (ticks.ts <= (cancel.until or 0))
    if found.any():
        year = day_of(cancel.since or 0).year
        wanted = aliases.canonical(cancel.symbol, year)
        found &= np.array([aliases.canonical(name, year) == wanted for name in symbols.names])[ticks.symbol]
    return found


def _item(place: str, row: dict[str, Any]) -> TickSpan | Replace:
    admits = row.get("type") == "admit"
    if admits and not row.keys() >= {"from", "to"}:
        raise ValueError("admit needs symbol, from and to")
    if "from" in row:
        row = row | {"type": "cancel" if admits else row.get("type", "cancel")}
    ignored = ("ts", "reason", "author") if row.keys() & {"date", "from"} else ()
    match parse_row({key: value for key, value in row.items() if key not in ignored}):
        case Cancel(what=str(what), date=date() as day) as cancel:
            return Replace(place, (what, cancel.symbol, day), None, cancel.id)
        case Cancel() as cancel:
            return TickSpan(place, cancel, admits)
        case Dated() as event:
            return Replace(place, (event.type, event.symbol, event.date), event)
    raise ValueError(f"a correction is a cancel, an admit, or one of {', '.join(kind.type for kind in WITHDRAWABLE)}")
