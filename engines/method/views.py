"""Read-only views into a method, for people: how an index stands, and how a number came about."""

import datetime as dt
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, NamedTuple

# idle: the input has nothing for it. waiting: it lacks data that it needs. running: it has started.
# left_out: it has published, and is no longer among the service's definitions.
Phase = Literal["idle", "waiting", "running", "suspended", "terminated", "left_out"]
Rows = list[dict[str, Any]]


@dataclass(slots=True)
class Status:
    """How an index stands at the calculator's time. Times are instants."""

    index: str
    phase: Phase
    reason: str = ""  # for idle, waiting and terminated: what it lacks, or why it ended
    name: str | None = None
    decimals: int = 2
    level: float | None = None  # on the latest price, else the last fixing
    start_level: float | None = None  # what the day of that level began with
    status: str | None = None  # as in a level message; None while it publishes no marks
    symbol: str | None = None  # the underlying; for a basket or bonds, the pool
    price: float | None = None
    price_ts: int | None = None
    barrier: float | None = None
    distance: float | None = None  # the part of the price that is left to the barrier
    restrikes: int = 0
    window_end: int | None = None
    no_marks_until: int | None = None  # the end of its latest window, if it has no marks in one
    # Today's schedule; None on a holiday.
    open_ts: int | None = None
    fixing_ts: int | None = None
    last_ts: int | None = None
    interval_s: int | None = None
    lacks: tuple[str, ...] = ()  # what today's fixing would miss if it were now: "close", "rate"
    doubts: tuple[str, ...] = ()  # of the open day, or else of the last fixing
    fixed_date: dt.date | None = None  # the last fixing
    fixed_ts: int | None = None
    fixed_level: Decimal | None = None
    fixed_flags: tuple[str, ...] = ()
    fixed_rev: int = 0
    ended_ts: int | None = None


class Input(NamedTuple):
    """An event that a number rests on, named so that its place in the input can be found."""

    role: str  # "reference price", "trigger of restrike 1"
    type: str  # the event's; "tick" stands for the trade, bid and ask in force at `ts`
    symbol: str  # for a fixing or a decision, the index
    value: Any
    date: dt.date | None = None
    ts: int | None = None


class Step(NamedTuple):
    """One formula, as the guideline has it and with the numbers filled in."""

    name: str
    section: str  # "US 30 Futures Leverage, 2.1"
    formula: str
    filled: str
    value: Decimal


@dataclass
class Explanation:
    index: str
    type: Literal["level", "fixing"]
    ts: int
    day: dt.date
    level: Decimal  # as published
    terms: dict[str, Any]
    flags: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    inputs: list[Input] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
