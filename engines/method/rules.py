"""What a method gives the life cycle: how its rows get from one fixing to the next."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from engines.basics.errors import MissingData
from engines.basics.table import Ints, Mask, Rows
from engines.basics.times import FROM_THE_START
from engines.method.doubts import Doubt
from engines.method.market import Market
from engines.method.news import News
from engines.method.progress import DecidedColumns, Progress
from engines.method.timetable import Timetable
from engines.model.events import Decision, Event
from engines.model.messages import Alert
from engines.model.terms import Definition

Lacks = dict[int, MissingData]  # by row: why it cannot go on
Endings = Mapping[int, Mapping[str, str]]  # by row and index: the reason


@dataclass(frozen=True, slots=True)
class Decided:
    """Which of the committee's decisions a fixing acts on: those known after one instant and up to another."""

    after: int
    until: int
    undated: bool  # also those that were known from the start
    calculated_at: int  # later than `until` if the index was catching up

    @classmethod
    def at(cls, columns: DecidedColumns, place: int) -> "Decided":
        return cls(*(each.item(place) for each in columns))  # type: ignore[arg-type]

    def on(self, market: Market, index: str, action: str) -> list[Decision]:
        return [
            decision
            for decision in market.decisions(index, action, self.until)
            if (decision.ts or 0) > self.after or (self.undated and decision.ts == FROM_THE_START)
        ]


class Policy(NamedTuple):
    """The points on which release 0.1.0 had a life cycle for each method. The defaults are today's, for all."""

    revised_by: tuple[type[Event], ...] = (Event,)
    revises_in_catch_up: bool = True
    repeats_sequels: bool = True  # whether a revised fixing is followed by a split or termination that is unchanged
    waits_for_prices: bool = True
    ends_while_waiting: bool = True
    takes_early_decisions: bool = True  # those from before its first fixing
    takes_later_decisions: bool = False  # when it catches up, those from after the fixing that it missed


class Stands(NamedTuple):
    """What the life cycle needs to know of some rows' standings."""

    day: Ints  # or NO_DAY, with no standing
    has_started: Mask  # whether it has a level. A basket is selected some days before it has one
    had_started: Mask  # the same for the standing before it
    is_given: Mask  # whether it comes from a `fixing` event, and was not calculated


class TableRules(ABC):
    """The rules of a table whose rows are indices, or families that fix together. Days are ordinals.

    Each row has a standing, which is all that its next day starts from, and the standing before that, from which
    the last day is done `again` in a revision. No method is called with no rows.
    """

    legacy: Policy  # for the journals and recordings of 0.1.0
    timetable: Timetable
    row_of: Mapping[str, int]  # by index

    @abstractmethod
    def ids(self, row: int) -> Sequence[str]: ...

    @abstractmethod
    def definition(self, row: int) -> Definition[Any]:
        """Return a definition whose days and hours are those of the whole row."""

    @abstractmethod
    def stands(self, rows: Rows) -> Stands: ...

    @abstractmethod
    def first_day(self, row: int) -> date | None:
        """Return the day to start with, as far as the market shows. It may raise `MissingData`."""

    @abstractmethod
    def idle_reason(self, row: int) -> str:
        """Say why a row has no level yet."""

    @abstractmethod
    def start_over(self, rows: Rows) -> None:
        """Forget the standings, since another fixing has been given to start from."""

    @abstractmethod
    def open(self, rows: Rows, days: Ints, *, again: bool) -> Lacks:
        """Begin a day on what is known now. News makes the life cycle call it once more."""

    @abstractmethod
    def fix(self, rows: Rows, days: Ints, decided: DecidedColumns, *, again: bool) -> Lacks:
        """Finish a day, and make that the standing of each row that lacks nothing."""

    @abstractmethod
    def endings(self, rows: Rows) -> Iterable[tuple[int, str, str]]:
        """Yield the row, id and reason of each index that its guideline does not let go on from its standing."""

    @abstractmethod
    def publish(self, rows: Rows, times: Ints, progress: Progress, earlier: Endings | None) -> Rows:
        """Publish the standings, and return the rows that had something to say.

        A revision has the `earlier` endings, and publishes only what has changed.
        """

    @abstractmethod
    def rebased(self, rows: Rows) -> list[int]:
        """Return the rows that have just started on another day than their base date."""

    def notices(self, rows: Rows) -> Iterable[Alert]:
        """Yield what people should know of the day that was fixed."""
        return ()

    @abstractmethod
    def follows(self, row: int, key: str, day: date) -> bool:
        """Return whether an instrument counts on a day."""

    @abstractmethod
    def doubts(self, rows: Rows, days: Ints, closes: Mask, *, fixed: bool) -> Iterable[tuple[int, list[Doubt]]]:
        """Yield the rows with doubts about the day that was opened last.

        `closes` says for each row whether that day's closes are due, and so should be judged too.
        """

    @abstractmethod
    def lacks_prices(self, rows: Rows, days: Ints) -> dict[int, str]:
        """Return the rows whose day has passed but whose prices for it may still arrive, each with what it lacks."""

    @abstractmethod
    def has_marks_due(self, row: int) -> bool:
        """Return whether waiting through the open hours costs a row marks."""

    @abstractmethod
    def final_at(self, rows: Rows, following: Ints) -> Ints:
        """Return the first instant at which news comes too late for the Business Day before `following`."""

    @abstractmethod
    def bearing(self, news: News) -> tuple[Ints, Mask]:
        """Return the pairs whose event a past fixing would have used, and for each whether that is the latest."""


def out_of_range(day: date, error: ArithmeticError) -> MissingData:
    """Figures that are each in range can still overflow together. That stops one row, as missing data does."""
    cause = error if isinstance(error, OverflowError) else "it divides by 0, or loses its precision"
    return MissingData(f"the figures for {day} are out of range: {cause}")
