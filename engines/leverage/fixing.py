"""The fixing, and what follows from it: reverse splits and termination."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from engines.basics.numbers import check_level, half_up, shown_price, trimmed
from engines.leverage import formulas
from engines.leverage.day import LeverageDay, LeverageStanding
from engines.leverage.terms import CashTerms, LeverageTerms
from engines.method.market import Market
from engines.method.rules import Content
from engines.model.events import Delisting, Insolvency

STALE_RATE_DAYS = 7


def closing_price(day: LeverageDay, terms: LeverageTerms, market: Market) -> tuple[Fraction, bool]:
    """The official close, or what stands in for it; and whether it is official."""
    key = terms.held(day.date, market.notices).key
    if (close := market.closes.get(day.date, key)) is not None:
        return Fraction(close), True
    if not isinstance(terms, CashTerms):
        return day.last_close, False  # the most recent settlement price
    if any(isinstance(action, Insolvency) for action in market.actions(key, date.min, day.date)):
        return formulas.ZERO, False
    return day.last_trade or day.reference, False


def is_stale_rate(terms: LeverageTerms, previous_day: date, rate_date: date | None) -> bool:
    rate_day = terms.rate_day(previous_day)
    return bool(rate_day and rate_date and (rate_day - rate_date).days > STALE_RATE_DAYS)


def fix(
    day: LeverageDay, terms: LeverageTerms, market: Market, rescalings: Sequence[Decimal], *, suspended: bool
) -> LeverageStanding:
    close, official = closing_price(day, terms, market)
    strike = day.strike(terms)
    level = Fraction(market.set_levels.get((terms.id, day.date), strike.level_at(terms, close)))
    barrier = strike.barrier(terms)
    flags = {
        "beyond_barrier": barrier is not None and formulas.is_beyond(terms, close, barrier),
        "no_close": not official,
        "stale_rate": is_stale_rate(terms, day.previous.day, day.rate_date),
        "suspended": suspended,
    }
    check_level(level)
    carry, split_due = half_up(level, terms.carry_places), day.previous.split_due
    if carry and split_due is not None and split_due <= day.date:
        rescalings, split_due = [terms.split_factor, *rescalings], None
    fixed = LeverageStanding(
        day.date,
        half_up(level, terms.decimals),
        carry,
        day.symbol,
        close,
        split_due,
        flags=tuple(flag for flag, holds in flags.items() if holds),
        reference=shown_price(day.reference),
        rate=None if day.rate is None else trimmed(day.rate),
        dividend=shown_price(day.dividend) if day.dividend else None,
        restrikes=len(day.restrikes),
    )
    return carried(multiplied(fixed, terms, rescalings), terms, market)


def multiplied(fixed: LeverageStanding, terms: LeverageTerms, factors: Sequence[Decimal]) -> LeverageStanding:
    """After its reverse splits."""
    for factor in factors if fixed.carry else ():
        check_level(carry := half_up(Fraction(fixed.carry) * Fraction(factor), terms.carry_places))
        fixed = replace(fixed, carry=carry, splits=(*fixed.splits, (factor, carry)))
    return fixed


def carried(fixed: LeverageStanding, terms: LeverageTerms, market: Market) -> LeverageStanding:
    """Test the carried level: 0 ends the index, and a low one sets a reverse split (Futures, 2.5)."""
    if not fixed.carry:
        return replace(fixed, ending="zero")
    if fixed.split_due is None and fixed.carry < terms.split_below:
        fixed = replace(fixed, split_due=terms.business_days.shift(fixed.day, terms.split_delay_days))
    return replace(fixed, ending="delisting") if delisted(terms, market, fixed.day) else fixed


def delisted(terms: LeverageTerms, market: Market, day: date) -> bool:
    if not isinstance(terms, CashTerms):
        return False
    actions = market.actions(terms.stock, terms.business_days.shift(day, -1), day)
    return any(isinstance(action, Delisting) for action in actions)


def fixing_contents(fixed: LeverageStanding, days: int, split_due: date | None) -> list[Content]:
    fields: dict[str, Any] = {
        "date": fixed.day,
        "level": fixed.level,
        "carry": fixed.carry,
        "symbol": fixed.symbol,
        "close": None if fixed.close is None else shown_price(fixed.close),
        "reference": fixed.reference,
        "rate": fixed.rate,
        "days": days,
        "restrikes": fixed.restrikes,
        "flags": list(fixed.flags),
        "split_due": split_due,
    }
    contents: list[Content] = [("fixing", fields | {"dividend": fixed.dividend} if fixed.dividend else fields)]
    for factor, level in fixed.splits:
        whole = factor == factor.to_integral_value() and factor < 2**63
        split = {"date": fixed.day, "factor": int(factor) if whole else trimmed(factor), "level": level}
        contents.append(("reverse_split", split))
    return contents
