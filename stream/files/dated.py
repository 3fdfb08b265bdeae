"""The dated events of all files, checked against each other."""

from collections.abc import Callable, Hashable

from engines.basics.errors import InputError
from engines.model.events import Bond, Close, DailyColumns, Evaluation, Event, Member, Rate, Split, singly
from engines.model.rows import to_row
from engines.model.symbols import Aliases
from stream.base.arrays import Integers
from stream.files.daily import DailyColumnsBuilder
from stream.files.reader import Settlement

MANY = 2000  # from this many closes or evaluations on, they stay in columns and do not become objects


class DatedEvents:
    """A row's place is the count of all lines before it, in all files. `where` gives its file and line."""

    def __init__(self, aliases: Aliases, where: Callable[[int], str]) -> None:
        self._aliases, self._where = aliases, where
        self._daily = {
            "close": DailyColumnsBuilder("close", aliases),
            "evaluation": DailyColumnsBuilder("evaluation", aliases),
        }
        self._events: list[tuple[int, Event]] = []
        self._single: dict[Hashable, tuple[int, Event]] = {}  # rates, members and bonds, to find duplicates
        self._settlements: dict[Hashable, tuple[int, Settlement]] = {}

    def add_columns(self, columns: DailyColumns, places: Integers) -> None:
        self._daily[columns.kind].add_columns(columns, places)

    def add(self, event: Event, place: int) -> None:
        if isinstance(event, Settlement):
            known = self._settlements.get((event.symbol, event.date))
            if known is None or event.rank >= known[1].rank:
                self._settlements[event.symbol, event.date] = place, event
        elif event.ts is None and isinstance(event, Close | Evaluation):
            self._daily[event.type].add(event, place)
        elif event.ts is not None or not isinstance(event, Rate | Member | Bond) or self._is_new(event, place):
            self._events.append((place, event))

    def finish(self) -> tuple[list[Event], list[str]]:
        """The events in the order of the input, and warnings."""
        for place, settlement in self._settlements.values():
            self._daily["close"].add(settlement, place)
        warnings = []
        splits = {event: place for place, event in self._events if isinstance(event, Split)}
        for daily in self._daily.values():
            columns, places = daily.finish(self._where)
            if len(places) >= MANY:
                self._events.append((int(places[0]), columns))
            else:
                self._events += zip(places.tolist(), singly(columns), strict=True)
            for split, closes in daily.adjusted(columns, list(splits)) if columns.kind == "close" else ():
                warnings.append(
                    f"{self._where(splits[split])}: the closes of {split.symbol} look already adjusted for its split "
                    f"on {split.date} ({closes}), which would then count twice; give unadjusted closes"
                )
        return [event for _, event in sorted(self._events, key=lambda placed: placed[0])], warnings

    def _is_new(self, event: Rate | Member | Bond, place: int) -> bool:
        day = None if isinstance(event, Bond) else event.date
        symbol = self._aliases.canonical(event.symbol, day.year) if day else event.symbol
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
