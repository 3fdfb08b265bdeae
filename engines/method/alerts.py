"""What the life cycle tells people: doubts, news that is too late, and notices about a day."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.table import NO_ROWS, Ints, Mask, Rows, among, once_each
from engines.basics.times import NEVER, day_of
from engines.method import doubts
from engines.method.doubts import Doubt
from engines.method.news import News
from engines.method.progress import Progress
from engines.method.protocol import Context
from engines.method.rules import TableRules
from engines.method.timetable import day_from
from engines.model.events import Action, Dated, Fixing, LostTicks
from engines.model.messages import DOUBTS, Alert, AlertKind


class Refused:
    """Counts the events that come too late for each row, and keeps the first."""

    def __init__(self, size: int) -> None:
        self._size, self._events = size, dict[int, Dated | Fixing]()  # by their order
        self._counts = self._firsts = NO_ROWS  # by row, once there is any

    def add(self, news: News) -> None:
        if not len(news.rows):
            return
        if not self._events:
            self._counts, self._firsts = np.zeros(self._size, np.int64), np.full(self._size, NEVER)
        self._events |= zip(news.order, news.events, strict=True)
        np.add.at(self._counts, news.rows, 1)
        np.minimum.at(self._firsts, news.rows, np.array(news.order)[news.which])

    def named(self) -> Iterator[tuple[int, str]]:
        for row in self._counts.nonzero()[0].tolist():
            first, others = self._events[self._firsts[row]], self._counts.item(row) - 1
            subject = first.index if isinstance(first, Fixing) else first.symbol.strip()
            yield row, f"the {first.type} of {subject} for {first.date}" + (f", and {others:,} more," if others else "")


class Alerts:
    def __init__(self, rules: TableRules, progress: Progress, context: Context) -> None:
        self._rules, self._progress, self._context = rules, progress, context

    def say(self, row: int, kind: AlertKind, text: str) -> None:
        """Alert each index of a row that has not ended for good."""
        ended = self._progress.ended.get(row, ())
        self._context.out.alerts += [Alert(kind, index, text) for index in self._rules.ids(row) if index not in ended]

    def too_late(self, row: int, what: str) -> None:
        self.say(row, "too_late", f"{what} came too late and changes nothing; restate to correct what was published")

    def ticks_too_late(self, row: int, symbol: str, day: date) -> None:
        if self._is_new(row, day, "too_late", symbol):
            self.too_late(row, f"a tick of {symbol} for {day}")

    def note_doubts(self, rows: Rows, days: Ints, closes: Mask, *, fixed: bool) -> None:
        """Find the doubts about a day, flag the rows with them, and raise those that are new."""
        if self._context.legacy or not len(rows):
            return
        progress = self._progress
        progress.doubts[rows] = 0
        for row, found in self._rules.doubts(rows, days, closes, fixed=fixed):
            progress.doubts[row] = sum({1 << DOUBTS.index(doubt.kind) for doubt in found})
            self._raise(row, found, day_from((progress.last_day if fixed else progress.next_day)[row]))

    def hear_doubts(self, news: News) -> None:
        """Raise at once the doubts that news shows by itself, even before their day."""
        rules, progress = self._rules, self._progress
        for event, row in news.pairs() if news.is_of(Action | LostTicks) else ():
            terms = rules.definition(row).terms
            if isinstance(event, LostTicks):
                day = day_of(int(progress.now[row]), terms.timezone)
                if rules.follows(row, event.symbol, day):
                    self._raise(row, doubts.lost_ticks([event]), day)
                continue
            day = terms.business_days.following(event.date)
            if day.toordinal() > progress.last_day[row] and rules.follows(row, event.symbol, day):
                actions = self._context.market.actions(event.symbol, event.date - ONE_DAY, day)
                self._raise(row, doubts.second_action(actions), day)

    def give_notices(self, rows: Rows, days: Ints) -> None:
        """Say what people should know of a day that has been fixed for the first time."""
        rules = self._rules
        self._context.out.alerts += rules.notices(rows)
        is_unknown = once_each(self._lacks_holidays, rules.timetable.model_of[rows], days, kind=np.bool_)
        for row in () if self._context.legacy else rows[is_unknown].tolist():
            calendar, year = rules.definition(row).terms.calendar, day_from(self._progress.last_day[row]).year
            if self._is_new(row, date(year, 12, 31), "calendar", ""):
                self.say(
                    row, "calendar", f"the calendar {calendar} has no holidays for {year}: list them in `holidays`"
                )
        for row in rules.rebased(rows):
            terms, day = rules.definition(row).terms, day_from(self._progress.last_day[row])
            self.say(row, "rebased", f"starts at {terms.base_level} on {day}, not on its base date {terms.base_date}")

    def forget_earlier_days(self, rows: Rows) -> None:
        """Forget what has been said about the days before each row's last."""
        alerted = self._progress.alerted
        for row in among(rows, alerted):
            last_day = day_from(self._progress.last_day[row])
            if kept := [each for each in alerted.pop(row) if each[0] >= last_day]:
                alerted[row] = kept

    def _lacks_holidays(self, model: int, day: int) -> bool:
        return not self._rules.timetable.models[model].terms.business_days.knows(day_from(day).year)

    def _raise(self, row: int, found: Iterable[Doubt], day: date) -> None:
        for kind, symbol, text in () if self._context.legacy else found:
            if self._is_new(row, day, kind, symbol):
                self.say(row, kind, f"doubt {kind}: on {day}, {text}")

    def _is_new(self, row: int, day: date, kind: str, symbol: str) -> bool:
        said = self._progress.alerted.setdefault(row, [])
        if is_new := (day, kind, symbol) not in said:
            said.append((day, kind, symbol))
        return is_new
