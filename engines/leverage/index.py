"""One leverage index in its engine: its rules, its life cycle, and what it has published of its restrikes."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from engines.basics.numbers import shown_ratio
from engines.basics.times import NEVER, SECOND, rfc3339
from engines.leverage import restrikes
from engines.leverage.day import PARTS, LeverageDay, LeverageStanding
from engines.leverage.formulas import ZERO
from engines.leverage.ratios import Cohorts, Ratios, as_decimal, rounded
from engines.leverage.restrikes import Difference, Shown
from engines.leverage.rules import LeverageRules
from engines.leverage.terms import LeverageTerms
from engines.method.life_cycle import OPEN, REVISING, LifeCycle, Progress
from engines.method.protocol import Context
from engines.model.messages import CHANGES_PER_CORRECTION, Message, MessageType
from engines.model.terms import Definition

_START: MessageType = "restrike_start"
_END: MessageType = "restrike_end"
_CORRECTION = {"restatement": None, "author": None, "reason": "late or withdrawn data"}


class _Draft(NamedTuple):
    """A correction in the outbox. A second one at its instant replaces it, since the two would be sorted together."""

    ts: int
    day: date
    published: list[Shown]  # before it
    messages: list[Message]


@dataclass(slots=True)
class SavedIndex:
    before: LeverageStanding | None
    standing: LeverageStanding | None
    progress: Progress
    day: LeverageDay | None
    since: date
    published: list[Shown] | None
    correct_at: int
    missed: tuple[date, date] | None


class Index:
    def __init__(self, definition: Definition[LeverageTerms], slot: int, context: Context, cohorts: Cohorts) -> None:
        self.definition, self.id, self.slot, self._context = definition, definition.id, slot, context
        self.rules = LeverageRules(definition, context)
        self.cycle = LifeCycle(self.rules, context)
        self.cohort = cohorts.number(definition.terms, definition.amendments)
        self._ratios, self._cohorts = cohorts.ratios(definition.terms), cohorts
        self.correct_at = NEVER  # when it next may publish a correction, if its day has been watched again
        self._published: tuple[date, list[Shown]] = date.min, []
        self._draft: _Draft | None = None
        self._missed: tuple[date, date] | None = None  # the first and last day whose ticks went while it was behind

    @property
    def day(self) -> LeverageDay | None:
        return self.rules.day

    @property
    def open_day(self) -> LeverageDay | None:
        """`day`, from its open to its fixing."""
        return self.rules.day if self.cycle.progress.state is OPEN else None

    @property
    def is_unwatched(self) -> bool:
        """Whether it has opened a day whose restrikes are yet to be found."""
        day = self.rules.day
        return day is not None and day.is_unwatched and self.cycle.progress.state in (OPEN, REVISING)

    @property
    def terms(self) -> LeverageTerms:
        """Those of `day`."""
        return self.definition.on(self.day.date) if self.day else self.definition.terms

    @property
    def timetable(self) -> Hashable:
        """Indices with the same open on the same days."""
        opens = tuple((day, terms.open) for day, terms in self.definition.amendments)
        return self.definition.terms.business_days, self.definition.terms.open, opens

    def ratios_on(self, day: date) -> Ratios:
        return self._cohorts.ratios(self.definition.on(day)) if self.definition.amendments else self._ratios

    def is_routine(self, now: int) -> bool:
        """Whether `routine` may take it the short way."""
        day = self.rules.day
        if day is not None and (day.is_unwatched or (day.dividend is not ZERO and day.dividend != 0)):
            return False
        return self.correct_at == NEVER and self.cycle.is_routine(now)

    def oldest_day_needed(self) -> date | None:
        """That of its last fixing, or of a rate that lags behind it."""
        if (following := self.cycle.next_day) is None:
            return None
        day = self.cycle.standing.day if self.cycle.standing else following
        lag = max(terms.rate_lag_days for terms in self.definition.versions())
        return day if lag == 1 else self.definition.terms.business_days.shift(day, -lag)

    def due(self) -> int:
        window = (day := self.open_day) and day.window
        own = min(self.correct_at, window.until if window else NEVER)
        return min(self.cycle.due(), own if own <= self.cycle.end else NEVER)

    def next_switch(self, after: int) -> int:
        """When the watch on its day next changes by the clock: at a window's end, a decision, or the fixing."""
        assert self.day is not None
        fixing, market = self.definition.hours(self.day.date).fixing, self._context.market
        decided = (d.ts or 0 for action in ("suspend", "resume") for d in market.decisions(self.id, action, fixing))
        window = self.day.window
        return min(
            (ts for ts in (*decided, window.until if window else 0, fixing, fixing + 1) if ts > after), default=NEVER
        )

    # Late ticks.

    def is_closed(self, day: date, now: int) -> bool:
        """Whether it has fixed a day, and takes no more news for it."""
        standing = self.cycle.standing
        if standing is None or standing.given or day not in self.definition.terms.business_days:
            return False
        return day < standing.day or (day == standing.day and not self.cycle.takes_news(now))

    def takes_ticks(self, day: date, since: int, now: int) -> bool:
        """Whether a change of a day's ticks from an instant on concerns what it has calculated."""
        own = self.rules.day
        if own is None or own.date != day or own.is_unwatched:
            return False
        in_time = self.cycle.takes_news(now) if own.is_fixed else self.cycle.state is OPEN
        return in_time and now <= self.cycle.end and since <= self.definition.hours(day).fixing

    def may_change(self, since: int) -> bool:
        """Whether its day may, although no price from an instant on is beyond an alarm of its book."""
        day = self.open_day
        if day is None or self.id in self._context.market.suspended:
            return True  # it has set no alarm
        return any((each.extreme_ts if each.observing else each.until) >= since for each in day.restrikes[-2:])

    def correct_by(self, now: int) -> None:
        """What ticks have changed waits for the marks' grid, but not past the fixing or the end of the day's news."""
        day = self.day
        assert day is not None
        hours = self.definition.hours(day.date)
        limit = self.cycle.progress.final_at - 1 if day.is_fixed else hours.fixing
        self.correct_at = min(self.correct_at, now + (hours.open - now) % (self.terms.interval_s * SECOND), limit)
        if day.is_fixed:
            self.cycle.revise_at(self.correct_at)

    def note_inexact(self) -> None:
        assert self.day is not None
        self.day.is_inexact = True
        self.cycle.look_for_doubts()

    def miss(self, day: date) -> None:
        """A day's ticks are dropped."""
        if self.cycle.running and (self.cycle.standing is None or self.cycle.standing.day < day):
            self._missed = self._missed[0] if self._missed else day, day
        else:
            self._missed = None

    def has_missed(self, day: date) -> bool:
        return self._missed is not None and self._missed[0] <= day <= self._missed[1]

    # Messages.

    def publish_restrikes(self, now: int) -> None:
        """Say what is new now. If more has changed than that, correct it once that is due."""
        may_correct = self.correct_at <= now
        if may_correct:
            self.correct_at = NEVER
        day = self.day
        if day is None or not (day.restrikes or self._published[0] == day.date):
            return
        published = self._published[1] if self._published[0] == day.date else []
        standing, out = restrikes.shown(day, self.terms), self._context.out.messages
        if standing == published:
            return
        if (draft := self._draft) and (draft.ts, draft.day) == (now, day.date):
            out[:] = [message for message in out if not any(message is each for each in draft.messages)]
            published, may_correct = draft.published, True
        found = restrikes.differences(published, standing)
        telling = [each for each in found if not each.is_of_level_alone]
        if self._context.legacy or all(each.old is None and each.new and each.new.at == now for each in telling):
            out += [Message(kind, self.id, now, day.date, new.fields) for kind, old, new in telling if new and not old]
            ended = [each for each in published if each.extreme is not None]
            standing[: len(ended)] = ended  # with the levels that they were published with
        elif may_correct:
            self._draft = _Draft(now, day.date, published, list(self._correction(found, day, now)))
            out += self._draft.messages
        else:
            return
        self._published = day.date, standing

    def publish_last_restrike(self, now: int) -> bool:
        """`publish_restrikes` for an open day that `is_routine`. Declines if more than one message may be new."""
        day = self.rules.day
        assert day is not None
        published = self._published[1] if self._published[0] == day.date else []
        if not day.restrikes or (self._draft and self._draft.ts == now):
            return not (day.restrikes or published)
        last, count = day.restrikes[-1], len(day.restrikes)
        is_open = bool(published) and published[-1].extreme is None
        if count == len(published) and is_open == last.observing:
            return True
        if count == len(published) + 1 and last.observing and last.ts == now and not is_open:
            reference = (day.restrikes[-2].extreme, PARTS) if published else day.reference.as_integer_ratio()
            new = Shown(now, shown_ratio(last.price, PARTS), shown_ratio(*reference), last.until, None, None)
            self._published, kind, figures = (day.date, [*published, new]), _START, restrikes.start(count, new)
        elif count == len(published) and is_open and last.until == now:
            ratios, new = self.ratios_on(day.date), published[-1]
            level = as_decimal(rounded(ratios.strike(day)[:2], ratios.level_places), ratios.level_places)
            new = Shown(new.ts, new.price, new.reference, now, shown_ratio(last.extreme, PARTS), level)
            self._published, kind, figures = (day.date, [*published[:-1], new]), _END, restrikes.end(count, new)
        else:
            return False
        assert figures is not None
        self._context.out.messages.append(Message(kind, self.id, now, day.date, figures.fields))
        return True

    def _correction(self, found: list[Difference], day: LeverageDay, now: int) -> Iterator[Message]:
        changes = [restrikes.change(each, day) for each in found]
        for start in range(0, len(changes), CHANGES_PER_CORRECTION):
            some = changes[start : start + CHANGES_PER_CORRECTION]
            yield Message("correction", self.id, now, day.date, _CORRECTION | {"changes": some})
        for kind, _, new in found:
            if new:
                yield Message(kind, self.id, now, day.date, new.fields | {"at": rfc3339(new.at)})

    def snapshot(self) -> SavedIndex:
        cycle, day, (published_on, published) = self.cycle, self.rules.day, self._published
        shown = published if day and day.date == published_on else []
        return SavedIndex(
            cycle.before, cycle.standing, cycle.progress, day, self.rules.since, shown, self.correct_at, self._missed
        )

    def restore(self, saved: SavedIndex) -> None:
        self.cycle.go_on_from(saved.before, saved.standing, saved.progress)
        self.rules.since, self.correct_at, self._missed = saved.since, saved.correct_at, saved.missed
        if day := saved.day:
            previous = saved.before if day.is_fixed else saved.standing
            assert previous is not None
            self.rules.day, day.previous = day, previous
            if saved.published is None:  # format 1 had published its restrikes as they stood
                self._published = day.date, restrikes.shown(day, self.terms)
            elif saved.published:
                self._published = day.date, saved.published
