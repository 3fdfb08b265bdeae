"""Moves recorded input to the present, for `feed --now`."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from engines.basics.calendars import Calendar
from engines.basics.times import day_of
from engines.catalog.definitions import Definitions, aliases_of
from engines.leverage.terms import FuturesTerms
from engines.model.events import Event, singly
from engines.model.symbols import Symbols, contract_name, parse_contract
from engines.model.terms import Terms
from engines.model.ticks import Ticks


class TimeShift:
    """The instant `first` becomes `now`, and its day becomes today.

    Later days keep their distance in calendar days, as the ticks do. Earlier ones keep it in Business Days, so that
    yesterday's close is still yesterday's. Futures move by as many contracts as the one that is held has moved.
    """

    def __init__(self, definitions: Definitions, first: int, now: int) -> None:
        """The first definition gives the calendar and the time zone."""
        terms = definitions[0].terms if definitions else None
        zone = terms.timezone if terms else "UTC"
        self.calendar = terms.business_days if terms else Calendar("every-day")
        self.shift, self.day, self.today = now - first, day_of(first, zone), day_of(now, zone)
        self._aliases = aliases_of(definitions)
        self._months = {
            root: _held_month(each.on(self.today), self.today) - _held_month(each.on(self.day), self.day)
            for each in definitions
            if (root := each.terms.contract_root)
        }
        self._earlier = [(self.day, self.today)]  # pairs of Business Days, going back

    def moved(self, day: date) -> date:
        if day >= self.day:
            return day + (self.today - self.day)
        while self._earlier[-1][0] > day:
            old, new = self._earlier[-1]
            self._earlier.append((self.calendar.shift(old, -1), self.calendar.shift(new, -1)))
        old, new = self._earlier[bisect_left(self._earlier, -day.toordinal(), key=lambda pair: -pair[0].toordinal())]
        return new if old == day else new + timedelta(days=1)

    def symbol(self, name: str, year: int) -> str:
        match parse_contract(self._aliases.canonical(name, year), year):
            case (root, contract_year, month) if root in self._months:
                new_year, new_month = divmod(12 * contract_year + month - 1 + self._months[root], 12)
                return contract_name(root, new_year, new_month + 1)
        return name

    def events(self, events: Iterable[Event]) -> list[Event]:
        return [self._event(single) for event in events for single in singly(event)]

    def ticks(self, batches: Iterable[Ticks], symbols: Symbols) -> Iterator[Ticks]:
        for batch in batches:
            used, numbers = np.unique(batch.symbol, return_inverse=True)
            moved = [symbols.number(self.symbol(symbols.names[number], self.day.year)) for number in used.tolist()]
            arrived = None if batch.arrived is None else batch.arrived + self.shift
            yield batch._replace(ts=batch.ts + self.shift, arrived=arrived, symbol=np.array(moved, np.int32)[numbers])

    def _event(self, event: Event) -> Event:
        values: dict[str, Any] = {field.name: getattr(event, field.name) for field in fields(event)}
        changes: dict[str, Any] = {name: self.moved(day) for name, day in values.items() if isinstance(day, date)}
        changes |= {name: values[name] + self.shift for name in ("ts", "since", "until") if values.get(name)}
        if values.get("symbol"):
            changes["symbol"] = self.symbol(values["symbol"], (values.get("date") or self.day).year)
        if values.get("steps"):
            changes["steps"] = tuple((self.moved(day), coupon) for day, coupon in values["steps"])
        return replace(event, **changes)


def _held_month(terms: Terms, day: date) -> int:
    """In months since year 0. It is 0 where events give the notice dates, since those move in place of the names."""
    contract = terms.schedule.held(day, {}) if isinstance(terms, FuturesTerms) else None
    return 12 * contract.year + contract.month if contract else 0
