"""How a leverage index's level or fixing came about. Every value is taken from the engine's own arithmetic."""

from decimal import Decimal
from fractions import Fraction
from typing import Literal

from engines.basics.numbers import half_up, trimmed
from engines.basics.times import SECOND
from engines.leverage import formulas, opening
from engines.leverage.conventions import LivePriceRule, NoticeRule, RestrikeRule
from engines.leverage.day import PARTS, LeverageDay, LeverageStanding, Strike
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.leverage.terms import CashTerms, FuturesTerms, LeverageTerms
from engines.method.market import Market
from engines.method.views import Explanation, Input, Step
from engines.model.events import Dividend, Rights, Split

_SECTIONS = {
    "futures-leverage": ("US 30 Futures Leverage", "1.2", "2.2", "2.1", "2.4", "2.3", "2.5"),
    "stock-leverage": ("Software Leverage", "7", "4.4", "4.1", "4.3", "4.2", "4.3"),
}
_BASE, _REFERENCE, _FORMULA, _RESTRIKE, _ACCURACY, _SPLIT = range(1, 7)
_TICK_TYPES = {LivePriceRule.MEAN: "tick", LivePriceRule.MID: "quote", LivePriceRule.LAST: "trade"}


def explain(
    index: Index, what: Literal["level", "fixing"], kernel: KernelState | None, market: Market, now: int
) -> Explanation | None:
    day, fixed = index.day, index.cycle.standing
    if what == "level":
        if kernel is None or day is None or not _has_mark(index, day, kernel, market, now):
            return None
        if now <= index.definition.hours(day.date).fixing:
            kernel.read_window(index)
            return _Story(index, market, what, now).of_level(day, *kernel.live(index))
    if fixed is None or fixed.given or (day and not day.is_fixed):
        return None
    return _Story(index, market, what, now).of_fixing(day, fixed)


def _has_mark(index: Index, day: LeverageDay, kernel: KernelState, market: Market, now: int) -> bool:
    hours = index.definition.hours(day.date)
    if not hours.open <= now <= hours.last or (now - hours.open) % (index.terms.interval_s * SECOND):
        return False
    if index.id in market.suspended or (day.window and not index.terms.marks_in_window):
        return False
    return bool(kernel.live(index).price) if now <= hours.fixing else day.had_price and bool(index.cycle.running)


def _n(value: Fraction | Decimal) -> str:
    """A figure inside a formula."""
    text = f"{_figure(value):f}".removesuffix(".0")
    return f"({text})" if value < 0 else text


def _figure(value: Fraction | Decimal) -> Decimal:
    return trimmed(half_up(value, 12))


class _Story:
    def __init__(self, index: Index, market: Market, what: Literal["level", "fixing"], now: int) -> None:
        assert index.cycle.standing is not None
        date = index.day.date if index.day else index.cycle.standing.day
        self._index, self._market, self._terms = index, market, index.definition.on(date)
        self._told = Explanation(index.id, what, now, date, Decimal(0), self._terms.model_dump(exclude_none=True))
        self._symbol = self._terms.stock or index.rules.held(date).symbol  # as the input is searched for it

    def of_level(self, day: LeverageDay, price: int, set_at: int) -> Explanation:
        strike = self._day(day)
        self._tick("live price", price, set_at)
        return self._rounded(self._level("level", strike, Fraction(price, PARTS)))

    def of_fixing(self, day: LeverageDay | None, fixed: LeverageStanding) -> Explanation:
        self._told.flags, close = fixed.flags, fixed.close or formulas.ZERO
        if day is None:
            if fixed.close is not None:
                self._told.inputs.append(Input("first close", "close", self._symbol, _figure(close), fixed.day))
            self._step("level", _BASE, "the base level", _n(self._terms.base_level), self._terms.base_level)
            return self._rounded(Fraction(self._terms.base_level))
        strike = self._day(day)
        if "no_close" not in fixed.flags:
            self._told.inputs.append(Input("official close", "close", self._symbol, _figure(close), day.date))
        elif day.last_trade and close == day.last_trade:
            role = "last trade, in place of a close"
            self._told.inputs.append(Input(role, "trade", self._symbol, _figure(close), ts=day.last_trade_ts))
        else:
            self._step("close", _FORMULA, "no official close: the last one, or 0 once insolvent", _n(close), close)
        told = self._rounded(self._level("fixing", strike, close))
        for factor, level in fixed.splits:
            self._step("reverse split", _SPLIT, "carried level × factor", f"carried level × {_n(factor)}", level)
        return told

    def _day(self, day: LeverageDay) -> Strike:
        """Tell the day up to its latest strike."""
        previous, terms = day.previous, self._terms
        self._told.inputs += [
            Input("previous fixing", "fixing", terms.id, previous.carry, previous.day),
            Input("previous close", "close", self._symbol, _figure(day.last_close), previous.day),
        ]
        if day.rate is not None:
            self._told.inputs.append(Input("interest rate", "rate", terms.rate, day.rate, day.rate_date))
        self._reference(day)
        self._financing(day, self._index.definition.on(previous.day))
        strike = day.strikes(terms)[0]
        for number, restrike in enumerate(day.restrikes, 1):
            name = f"restrike {number}{', so far' if restrike.observing else ''}"
            extreme = Fraction(restrike.extreme, PARTS)
            self._barrier(f"barrier {number}", strike)
            self._tick(f"trigger of restrike {number}", restrike.price, restrike.ts)
            if terms.restrike is RestrikeRule.WORST:
                self._tick(f"extreme of {name}", restrike.extreme, restrike.extreme_ts)
            self._level(name, strike, extreme, restriking=True)
            strike = strike.restruck(terms, extreme)
        if not day.window:
            self._barrier("barrier in force", strike)
        return strike

    def _reference(self, day: LeverageDay) -> None:
        terms, definition, formula, filled = self._terms, self._index.definition, "previous close", _n(day.last_close)
        previous_terms = definition.on(day.previous.day)
        if isinstance(previous_terms, FuturesTerms):
            if opening.rolls(definition, self._market, day.previous, day.date):
                formula, filled = "BF(t−1) × (1 + fee)", f"{filled} × (1 + {_n(previous_terms.roll_fee_pct)}%)"
            if isinstance(terms, FuturesTerms) and terms.notice is NoticeRule.GIVEN:
                self._notice(terms, day)
        elif isinstance(terms, CashTerms) and (day.reference != day.last_close or day.dividend):
            formula = "previous close, after splits, then rights"
            filled, dividends = self._actions(day, terms)
            if day.dividend:
                self._step("dividend", _REFERENCE, "net, added to the price", " + ".join(dividends), day.dividend)
            else:
                formula, filled = f"{formula}, then net dividends", " − ".join((filled, *dividends))
        self._step("reference price", _REFERENCE, formula, filled, day.reference)

    def _notice(self, terms: FuturesTerms, day: LeverageDay) -> None:
        notices = self._market.notices.get(terms.underlying_key, {})
        if contract := terms.schedule.held(day.date, notices):
            notice = notices[contract.year, contract.month]
            self._told.inputs.append(Input("First Notice Date", "contract", day.symbol, notice, notice))

    def _actions(self, day: LeverageDay, terms: CashTerms) -> tuple[str, list[str]]:
        """The previous close after splits and rights, and each net dividend, as formulas."""
        filled, dividends = _n(day.last_close), []
        actions = self._market.actions(self._symbol, day.previous.day, day.date)
        for action in sorted(actions, key=lambda action: action.type, reverse=True):
            if isinstance(action, Split):
                value, filled = action.ratio, f"({filled} / {_n(action.ratio)})"
            elif isinstance(action, Rights):
                value, ratio = action.ratio, _n(action.ratio)
                filled = f"(({filled} + {_n(action.price)} × {ratio}) / (1 + {ratio}))"
            elif isinstance(action, Dividend):
                value = action.amount
                dividends.append(f"{_n(action.amount)} × (1 − {_n(terms.dividend_tax_pct)}%)")
            else:
                continue
            self._told.inputs.append(Input(action.type, action.type, action.symbol, value, action.date))
        return filled, dividends

    def _financing(self, day: LeverageDay, previous_terms: LeverageTerms) -> None:
        terms, leverage, rate = self._terms, _n(self._terms.leverage), f"{_n(day.rate or Decimal(0))}%"
        weight = None if terms.rate_weight is None else ("w × ", f"{_n(terms.rate_weight)} × ")
        if isinstance(terms, FuturesTerms):
            named, figure = weight or ("", "")
            formula, yearly = f"{named}IR − L × SC", f"{figure}{rate} − {leverage} × {_n(terms.spread_cost_pct)}%"
        else:
            assert isinstance(terms, CashTerms) and isinstance(previous_terms, CashTerms)
            named, figure = weight or ("(1 − L) × ", f"(1 − {leverage}) × ")
            spread, borrow = _n(terms.rate_spread_pct), _n(previous_terms.borrow_pct)
            formula, yearly = f"{named}(r + rs) + L × br", f"{figure}({rate} + {spread}%) + {leverage} × {borrow}%"
        if terms.fee_pct:
            formula, yearly = f"{formula} − fee", f"{yearly} − {_n(terms.fee_pct)}%"
        formula, filled = f"({formula}) × days / {terms.day_basis}", f"({yearly}) × {day.days} / {terms.day_basis}"
        self._step("financing", _FORMULA, formula, filled, day.financing)

    def _barrier(self, name: str, strike: Strike) -> None:
        terms, barrier = self._terms, strike.barrier(self._terms)
        if barrier is None or terms.threshold_pct is None:
            return
        sign = "−" if terms.leverage > 0 else "+"
        formula, filled = (
            f"reference × (1 {sign} EAT)",
            f"{_n(strike.reference)} × (1 {sign} {_n(terms.threshold_pct)}%)",
        )
        if strike.dividend:
            formula, filled = f"{formula} − dividend", f"{filled} − {_n(strike.dividend)}"
        self._step(name, _RESTRIKE, formula, filled, barrier)

    def _level(self, name: str, strike: Strike, price: Fraction, *, restriking: bool = False) -> Fraction:
        named, figure = ("(price + dividend)", f"({_n(price)} + {_n(strike.dividend)})")
        if not strike.dividend:
            named, figure = "price", _n(price)
        move, cost = f"{figure} / {_n(strike.reference)} − 1", formulas.trading_cost(self._terms)
        formula, filled = f"1 + L × ({named} / reference − 1)", f"1 + {_n(self._terms.leverage)} × ({move})"
        if restriking and cost:
            formula += f" − L × (L − 1) × TC × |{named} / reference − 1|"
            filled += f" − {_n(cost)} × |{move}|"
        if strike.financing:
            formula, filled = f"{formula} + financing", f"{filled} + {_n(strike.financing)}"
        level = strike.restruck(self._terms, price).level if restriking else strike.level_at(self._terms, price)
        section = _RESTRIKE if self._index.day and self._index.day.restrikes else _FORMULA
        self._step(name, section, f"max(0, I × ({formula}))", f"max(0, {_n(strike.level)} × ({filled}))", level)
        return level

    def _rounded(self, level: Fraction) -> Explanation:
        places = self._terms.decimals
        self._told.level = half_up(level, places)
        step = Step("published", self._section(_ACCURACY), f"half up to {places} places", _n(level), self._told.level)
        self._told.steps.append(step)
        return self._told

    def _tick(self, role: str, price: int, ts: int) -> None:
        self._told.inputs.append(
            Input(role, _TICK_TYPES[self._terms.price], self._symbol, _figure(Fraction(price, PARTS)), ts=ts)
        )

    def _step(self, name: str, section: int, formula: str, filled: str, value: Fraction | Decimal) -> None:
        self._told.steps.append(Step(name, self._section(section), formula, filled, _figure(value)))

    def _section(self, section: int) -> str:
        sections = _SECTIONS.get(self._terms.method)
        return f"{sections[0]}, {sections[section]}" if sections else self._terms.method
