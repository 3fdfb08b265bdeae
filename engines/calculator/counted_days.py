"""Keeps past Business Days as they were counted, although a new release of `holidays` may count them otherwise."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date

from engines.basics.calendars import named_holidays
from engines.basics.errors import listed
from engines.basics.stored import JsonObject
from engines.model.messages import Alert
from engines.model.terms import Definition, Terms

_NONE: tuple[set[date], set[date]] = set(), set()


class CountedDays:
    def __init__(self, recorded: list[JsonObject]) -> None:
        """`recorded` is a snapshot's."""
        # By calendar: the days that were counted as holidays and no longer are, and the reverse.
        self._moved: dict[str, tuple[set[date], set[date]]] = {}
        for calendar in recorded:
            first, last, *days = map(date.fromisoformat, (calendar["from"], calendar["to"], *calendar["holidays"]))
            then, now = set(days), named_holidays(calendar["name"], first, last)
            if then != now:
                self._moved[calendar["name"]] = then - now, now - then

    def kept(self, definitions: Iterable[Definition[Terms]], alerts: list[Alert]) -> Iterator[Definition[Terms]]:
        """The definitions with those days as they were. Each that this concerns gets an alert."""
        for definition in definitions:
            terms = definition.terms
            holidays, extra_days = self._moved.get(terms.calendar, _NONE)
            if not (self._moved and (moved := (holidays | extra_days) - terms.holidays - terms.extra_days)):
                yield definition
                continue
            text = f"the calendar {terms.calendar} has changed for {listed(sorted(map(str, moved)))}"
            alerts.append(Alert("calendar", definition.id, f"{text}; past days stay as they were counted"))
            days = {"holidays": terms.holidays | holidays & moved, "extra_days": terms.extra_days | extra_days & moved}
            first, *later = (type(each).model_validate(each.model_dump() | days) for each in definition.versions())
            amended = (day for day, _ in definition.amendments)
            yield replace(definition, terms=first, amendments=tuple(zip(amended, later, strict=True)))

    def snapshot(self, spans: Iterable[tuple[str, date, date]]) -> list[JsonObject]:
        """Each named calendar's holidays, over all the days that some index has counted on it."""
        whole: dict[str, tuple[date, date]] = {}
        for name, first, last in spans:
            earliest, latest = whole.get(name, (first, last))
            whole[name] = min(first, earliest), max(last, latest)
        recorded = []
        for name, (first, last) in sorted(whole.items()):
            holidays, extra_days = self._moved.get(name, _NONE)
            days = (named_holidays(name, first, last) | {day for day in holidays if first <= day}) - extra_days
            recorded.append({"name": name, "from": first, "to": last, "holidays": sorted(days)})
        return recorded
