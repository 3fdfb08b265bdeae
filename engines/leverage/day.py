"""One index's Business Day, in exact arithmetic: from the previous fixing, through its restrikes, to a level."""

import datetime as dt
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from engines.basics.numbers import BILLION
from engines.leverage import formulas
from engines.leverage.formulas import ZERO, exact
from engines.leverage.terms import LeverageTerms

# Live prices are means of up to three prices, so they are whole numbers in sixths of a billionth.
PARTS = 6 * BILLION


@dataclass(frozen=True, slots=True)
class Fixed:
    """What a fixing leaves for the next day."""

    date: dt.date
    level: Decimal
    carry: Decimal
    symbol: str
    close: Fraction | None  # the fixing that an index starts from may lack it
    split_due: dt.date | None = None
    flags: tuple[str, ...] = ()
    ended: str | None = None  # why the index was terminated
    given: bool = False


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
    previous: Fixed
    symbol: str
    last_close: Fraction  # of `symbol`, on the previous Business Day
    reference: Fraction  # that close, after a roll fee or corporate actions
    rate: Decimal
    rate_date: dt.date
    financing: Fraction
    restrikes: list[Restrike] = field(default_factory=list)
    # As things stood at the Fixing Time.
    had_price: bool = False
    last_trade: Fraction | None = None
    last_trade_ts: int | None = None
    suspended: bool = False

    @property
    def days(self) -> int:
        return (self.date - self.previous.date).days

    @property
    def window(self) -> Restrike | None:
        """The restrike whose Observation Period is open."""
        return self.restrikes[-1] if self.restrikes and self.restrikes[-1].observing else None

    def strikes(self, terms: LeverageTerms) -> list[Strike]:
        """The day's first strike, and one for each finished restrike. They follow a rate that arrives late."""
        strikes = [Strike(self.reference, exact(self.previous.carry), self.financing)]
        for restrike in self.restrikes:
            if not restrike.observing:
                strikes.append(strikes[-1].restruck(terms, Fraction(restrike.extreme, PARTS)))
        return strikes

    def strike(self, terms: LeverageTerms) -> Strike:
        return self.strikes(terms)[-1]
