"""The keys of the three leverage methods."""

from collections.abc import Hashable, Mapping
from datetime import date, time
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from engines.basics.numbers import parse_number
from engines.basics.times import NEVER, at
from engines.leverage.contracts import Notices, Schedule
from engines.leverage.conventions import NO_RATE, DividendRule, LivePriceRule, NoticeRule, RestrikeRule
from engines.model.events import Name, NotNegative, Ratio, Share
from engines.model.symbols import MONTH_CODES, contract_name, identify, underlying_of, without_exchange
from engines.model.terms import Count, Hours, Places, Seconds, Terms, WallClock, hours_of

REGULAR_CLOSE = time(16, 0)
LEAST_BARRIER_PCT = Decimal("0.1")  # one gap takes a restrike for each barrier that it passes


def _month_codes(codes: str) -> str:
    if not codes or set(codes) - set(MONTH_CODES):
        raise ValueError(f"should be some of the month codes {MONTH_CODES}")
    return "".join(code for code in MONTH_CODES if code in codes)


Percent = Annotated[Decimal, Field(gt=-100, lt=1000), BeforeValidator(parse_number)]


UNKNOWN = ""  # in place of a contract, if none is known that could be held


class LeverageTerms(Terms):
    underlying: Name
    leverage: Annotated[Decimal, Field(ge=-1000, le=1000), BeforeValidator(parse_number)]
    threshold_pct: Annotated[Decimal, Field(gt=0, lt=100), BeforeValidator(parse_number)] | None = None
    restrike: RestrikeRule = RestrikeRule.WORST
    price: LivePriceRule
    rate: Name
    rate_weight: Annotated[Decimal, Field(ge=-10_000, le=10_000), BeforeValidator(parse_number)] | None = None
    rate_lag_days: Annotated[Count, Field(le=250)] = 1
    fee_pct: Percent = Decimal(0)
    day_basis: Literal[360, 365] = 360
    open: WallClock
    fixing: WallClock
    last: WallClock | None = None  # None: the fixing
    interval_s: Seconds = 15
    window_s: Seconds = 600
    marks_in_window: StrictBool = True
    stale_after_s: Seconds = 300
    carry_decimals: Places | None = None  # None: as `decimals`
    split_below: NotNegative = Decimal(0)
    split_factor: Annotated[Decimal, Field(gt=1, le=10**18), BeforeValidator(parse_number)] = Decimal(100)
    split_delay_days: Annotated[Count, Field(le=1000)] = 10
    close_doubt_pct: Ratio = Decimal(10)
    stale_trade_pct: Annotated[Ratio, Field(le=20)] = Decimal(1)
    # The guidelines have no guards against bad ticks, so they are off unless set.
    max_spread_pct: Ratio | None = None
    confirm_jump_pct: Ratio | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.leverage:
            raise ValueError("leverage is 0: should be above 0 for a long index and below it for a short one")
        if self.fixing <= self.open:
            raise ValueError(f"fixing is {self.fixing}: should be after open, {self.open}")
        if self.last is not None and self.last < self.fixing:
            raise ValueError(f"last is {self.last}: should not be before fixing, {self.fixing}")
        if self.max_spread_pct and not self.price.takes_quotes:
            raise ValueError(f'max_spread_pct guards quotes, but price = "{self.price}" takes none: leave one out')
        return self

    @model_validator(mode="after")
    def _threshold_fits_restrike(self) -> Self:
        rule = f'restrike = "{self.restrike}"'
        if self.threshold_pct is None:
            if self.restrike is not RestrikeRule.NONE:
                raise ValueError(f'threshold_pct is missing, which {rule} needs: give it, or restrike = "none"')
        elif self.restrike is RestrikeRule.NONE:
            raise ValueError(f"threshold_pct is {self.threshold_pct}, but {rule} has no barrier: leave one out")
        elif self.restrike is RestrikeRule.BARRIER and self.threshold_pct < LEAST_BARRIER_PCT:
            raise ValueError(f"threshold_pct is {self.threshold_pct}: {rule} needs at least {LEAST_BARRIER_PCT}")
        return self

    @classmethod
    def amended(cls, keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """TOML cannot take a key away, so an amendment that ends restrikes ends the threshold too."""
        ended = {"threshold_pct": None} if changes.get("restrike") == RestrikeRule.NONE else {}
        return {**keys, **ended, **changes}

    @property
    def carry_places(self) -> int:
        return self.decimals if self.carry_decimals is None else self.carry_decimals

    @property
    def is_long(self) -> bool:
        return self.leverage > 0

    @property
    def has_barrier(self) -> bool:
        return self.threshold_pct is not None

    @property
    def may_split(self) -> bool:
        return self.split_below > 0

    @property
    def restrikes_at_barrier(self) -> bool:
        return self.restrike is RestrikeRule.BARRIER

    @property
    def family(self) -> str:
        return self.underlying

    @property
    def marks_per_second(self) -> float:
        return 1 / self.interval_s

    def hours(self, day: date) -> Hours:
        return hours_of(day, self.timezone, self.open, self.fixing, self.last or self.fixing)

    def rate_day(self, previous_day: date) -> date | None:
        """The latest date that the rate of the Business Day after `previous_day` may have, if it takes a rate."""
        return None if self.rate == NO_RATE else self.business_days.shift(previous_day, 1 - self.rate_lag_days)

    def held(self, day: date, notices: Mapping[str, Notices]) -> str:
        """The symbol that it holds on a day, or `UNKNOWN`. Events have given the `notices`, by `underlying_key`."""
        raise NotImplementedError

    @staticmethod
    def key_of(symbol: str) -> str:
        """The key by which the market knows a symbol that it holds."""
        raise NotImplementedError

    def last_trade_until(self, day: date) -> int:
        """The last instant at which a trade can stand in for a missing close, or 0 if none can."""
        raise NotImplementedError

    @property
    def underlying_key(self) -> str:
        """What `underlying_of` gives for the key of each instrument that it holds."""
        raise NotImplementedError

    def engine_key(self) -> Hashable:
        # Live prices are cleared at local midnight. A tick goes to one instrument of an engine, but its symbol can be
        # both a stock's and a contract's.
        return self.timezone, self.method


class FuturesTerms(LeverageTerms):
    method: Literal["futures-leverage"]
    price: LivePriceRule = LivePriceRule.MEAN
    open: WallClock = time(2, 0)
    fixing: WallClock = time(17, 15)
    split_below: NotNegative = Decimal(10)
    spread_cost_pct: Percent = Decimal(0)
    roll_fee_pct: Percent = Decimal(0)
    roll_days: Annotated[int, Field(strict=True, ge=0, le=250)] = 10
    contract_months: Annotated[str, AfterValidator(_month_codes)] = "HMUZ"
    notice: NoticeRule = NoticeRule.THIRD_FRIDAY

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.business_days, self.contract_months, self.notice, self.roll_days)

    @property
    def contract_root(self) -> str:
        return self.underlying

    @cached_property
    def underlying_key(self) -> str:
        return underlying_of(self.key_of(contract_name(self.underlying, 2000, 1)))

    def held(self, day: date, notices: Mapping[str, Notices]) -> str:
        if (contract := self.schedule.held(day, notices.get(self.underlying_key, {}))) is None:
            return UNKNOWN
        return contract_name(self.underlying, contract.year, contract.month)

    @staticmethod
    def key_of(symbol: str) -> str:
        return identify(symbol, 2000).keys[-1]  # the symbol has two digits of its year, so any year will do

    @property
    def trading_cost_pct(self) -> Decimal:
        """The Futures guideline charges nothing for a restrike."""
        return Decimal(0)

    def last_trade_until(self, day: date) -> int:
        return 0

    def next_dates(self, day: date) -> dict[str, date]:
        contract = self.schedule.held(day, {})
        return {"roll": contract.roll_day} if contract else {}


class CashTerms(LeverageTerms):
    """For an underlying that is bought outright, and so financed, and that may have corporate actions."""

    rate_spread_pct: Percent = Decimal(0)
    borrow_pct: Percent = Decimal(0)
    trading_cost_pct: Share = Decimal(0)
    dividend: DividendRule = DividendRule.REFERENCE
    dividend_tax_pct: Share = Decimal(0)

    @property
    def stock(self) -> str:
        return self.underlying_key

    @property
    def family(self) -> str:
        return self.underlying_key

    def held(self, day: date, notices: Mapping[str, Notices]) -> str:
        return self.underlying


class StockTerms(CashTerms):
    method: Literal["stock-leverage"]
    underlying: Annotated[Name, AfterValidator(without_exchange)]
    price: LivePriceRule = LivePriceRule.MID
    rate: Name = "FEDFUNDS"
    rate_spread_pct: Percent = Decimal("1.5")
    open: WallClock = time(8, 30)
    fixing: WallClock = time(16, 52)
    last: WallClock | None = time(17, 0)
    decimals: Places = 5

    @property
    def underlying_key(self) -> str:
        return self.underlying

    @staticmethod
    def key_of(symbol: str) -> str:
        return symbol

    def last_trade_until(self, day: date) -> int:
        return at(day, REGULAR_CLOSE, self.timezone)


class SpotTerms(CashTerms):
    method: Literal["spot-leverage"]
    price: LivePriceRule = LivePriceRule.LAST
    rate: Name = NO_RATE
    open: WallClock = time(9, 30)
    fixing: WallClock = time(16, 0)

    @model_validator(mode="before")
    @classmethod
    def _restrikes_with_a_threshold(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return keys if keys.get("threshold_pct") is not None else {"restrike": RestrikeRule.NONE} | keys

    @property
    def underlying_key(self) -> str:
        return self.key_of(self.underlying)

    @staticmethod
    def key_of(symbol: str) -> str:
        return without_exchange(symbol)

    def last_trade_until(self, day: date) -> int:
        return NEVER  # it is read at the fixing
