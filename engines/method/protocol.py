"""What the calculator asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal

from engines.basics.stored import JsonObject
from engines.basics.table import Ints
from engines.basics.times import BEGINNING, NEVER
from engines.method.market import Market
from engines.method.tick_log import TickLog
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Close, Decision, Event
from engines.model.messages import Outbox
from engines.model.symbols import Symbols
from engines.model.terms import Definition
from engines.model.ticks import NO_TICKS, Ticks


@dataclass
class Context:
    """What all methods of one calculator share."""

    market: Market
    ticks: TickLog
    symbols: Symbols
    numbers: Mapping[str, int]  # each index's number in a block of levels; they follow the order of the ids
    wait: bool  # whether an index waits for missing data, or ends the run
    rebase: bool  # whether an index may start on another day than its base date
    built_in: Callable[[], Sequence[Definition[Any]]]  # the catalog's indices, whether or not they are calculated
    out: Outbox  # replaced for each stretch of time
    legacy: bool = False  # whether to calculate as release 0.1.0 did, to repeat what that published
    left_out: frozenset[str] = frozenset()  # indices that are calculated, and publish nothing
    restated_ticks: Ticks = NO_TICKS  # that a restatement has added, and that the log may therefore lack


@dataclass(frozen=True)
class Extent:
    """How far a finite input reaches, by the keys of each symbol's identity."""

    last_close: Mapping[str, date]
    last_evaluation: Mapping[str, date]
    last_tick: Mapping[str, int]  # or the moment that a close or evaluation became known, if that is later
    news: Mapping[str, list[tuple[date, int]]]  # what else has a stamp: the day that it is about, and the stamp
    pools: Mapping[str, set[str]]  # the symbols of each, on any day

    def last_news(self, keys: Iterable[str], day: date, final_at: int) -> int:
        """When the last news came that can still revise a day's fixing. It has to be seen."""
        news = (each for key in keys for each in self.news.get(key, ()) if each[0] <= day)
        # Of late ticks, which have no day, only the last is listed. If that is too late, an earlier one may not be.
        return max(
            (min(ts, final_at - 1) for about, ts in news if ts < final_at or about == date.min), default=BEGINNING
        )


class Method(ABC):
    """An engine: it takes the indices that share an `engine_key` through time, by a `LifeCycle`.

    Its output may depend on the events and on when they became known, but never on how time is cut into calls,
    nor on a snapshot and restore between two calls.
    """

    reads: ClassVar[Literal["close", "evaluation"]] = "close"

    @abstractmethod
    def __init__(self, definitions: Sequence[Definition[Any]], context: Context) -> None: ...

    @abstractmethod
    def learn(self, events: Sequence[Event], now: int) -> None:
        """React to news that the market already holds. All before `now` is final, and `now` comes next.

        It is also called, with no events, after a restore whose definitions differ from the snapshot's. Days that
        an index has fallen behind by are caught up in `advance`, since `stop_at` may come between the two.
        """

    def early_closes(self, closes: Sequence[Close], times: Ints, ticks: Ticks) -> int:
        """Return how many of the next closes it can learn ahead of their `times`, with no change to any result.

        Nothing is due up to the last of them, and `ticks` are those that become known by then.
        """
        return 0

    def learn_early(self, closes: Sequence[Event], times: Ints) -> None:  # noqa: B027
        """React to the news in those closes, each at its own time."""

    @abstractmethod
    def advance(self, ticks: Ticks, late: Ticks, until: int) -> None:
        """Apply all that became known up to `until`, on time or `late`, and publish all that falls due by then."""

    @abstractmethod
    def due(self) -> int:
        """No later than the next instant at which it may publish with no more input; NEVER if it will not."""

    def sparse_until(self) -> int:
        """Up to when, with no more input, it publishes no marks and needs no step to end with each day."""
        return self.due() - 1

    @abstractmethod
    def oldest_day_needed(self, today: date) -> date:
        """The market may forget what is older."""

    def oldest_members_needed(self, today: date) -> date:
        """The same for member rows, which are large."""
        return self.oldest_day_needed(today)

    def ticks_needed_after(self) -> int:
        """The log may forget the ticks up to this instant."""
        return NEVER

    @abstractmethod
    def ends(self, extent: Extent) -> dict[str, int]:
        """The instant at which a replay ends, for each index that the input has data for."""

    @abstractmethod
    def stop_at(self, ends: Mapping[str, int]) -> None:
        """Calculate no index past its end. All indices are listed. This is not part of the snapshot."""

    @abstractmethod
    def snapshot(self) -> JsonObject: ...

    @abstractmethod
    def restore(self, state: JsonObject | None, time: int) -> None:
        """Continue from a snapshot taken at `time`, which may hold more or fewer indices, or none of these."""

    @staticmethod
    def merged(states: Sequence[JsonObject]) -> JsonObject:
        """For indices that were saved by several engines, as when shards are merged. A family has only one."""
        return states[0]

    @abstractmethod
    def is_pending(self, decision: Decision) -> bool:
        """See `LifeCycle.is_pending`. The decision is on one of its indices."""

    @abstractmethod
    def statuses(self) -> Iterable[Status]: ...

    @abstractmethod
    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        """How the mark or fixing that was published at the last instant of `advance` came about, if there was one."""

    @staticmethod  # noqa: B027
    def warm_up() -> None:
        """Compile and import now what would otherwise delay the first message."""

    def tables(self, index: str) -> dict[str, Rows]:
        """The latest `selection` and the present `holdings`, where the method has them."""
        return {}
