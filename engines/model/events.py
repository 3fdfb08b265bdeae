"""Dated events: everything but ticks. `engines.model.rows` reads and writes them."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, ClassVar, Literal

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo

from engines.basics.errors import shown
from engines.basics.numbers import from_billionths, parse_number, parse_price
from engines.basics.share_ratios import ShareRatio, as_decimal, parse_share_ratio
from engines.basics.times import parse_date, parse_instant, rfc3339
from engines.model.symbols import parse_contract, without_exchange

MAX_NAME = 200
MISSING = np.iinfo(np.int64).min  # in a DailyColumns or Panel
STORED = "stored"  # the context in which an event is read back: a range may have narrowed since it was accepted


def parse_name(value: object) -> str:
    """A symbol, id or label."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("not text")
    name = str(value).strip()
    if not 0 < len(name) <= MAX_NAME or not name.isprintable():
        raise ValueError(f"must be 1 to {MAX_NAME} printable characters")
    return name


def _steps(value: object) -> object:
    """Coupon steps, from JSON or from text such as `2024-05-15=6.5;2025-05-15=7`."""
    if isinstance(value, str):
        text = value.strip()
        pairs = (step.replace(":", "=").split("=") for step in text.split(";") if step.strip())
        value = orjson.loads(text) if text.startswith(("[", "{")) else list(pairs)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list):
        return [(s.get("date", s.get("from")), s.get("coupon_pct")) if isinstance(s, dict) else s for s in value]
    return value


def within(lowest: str, highest: str) -> AfterValidator:
    """A range that includes its ends."""
    low, high = Decimal(lowest), Decimal(highest)

    def check(value: Decimal | Fraction | int, info: ValidationInfo) -> Decimal | Fraction | int:
        if not low <= value <= high and info.context != STORED:
            raise ValueError(f"should be from {lowest} to {highest}")
        return value

    return AfterValidator(check)


Name = Annotated[str, BeforeValidator(parse_name)]
Reason = Annotated[str, Field(min_length=1, max_length=2000)]
Date = Annotated[dt.date, BeforeValidator(parse_date)]
Instant = Annotated[int, BeforeValidator(parse_instant), PlainSerializer(rfc3339)]
Number = Annotated[Decimal, BeforeValidator(parse_number)]
Positive = Annotated[Decimal, Field(gt=0), BeforeValidator(parse_number)]
NotNegative = Annotated[Decimal, Field(ge=0), BeforeValidator(parse_number)]
Share = Annotated[Decimal, Field(ge=0, le=100), BeforeValidator(parse_number)]
Price = Annotated[Decimal, BeforeValidator(parse_price)]
Yield = Annotated[Decimal, Field(gt=-(10**9), lt=10**9), BeforeValidator(parse_number)]
Ratio = Annotated[Positive, within("1e-18", "1e18")]
ExactRatio = Annotated[ShareRatio, PlainValidator(parse_share_ratio), within("1e-18", "1e18"), PlainSerializer(str)]
Coupon = Annotated[NotNegative, within("0", "1e9")]
Serial = Annotated[int, Field(ge=0), within("0", "1e18")]
Steps = Annotated[tuple[tuple[Date, Coupon], ...], BeforeValidator(_steps), AfterValidator(lambda s: (*sorted(s),))]


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    type: ClassVar[str]
    ts: Instant | None = field(default=None, compare=False)  # when it became known; None means now


@dataclass(frozen=True, slots=True, kw_only=True)
class Dated(Event):
    date: Date
    symbol: Name


@dataclass(frozen=True, slots=True, kw_only=True)
class Close(Dated):
    type = "close"
    close: Price
    currency: Name | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Rate(Dated):
    type = "rate"
    rate: Yield


@dataclass(frozen=True, slots=True, kw_only=True)
class FirstNotice(Dated):
    """A futures contract's First Notice Date. A later one for the same contract replaces it."""

    type = "contract"

    def __post_init__(self) -> None:
        if parse_contract(self.symbol, self.date.year) is None:
            raise ValueError("symbol should be a futures contract, such as CLK25")


@dataclass(frozen=True, slots=True, kw_only=True)
class Evaluation(Dated):
    type = "evaluation"
    bid: Price | None = None
    ask: Price | None = None
    ytw_pct: Yield | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Action(Dated):
    """A corporate action. One dated on a holiday takes effect on the next Business Day."""

    lasting: ClassVar[bool] = True  # it changes the instrument for good, so it is never forgotten
    id: Name | None = None  # a later action with the same symbol, type and id replaces this one


@dataclass(frozen=True, slots=True, kw_only=True)
class Dividend(Action):
    type, lasting = "dividend", False
    amount: Price
    currency: Name | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Split(Action):
    type, lasting = "split", False
    ratio: ExactRatio


@dataclass(frozen=True, slots=True, kw_only=True)
class Rights(Action):
    type, lasting = "rights", False
    ratio: ExactRatio
    price: Price
    amount: Price = Decimal(0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Delisting(Action):
    type = "delisting"


@dataclass(frozen=True, slots=True, kw_only=True)
class Insolvency(Action):
    type = "insolvency"


@dataclass(frozen=True, slots=True, kw_only=True)
class Call(Action):
    type = "call"
    price: Price


@dataclass(frozen=True, slots=True, kw_only=True)
class Flat(Action):
    type = "flat"


@dataclass(frozen=True, slots=True, kw_only=True)
class Default(Action):
    type = "default"


@dataclass(frozen=True, slots=True, kw_only=True)
class Exchange(Action):
    type = "exchange"
    share_pct: Share
    into: Name


@dataclass(frozen=True, slots=True, kw_only=True)
class DistressedExchange(Action):
    type = "distressed_exchange"
    share_pct: Share


MEMBER_TEXTS = frozenset(("sector", "currency", "parent", "rating_sp", "rating_moodys", "rating_fitch"))
_TWO_YEARS = (
    *("net_income", "total_assets", "long_term_debt", "current_assets", "current_liabilities"),
    *("shares", "gross_income", "sales"),
)
MEMBER_NUMBERS = frozenset(
    (
        *("leverage_ratio", "borrow_fee_pct", "withholding_pct", "adv", "float_shares", "market_cap", "amount"),
        *("book_to_price", "earnings_to_price", "forward_earnings_to_price", "ebitda_to_ev", "fcf_to_price"),
        *("operating_cash_flow", "long_term_liabilities", "total_assets_2"),
        *_TWO_YEARS,
        *(f"{figure}_1" for figure in _TWO_YEARS),
    )
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Member(Dated):
    """A row of a selection day's universe."""

    type = "member"
    pool: Name
    packed: str = "{}"  # the figures as JSON: a tenth of the memory of as many Decimals

    def texts(self) -> dict[str, str]:
        texts = {key: value for key, value in orjson.loads(self.packed).items() if key in MEMBER_TEXTS}
        return texts | {"parent": without_exchange(texts["parent"])} if "parent" in texts else texts

    def numbers(self) -> dict[str, Decimal]:
        return {key: Decimal(value) for key, value in orjson.loads(self.packed).items() if key in MEMBER_NUMBERS}


@dataclass(frozen=True, slots=True, kw_only=True)
class Bond(Event):
    type = "bond"
    symbol: Name
    issuer: Name
    coupon_pct: Coupon
    frequency: Annotated[int, Field(ge=0, le=12)]
    day_count: Literal["Act/Act", "Act/360", "Act/365", "30/360", "ISMA 30/360"]
    issue_date: Date
    maturity: Date
    ex_days: Annotated[int, Field(ge=0, le=365)] = 0
    steps: Steps = ()

    def __post_init__(self) -> None:
        if self.maturity <= self.issue_date:
            raise ValueError(f"maturity {self.maturity} is not after issue_date {self.issue_date}")
        if self.frequency not in (1, 2, 3, 4, 6, 12) and (self.frequency or self.coupon_pct or self.steps):
            raise ValueError(f"frequency is {self.frequency}: should be 1, 2, 3, 4, 6 or 12, or 0 with no coupon")


@dataclass(frozen=True, slots=True, kw_only=True)
class Fixing(Event):
    """Where a leverage index starts."""

    type = "fixing"
    date: Date
    index: Name
    level: NotNegative
    carry: NotNegative | None = None
    split_due: Date | None = None
    close: Price | None = None  # serves if the input has no close for that day
    rev: Serial = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Decision(Event):
    """A committee's decision.

    `suspend`, `resume` and `set_close` act at once; `rescale`, `remove` and `terminate` after the next fixing.
    `set_fixing` gives a day's level, and `withdraw` takes back a decision that has not had its effect.
    """

    type = "decision"
    id: Name  # the same decision twice counts once
    action: Literal["suspend", "resume", "set_close", "rescale", "remove", "terminate", "set_fixing", "withdraw"]
    author: Name
    reason: Reason
    index: Name | None = None
    symbol: Name | None = None
    date: Date | None = None
    close: Price | None = None
    factor: Ratio | None = None
    level: NotNegative | None = None
    withdraws: Name | None = None  # the other decision's id

    def __post_init__(self) -> None:
        needs = {
            "set_close": ("symbol", "date", "close"),
            "rescale": ("index", "factor"),
            "remove": ("index", "symbol"),
            "set_fixing": ("index", "date", "level"),
            "withdraw": ("withdraws",),
        }
        if lacking := [key for key in needs.get(self.action, ("index",)) if getattr(self, key) is None]:
            raise ValueError(f"{self.action} needs {' and '.join(lacking)}")


WITHDRAWABLE = (
    *(Close, Rate, FirstNotice, Member, Dividend, Split, Rights, Delisting, Insolvency),
    *(Evaluation, Call, Flat, Default, Exchange, DistressedExchange),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Cancel(Event):
    """Takes out a symbol's ticks from one instant to another, both included; or withdraws its dated events."""

    type = "cancel"
    symbol: Name
    since: Annotated[Instant | None, Field(alias="from")] = None
    until: Annotated[Instant | None, Field(alias="to")] = None
    what: Name | None = None  # the events' type
    date: Date | None = None
    id: Name | None = None  # of the action
    author: Name | None = None
    reason: Reason | None = None
    stamp: Name = ""  # the `ts` that its sender gave it, if any: it tells a new cancel from one that is sent again

    def __post_init__(self) -> None:
        of_ticks = {"from": self.since, "to": self.until}
        of_events = {"date": self.date, "what": self.what}
        needed, other = (of_events, of_ticks) if self.date or self.what else (of_ticks, of_events)
        how = "cancel ticks by symbol, from and to, or an event by symbol, date and what"
        if lacking := [key for key, value in needed.items() if value is None]:
            raise ValueError(f"{lacking[0]} is missing: {how}")
        if any(other.values()):
            raise ValueError(f"it names both ticks and an event: {how}")
        if self.what and self.what not in (types := [kind.type for kind in WITHDRAWABLE]):
            raise ValueError(f"what is {shown(self.what)}: should be one of {', '.join(types)}")
        if (self.until or 0) < (self.since or 0):
            raise ValueError("to is before from")


@dataclass(frozen=True, slots=True, kw_only=True)
class LostTicks(Event):
    """Ticks of a symbol were rejected or dropped at about `ts`. Whoever reads the input says so, for the doubt."""

    type = "lost_ticks"
    symbol: Name
    reason: Reason  # the first one's


@dataclass(frozen=True, slots=True, kw_only=True)
class Restatement(Event):
    """Asks the service to go on from a corrected state. It stays in the record, and no method reacts to it."""

    type = "restatement"
    id: Name  # follows from the corrections alone
    attempt: Name
    author: Name
    reason: Reason
    shard: Serial
    start: Serial  # where the shard finds the corrections and the state
    end: Serial


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DailyColumns(Event):
    """Many closes or evaluations as columns, since decades of them would not fit in memory as objects."""

    type = "daily_columns"
    kind: Literal["close", "evaluation"]
    names: Sequence[str]
    symbol: NDArray[np.int32]  # into `names`
    day: NDArray[np.int32]  # `date.toordinal()`
    values: NDArray[np.int64]  # billionths or MISSING; one column (close) or three (bid, ask, ytw_pct)
    currencies: Mapping[str, str] = field(default_factory=dict)

    def rows(self, which: NDArray[np.bool_]) -> "DailyColumns":
        return replace(self, symbol=self.symbol[which], day=self.day[which], values=self.values[which])


@dataclass(frozen=True, slots=True)
class Clock:
    """Nothing earlier follows. It drives whoever drives the calculator, which never sees it."""

    ts: int


def with_decimal_ratio(event: Dated) -> Dated:
    """Return an event as release 0.2.0 stored it, so that a split of 1:3 that comes again is known to be the same."""
    return replace(event, ratio=as_decimal(event.ratio)) if isinstance(event, Split | Rights) else event


def singly(event: Event) -> Iterator[Event]:
    """The rows of `DailyColumns` as events of their own. Any other event is yielded as it is."""
    if not isinstance(event, DailyColumns):
        yield event
        return
    for number, ordinal, row in zip(event.symbol.tolist(), event.day.tolist(), event.values.tolist(), strict=True):
        symbol, day = event.names[number], dt.date.fromordinal(ordinal)
        if event.kind == "close":
            close, currency = from_billionths(row[0]), event.currencies.get(symbol)
            yield Close(ts=event.ts, date=day, symbol=symbol, close=close, currency=currency)
        else:
            bid, ask, ytw_pct = (None if figure == MISSING else from_billionths(figure) for figure in row)
            yield Evaluation(ts=event.ts, date=day, symbol=symbol, bid=bid, ask=ask, ytw_pct=ytw_pct)
