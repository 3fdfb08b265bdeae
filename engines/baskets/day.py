"""One Business Day of a family, in exact arithmetic: the actions, the levels, the selection and the trades."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

from engines.basics.errors import MissingData
from engines.basics.numbers import from_billionths, is_possible_price
from engines.baskets.actions import Move, PriceAction, ex_capital, ex_dividend, in_order
from engines.baskets.arithmetic import ZERO, rounded, total
from engines.baskets.currencies import Converter, Spot
from engines.baskets.selection import Selection, Stock
from engines.baskets.standing import BasketStanding, Figures, Order
from engines.baskets.terms import LONG, SIDES, BasketTerms
from engines.baskets.trail import SILENT, Trail
from engines.method.market import Market
from engines.method.views import Input
from engines.model.events import MISSING, Action, Delisting, Dividend, Insolvency, Rights, Split

T = TypeVar("T", bound=BasketTerms)
B = TypeVar("B", bound=BasketStanding)

_KEPT_FIGURES = ("withholding_pct", "borrow_fee_pct", "float_shares")


class BasketDay(ABC, Generic[T, B]):
    """Making one opens the day: `standing` is then yesterday's, after today's actions. `close` and `trade` finish it.

    It reads the market and changes nothing but its own standing, so a day can be done again.
    """

    guideline: ClassVar[str]
    standing_type: ClassVar[type[BasketStanding]]
    basket_section: ClassVar[str]  # the guideline's, for a basket's level

    def __init__(self, before: B, day: date, terms: T, market: Market, trail: Trail = SILENT) -> None:
        self.before, self.date, self.terms, self.market, self.trail = before, day, terms, market, trail
        self.standing = before.carried_to(day)
        self.converter = Converter(terms, market, before.day, before.spots)
        self.closes: dict[str, Decimal] = {}  # of the components, after `close`
        self.selections: list[Selection] = []  # after `select`
        self.actions = [
            action
            for action in market.all_actions(before.day, day)
            if action.symbol in before.prices and action.symbol not in before.delisted
        ]
        if before.started:
            self._go_ex()
            self.accrue()

    # What a guideline adds.

    @abstractmethod
    def adjust(self, side: str, moves: Sequence[Move]) -> None:
        """Keep a basket's level where it was through the day's actions. `before` has the prices before them."""

    @abstractmethod
    def accrue(self) -> None:
        """Settle what the day's levels need besides prices."""

    @abstractmethod
    def strategy(self, role: str, levels: Mapping[str, Decimal]) -> Decimal:
        """The unrounded level of an index that is no basket. It is linear in the published `levels` before it."""

    @abstractmethod
    def choose(self) -> list[Selection]:
        """What is selected today, if anything."""

    @abstractmethod
    def rebalance(self, orders: Mapping[str, Order]) -> None:
        """Trade at the close, to the orders that are due if there are any, and note what tomorrow starts from."""

    @property
    def share_places(self) -> int | None:
        return None

    def disadvantage(self, rights: Rights) -> Decimal:
        """The dividend that new shares go without, as far as the guideline counts it."""
        return ZERO

    # The day's course.

    def levels(self, prices: dict[str, Decimal], converter: Converter) -> dict[str, Decimal]:
        """Every role's level as published, on these prices."""
        worth, levels = converter.converted(prices), dict[str, Decimal]()
        for role in self.terms.roles:
            level = self._basket_level(role, worth) if role in SIDES else self.strategy(role, levels)
            levels[role] = self.published(role, level)
        return levels

    def published(self, role: str, level: Decimal) -> Decimal:
        places = self.terms.places(role)
        name, formula = f"published {role} level", f"max(0, level), rounded to {places} places"
        return self.trail.step(role, name, "3.2", formula, rounded(max(ZERO, level), places), level=level)

    def close(self, pairs: Iterable[str], ticks: Mapping[str, Spot]) -> None:
        """Fix the levels. `pairs` are the currency pairs that have closes, and `ticks` those that have traded."""
        standing = self.standing
        self.converter = self.converter.after_ticks(ticks).after_closes(self.date, pairs)
        standing.spots = self.converter.spots
        if standing.started:
            self.closes = self.closes_of([symbol for symbol in standing.prices if symbol not in standing.delisted])
            standing.insolvent = _with(standing.insolvent, self.actions, Insolvency)
            standing.delisted = _with(standing.delisted, self.actions, Delisting)
            standing.prices |= dict.fromkeys(standing.insolvent, ZERO) | self.closes
            standing.levels = self.levels(standing.prices, self.converter)
            standing.flags = () if self.closes else ("no_close",)

    def select(self) -> None:
        self.selections = self.choose()
        for selection in self.selections:
            basket = self.standing.baskets[selection.side]
            wanted = (s for s in self.stocks if s.symbol in selection.weights or s.symbol in basket.shares)
            figures = {stock.symbol: self._kept_figures(stock) for stock in wanted}
            basket.order = Order(*selection.review, sorted(selection.weights), figures)

    def remove(self, side: str, symbol: str) -> bool:
        """Spread a component's value over the others, and cancel its purchase. Returns whether there was either."""
        basket, found = self.standing.baskets[side], False
        if (order := basket.order) and symbol in order.symbols and len(order.symbols) > 1:
            basket.order, found = replace(order, symbols=[other for other in order.symbols if other != symbol]), True
        values = basket.values(self.worth())
        if (leaving := values.pop(symbol, None)) is not None and (rest := total(values.values())):
            grown = {other: basket.shares[other] * (rest + leaving) / rest for other in values}
            basket.shares, found = {other: rounded(x, self.share_places) for other, x in grown.items()}, True
        return found

    def trade(self, set_levels: dict[str, Decimal]) -> None:
        """Start or rebalance, if it is time. `set_levels` are a committee's, by role."""
        standing, terms = self.standing, self.terms
        due = {side: b.order for side, b in standing.baskets.items() if b.order and b.order.effective <= self.date}
        if due and not standing.started:
            standing.levels = {role: rounded(terms.base_level, terms.places(role)) for role in terms.roles}
            standing.flags = ("base",) if terms.base_date in (None, self.date) else ("rebased",)
        if standing.started:
            standing.levels, standing.fixed_at = standing.levels | set_levels, terms.fixes_at(self.date)
            self.rebalance({side: self._filled(side, order) for side, order in due.items()})
            self._drop_sold()

    # Tools for the guidelines.

    @cached_property
    def stocks(self) -> list[Stock]:
        """The pool, on a selection day."""
        if members := self.market.members(self.terms.pool, self.date):
            return [Stock(member) for member in members]
        raise MissingData(f"{self.date} is a selection day, and pool {self.terms.pool} has no member rows for it")

    def worth(self) -> dict[str, Decimal]:
        """The carried prices in the index's currency."""
        return self.converter.converted(self.standing.prices)

    def closes_of(self, symbols: Collection[str]) -> dict[str, Decimal]:
        found = self.market.closes.rows([self.date], symbols)[0, :, 0].tolist()
        return {symbol: self.price(n) for symbol, n in zip(symbols, found, strict=True) if n != MISSING}

    def price(self, billionths: int) -> Decimal:
        """A close or a trade, to the places that the guideline allows."""
        if (places := self.terms.price_decimals) is not None:
            step = 10 ** (9 - places)
            billionths = (billionths + step // 2) // step * step
        return from_billionths(billionths)

    def ex_price(self, price: Decimal, action: PriceAction) -> Decimal:
        if isinstance(action, Dividend):
            return ex_dividend(price, action, self.converter)
        return ex_capital(price, action, self.disadvantage(action) if isinstance(action, Rights) else ZERO)

    def reinvested(self, side: str, move: Move) -> Decimal:
        """A dividend in the stock's currency: net of withholding for the long basket, and gross for the short."""
        figures = self.standing.baskets[side].figures.get(move.action.symbol, {})
        withheld = figures.get("withholding_pct", self.terms.withholding_pct) if side == LONG else ZERO
        gross, name = move.before - move.after, f"dividend of {move.action.symbol} that counts"
        net = gross * (1 - withheld / 100)
        return self.trail.step(side, name, "3.4", "gross × (1 − tax / 100)", net, gross=gross, tax=withheld)

    def note_currency(self, side: str, currency: str, symbol: str, converter: Converter) -> None:
        if self.trail and currency != self.terms.currency:
            pair, spot = converter.spot(currency, symbol)
            kind, ts = ("close", None) if spot.date else ("tick", spot.ts)
            self.trail.input(side, Input(f"rate of {currency}", kind, pair, spot.price, spot.date, ts))

    def _go_ex(self) -> None:
        prices, moves = self.standing.prices, []
        for action in in_order(self.actions):
            price = prices[action.symbol]
            if price or isinstance(action, Split):  # a worthless stock pays nothing, and its rights go unused
                prices[action.symbol] = self.ex_price(price, action)
                if price and not is_possible_price(prices[action.symbol]):
                    raise MissingData(
                        f"the {action.type} of {action.symbol} on {action.date} gives an impossible price"
                    )
                moves.append(Move(action, price, prices[action.symbol]))
        for side, basket in self.standing.baskets.items():
            if own := [move for move in moves if move.action.symbol in basket.shares]:
                self._note_actions(side, own)
                self.adjust(side, own)

    def _note_actions(self, side: str, moves: Iterable[Move]) -> None:
        for action, _, _ in moves if self.trail else ():
            value = action.amount if isinstance(action, Dividend) else action.ratio
            self.trail.input(
                side, Input(f"{action.type} of {action.symbol}", action.type, action.symbol, value, action.date)
            )
            if isinstance(action, Dividend) and action.currency:
                self.note_currency(side, action.currency, action.symbol, self.converter)

    def _basket_level(self, side: str, worth: Mapping[str, Decimal]) -> Decimal:
        basket, step, section = self.standing.baskets[side], self.trail.step, self.basket_section
        values = basket.values(worth)
        for symbol, value in values.items() if self.trail else ():
            step(side, f"value of {symbol}", section, "x × p", value, x=basket.shares[symbol], p=worth[symbol])
        value = total(values.values())
        return step(
            side, f"{side} basket", section, "values / D", value / basket.divisor, values=value, D=basket.divisor
        )

    def _kept_figures(self, stock: Stock) -> Figures:
        if not 0 <= (withheld := stock.figures.get("withholding_pct", ZERO)) <= 100:
            raise MissingData(f"withholding_pct of {stock.symbol} on {self.date} is {withheld}: should be 0 to 100")
        return {name: stock.figures[name] for name in _KEPT_FIGURES if name in stock.figures}

    def _filled(self, side: str, order: Order) -> Order:
        """Without the stocks that cannot be bought. The rest get their prices, and its figures come into force."""
        standing, basket = self.standing, self.standing.baskets[side]
        past = {symbol: self.market.actions(symbol, date.min, self.date) for symbol in order.symbols}
        listed = [symbol for symbol in order.symbols if not any(isinstance(a, Delisting) for a in past[symbol])]
        closes = {symbol: close for symbol, close in self.closes_of(listed).items() if close}
        if not closes:
            raise MissingData(
                f"{self.date} is an adjustment day, and none of the {len(order.symbols)} stocks selected for the "
                f"{side} basket, such as {order.symbols[0]}, is listed and has a close"
            )
        standing.prices |= closes
        standing.insolvent = _with(
            standing.insolvent, (action for symbol in closes for action in past[symbol]), Insolvency
        )
        basket.figures = {s: figures for s, figures in basket.figures.items() if s in basket.shares} | order.figures
        basket.order = None
        return replace(order, symbols=list(closes))

    def _drop_sold(self) -> None:
        standing = self.standing
        held = {symbol for basket in standing.baskets.values() for symbol in basket.shares}
        if len(held) < len(standing.prices):
            standing.prices = {symbol: price for symbol, price in standing.prices.items() if symbol in held}
            standing.delisted = tuple(symbol for symbol in standing.delisted if symbol in held)
            standing.insolvent = tuple(symbol for symbol in standing.insolvent if symbol in held)


def _with(symbols: tuple[str, ...], actions: Iterable[Action], kind: type[Action]) -> tuple[str, ...]:
    return tuple(sorted({*symbols, *(action.symbol for action in actions if isinstance(action, kind))}))
