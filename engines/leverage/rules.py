"""The leverage indices as the life cycle sees them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import numpy as np

from engines.basics.numbers import PARTS
from engines.basics.table import NO_ROWS, Ints, Mask, Rows, absent_from, places, places_among
from engines.leverage.daily import starting
from engines.leverage.daily.corrections import Corrections
from engines.leverage.daily.doubts import doubts_of
from engines.leverage.daily.fixing import Fixings
from engines.leverage.daily.messages import publish_fixings
from engines.leverage.daily.opening import open_days
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import ENDINGS, GOES_ON, REBASED, STALE_RATE, Standings
from engines.leverage.terms import LeverageTerms
from engines.method.doubts import Doubt
from engines.method.life_cycle import LifeCycle
from engines.method.news import News
from engines.method.progress import DecidedColumns, Progress
from engines.method.rules import Endings, Lacks, Policy, Stands, TableRules
from engines.method.timetable import NO_DAY, day_from
from engines.model.events import Action, Close, FirstNotice, Fixing, Rate
from engines.model.terms import Definition

# The columns of a standing that its messages show as they are.
_SHOWN = ("level", "carry", "symbol", "split_due", "flags", "reference", "rate", "dividend", "restrikes", "splits")


class LeverageRules(TableRules):
    legacy = Policy(revised_by=(Close,), revises_in_catch_up=False, takes_early_decisions=False)

    def __init__(self, indices: Indices, corrections: Corrections) -> None:
        self._indices, self._corrections, self._market = indices, corrections, indices.context.market
        self.timetable, self.row_of = indices.timetable, dict(zip(indices.ids, range(len(indices.ids)), strict=True))
        self.cycle = LifeCycle(self, len(indices.ids), indices.context)
        self._is_revised = np.zeros(len(indices.ids), np.bool_)  # whether the last revision changed a standing

    def ids(self, row: int) -> Sequence[str]:
        return (self._indices.ids[row],)

    def definition(self, row: int) -> Definition[LeverageTerms]:
        return self._indices.definitions[row]

    def stands(self, rows: Rows) -> Stands:
        standing, days = self._indices.standing, self._indices.standing.day[rows]
        return Stands(days, days != NO_DAY, self._indices.before.day[rows] != NO_DAY, standing.is_given[rows])

    def first_day(self, row: int) -> date | None:
        return starting.first_day(self._indices, row)

    def idle_reason(self, row: int) -> str:
        terms, day = self.definition(row).terms, self.first_day(row)
        wanted = terms.stock or f"the {terms.underlying} contract that it holds"
        return f"starts on {day}" if day else f"no close of {wanted}"

    def start_over(self, rows: Rows) -> None:
        self._indices.before.clear(rows)
        self._indices.standing.clear(rows)

    def open(self, rows: Rows, days: Ints, *, again: bool) -> Lacks:
        previous = self._indices.before if again else self._indices.standing
        if again and not np.all(goes_on := previous.day[rows] != NO_DAY):  # a first fixing has no day to open
            rows, days = rows[goes_on], days[goes_on]
        return open_days(self._indices, self._corrections, rows, days, previous.take(rows)) if len(rows) else {}

    def fix(self, rows: Rows, days: Ints, decided: DecidedColumns, *, again: bool) -> Lacks:
        indices, lacks = self._indices, Lacks()
        previous = indices.before if again else indices.standing
        for fixings in self._fixings(rows, days, decided, previous, again=again):
            sound = np.arange(len(fixings.rows))[absent_from(fixings.rows, fixings.lacks)]
            self._stand(fixings.rows[sound], fixings.new.take(sound), again=again)
            lacks |= fixings.lacks
        return lacks

    def endings(self, rows: Rows) -> Iterator[tuple[int, str, str]]:
        endings = self._indices.standing.ending
        for row in rows[endings[rows] != GOES_ON].tolist():
            yield row, self._indices.ids[row], ENDINGS[endings[row]]

    def publish(self, rows: Rows, times: Ints, progress: Progress, earlier: Endings | None) -> Rows:
        is_new = ~self._indices.standing.is_given[rows]
        if earlier is not None:
            is_revised = self._is_revised[rows]
            for place, row in (*places_among(rows, earlier), *places_among(rows, progress.ending)):
                is_revised[place] |= earlier.get(row) != progress.ending.get(row)
            is_new &= is_revised
        for place, _ in places_among(rows, progress.ended):
            is_new[place] = False
        if np.count_nonzero(is_new) < len(rows):
            rows, times = rows[is_new], times[is_new]
        if len(rows):
            publish_fixings(self._indices, rows, times, progress, self.cycle.with_decisions)
        return rows

    def rebased(self, rows: Rows) -> list[int]:
        return rows[self._indices.standing.flags[rows] == REBASED].tolist()  # type: ignore[no-any-return]

    def follows(self, row: int, key: str, day: date) -> bool:
        return key == self._indices.underlyings.key_held(row, day)

    def doubts(self, rows: Rows, days: Ints, closes: Mask, *, fixed: bool) -> Iterable[tuple[int, list[Doubt]]]:
        return doubts_of(self._indices, rows, closes)

    def lacks_prices(self, rows: Rows, days: Ints) -> dict[int, str]:
        if not self._indices.context.wait:  # a replay may end with ticks that have no close, and none will come
            return {}
        instruments, last_days = self._indices.instruments, self._market.closes.last_days()
        numbers = self._indices.underlyings.held(rows, days).tolist()
        return {
            row: f"no close of {instruments.symbols[number]} for {day}"
            for row, number, day in zip(rows.tolist(), numbers, map(day_from, days.tolist()), strict=True)
            if number and last_days.get(instruments.keys[number], date.min) < day
        }

    def has_marks_due(self, row: int) -> bool:
        return bool(self._indices.watch.has_price[row])

    def final_at(self, rows: Rows, following: Ints) -> Ints:
        return self.timetable.hours(rows, following)[0] + 1  # the barrier is tested only after the news of that instant

    def bearing(self, news: News) -> tuple[Ints, Mask]:
        indices, rows, standing = self._indices, news.rows, self._indices.standing
        last_days, is_calculated = standing.day[rows], ~standing.is_given[rows]
        if news.is_of(Close):
            return self._bearing_of_closes(news)
        if news.is_of(Action):
            bears = (news.days() <= last_days) & is_calculated
            is_latest = news.days() > self.timetable.preceding(rows, last_days)
        elif news.is_of(Rate):
            [rate], were_stale = news.events, standing.flags[rows] & STALE_RATE != 0
            variants, previous_days = indices.keys.on(rows, last_days), self.timetable.preceding(rows, last_days)
            bears, is_latest = indices.rates.bearing(rate, variants, previous_days, standing.rate[rows], were_stale)
            bears = bears & (indices.before.day[rows] != NO_DAY)
        elif news.is_of(FirstNotice):
            bears = is_latest = is_calculated & (indices.underlyings.held(rows, last_days) != standing.symbol[rows])
        elif news.is_of(Fixing):
            bears = np.array([self._contradicts(fixing, row) for fixing, row in news.pairs()])
            is_latest = np.zeros(len(rows), np.bool_)
        else:
            return NO_ROWS, NO_ROWS > 0
        return bears.nonzero()[0], is_latest[bears]

    def _fixings(
        self, rows: Rows, days: Ints, decided: DecidedColumns, previous: Standings, *, again: bool
    ) -> Iterator[Fixings]:
        """Work out the fixings of the rows that go on, of those that start from a given one, and of the rest."""
        ids, given, with_decisions = self._indices.ids, self._market.fixings, self.cycle.with_decisions
        goes_on = previous.day[rows] != NO_DAY
        if len(own := rows[goes_on]):
            fixings = Fixings(self._indices, own, days[goes_on])
            yield fixings.from_day(previous.split_due[own], decided.only(goes_on), with_decisions)
        if len(own) == len(rows):
            return
        is_given = ~goes_on & np.array([not again and ids[row] in given for row in rows.tolist()])
        if len(own := rows[is_given]):
            yield Fixings(self._indices, own, days[is_given]).from_given([given[ids[row]] for row in own.tolist()])
        if len(own := rows[is_base := ~(goes_on | is_given)]):
            yield Fixings(self._indices, own, days[is_base]).from_base(decided.only(is_base), with_decisions)

    def _stand(self, rows: Rows, new: Standings, *, again: bool) -> None:
        indices, days = self._indices, self._indices.days
        if again:
            old, shown = indices.standing.take(rows), indices.underlyings.shown
            differences = [getattr(old, name) != getattr(new, name) for name in _SHOWN]
            self._is_revised[rows] = np.any([*differences, shown(old.close) != shown(new.close)], axis=0)
        else:
            indices.before.put(rows, indices.standing, rows)
        indices.standing.put(rows, new)
        opened = days.day[rows]
        days.is_fixed[rows[(opened == new.day) & ~new.is_given]] = True
        days.is_void[rows[opened > new.day]] = True

    def _bearing_of_closes(self, news: News) -> tuple[Ints, Mask]:
        """A close serves its own day's fixing, and after a roll or a given fixing the next day's reference price."""
        indices, instruments, dates = self._indices, self._indices.instruments, news.days()
        if not len(pairs := (dates <= indices.standing.day[news.rows]).nonzero()[0]):
            return pairs, pairs > 0
        rows, dates = news.rows[pairs], dates[pairs]
        following = self.timetable.following(rows, dates)
        held, held_next = indices.underlyings.held(rows, dates), indices.underlyings.held(rows, following)
        keys = np.array([instruments.key_numbers.get(close.symbol, -1) for close in news.events])[news.which[pairs]]
        is_own, is_earlier = keys == instruments.key[held], dates < indices.standing.day[rows]
        is_used = is_own | (keys == instruments.key[held_next])
        is_latest = is_own & ~is_earlier & ~indices.standing.is_given[rows]
        bears = is_latest | (is_used & is_earlier)
        for place in places(is_used & ~bears & (indices.days.day[rows] == following)):
            close = news.events[news.which[pairs[place]]].close
            bears[place] = close != indices.codes.number(indices.days.last_close.item(rows[place]), PARTS)
        return pairs[bears], is_latest[bears]

    def _contradicts(self, fixing: Fixing, row: int) -> bool:
        standing = self._indices.standing
        day = day_from(standing.day[row])
        level = self._indices.codes.decimal(standing.level.item(row), standing.level_places.item(row))
        return fixing.date >= day and (fixing.date, fixing.level) != (day, level)
