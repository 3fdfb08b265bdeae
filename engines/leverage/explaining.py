"""How a leverage index's level or fixing came about. Every value is taken from the engine's own arithmetic."""

from decimal import Decimal
from fractions import Fraction
from typing import Literal

from engines.basics.numbers import half_up, trimmed
from engines.basics.times import SECOND
from engines.leverage import formulas
from engines.leverage.day import PARTS, LeverageDay, LeverageStanding, Strike
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.leverage.terms import FuturesTerms, LeverageTerms, StockTerms
from engines.method.market import Market
from engines.method.views import Explanation, Input, Step
from engines.model.events import Dividend, Rights, Split

_SECTIONS = {
    "futures-leverage": ("US 30 Futures Leverage", "1.2", "2.2", "2.1", "2.4", "2.3", "2.5"),
    "stock-leverage": ("Software Leverage", "7", "4.4", "4.1", "4.3", "4.2", "4.3"),
}
_BASE, _REFERENCE, _FORMULA, _RESTRIKE, _ACCURACY, _SPLIT = range(1, 7)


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
    if index.id in market.suspended:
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

    def of_level(self, day: LeverageDay, price: int, set_at: int) -> Explanation:
        strike = self._day(day)
        self._tick("live price", day, price, set_at)
        return self._rounded(self._level("level", strike, Fraction(price, PARTS)))

    def of_fixing(self, day: LeverageDay | None, fixed: LeverageStanding) -> Explanation:
        self._told.flags, close = fixed.flags, fixed.close or formulas.ZERO
        if day is None:
            if fixed.close is not None:
                self._told.inputs.append(Input("first close", "close", fixed.symbol, _figure(close), fixed.day))
            self._step("level", _BASE, "the base level", _n(self._terms.base_level), self._terms.base_level)
            return self._rounded(Fraction(self._terms.base_level))
        strike = self._day(day)
        if "no_close" not in fixed.flags:
            self._told.inputs.append(Input("official close", "close", day.symbol, _figure(close), day.date))
        elif day.last_trade and close == day.last_trade:
            role = "last trade, in place of a close"
            self._told.inputs.append(Input(role, "trade", day.symbol, _figure(close), ts=day.last_trade_ts))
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
            Input("previous close", "close", day.symbol, _figure(day.last_close), previous.day),
            Input("interest rate", "rate", terms.rate, day.rate, day.rate_date),
        ]
        self._reference(day)
        self._financing(day, self._index.definition.on(previous.day))
        strike = day.strikes(terms)[0]
        for number, restrike in enumerate(day.restrikes, 1):
            name, extreme = (
                f"restrike {number}{', so far' if restrike.observing else ''}",
                Fraction(restrike.extreme, PARTS),
            )
            self._barrier(f"barrier {number}", strike)
            self._tick(f"trigger of restrike {number}", day, restrike.price, restrike.ts)
            self._tick(f"extreme of {name}", day, restrike.extreme, restrike.extreme_ts)
            self._level(name, strike, extreme, restriking=True)
            strike = strike.restruck(terms, extreme)
        if not day.window and strike.level:
            self._barrier("barrier in force", strike)
        return strike

    def _reference(self, day: LeverageDay) -> None:
        terms, formula, filled = self._terms, "previous close", _n(day.last_close)
        previous_terms = self._index.definition.on(day.previous.day)
        if isinstance(previous_terms, FuturesTerms) and day.symbol != day.previous.symbol:
            formula, filled = "BF(t−1) × (1 + fee)", f"{filled} × (1 + {_n(previous_terms.roll_fee_pct)}%)"
        elif isinstance(terms, StockTerms) and day.reference != day.last_close:
            actions = self._market.actions(day.symbol, day.previous.day, day.date)
            formula = "previous close, after splits, then rights, then net dividends"
            for action in sorted(actions, key=lambda action: action.type, reverse=True):
                if isinstance(action, Split):
                    value, filled = action.ratio, f"({filled} / {_n(action.ratio)})"
                elif isinstance(action, Rights):
                    value, ratio = action.ratio, _n(action.ratio)
                    filled = f"(({filled} + {_n(action.price)} × {ratio}) / (1 + {ratio}))"
                elif isinstance(action, Dividend):
                    value, filled = (
                        action.amount,
                        f"{filled} − {_n(action.amount)} × (1 − {_n(terms.dividend_tax_pct)}%)",
                    )
                else:
                    continue
                self._told.inputs.append(Input(action.type, action.type, action.symbol, value, action.date))
        self._step("reference price", _REFERENCE, formula, filled, day.reference)

    def _financing(self, day: LeverageDay, previous_terms: LeverageTerms) -> None:
        terms, leverage, rate = self._terms, _n(self._terms.leverage), _n(day.rate)
        if isinstance(terms, FuturesTerms):
            formula, yearly = "(IR − L × SC)", f"({rate}% − {leverage} × {_n(terms.spread_cost_pct)}%)"
        else:
            assert isinstance(terms, StockTerms) and isinstance(previous_terms, StockTerms)
            formula = "((1 − L) × (r + rs) + L × br)"
            spread, borrow = _n(terms.rate_spread_pct), _n(previous_terms.borrow_pct)
            yearly = f"((1 − {leverage}) × ({rate}% + {spread}%) + {leverage} × {borrow}%)"
        self._step("financing", _FORMULA, f"{formula} × days / 360", f"{yearly} × {day.days} / 360", day.financing)

    def _barrier(self, name: str, strike: Strike) -> None:
        sign = "−" if self._terms.leverage > 0 else "+"
        filled = f"{_n(strike.reference)} × (1 {sign} {_n(self._terms.threshold_pct)}%)"
        self._step(
            name, _RESTRIKE, f"reference × (1 {sign} EAT)", filled, formulas.barrier(self._terms, strike.reference)
        )

    def _level(self, name: str, strike: Strike, price: Fraction, *, restriking: bool = False) -> Fraction:
        move, cost = f"{_n(price)} / {_n(strike.reference)} − 1", formulas.trading_cost(self._terms)
        formula, filled = "1 + L × (price / reference − 1)", f"1 + {_n(self._terms.leverage)} × ({move})"
        if restriking and cost:
            formula, filled = (
                f"{formula} − L × (L − 1) × TC × |price / reference − 1|",
                f"{filled} − {_n(cost)} × |{move}|",
            )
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

    def _tick(self, role: str, day: LeverageDay, price: int, ts: int) -> None:
        kind = "quote" if self._terms.stock else "tick"
        self._told.inputs.append(Input(role, kind, day.symbol, _figure(Fraction(price, PARTS)), ts=ts))

    def _step(self, name: str, section: int, formula: str, filled: str, value: Fraction | Decimal) -> None:
        self._told.steps.append(Step(name, self._section(section), formula, filled, _figure(value)))

    def _section(self, section: int) -> str:
        sections = _SECTIONS[self._terms.method]
        return f"{sections[0]}, {sections[section]}"
