"""Where an index starts, and what each of its days starts from."""

from datetime import date
from fractions import Fraction

from engines.basics.numbers import half_up, shown_price
from engines.leverage import formulas
from engines.leverage.day import Fixed, LeverageDay
from engines.leverage.fixing import carried, delisted
from engines.leverage.terms import FuturesTerms, LeverageTerms, StockTerms
from engines.method.market import Market
from engines.model.events import Fixing
from engines.model.terms import Definition


class Lack(Exception):
    """The day cannot begin with the data that is known."""


def first_day_with_close(definition: Definition[LeverageTerms], market: Market, since: date) -> date | None:
    """The base date if its close is there, else the first Business Day from `since` on that has one."""

    def has_close(day: date) -> bool:
        # On a roll day, the close that the index goes on from is the next contract's.
        held_on = calendar.shift(day, 1) if isinstance(definition.terms, FuturesTerms) else day
        return day in calendar and bool(market.closes.get(day, definition.on(held_on).symbol(held_on)))

    calendar, base_date = definition.terms.business_days, definition.terms.base_date
    if base_date and has_close(base_date):
        return base_date
    return next((day for day in market.closes.days() if day >= since and has_close(day)), None)


def from_base(definition: Definition[LeverageTerms], market: Market, day: date) -> Fixed:
    terms = definition.on(day)
    close = market.closes.get(day, terms.symbol(day))
    flag = "base" if terms.base_date in (None, day) else "rebased"
    level, carry = half_up(terms.base_level, terms.decimals), half_up(terms.base_level, terms.carry_places)
    fixed = Fixed(day, level, carry, terms.symbol(day), None if close is None else Fraction(close), flags=(flag,))
    return carried(fixed, terms, "delisting" if delisted(terms, market, day) else None)


def from_fixing(definition: Definition[LeverageTerms], market: Market, fixing: Fixing) -> Fixed:
    day, terms = fixing.date, definition.on(fixing.date)
    if day not in terms.business_days:
        raise Lack(f"its fixing is dated {day}, which is not a Business Day")
    carry = fixing.level if fixing.carry is None else fixing.carry
    close = None if fixing.close is None else Fraction(fixing.close)
    split_due = fixing.split_due if fixing.split_due and fixing.split_due > day else None
    fixed = Fixed(day, fixing.level, carry, terms.symbol(day), close, split_due, given=True)
    return carried(fixed, terms, "delisting" if delisted(terms, market, day) else None)


def open_day(
    definition: Definition[LeverageTerms], market: Market, previous: Fixed, day: date, close: Fraction | None = None
) -> LeverageDay:
    """A day with the best rate and all the corporate actions that are known. `close` fixes the previous close."""
    terms, previous_terms = definition.on(day), definition.on(previous.date)
    symbol = terms.symbol(day)
    close = last_close(definition, market, previous, symbol) if close is None else close
    if close is None:
        raise Lack(f"no close of {symbol} for {previous.date}, which is the reference price of {day}")
    reference = close
    if isinstance(terms, StockTerms):
        reference = formulas.adjusted(close, market.actions(symbol, previous.date, day), terms)
    elif isinstance(previous_terms, FuturesTerms) and symbol != previous.symbol:
        reference = formulas.rolled(close, previous_terms)
    if reference <= 0:
        cause = f"a dividend is not below its close of {shown_price(close)}" if close else "it closed at 0"
        raise Lack(f"{symbol} has no reference price on {day}: {cause}")
    rate = market.rate(terms.rate, previous.date)
    if rate is None:
        raise Lack(f"no rate {terms.rate} dated {previous.date} or earlier, which {day} needs")
    financing = formulas.financing(terms, previous_terms, rate.rate, (day - previous.date).days)
    return LeverageDay(day, previous, symbol, close, reference, rate.rate, rate.date, financing)


def last_close(definition: Definition[LeverageTerms], market: Market, previous: Fixed, symbol: str) -> Fraction | None:
    """The close that the previous fixing used; after a roll, the new contract's settlement on that day."""
    rolls = symbol != previous.symbol and isinstance(definition.terms, FuturesTerms)
    if rolls or previous.given:
        close = market.closes.get(previous.date, symbol if rolls else previous.symbol)
        if close is not None:
            return Fraction(close)
    return None if rolls else previous.close
