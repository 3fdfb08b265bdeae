"""The life cycle for a method whose standing is an object: a table with one row, which is a family of indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from engines.basics import stored
from engines.basics.errors import MissingData
from engines.basics.table import NO_ROWS, Ints, Mask, Rows
from engines.method.doubts import Doubt
from engines.method.life_cycle import LifeCycle
from engines.method.news import News, by_type
from engines.method.progress import OPEN, DecidedColumns, Progress, doubt_names
from engines.method.protocol import Context
from engines.method.rules import Decided, Endings, Lacks, Policy, Stands, TableRules, out_of_range
from engines.method.timetable import NO_DAY, Timetable, day_from, day_or_none
from engines.method.views import Explanation, Status
from engines.model.events import Decision, Event
from engines.model.messages import Alert, Message, MessageType
from engines.model.terms import Definition

Content = tuple[MessageType, dict[str, Any]]  # a message without its index and time
_ROW: Rows = np.zeros(1, np.int64)


class Standing(Protocol):
    """How a family stands after a Business Day: all that the next one starts from. It is fit for a snapshot."""

    @property
    def day(self) -> date: ...

    @property
    def started(self) -> bool:
        """Whether it has a level. A basket is selected some days before it has one."""

    @property
    def flags(self) -> tuple[str, ...]: ...


S = TypeVar("S", bound=Standing)


class Rules(ABC, Generic[S]):
    """`TableRules` for one family, in dates and objects. They say what they lack by raising `MissingData`."""

    standing_type: type[S]
    legacy: ClassVar[Policy]  # for the journals and recordings of 0.1.0

    def __init__(self, definitions: Sequence[Definition[Any]]) -> None:
        self.definition = definitions[0]  # its days and hours are those of all
        self.ids = [definition.id for definition in definitions]

    @abstractmethod
    def first_day(self) -> date | None:
        """The day to start with, as far as the market shows."""

    @abstractmethod
    def idle_reason(self, standing: S | None) -> str:
        """Why it has no level yet."""

    def open(self, before: S, day: date) -> None:
        """Begin the day after `before` on what is known now. News makes the life cycle call it again."""

    @abstractmethod
    def fix(self, before: S | None, day: date, decided: Decided, again: bool) -> S:
        """Finish a day, for the first time or `again`. It leaves `before` as it is."""

    @abstractmethod
    def fixing(self, index: str, before: S | None, after: S, *, last: bool) -> list[Content]:
        """The fixing of an index and its reverse splits, if it has one. `last` says that the index ends with it."""

    def composition(self, index: str, after: S) -> list[Content]:
        return []

    def notices(self, after: S) -> Iterable[Alert]:
        """What people should know of a day."""
        return ()

    @abstractmethod
    def follows(self, key: str, day: date, before: S | None) -> bool:
        """Whether an instrument counts on a day."""

    @abstractmethod
    def doubts(self, before: S, day: date, *, closes: bool) -> Iterable[Doubt]:
        """Return what looks wrong in the data of the day that was opened last.

        `closes` says whether that day's closes are due, and so should be judged too.
        """

    def ending(self, index: str, after: S) -> str | None:
        """Why the guideline does not let an index go on from a standing, if so."""
        return None

    @abstractmethod
    def lacks_prices(self, before: S, day: date) -> str | None:
        """Say which prices of a day that has already passed may still arrive, or return None if it can be fixed.

        Once prices of a later day have come, the missing ones are no longer waited for.
        """

    def has_marks_due(self) -> bool:
        """Whether waiting through the open hours costs it marks."""
        return True

    @abstractmethod
    def final_at(self, following: date) -> int:
        """The first instant at which news comes too late for the Business Day before `following`."""

    @abstractmethod
    def bearing(self, events: Sequence[Event], before: S | None, after: S) -> Iterable[tuple[Event, bool]]:
        """The events that a past fixing would have used, each with whether that is the latest, which is `after`."""


class Family(Generic[S]):
    """Gives an engine the `LifeCycle` of its one row in plain values."""

    def __init__(self, rules: Rules[S], context: Context) -> None:
        self._row = _OneRow(rules, context)
        self._cycle = LifeCycle(self._row, 1, context)
        self._progress = self._cycle.progress
        self._due: int | None = None  # a cache, since the calculator asks at every step

    @property
    def before(self) -> S | None:
        """What the last day started from."""
        return self._row.before

    @property
    def standing(self) -> S | None:
        return self._row.standing

    @property
    def is_open(self) -> bool:
        return self._progress.state.item(0) == OPEN

    @property
    def next_day(self) -> date | None:
        """The day of the next fixing."""
        return day_or_none(self._progress.next_day.item(0))

    @property
    def running(self) -> Sequence[str]:
        return self._cycle.running(0)

    @property
    def ending(self) -> dict[str, str]:
        """The indices that have ended with the last fixing, and why."""
        return self._progress.ending.get(0, {})

    @property
    def ended(self) -> dict[str, str]:
        """The indices that had ended before the last fixing, or without one, and why."""
        return self._progress.ended.get(0, {})

    @property
    def is_waiting(self) -> bool:
        return 0 in self._progress.lack

    @property
    def published_at(self) -> int:
        return self._progress.published_at.item(0)

    @property
    def decided(self) -> Decided:
        """The decisions that the last fixing acted on."""
        return Decided.at(self._progress.decided(_ROW), 0)

    @property
    def end(self) -> int:
        """Where a replay stops it."""
        return self._progress.end.item(0)

    @end.setter
    def end(self, end: int) -> None:
        self._progress.end[0], self._due = end, None

    def takes_news(self, now: int) -> bool:
        """Return whether the last day can still be revised."""
        return now < self._progress.final_at.item(0)

    def due(self) -> int:
        if self._due is None:
            self._due = self._cycle.due(_ROW).item()
        return self._due

    def hear(self, events: Sequence[Event], now: int) -> None:
        own = [e for e in events if not isinstance(e, Decision) or e.index in self._row.row_of]
        news = [
            News([own[place] for place in order], order, np.arange(len(order)), np.zeros(len(order), np.int64))
            for order in by_type(own).values()
        ]
        self._cycle.hear(self._at(now), news)

    def step(self, now: int) -> bool:
        return len(self._cycle.step(self._at(now))) > 0

    def fix(self, now: int) -> None:
        self._cycle.fix(self._at(now))

    def revise_at(self, instant: int) -> None:
        self._cycle.revise_at(_ROW, np.array([instant]))
        self._due = None

    def seal(self) -> None:
        self._cycle.seal(_ROW)

    def look_for_doubts(self) -> None:
        self._cycle.look_for_doubts(_ROW)

    def ticks_too_late(self, symbol: str, day: date) -> None:
        self._cycle.alerts.ticks_too_late(0, symbol, day)

    def is_pending(self, decision: Decision) -> bool:
        return self._cycle.is_pending(decision)

    def status(self, index: str) -> Status:
        return self._cycle.status(0, index)

    def with_doubts(self, explanation: Explanation | None) -> Explanation | None:
        return self._cycle.with_doubts(explanation)

    def snapshot(self) -> stored.JsonObject:
        standings = {"before": self.before, "standing": self.standing}
        return {name: each and stored.dump(each) for name, each in standings.items()} | {
            "progress": self._progress.dump()
        }

    def restore(self, state: stored.JsonObject) -> None:
        row, kind = self._row, self._row.rules.standing_type
        row.before, row.standing = (state[name] and stored.load(kind, state[name]) for name in ("before", "standing"))
        self._cycle.restore(state["progress"], _ROW, _ROW)
        self._due = None

    def _at(self, now: int) -> Rows:
        self._progress.now[0], self._due = now, None
        return _ROW


class _OneRow(TableRules, Generic[S]):
    def __init__(self, rules: Rules[S], context: Context) -> None:
        self.rules, self._context, self.legacy = rules, context, rules.legacy
        self.timetable, self.row_of = Timetable([rules.definition], _ROW), dict.fromkeys(rules.ids, 0)
        self.before: S | None = None
        self.standing: S | None = None
        self._revised: S | None = None  # the standing that the last revision replaced

    def ids(self, row: int) -> Sequence[str]:
        return self.rules.ids

    def definition(self, row: int) -> Definition[Any]:
        return self.rules.definition

    def stands(self, rows: Rows) -> Stands:
        day = self.standing.day.toordinal() if self.standing else NO_DAY
        started = (np.array([bool(each and each.started)]) for each in (self.standing, self.before, None))
        return Stands(np.array([day]), *started)

    def first_day(self, row: int) -> date | None:
        return self.rules.first_day()

    def idle_reason(self, row: int) -> str:
        return self.rules.idle_reason(self.standing)

    def start_over(self, rows: Rows) -> None:
        self.before = self.standing = None

    def open(self, rows: Rows, days: Ints, *, again: bool) -> Lacks:
        before, day = self.before if again else self.standing, day_from(days[0])
        return {} if before is None else _attempt(day, partial(self.rules.open, before, day))

    def fix(self, rows: Rows, days: Ints, decided: DecidedColumns, *, again: bool) -> Lacks:
        before, day = self.before if again else self.standing, day_from(days[0])

        def fix() -> None:
            after = self.rules.fix(before, day, Decided.at(decided, 0), again)
            self._revised, self.before, self.standing = self.standing if again else None, before, after

        return _attempt(day, fix)

    def endings(self, rows: Rows) -> Iterator[tuple[int, str, str]]:
        for index in self.rules.ids:
            if self.standing and (reason := self.rules.ending(index, self.standing)):
                yield 0, index, reason

    def publish(self, rows: Rows, times: Ints, progress: Progress, earlier: Endings | None) -> Rows:
        after, out, doubts = self.standing, self._context.out, doubt_names(progress.doubts.item(0))
        assert after is not None
        repeats_sequels, published = self.legacy.repeats_sequels or not self._context.legacy, NO_ROWS
        for index in (index for index in self.rules.ids if index not in progress.ended.get(0, ())):
            parts = self._contents(index, after, progress.ending.get(0, {}).get(index))
            was_ending = (earlier or {}).get(0, {}).get(index)
            old_parts = self._contents(index, self._revised, was_ending) if self._revised else ([], [])
            for part, old in zip(parts, old_parts, strict=True):
                if part and part != old:
                    if part[0][0] == "fixing" and doubts:
                        part[0][1]["doubts"] = list(doubts)  # only now, since a change of them is no revision
                    new = part if repeats_sequels else [each for each in part if each not in old]
                    out.messages += [Message(kind, index, times.item(0), after.day, fields) for kind, fields in new]
                    published = rows
        return published

    def rebased(self, rows: Rows) -> list[int]:
        return [0] if self.standing and "rebased" in self.standing.flags else []

    def notices(self, rows: Rows) -> Iterable[Alert]:
        return self.rules.notices(self.standing) if self.standing else ()

    def follows(self, row: int, key: str, day: date) -> bool:
        return self.rules.follows(key, day, self.standing)

    def doubts(self, rows: Rows, days: Ints, closes: Mask, *, fixed: bool) -> Iterable[tuple[int, list[Doubt]]]:
        before = self.before if fixed else self.standing
        assert before is not None
        return [(0, list(self.rules.doubts(before, day_from(days[0]), closes=bool(closes[0]))))]

    def lacks_prices(self, rows: Rows, days: Ints) -> dict[int, str]:
        why = self.standing and self.rules.lacks_prices(self.standing, day_from(days[0]))
        return {0: why} if why else {}

    def has_marks_due(self, row: int) -> bool:
        return self.rules.has_marks_due()

    def final_at(self, rows: Rows, following: Ints) -> Ints:
        return np.array([self.rules.final_at(day_from(following[0]))])

    def bearing(self, news: News) -> tuple[Ints, Mask]:
        assert self.standing is not None
        found = list(self.rules.bearing(news.events, self.before, self.standing))
        pairs = {id(event): pair for pair, event in enumerate(news.events)} if found else {}
        return np.array([pairs[id(event)] for event, _ in found], np.int64), np.array(
            [is_latest for _, is_latest in found]
        )

    def _contents(self, index: str, after: S, ending: str | None) -> tuple[list[Content], list[Content]]:
        """Return a fixing with all that follows from it, and a composition. A revision replaces each as a whole."""
        fixing = self.rules.fixing(index, self.before, after, last=bool(ending))
        if fixing and (index, after.day) in self._context.market.set_levels:
            fixing[0][1]["flags"] = sorted([*fixing[0][1]["flags"], "set"])
        if ending and fixing:
            return [*fixing, ("terminated", {"date": after.day, "reason": ending})], []
        return fixing, self.rules.composition(index, after)


def _attempt(day: date, work: Callable[[], object]) -> Lacks:
    try:
        work()
    except MissingData as lack:
        return {0: lack}
    except ArithmeticError as error:
        return {0: out_of_range(day, error)}
    return {}
