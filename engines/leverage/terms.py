"""The keys of the two leverage methods."""

from collections.abc import Hashable
from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from engines.basics.numbers import parse_number
from engines.leverage.contracts import held_contract
from engines.model.events import Name, NotNegative, Ratio, Share
from engines.model.symbols import contract_name, identify, underlying_of, without_exchange
from engines.model.terms import Count, Hours, Places, Seconds, Terms, WallClock, hours_of

Percent = Annotated[Decimal, Field(gt=-100, lt=1000), BeforeValidator(parse_number)]


class LeverageTerms(Terms):
    underlying: Name
    leverage: Annotated[Decimal, Field(ge=-1000, le=1000), BeforeValidator(parse_number)]
    threshold_pct: Annotated[Decimal, Field(gt=0, lt=100), BeforeValidator(parse_number)]
    rate: Name
    open: WallClock
    fixing: WallClock
    last: WallClock | None = None  # None: the fixing
    interval_s: Seconds = 15
    window_s: Seconds = 600
    stale_after_s: Seconds = 300
    carry_decimals: Places | None = None  # None: as `decimals`
    split_below: NotNegative = Decimal(0)
    split_factor: Annotated[Decimal, Field(gt=1, le=10**18), BeforeValidator(parse_number)] = Decimal(100)
    split_delay_days: Annotated[Count, Field(le=1000)] = 10
    close_doubt_pct: Ratio = Decimal(10)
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
        return self

    @property
    def carry_places(self) -> int:
        return self.decimals if self.carry_decimals is None else self.carry_decimals

    @property
    def family(self) -> str:
        return self.underlying

    @property
    def marks_per_second(self) -> float:
        return 1 / self.interval_s

    def hours(self, day: date) -> Hours:
        return hours_of(day, self.timezone, self.open, self.fixing, self.last or self.fixing)

    def symbol(self, day: date) -> str:
        """The instrument that is held on a day."""
        return self.underlying

    def key(self, day: date) -> str:
        """The same as the market knows it."""
        return self.underlying

    @property
    def underlying_key(self) -> str:
        """What `underlying_of` gives for each of its keys."""
        return self.underlying

    def engine_key(self) -> Hashable:
        # Live prices are cleared at local midnight. A tick goes to one instrument of an engine, but its symbol can be
        # both a stock's and a contract's.
        return self.timezone, self.method


class FuturesTerms(LeverageTerms):
    method: Literal["futures-leverage"]
    open: WallClock = time(2, 0)
    fixing: WallClock = time(17, 15)
    split_below: NotNegative = Decimal(10)
    spread_cost_pct: Percent = Decimal(0)
    roll_fee_pct: Percent = Decimal(0)
    roll_days: Annotated[int, Field(strict=True, ge=0, le=250)] = 10
    stale_trade_pct: Annotated[Ratio, Field(le=20)] = Decimal(1)

    @property
    def contract_root(self) -> str:
        return self.underlying

    def symbol(self, day: date) -> str:
        contract = held_contract(self.business_days, self.roll_days, day)
        return contract_name(self.underlying, contract.year, contract.month)

    def key(self, day: date) -> str:
        return identify(self.symbol(day), day.year).keys[-1]

    @property
    def underlying_key(self) -> str:
        return underlying_of(identify(contract_name(self.underlying, 2000, 1), 2000).keys[-1])

    def next_dates(self, day: date) -> dict[str, date]:
        return {"roll": held_contract(self.business_days, self.roll_days, day).roll_day}


class StockTerms(LeverageTerms):
    method: Literal["stock-leverage"]
    underlying: Annotated[Name, AfterValidator(without_exchange)]
    rate: Name = "FEDFUNDS"
    open: WallClock = time(8, 30)
    fixing: WallClock = time(16, 52)
    last: WallClock | None = time(17, 0)
    decimals: Places = 5
    rate_spread_pct: Percent = Decimal("1.5")
    borrow_pct: Percent = Decimal(0)
    trading_cost_pct: Share = Decimal(0)
    dividend_tax_pct: Share = Decimal(0)

    @property
    def stock(self) -> str:
        return self.underlying
