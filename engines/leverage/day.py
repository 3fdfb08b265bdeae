"""One index's Business Day, in exact arithmetic: from the previous fixing, through its restrikes, to a level."""

import datetime as dt
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from engines.basics.numbers import BILLION
from engines.basics.stored import Exact
from engines.leverage import formulas
from engines.leverage.formulas import ZERO, exact
from engines.leverage.terms import LeverageTerms

# Live prices are means of up to three prices, so they are whole numbers in sixths of a billionth.
PARTS = 6 * BILLION


@dataclass(frozen=True, slots=True)
class LeverageStanding:
    """A fixing, with what it leaves for the next day."""

    day: dt.date
    level: Decimal
    carry: Decimal
    symbol: str
    close: Exact | None  # the fixing that an index starts from may lack it
    split_due: dt.date | None = None
    flags: tuple[str, ...] = ()
    ending: str | None = None  # why the guideline ends the index here
    given: bool = False  # by a `fixing` event
    # How it came about. A first fixing has none of these.
    reference: Decimal | None = None  # as it is shown
    rate: Decimal | None = None
    restrikes: int = 0
    splits: tuple[tuple[Decimal, Decimal], ...] = ()  # each factor, and the level after it

    @property
    def started(self) -> bool:
        return True


@dataclass(slots=True)
class Restrike:
    """An Intraday Restrike Event and its Observation Period. Prices are in `PARTS`."""

    ts: int
    price: int
    until: int
    extreme: int
    extreme_ts: int
    observing: bool = True


class Strike(NamedTuple):
    """What levels are measured from: the previous fixing, or the latest restrike."""

    reference: Fraction
    level: Fraction
    financing: Fraction  # still to be added; the first restrike takes it

    def level_at(self, terms: LeverageTerms, price: Fraction) -> Fraction:
        return formulas.level(self.level, exact(terms.leverage), price / self.reference - 1, self.financing)

    def restruck(self, terms: LeverageTerms, extreme: Fraction) -> "Strike":
        move, cost = extreme / self.reference - 1, formulas.trading_cost(terms)
        return Strike(extreme, formulas.level(self.level, exact(terms.leverage), move, self.financing, cost), ZERO)


@dataclass(slots=True)
class LeverageDay:
    date: dt.date
    previous: LeverageStanding
    symbol: str
    last_close: Exact  # of `symbol`, on the previous Business Day
    reference: Exact  # that close, after a roll fee or corporate actions
    rate: Decimal
    rate_date: dt.date
    financing: Exact
    restrikes: list[Restrike] = field(default_factory=list)
    # As things stood at the Fixing Time.
    had_price: bool = False
    last_trade: Exact | None = None
    last_trade_ts: int | None = None
    is_fixed: bool = False

    @property
    def days(self) -> int:
        return (self.date - self.previous.day).days

    @property
    def window(self) -> Restrike | None:
        """The restrike whose Observation Period is open."""
        return self.restrikes[-1] if self.restrikes and self.restrikes[-1].observing else None

    def with_start_of(self, opened: "LeverageDay") -> "LeverageDay":
        """With the reference price and the rate that the day has when it is opened again."""
        reference, financing = opened.reference, opened.financing
        return replace(self, reference=reference, rate=opened.rate, rate_date=opened.rate_date, financing=financing)

    def strikes(self, terms: LeverageTerms) -> list[Strike]:
        """The day's first strike, and one for each finished restrike. They follow a rate that arrives late."""
        strikes = [Strike(self.reference, exact(self.previous.carry), self.financing)]
        for restrike in self.restrikes:
            if not restrike.observing:
                strikes.append(strikes[-1].restruck(terms, Fraction(restrike.extreme, PARTS)))
        return strikes

    def strike(self, terms: LeverageTerms) -> Strike:
        return self.strikes(terms)[-1]
