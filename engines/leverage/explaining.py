"""How a leverage index's level or fixing came about: its inputs, and the formulas run on numbers that record."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Literal

import numpy as np

from engines.basics.arithmetic import Number
from engines.basics.figures import NONE
from engines.basics.numbers import PARTS, half_up
from engines.basics.recorded import Recorded, shown_figure
from engines.basics.times import SECOND
from engines.leverage import formulas
from engines.leverage.conventions import LivePriceRule, NoticeRule, RestrikeRule
from engines.leverage.daily.fixing import reverse_splits
from engines.leverage.formulas import Strike
from engines.leverage.live.live_day import LiveDay
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import NO_CLOSE, flag_names
from engines.leverage.table.underlyings import Adjustments
from engines.leverage.terms import FuturesTerms
from engines.method.keys import Converted
from engines.method.life_cycle import LifeCycle
from engines.method.timetable import day_from, day_or_none
from engines.method.views import Explanation, Input, Step
from engines.model.events import Dividend, Rights, Split

_SECTIONS = {
    "futures-leverage": ("US 30 Futures Leverage", "1.2", "2.2", "2.1", "2.4", "2.3", "2.5"),
    "stock-leverage": ("Software Leverage", "7", "4.4", "4.1", "4.3", "4.2", "4.3"),
}
_BASE, _REFERENCE, _FORMULA, _RESTRIKE, _ACCURACY, _SPLIT = range(1, 7)
_TICK_TYPES = {LivePriceRule.MEAN: "tick", LivePriceRule.MID: "quote", LivePriceRule.LAST: "trade"}
# The guidelines' names for some keys. Any other key is shown under its own.
_NAMES = {
    "leverage": "L",
    "threshold_pct": "EAT",
    "spread_cost_pct": "SC",
    "rate_spread_pct": "rs",
    "borrow_pct": "br",
    "trading_cost_pct": "TC",
    "rate_weight": "w",
    "roll_fee_pct": "fee",
    "dividend_tax_pct": "tax",
}


def explain(
    indices: Indices, cycle: LifeCycle, row: int, what: Literal["level", "fixing"], live: LiveDay | None, now: int
) -> Explanation | None:
    days, rows = indices.days, np.array([row])
    if what == "level":
        if live is None or not days.day[row] or not _has_mark(indices, cycle, row, live, now):
            return None
        if now <= days.fixes_at[row]:
            live.slots.read_windows(rows)
            book = live.books.rows[live.books.book_of[row]]
            return _Story(indices, row, what, now).of_level(int(book["price"]), int(book["set_at"]))
    if not indices.standing.day[row] or indices.standing.is_given[row] or (days.day[row] and not days.is_fixed[row]):
        return None
    return _Story(indices, row, what, now).of_fixing()


def _has_mark(indices: Indices, cycle: LifeCycle, row: int, live: LiveDay, now: int) -> bool:
    days, terms = indices.days, indices.keys.variants[indices.days.variant[row]]
    hours = terms.hours(day_from(days.day[row]))
    if not hours.open <= now <= hours.last or (now - hours.open) % (terms.interval_s * SECOND):
        return False
    if indices.ids[row] in indices.context.market.suspended or (days.in_window[row] and not terms.marks_in_window):
        return False
    if now <= hours.fixing:
        return bool(live.slots.prices(np.array([row]))[0])
    return bool(days.had_price[row] and cycle.running(row))


def _key(key: str, value: Decimal | int, *, optional: bool = True) -> Recorded:
    name = str(value) if key == "day_basis" else _NAMES.get(key, key.removesuffix("_pct"))
    return replace(Recorded.named(name, value, optional=optional), is_percentage=key.endswith("_pct"))


def _strike(
    level: Fraction, reference: Fraction, financing: Fraction | int = 0, dividend: Fraction | int = 0
) -> Strike:
    added = Recorded.named("financing", financing, optional=True), Recorded.named("dividend", dividend, optional=True)
    return Strike(Recorded.named("I", level), Recorded.named("reference", reference), *added)


class _Story:
    def __init__(self, indices: Indices, row: int, what: Literal["level", "fixing"], now: int) -> None:
        self._indices, self._row, self._rows = indices, row, np.array([row])
        self._day = indices.days.take(self._rows)
        self._date = day_from(indices.days.day[row] or indices.standing.day[row])
        self._terms = indices.definitions[row].on(self._date)
        self._keys = Converted(self._terms, _key)
        keys = self._terms.model_dump(exclude_none=True)
        self._told = Explanation(self._terms.id, what, now, self._date, Decimal(0), keys)
        # As the input is searched for it.
        self._symbol = self._terms.stock or self._terms.held(self._date, indices.context.market.notices)

    def of_level(self, price: int, set_at: int) -> Explanation:
        strike = self._up_to_last_strike()
        self._tick("live price", price, set_at)
        return self._rounded(self._level("level", strike, self._price(price)))

    def of_fixing(self) -> Explanation:
        fixed, day, inputs = self._indices.standing.take(self._rows), self._day, self._told.inputs
        self._told.flags, close = flag_names(fixed.flags.item()), self._price(fixed.close.item())
        if not day.day.item():
            if fixed.close.item() != NONE:
                inputs.append(Input("first close", "close", self._symbol, shown_figure(close), self._date))
            self._step("level", _BASE, base_level := Recorded.named("the base level", self._terms.base_level))
            return self._rounded(base_level.value)
        strike = self._up_to_last_strike()
        if not fixed.flags.item() & NO_CLOSE:
            inputs.append(Input("official close", "close", self._symbol, shown_figure(close), self._date))
        elif close and fixed.close.item() == day.last_trade.item():
            role = "last trade, in place of a close"
            inputs.append(Input(role, "trade", self._symbol, shown_figure(close), ts=day.last_trade_at.item()))
        else:
            self._step("close", _FORMULA, Recorded.named("no official close: the last one, or 0 once insolvent", close))
        told = self._rounded(self._level("fixing", strike, close))
        for factor, level in reverse_splits(self._indices, fixed.splits.item()):
            filled = f"carried level × {Recorded.named('factor', factor).filled}"
            self._step("reverse split", _SPLIT, Recorded(Fraction(level), "carried level × factor", filled))
        return told

    def _up_to_last_strike(self) -> Strike:
        indices, day, terms, inputs = self._indices, self._day, self._terms, self._told.inputs
        previous_day, rate = day_from(day.previous_day.item()), indices.rates.value(day.rate.item())
        carry = indices.codes.decimal(day.carry.item(), day.carry_places.item())
        last_close = self._price(day.last_close.item())
        inputs.append(Input("previous fixing", "fixing", terms.id, carry, previous_day))
        inputs.append(Input("previous close", "close", self._symbol, shown_figure(last_close), previous_day))
        if rate is not None:
            inputs.append(Input("interest rate", "rate", terms.rate, rate, day_or_none(day.rate_day.item())))
        previous_keys = Converted(indices.definitions[self._row].on(previous_day), _key)
        self._reference(Recorded.named("previous close", last_close), previous_keys)
        rate_pct = _key("IR_pct" if isinstance(terms, FuturesTerms) else "r_pct", rate or 0, optional=False)
        days = Recorded.named("days", (self._date - previous_day).days)
        financing = indices.restrikes.financing(self._keys, previous_keys, rate_pct, days)
        self._step("financing", _FORMULA, financing)

        reference, dividend = self._price(day.reference.item()), self._price(day.dividend.item())
        strike = _strike(Fraction(carry), reference, financing.value, dividend)
        events = indices.restrikes.save(self._rows).events
        for number in range(len(events)):
            name = f"restrike {number + 1}{', so far' if day.in_window.item() and number + 1 == len(events) else ''}"
            self._barrier(f"barrier {number + 1}", strike)
            self._tick(f"trigger of restrike {number + 1}", events.price.item(number), events.ts.item(number))
            if terms.restrike is RestrikeRule.WORST:
                self._tick(f"extreme of {name}", events.extreme.item(number), events.extreme_at.item(number))
            extreme = Recorded.named("price", self._price(events.extreme.item(number)))
            level = self._step(name, _RESTRIKE, formulas.restruck(self._keys, strike, extreme).level)
            strike = _strike(level, extreme.value)
        if not day.in_window.item():
            self._barrier("barrier in force", strike)
        return strike

    def _reference(self, close: Recorded, previous_keys: Converted) -> None:
        indices, day, terms = self._indices, self._day, self._terms
        if isinstance(terms, FuturesTerms):
            previous = (indices.before if day.is_fixed.item() else indices.standing).take(self._rows)
            if indices.underlyings.have_rolled(self._rows, day.symbol, previous).item():
                close = formulas.rolled(previous_keys, replace(close, formula="BF(t−1)"))
            if terms.notice is NoticeRule.GIVEN:
                self._notice(terms)
        elif day.reference.item() != day.last_close.item() or day.dividend.item():
            close = self._adjusted(close)
        self._step("reference price", _REFERENCE, self._as_used(close, day.reference.item()))

    def _as_used(self, number: Recorded, code: int) -> Recorded:
        """An action that has come or gone too late for the day is in the market, but is not in the day's figures."""
        used = self._price(code)
        return number if number.value == used else Recorded.named("as it followed from the actions known then", used)

    def _notice(self, terms: FuturesTerms) -> None:
        notices = self._indices.context.market.notices.get(terms.underlying_key, {})
        if contract := terms.schedule.held(self._date, notices):
            notice = notices[contract.year, contract.month]
            self._told.inputs.append(Input("First Notice Date", "contract", self._symbol, notice, notice))

    def _adjusted(self, close: Number) -> Number:
        day, named = self._day, Recorded.named
        actions = self._indices.underlyings.actions(day.symbol.item(), day.previous_day.item(), day.day.item())
        for action in sorted(actions, key=lambda action: action.type, reverse=True):
            if isinstance(action, Split | Rights | Dividend):
                value = action.amount if isinstance(action, Dividend) else action.ratio
                self._told.inputs.append(Input(action.type, action.type, action.symbol, value, action.date))
        splits, rights, dividends = Adjustments.of(actions)
        own_rights = [(named("rights ratio", ratio), named("subscription price", price)) for ratio, price in rights]
        close = formulas.adjusted(close, [named("split ratio", ratio) for ratio in splits], own_rights)
        dividend = formulas.net_dividend(self._keys, [named("dividend", amount) for amount in dividends])
        if not day.dividend.item():
            return close - dividend
        dividend = self._as_used(dividend, day.dividend.item())
        self._step("dividend", _REFERENCE, replace(dividend, formula=f"{dividend.formula}, added to the price"))
        return close

    def _barrier(self, name: str, strike: Strike) -> None:
        if self._terms.has_barrier and strike.level.value:
            self._step(name, _RESTRIKE, formulas.barrier(self._keys, strike))

    def _level(self, name: str, strike: Strike, price: Fraction) -> Fraction:
        section = _RESTRIKE if self._day.restrikes.item() else _FORMULA
        return self._step(name, section, formulas.level_at(self._keys, strike, Recorded.named("price", price)))

    def _rounded(self, level: Fraction) -> Explanation:
        places, told = self._terms.decimals, self._told
        told.level, filled = half_up(level, places), Recorded.named("level", level).filled
        step = Step("published", self._section(_ACCURACY), f"half up to {places} places", filled, told.level)
        told.steps.append(step)
        return told

    def _price(self, code: int) -> Fraction:
        return self._indices.codes.number(code, PARTS)

    def _tick(self, role: str, price: int, ts: int) -> None:
        kind = _TICK_TYPES[self._terms.price]
        self._told.inputs.append(Input(role, kind, self._symbol, shown_figure(self._price(price)), ts=ts))

    def _step(self, name: str, section: int, number: Recorded) -> Fraction:
        step = Step(name, self._section(section), number.formula, number.filled, shown_figure(number.value))
        self._told.steps.append(step)
        return number.value

    def _section(self, section: int) -> str:
        sections = _SECTIONS.get(self._terms.method)
        return f"{sections[0]}, {sections[section]}" if sections else self._terms.method
