"""The fixing, and what follows from it: reverse splits and termination."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from engines.basics.numbers import half_up, shown_price, trimmed
from engines.leverage import formulas
from engines.leverage.day import Fixed, LeverageDay
from engines.leverage.terms import LeverageTerms, StockTerms
from engines.method.market import Market
from engines.model.events import Delisting, Insolvency
from engines.model.messages import Message
from engines.model.terms import Definition

STALE_RATE_DAYS = 7

Splits = list[tuple[Decimal, Decimal]]  # each factor, and the level after it


def closing_price(day: LeverageDay, terms: LeverageTerms, market: Market) -> tuple[Fraction, bool]:
    """The official close, or what stands in for it; and whether it is official."""
    if (close := market.closes.get(day.date, day.symbol)) is not None:
        return Fraction(close), True
    if not isinstance(terms, StockTerms):
        return day.last_close, False  # the most recent settlement price
    if any(isinstance(action, Insolvency) for action in market.actions(day.symbol, date.min, day.date)):
        return formulas.ZERO, False
    return day.last_trade or day.reference, False


def fix(day: LeverageDay, definition: Definition[LeverageTerms], market: Market) -> tuple[Fixed, Splits]:
    terms = definition.on(day.date)
    close, official = closing_price(day, terms, market)
    strike = day.strike(terms)
    level = strike.level_at(terms, close)
    flags = {
        "beyond_barrier": strike.level > 0
        and formulas.is_beyond(terms, close, formulas.barrier(terms, strike.reference)),
        "no_close": not official,
        "stale_rate": (day.previous.date - day.rate_date).days > STALE_RATE_DAYS,
        "suspended": day.suspended,
    }
    previous_fixing = definition.on(day.previous.date).hours(day.previous.date).fixing
    decisions = market.decisions(terms.id, previous_fixing, terms.hours(day.date).fixing)

    carry, split_due, splits = half_up(level, terms.carry_places), day.previous.split_due, Splits()
    factors = [decision.factor for decision in decisions if decision.action == "rescale" and decision.factor]
    if carry and split_due is not None and split_due <= day.date:
        factors, split_due = [terms.split_factor, *factors], None
    for factor in factors if carry else ():
        carry = half_up(Fraction(carry) * Fraction(factor), terms.carry_places)
        splits.append((factor, carry))

    raised = tuple(flag for flag, holds in flags.items() if holds)
    fixed = Fixed(day.date, half_up(level, terms.decimals), carry, day.symbol, close, split_due, raised)
    if delisted(terms, market, day.date):
        return carried(fixed, terms, "delisting"), splits
    return carried(fixed, terms, "decision" if any(d.action == "terminate" for d in decisions) else None), splits


def carried(fixed: Fixed, terms: LeverageTerms, ending: str | None) -> Fixed:
    """Test the carried level: 0 ends the index, and a low one sets a reverse split (Futures, 2.5)."""
    if not fixed.carry:
        return replace(fixed, ended="zero")
    if fixed.split_due is None and fixed.carry < terms.split_below:
        fixed = replace(fixed, split_due=terms.business_days.shift(fixed.date, terms.split_delay_days))
    return replace(fixed, ended=ending) if ending else fixed


def delisted(terms: LeverageTerms, market: Market, day: date) -> bool:
    if not isinstance(terms, StockTerms):
        return False
    actions = market.actions(terms.underlying, terms.business_days.shift(day, -1), day)
    return any(isinstance(action, Delisting) for action in actions)


def fixing_messages(index: str, ts: int, fixed: Fixed, day: LeverageDay | None, splits: Splits) -> list[Message]:
    """`day` is None for the fixing that an index starts with."""
    fields: dict[str, Any] = {
        "date": fixed.date,
        "level": fixed.level,
        "carry": fixed.carry,
        "symbol": fixed.symbol,
        "close": None if fixed.close is None else shown_price(fixed.close),
        "reference": shown_price(day.reference) if day else None,
        "rate": trimmed(day.rate) if day else None,
        "days": day.days if day else 0,
        "restrikes": len(day.restrikes) if day else 0,
        "flags": list(fixed.flags),
        "split_due": fixed.split_due,
    }
    messages = [Message("fixing", index, ts, fixed.date, fields)]
    for factor, level in splits:
        whole = factor == factor.to_integral_value() and factor < 2**63
        split = {"date": fixed.date, "factor": int(factor) if whole else trimmed(factor), "level": level}
        messages.append(Message("reverse_split", index, ts, fixed.date, split))
    if fixed.ended:
        messages.append(Message("terminated", index, ts, fixed.date, {"date": fixed.date, "reason": fixed.ended}))
    return messages
