"""Where an index starts, and what each of its days starts from."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from engines.basics.errors import MissingData
from engines.basics.numbers import half_up, is_possible_price, shown_price
from engines.leverage import formulas
from engines.leverage.conventions import DividendRule
from engines.leverage.day import LeverageDay, LeverageStanding
from engines.leverage.fixing import carried, multiplied
from engines.leverage.terms import UNKNOWN, CashTerms, FuturesTerms, Instrument, LeverageTerms
from engines.method.market import Market
from engines.model.events import Dividend, Fixing
from engines.model.terms import Definition


def held(definition: Definition[LeverageTerms], market: Market, day: date) -> Instrument:
    return definition.on(day).held(day, market.notices)


def require_contract(definition: Definition[LeverageTerms], market: Market, day: date) -> None:
    if held(definition, market, day) is UNKNOWN:
        root = definition.on(day).underlying
        raise MissingData(
            f"no contract of {root} to hold on {day}: send the next one's First Notice Date as a contract"
        )


def first_day_with_close(definition: Definition[LeverageTerms], market: Market, since: date) -> date | None:
    """The base date if its close is there, else the first Business Day from `since` on that has one."""

    def has_close(day: date) -> bool:
        # On a roll day, the close that the index goes on from is the next contract's.
        held_on = calendar.shift(day, 1) if isinstance(definition.terms, FuturesTerms) else day
        return day in calendar and bool(market.closes.get(day, held(definition, market, held_on).key))

    calendar, base_date = definition.terms.business_days, definition.terms.base_date
    if base_date and has_close(base_date):
        return base_date
    return next((day for day in market.closes.days() if day >= since and has_close(day)), None)


def from_base(
    definition: Definition[LeverageTerms], market: Market, day: date, rescalings: Sequence[Decimal]
) -> LeverageStanding:
    terms = definition.on(day)
    symbol, key = held(definition, market, day)
    close = market.closes.get(day, key)
    flag = "base" if terms.base_date in (None, day) else "rebased"
    start = market.set_levels.get((terms.id, day), terms.base_level)
    level, carry = half_up(start, terms.decimals), half_up(start, terms.carry_places)
    fixed = LeverageStanding(day, level, carry, symbol, None if close is None else Fraction(close), flags=(flag,))
    return carried(multiplied(fixed, terms, rescalings), terms, market)


def from_fixing(definition: Definition[LeverageTerms], market: Market, fixing: Fixing) -> LeverageStanding:
    day, terms = fixing.date, definition.on(fixing.date)
    if day not in terms.business_days:
        raise MissingData(f"its fixing is dated {day}, which is not a Business Day")
    carry = fixing.level if fixing.carry is None else fixing.carry
    close = None if fixing.close is None else Fraction(fixing.close)
    split_due = fixing.split_due if fixing.split_due and fixing.split_due > day else None
    fixed = LeverageStanding(
        day, fixing.level, carry, held(definition, market, day).symbol, close, split_due, given=True
    )
    return carried(fixed, terms, market)


def check_currencies(market: Market, symbol: str, after: date, day: date) -> None:
    """A dividend must be in the currency of the close that it is taken from, as far as both name one."""
    own = market.currencies.get(symbol)
    for action in market.actions(symbol, after, day) if own else ():
        if isinstance(action, Dividend) and action.currency not in (None, own):
            raise MissingData(
                f"the dividend of {symbol} on {action.date} is in {action.currency}, but its close is in {own}: "
                f"cancel it, and send its amount in {own}"
            )


def open_day(
    definition: Definition[LeverageTerms],
    market: Market,
    previous: LeverageStanding,
    day: date,
    close: Fraction | None = None,
) -> LeverageDay:
    """A day with the best rate and all the corporate actions that are known. `close` fixes the previous close."""
    require_contract(definition, market, day)
    terms, previous_terms = definition.on(day), definition.on(previous.day)
    symbol, key = held(definition, market, day)
    close = last_close(definition, market, previous, day) if close is None else close
    if close is None:
        raise MissingData(f"no close of {symbol} for {previous.day}, which is the reference price of {day}")
    reference, dividend = close, formulas.ZERO
    if isinstance(terms, CashTerms) and (actions := market.actions(key, previous.day, day)):
        dividend = formulas.net_dividend(actions, terms)
        reference = formulas.adjusted(close, actions) - dividend
    elif isinstance(previous_terms, FuturesTerms) and rolls(definition, market, previous, day):
        reference = formulas.rolled(close, previous_terms)
    if not is_possible_price(reference):
        cause = "it closed at 0" if not close else f"its actions make its close of {shown_price(close)} impossible"
        cause = f"a dividend is not below its close of {shown_price(close)}" if reference <= 0 < close else cause
        raise MissingData(f"{symbol} has no reference price on {day}: {cause}")
    rate, rate_date = rate_of(terms, market, previous.day, day)
    financing = formulas.financing(terms, previous_terms, rate or Decimal(0), (day - previous.day).days)
    opened = LeverageDay(day, previous, symbol, close, reference, rate, rate_date, financing)
    if isinstance(terms, CashTerms) and terms.dividend is DividendRule.PRICE:
        opened.reference, opened.dividend = reference + dividend, dividend
    return opened


def rolls(definition: Definition[LeverageTerms], market: Market, previous: LeverageStanding, day: date) -> bool:
    """Whether it holds another contract than on the day before. A given fixing may be older than the notices."""
    if not isinstance(definition.terms, FuturesTerms):
        return False
    before = held(definition, market, previous.day).symbol if previous.given else previous.symbol
    return held(definition, market, day).symbol != before


def last_close(
    definition: Definition[LeverageTerms], market: Market, previous: LeverageStanding, day: date
) -> Fraction | None:
    """The close that the previous fixing used; after a roll, the new contract's settlement on that day."""
    has_rolled = rolls(definition, market, previous, day)
    if has_rolled or previous.given:
        key = held(definition, market, day if has_rolled else previous.day).key
        if (close := market.closes.get(previous.day, key)) is not None:
            return Fraction(close)
    return None if has_rolled else previous.close


def rate_of(terms: LeverageTerms, market: Market, previous_day: date, day: date) -> tuple[Decimal | None, date | None]:
    """The day's rate, and its date."""
    if (rate_day := terms.rate_day(previous_day)) is None:
        return None, None
    if (rate := market.rate(terms.rate, rate_day)) is None:
        raise MissingData(
            f"no rate {terms.rate} dated {rate_day} or earlier, which {day} needs: give a row with a date, the symbol "
            f'{terms.rate} and a rate in percent, or define the index with rate = "none"'
        )
    return rate.rate, rate.date
