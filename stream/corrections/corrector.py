"""Applies restatements to a replay's input, on its way to the calculator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from engines.basics.times import BEGINNING, DAY, day_of, midnight
from engines.calculator import Calculator
from engines.catalog.definitions import Definitions
from engines.model.events import MAX_NAME, Cancel, Close, DailyColumns, Dated, Decision, Event, Fixing, singly
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import Ticks
from stream.corrections.items import AddTick, Corrections, Item, Key, Redefine, Replace, SetFixing, TickSpan, Withdraw

T = TypeVar("T", bound=Item)


class Corrector:
    """It takes the restatements in their order, and counts what each correction matches."""

    def __init__(self, restatements: Sequence[Corrections], aliases: Aliases) -> None:
        self._restatements, self._aliases = restatements, aliases
        self._spans = [item for each in restatements for item in _of(TickSpan, each)]
        self.cancels = [item.event for item in self._spans if not item.admits]
        self.added = [item for each in restatements for item in _of(AddTick, each)]

    def definitions(self, definitions: Definitions, after: int) -> Definitions:
        later = (each for each in self._restatements if after < each.until)
        right = {item.definition.id: item.definition for each in later for item in _of(Redefine, each)}
        return [right.get(definition.id, definition) for definition in definitions]

    def ticks(self, read: Callable[[], Iterator[Ticks]], symbols: Symbols) -> Iterator[Ticks]:
        """Cancelled ticks stay, since the calculator takes them out."""
        earlier = read() if any(item.admits for item in self._spans) else ()
        admitted = [batch.rows(self._admitted(batch, symbols)) for batch in earlier]
        self._admitted(added := self._added(symbols), symbols)  # a later restatement may cancel them
        extra = Ticks.joined([*admitted, added]).as_if_on_time()
        for batch in (batch for batch in read() if batch.size):
            due, extra = extra.cut(int(batch.known[-1]))
            moved = self._admitted(batch, symbols)
            yield Ticks.joined([batch.rows(~moved), due]).in_order() if due.size or moved.any() else batch
        yield extra

    def events(self, events: Sequence[Event], calculator: Calculator) -> list[Event]:
        """It also tells the calculator what must stay withdrawn, should the feed send it again."""
        corrected, removed, decisions = list(events), list[Dated](), list[Event]()
        for restatement in self._restatements:
            corrected = self._replaced(corrected, restatement, removed)
            for item in _of(SetFixing, restatement):
                corrected = _with_fixing(corrected, item, restatement)
            for withdrawal in _of(Withdraw, restatement):
                withdrawal.matches += sum(isinstance(e, Decision) and e.id == withdrawal.id for e in events)
                decisions.append(_decision(f"withdraw {withdrawal.id}", "withdraw", withdraws=withdrawal.id))
        right = {self._plain(item.event) for each in self._restatements for item in _of(Replace, each) if item.event}
        right &= {self._plain(event) for event in corrected if isinstance(event, Dated)} if right else set()
        calculator.correct(
            (each for each in removed if self._plain(each) not in right), self._added(calculator.symbols)
        )
        return [*decisions, *corrected, *self.cancels]

    def place_of(self, kind: str, symbol: str, day: date) -> str | None:
        """The file and line of an event's correction, if it has one."""
        items = (item for each in reversed(self._restatements) for item in _of(Replace, each) if not item.admits)
        return next((item.place for item in items if self._key(*item.key) == self._key(kind, symbol, day)), None)

    def _added(self, symbols: Symbols) -> Ticks:
        return Ticks.of((item.tick for item in self.added), symbols).in_order()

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

    def _replaced(self, events: list[Event], restatement: Corrections, removed: list[Dated]) -> list[Event]:
        by_key: dict[Key, list[Replace]] = {}
        for item in _of(Replace, restatement):
            by_key.setdefault(self._key(*item.key), []).append(item)
        kept, first_known = list[Event](), dict[Key, int | None]()
        for event in events:
            if isinstance(event, DailyColumns):
                kept.append(self._without(event, by_key, removed))
            elif (event.ts or BEGINNING) >= restatement.until or not (matching := self._matching(event, by_key)):
                kept.append(event)
            elif all(item.admits for item in matching):
                in_time = _known_from(matching[0].key, event.ts, events)
                kept.append(replace(event, ts=in_time) if event.ts else event)
                matching[0].matches += bool(event.ts and in_time != event.ts)
            elif isinstance(event, Dated):  # a cancel that was sent live goes too, or it would withdraw the replacement
                removed.append(event)
                for item in matching:
                    first_known.setdefault(self._key(*item.key), event.ts)
                    item.matches += 1
        for key, replacements in by_key.items():
            ts = _known_from(key, first_known.get(key), events)
            kept += [replace(item.event, ts=ts) for item in replacements if item.event]
        return kept

    def _matching(self, event: Event, by_key: Mapping[Key, list[Replace]]) -> list[Replace]:
        if not isinstance(event, Dated | Cancel):
            return []
        kind = event.what if isinstance(event, Cancel) else event.type
        items = by_key.get(self._key(kind, event.symbol, event.date), ()) if kind and event.date else ()
        return [item for item in items if item.id in (None, getattr(event, "id", None))]

    def _without(self, columns: DailyColumns, by_key: Mapping[Key, list[Replace]], removed: list[Dated]) -> Event:
        keep = np.ones(len(columns.day), np.bool_)
        for day in {day for kind, _, day in by_key if kind == columns.kind}:
            for row in np.flatnonzero(columns.day == day.toordinal()).tolist():
                for item in by_key.get(self._key(columns.kind, columns.names[columns.symbol[row]], day), ()):
                    keep[row], item.matches = item.admits, item.matches + (not item.admits)
        removed += [event for event in singly(columns.rows(~keep)) if isinstance(event, Dated)]
        return columns if keep.all() else columns.rows(keep)

    def _key(self, kind: str, symbol: str, day: date) -> Key:
        return kind, self._aliases.canonical(symbol, day.year), day

    def _plain(self, event: Dated) -> Dated:
        """Equal for two events that the market takes for the same."""
        same = replace(event, symbol=self._aliases.canonical(event.symbol, event.date.year))
        return replace(same, currency=None) if isinstance(same, Close) else same


def within(ticks: Ticks, cancel: Cancel, symbols: Symbols, aliases: Aliases) -> NDArray[np.bool_]:
    """Which ticks are of a cancel's symbol and span."""
    found: NDArray[np.bool_] = (ticks.ts >= (cancel.since or 0)) & (ticks.ts <= (cancel.until or 0))
    if found.any():
        year = day_of(cancel.since or 0).year
        wanted = aliases.canonical(cancel.symbol, year)
        found &= np.array([aliases.canonical(name, year) == wanted for name in symbols.names])[ticks.symbol]
    return found


def _of(kind: type[T], restatement: Corrections) -> list[T]:
    return [item for item in restatement.items if isinstance(item, kind)]


def _with_fixing(events: list[Event], item: SetFixing, restatement: Corrections) -> list[Event]:
    right = item.event
    starts = [e for e in events if isinstance(e, Fixing) and e.index == right.index]
    starts = [start for start in starts if (start.ts or BEGINNING) < restatement.until]
    if starts and right.date <= max(start.date for start in starts if start.ts == starts[0].ts):
        item.matches += 1
        return [*(e for e in events if not any(e is start for start in starts)), replace(right, ts=starts[0].ts)]
    name = f"{restatement.id} {right.date} {right.index}"
    return [*events, _decision(name, "set_fixing", index=right.index, date=right.date, level=right.level)]


def _decision(name: str, action: Any, **fields: Any) -> Decision:
    return Decision(id=name[:MAX_NAME], action=action, author="restatement", reason="restated", **fields)


def _known_from(key: Key, first_known: int | None, events: Sequence[Event]) -> int | None:
    """The `ts` of a replacement: early enough to count on its day, but not before an index's starting fixing."""
    starts = [event.ts for event in events if isinstance(event, Fixing) and event.ts and event.date >= key[2]]
    in_time = max([midnight(key[2], "UTC") - DAY, *starts[:1]])
    return min(first_known, in_time) if first_known is not None else in_time if starts else None
