"""The dated events of all files, checked against each other."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

from engines.basics.errors import InputError, shown
from engines.basics.times import day_of
from engines.model.events import (
    Action,
    Bond,
    Cancel,
    Close,
    DailyColumns,
    Delisting,
    Evaluation,
    Event,
    FirstNotice,
    Insolvency,
    Member,
    Rate,
    Split,
    singly,
)
from engines.model.rows import to_row
from engines.model.symbols import Aliases, identify
from stream.base.arrays import Integers
from stream.files import sense
from stream.files.daily import DailyColumnsBuilder
from stream.files.reader import Settlement

MANY = 2000  # from this many closes or evaluations on, they stay in columns and do not become objects

_Single = Rate | Member | Bond | FirstNotice  # two that differ contradict each other


def year_of(event: Event, otherwise: int) -> int:
    """The year that settles which contract its symbol names."""
    if day := getattr(event, "date", None):
        return int(day.year)
    instant = event.since if isinstance(event, Cancel) else event.ts
    return otherwise if instant is None else day_of(instant).year


class DatedEvents:
    """A row's place is the count of all lines before it, in all files. `where` gives its file and line."""

    def __init__(self, aliases: Aliases, where: Callable[[int], str]) -> None:
        self._aliases, self._where = aliases, where
        self._daily = {
            "close": DailyColumnsBuilder("close", aliases),
            "evaluation": DailyColumnsBuilder("evaluation", aliases),
        }
        self._events: list[tuple[int, Event]] = []
        self._single: dict[Hashable, tuple[int, Event]] = {}  # to find duplicates
        self._settlements: dict[Hashable, tuple[int, Settlement]] = {}
        self._beside_closes: dict[Hashable, tuple[int, Action]] = {}

    def add_columns(self, columns: DailyColumns, places: Integers) -> None:
        self._daily[columns.kind].add_columns(columns, places)

    def add(self, event: Event, place: int, *, is_beside_close: bool = False) -> None:
        if isinstance(event, Action) and is_beside_close:
            other_place, other = self._beside_closes.setdefault(self._action_key(event), (place, event))
            if replace(other, symbol=event.symbol) != event:
                raise InputError(
                    f"{self._where(place)}: the {event.type} of {event.symbol} on {event.date} is another than in "
                    f"{self._where(other_place)}. Remove one"
                )
        elif isinstance(event, Settlement):
            known = self._settlements.get((event.symbol, event.date))
            if known is None or event.rank >= known[1].rank:
                self._settlements[event.symbol, event.date] = place, event
        elif event.ts is None and isinstance(event, Close | Evaluation):
            self._daily[event.type].add(event, place)
        elif event.ts is not None or not isinstance(event, _Single) or self._is_new(event, place):
            self._events.append((place, event))

    def finish(self) -> tuple[list[Event], list[str]]:
        """The events in the order of the input, and warnings."""
        for place, settlement in self._settlements.values():
            self._daily["close"].add(settlement, place)
        warnings = list(self._shared_ids())
        for daily in self._daily.values():
            columns, places = daily.finish(self._where)
            if len(places) >= MANY:
                self._events.append((int(places[0]), columns))
            else:
                self._events += zip(places.tolist(), singly(columns), strict=True)
            if columns.kind == "close":
                gone = (e for _, e in self._events if isinstance(e, Insolvency | Delisting))
                ended = {daily.number(event.symbol, event.date.year) for event in gone}
                warnings += self._take_actions_beside(closes := daily.closes(columns, places))
                warnings += sense.of_closes(closes, self._standing_splits(), ended, self._where)
        return [event for _, event in sorted(self._events, key=lambda placed: placed[0])], warnings

    def _take_actions_beside(self, closes: sense.Closes) -> list[str]:
        """Each counts once, though downloads overlap, it may have a row of its own, and closes may allow for it."""
        own_rows = {self._action_key(event) for _, event in self._events if isinstance(event, Action)}
        placed = [each for key, each in self._beside_closes.items() if key not in own_rows]
        adjusted = {
            split.symbol: f"{self._where(place)}: the splits of {split.symbol} are not read, since its closes already "
            f"allow for that of {split.date} ({verdict[1]})"
            for place, split in placed
            if isinstance(split, Split) and (verdict := closes.judge(split)) and verdict[0] == "adjusted"
        }
        self._events += [(place, a) for place, a in placed if not (isinstance(a, Split) and a.symbol in adjusted)]
        return list(adjusted.values())

    def _action_key(self, action: Action) -> Hashable:
        return action.type, self._aliases.canonical(action.symbol, action.date.year), action.date

    def _standing_splits(self) -> dict[Split, int]:
        """With their places. One that is replaced or withdrawn says nothing about the closes."""
        by_symbol: dict[str, dict[Split, int]] = {}
        news = [(event.ts or 0, place, event) for place, event in self._events if isinstance(event, Split | Cancel)]
        for _, place, event in sorted(news, key=lambda known: known[:2]):
            splits = by_symbol.setdefault(self._aliases.canonical(event.symbol, year_of(event, 2000)), {})
            for gone in [split for split in splits if _ends(event, split)]:
                del splits[gone]
            if isinstance(event, Split):
                splits[event] = place
        return {split: place for splits in by_symbol.values() for split, place in splits.items()}

    def _shared_ids(self) -> Iterator[str]:
        """A column `id` may hold the instrument's id, and then all of its actions but one would be lost."""
        first: dict[Hashable, tuple[int, Action]] = {}
        for place, event in self._events:
            if isinstance(event, Action) and event.id and event.ts is None:
                other_place, other = first.setdefault((event.type, event.symbol, event.id), (place, event))
                if other.date != event.date:
                    yield (
                        f"{self._where(place)}: this {event.type} of {event.symbol} replaces that of {other.date} in "
                        f"{self._where(other_place)}, since both have the id {shown(event.id)}; if they are two "
                        "actions, give each its own id, or leave the column out with --column id="
                    )
                    return

    def _is_new(self, event: _Single, place: int) -> bool:
        day = None if isinstance(event, Bond) else event.date
        symbol = self._aliases.canonical(event.symbol, day.year) if day else event.symbol
        if isinstance(event, FirstNotice):  # its date is its figure
            symbol, day = identify(event.symbol, event.date.year).keys[-1].lstrip(), None
        key = (event.type, symbol, day, event.pool if isinstance(event, Member) else None)
        if key not in self._single:
            self._single[key] = place, event
            return True
        other_place, other = self._single[key]
        here, there = self._where(place), self._where(other_place)
        if isinstance(event, Member):
            raise InputError(f"{here}: {symbol} is in the pool {event.pool} twice on {day}; it is also in {there}")
        ours, theirs = to_row(event), to_row(other)
        for name in sorted((ours.keys() | theirs.keys()) - {"symbol"}):
            if getattr(event, name) != getattr(other, name):
                raise InputError(
                    f"{here}: the {name} of {symbol}{f' on {day}' if day else ''} is {ours.get(name, 'not given')}, "
                    f"but {theirs.get(name, 'not given')} in {there}. Remove one, or give a correction the ts at "
                    "which it became known"
                )
        return False


def _ends(event: Split | Cancel, earlier: Split) -> bool:
    if isinstance(event, Split):
        return event.id is not None and event.id == earlier.id
    return (event.what, event.date) == (earlier.type, earlier.date) and event.id in (None, earlier.id)
