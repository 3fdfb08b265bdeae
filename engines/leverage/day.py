"""One index's Business Day, in exact arithmetic: from the previous fixing, through its restrikes, to a level."""

import datetime as dt
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from engines.basics.numbers import BILLION, PLACES, half_up
from engines.basics.stored import Exact
from engines.leverage import formulas
from engines.leverage.formulas import ZERO, exact
from engines.leverage.terms import LeverageTerms

# Live prices are means of up to three prices, so they are whole numbers in sixths of a billionth.
PARTS = 6 * BILLION


@dataclass(slots=True)
class LeverageStanding:
    """A fixing, with what it leaves for the next day. None changes once it stands; freezing would slow each fixing."""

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
    dividend: Decimal | None = None  # as it is shown, if one was added to the price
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


@dataclass(frozen=True, slots=True)
class Seen:
    """What the doubts need to know of a day's live prices. They are in `PARTS`, and 0 if there was none."""

    first: int = 0
    lowest: int = 0
    highest: int = 0
    outside_for: int = 0  # the longest time for which the last trade was outside the quote,
    outside_trade: int = 0  # and the trade and the nearer side when that last began, in billionths
    outside_quote: int = 0


class Strike(NamedTuple):
    """What levels are measured from: the previous fixing, or the latest restrike."""

    reference: Fraction
    level: Fraction
    financing: Fraction = ZERO  # still to be added; the first restrike takes it
    dividend: Fraction = ZERO  # added to each price; that too ends with the first restrike

    def move(self, price: Fraction) -> Fraction:
        return (price + self.dividend if self.dividend else price) / self.reference - 1

    def level_at(self, terms: LeverageTerms, price: Fraction) -> Fraction:
        return formulas.level(self.level, exact(terms.leverage), self.move(price), self.financing)

    def restruck(self, terms: LeverageTerms, extreme: Fraction) -> "Strike":
        move, cost = self.move(extreme), formulas.trading_cost(terms)
        return Strike(extreme, formulas.level(self.level, exact(terms.leverage), move, self.financing, cost))

    def barrier(self, terms: LeverageTerms) -> Fraction | None:
        """As a market price. There is none once a restrike has reached 0."""
        barrier = formulas.barrier(terms, self.reference) if self.level else None
        return barrier - self.dividend if barrier and self.dividend else barrier


@dataclass(slots=True)
class LeverageDay:
    date: dt.date
    previous: LeverageStanding = field(metadata={"stored": False})  # it is one of the life cycle's two
    symbol: str
    last_close: Exact  # of `symbol`, on the previous Business Day
    reference: Exact  # that close, after a roll fee or corporate actions
    rate: Decimal | None
    rate_date: dt.date | None
    financing: Exact
    dividend: Exact = ZERO  # net, if it is added to the price
    restrikes: list[Restrike] = field(default_factory=list)
    is_unwatched: bool = False  # its restrikes have to be found, or found again, from its open
    is_inexact: bool = False  # the ticks that this took were no longer there
    # As things stood at the Fixing Time, or when they were last read before it.
    seen: Seen = Seen()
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
        names = ("reference", "dividend", "rate", "rate_date", "financing")
        return replace(self, **{name: getattr(opened, name) for name in names})

    def restrike_at_barriers(self, terms: LeverageTerms, now: int, price: int) -> None:
        """With no window: once for each barrier that a price is beyond."""
        strike, exact_price = self.strike(terms), Fraction(price, PARTS)
        while (barrier := strike.barrier(terms)) is not None and formulas.is_beyond(terms, exact_price, barrier):
            if (reference := Fraction(half_up(barrier, PLACES))) == strike.reference:
                return  # prices have too few places for another step
            self.restrikes.append(Restrike(now, price, now, int(reference * PARTS), now, observing=False))
            strike = strike.restruck(terms, reference)

    def last_sure_instant(self, instant: int) -> int:
        """The latest up to an instant for which its restrikes tell how things stood: a window has only one extreme."""
        return next((each.ts - 1 for each in self.restrikes if each.ts <= instant < each.extreme_ts), instant)

    def forget_after(self, instant: int) -> None:
        self.restrikes = [restrike for restrike in self.restrikes if restrike.ts <= instant]
        for restrike in self.restrikes[-1:]:
            restrike.observing = restrike.until > instant

    def strikes(self, terms: LeverageTerms) -> list[Strike]:
        """The day's first strike, and one for each finished restrike. They follow a rate that arrives late."""
        strikes = [Strike(self.reference, exact(self.previous.carry), self.financing, self.dividend)]
        for restrike in self.restrikes:
            if not restrike.observing:
                strikes.append(strikes[-1].restruck(terms, Fraction(restrike.extreme, PARTS)))
        return strikes

    def strike(self, terms: LeverageTerms) -> Strike:
        return self.strikes(terms)[-1]
