"""What a method gives the life cycle: how an index gets from one fixing to the next."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from engines.basics.times import FROM_THE_START
from engines.method.doubts import Doubt
from engines.method.market import Market
from engines.model.events import Decision, Event
from engines.model.messages import Alert, MessageType
from engines.model.terms import Definition

Content = tuple[MessageType, dict[str, Any]]  # a message without its index and time


class Standing(Protocol):
    """How an index stands after a Business Day: all that the next one starts from. It is fit for a snapshot."""

    @property
    def day(self) -> date: ...

    @property
    def started(self) -> bool:
        """Whether it has a level. A basket is selected some days before it has one."""

    @property
    def flags(self) -> tuple[str, ...]: ...


S = TypeVar("S", bound=Standing)


@dataclass(frozen=True, slots=True)
class Decided:
    """Which of the committee's decisions a fixing acts on: those known after one instant and up to another."""

    after: int
    until: int
    undated: bool  # also those that were known from the start
    calculated_at: int  # later than `until` if the index was catching up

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


class Rules(ABC, Generic[S]):
    """The rules of one index, or of a family that fixes together. They say what they lack by raising `MissingData`."""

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
        """Of the day that was opened last. Its `closes` are judged only once they are due."""

    def ending(self, index: str, after: S) -> str | None:
        """Why the guideline does not let an index go on from a standing, if so."""
        return None

    def is_given(self, standing: S) -> bool:
        """Whether it comes from a `fixing` event, and was not calculated."""
        return False

    @abstractmethod
    def lacks_prices(self, before: S, day: date) -> str | None:
        """For a day to catch up on: why its prices may still be on their way. A later day's show that they are not."""

    def has_marks_due(self) -> bool:
        """Whether waiting through the open hours costs it marks."""
        return True

    @abstractmethod
    def final_at(self, following: date) -> int:
        """The first instant at which news comes too late for the Business Day before `following`."""

    @abstractmethod
    def bearing(self, events: Sequence[Event], before: S | None, after: S) -> Iterable[tuple[Event, bool]]:
        """The events that a past fixing would have used, each with whether that is the latest, which is `after`."""
