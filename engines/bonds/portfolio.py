"""The bonds held from one adjustment day to the next, and the index formula (3.1.1, 3.3)."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from engines.basics.errors import MissingData
from engines.basics.stored import Exact
from engines.bonds.exact import PAR, parts, worth
from engines.bonds.market import BondMarket
from engines.bonds.selection import Selection
from engines.method.market import ASK, BID
from engines.model.events import Action, Call, Exchange


class Holding(NamedTuple):
    """A lot of one bond. What an exchange brings is a lot of its own, as it may have bought no right to a coupon."""

    symbol: str
    entered: date
    face: Exact  # Amount × Capfactor
    cap_factor: Exact


class Position(NamedTuple):
    """A holding on a day. Prices are in parts of a point."""

    holding: Holding
    clean: int
    dated: date  # the clean price's day
    accrued: int
    cp_adj: int

    @property
    def price(self) -> int:
        """Dirty Price + CPAdj."""
        return self.clean + self.accrued + self.cp_adj


class Valuation:
    """Holdings on a day, kept as columns since only a person ever asks for the rows."""

    def __init__(self, bonds: BondMarket, holdings: Sequence[Holding], since: date, day: date, side: int = BID) -> None:
        self._holdings = holdings
        self._clean, self.dated = bonds.quotes([holding.symbol for holding in holdings], side, since, day)
        self._interest = [bonds.interest(holding.symbol, day, holding.entered) for holding in holdings]
        rows = zip(holdings, self._clean, self._interest, strict=True)
        self.market_value = worth((held.face, clean + accrued + cp_adj) for held, clean, (accrued, cp_adj) in rows)

    def positions(self) -> list[Position]:
        """By symbol."""
        rows = zip(self._holdings, self._clean, self.dated, self._interest, strict=True)
        return sorted(Position(holding, clean, dated, *interest) for holding, clean, dated, interest in rows)


class Payment(NamedTuple):
    """What a holding gave on a day: paid cash, or in an exchange the means to buy another bond."""

    holding: Holding
    cause: str  # "coupon", "maturity", "removal" or an action's type
    price: int
    action: Action | None = None
    sold: Position | None = None
    bought: Position | None = None


@dataclass(frozen=True)
class Portfolio:
    adjusted: date  # n
    since: date  # as far back as a last price is looked for
    level: Exact  # Index_n
    base_value: Exact
    cash: Exact
    holdings: list[Holding]

    @property
    def symbols(self) -> set[str]:
        return {holding.symbol for holding in self.holdings}

    def level_at(self, market_value: Fraction) -> Fraction:
        return self.level * (market_value + self.cash) / self.base_value


def settle(
    bonds: BondMarket, portfolio: Portfolio, previous: date, day: date, removed: Set[str]
) -> tuple[Portfolio, list[Payment]]:
    """Collect what has fallen due since the previous Business Day: first a bond's coupons, then the bond itself."""
    holdings, payments = [], []
    for holding in portfolio.holdings:
        if bonds.only_accrues(holding.symbol, previous, day) and holding.symbol not in removed:
            holdings.append(holding)
            continue
        coupons, (flat, action) = bonds.coupons(holding.symbol, day), bonds.in_force(holding.symbol, day)
        last_day = action.date if isinstance(action, Call) else day
        if not flat and (coupon := coupons.paid(previous, last_day, holding.entered)):
            payments.append(Payment(holding, "coupon", coupon))

        if isinstance(action, Call):
            price = parts(action.price) + sum(coupons.interest(action.date, holding.entered))
            payments.append(Payment(holding, action.type, price, action))
        elif not action and not flat and coupons.bond.maturity <= day:
            payments.append(Payment(holding, "maturity", PAR))
        elif action or holding.symbol in removed:
            action = None if holding.symbol in removed else action
            payments.append(sale := _sell(bonds, holding, action, portfolio.since, day))
            if sale.bought:
                holdings.append(sale.bought.holding)
        else:
            holdings.append(holding)
    cash = worth((payment.holding.face, payment.price) for payment in payments if not payment.bought)
    return replace(portfolio, holdings=holdings, cash=portfolio.cash + cash), payments


def adjust(
    bonds: BondMarket, selection: Selection, old: Portfolio | None, level: Fraction, day: date, removed: Set[str]
) -> Portfolio:
    """Reinvest all in the selected bonds that are still sound. They enter at the ask (1.4), except at the start."""
    entered: dict[str, date] = {}
    for holding in old.holdings if old else ():
        entered[holding.symbol] = min(holding.entered, entered.get(holding.symbol, day))
    holdings = [
        Holding(pick.symbol, entered.get(pick.symbol, day), pick.amount * pick.cap_factor, pick.cap_factor)
        for pick in selection.picks
        if pick.symbol not in removed
        and not any(bonds.in_force(pick.symbol, day))
        and bonds.market.bonds[pick.symbol].maturity > day
    ]
    at_bid = [holding for holding in holdings if old is None or holding.symbol in entered]
    at_ask = [holding for holding in holdings if old is not None and holding.symbol not in entered]
    since = selection.since
    base_value = (
        Valuation(bonds, at_bid, since, day).market_value + Valuation(bonds, at_ask, since, day, ASK).market_value
    )
    if base_value <= 0:
        raise MissingData(
            f"of the bonds selected on {selection.day}, none with a value is left on the adjustment day {day}"
        )
    return Portfolio(day, since, level, base_value, Fraction(), holdings)


def _sell(bonds: BondMarket, holding: Holding, action: Action | None, since: date, day: date) -> Payment:
    """At its last dirty bid. In an exchange, that buys the new bond at its own (3.3 d)."""
    [old] = Valuation(bonds, [holding], since, day).positions()
    if not isinstance(action, Exchange):
        return Payment(holding, action.type if action else "removal", old.price, action, old)
    subject = f"{holding.symbol} is exchanged on {action.date} into {action.into}"
    if action.into not in bonds.market.bonds:
        raise MissingData(f"{subject}, whose terms no bond row gives")
    [new] = Valuation(bonds, [holding._replace(symbol=action.into, entered=day)], since, day).positions()
    if new.price <= 0:
        raise MissingData(f"{subject}, whose dirty bid is not above 0")
    lot = new.holding._replace(face=holding.face * Fraction(old.price, new.price))
    return Payment(holding, action.type, old.price, action, old, new._replace(holding=lot))
