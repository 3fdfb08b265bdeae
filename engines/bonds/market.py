"""What the market says of a bond: its terms, its last prices, and what has befallen it."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import ONE_DAY
from engines.basics.errors import MissingData, listed
from engines.bonds.exact import BILLIONTH
from engines.bonds.interest import Coupons, Period
from engines.bonds.terms import HighYieldTerms
from engines.method.market import ASK, BID, Market
from engines.model.events import (
    MISSING,
    Action,
    Bond,
    Call,
    Default,
    DistressedExchange,
    Event,
    Exchange,
    Flat,
)
from engines.model.terms import Definition

Exit = Call | Exchange | DistressedExchange
_SIDES = {BID: "bid", ASK: "ask"}


class ActionsInForce(NamedTuple):
    """The actions in force on a bond (3.3)."""

    flat: Flat | Default | None = None  # it pays nothing any more
    exit: Exit | None = None  # it leaves before maturity


NO_ACTIONS = ActionsInForce()


class BondMarket:
    """One index's view of the market."""

    def __init__(self, market: Market, definition: Definition[HighYieldTerms]) -> None:
        self.market = market
        self._definition = definition
        self._coupons: dict[str, Coupons] = {}
        # A shortcut, as on most days nothing befalls a bond: its coupon period, and the day on which something does.
        self._accruing: dict[str, tuple[Period, date]] = {}

    def learn(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Bond | Action):
                self._accruing.pop(event.symbol, None)

    def only_accrues(self, symbol: str, previous: date, day: date) -> bool:
        """True only if a bond has no action in force, and no payment between two days."""
        accruing = self._accruing.get(symbol)
        return accruing is not None and accruing[0].start <= previous and day < accruing[1]

    def coupons(self, symbol: str, day: date) -> Coupons:
        """The bond's terms must be known."""
        bond, coupons = self.market.bonds[symbol], self._coupons.get(symbol)
        if coupons is None or coupons.bond is not bond:
            try:
                coupons = self._coupons[symbol] = Coupons(bond)
            except ValueError as error:
                raise MissingData(f"bond {symbol} cannot be valued on {day}: {error}") from None
        return coupons

    def interest(self, symbol: str, day: date, bought: date) -> tuple[int, int]:
        """Accrued interest and CPAdj. A bond that trades flat has neither."""
        if (accruing := self._accruing.get(symbol)) and accruing[0].start <= day < accruing[1]:
            return accruing[0].interest(day, bought)
        if self.in_force(symbol, day).flat or not (period := self.coupons(symbol, day).period(day)):
            return 0, 0
        actions = self.market.actions(symbol, date.min, period.end)
        self._accruing[symbol] = period, actions[0].date if actions else period.end
        return period.interest(day, bought)

    def in_force(self, symbol: str, day: date) -> ActionsInForce:
        if not (actions := self.market.actions(symbol, date.min, day)):
            return NO_ACTIONS
        actions = sorted(actions, key=_precedence)
        flat = next((action for action in actions if isinstance(action, Flat | Default)), None)
        exits = (action for action in actions if isinstance(action, Exit) and self._counts(action, bool(flat)))
        return ActionsInForce(flat, next(exits, None))

    def quotes(self, symbols: Sequence[str], side: int, since: date, day: date) -> tuple[list[int], list[date]]:
        """Each bond's last bid or ask up to a day (4.2), and its date. A `close` overrules the bid of its day."""
        prices, ages = np.full(len(symbols), MISSING), np.zeros(len(symbols), np.int64)
        days, lacking = [day], np.arange(len(symbols))
        while len(lacking):
            names = [symbols[position] for position in lacking.tolist()]
            if days[-1] < since:
                text = f"no {_SIDES[side]} for {listed(sorted(names))} on {day}, nor on any day back to {since}"
                raise MissingData(text, f"no {_SIDES[side]} on {day}")
            found = self._prices(names, side, days[-1])
            prices[lacking], ages[lacking] = found, len(days) - 1
            lacking = lacking[found == MISSING]
            days.append(days[-1] - ONE_DAY)
        return [price * BILLIONTH for price in prices.tolist()], [days[age] for age in ages.tolist()]

    def any_bid(self, symbols: Iterable[str], day: date) -> bool:
        return bool((self._prices(list(symbols), BID, day) != MISSING).any())

    def bids(self, symbols: Sequence[str], day: date) -> dict[str, int]:
        """Those of one day, in billionths."""
        found = zip(symbols, self._prices(symbols, BID, day).tolist(), strict=True)
        return {symbol: bid for symbol, bid in found if bid != MISSING}

    def any_bid_since(self, symbols: Iterable[str], day: date) -> bool:
        panels = self.market.evaluations, self.market.closes
        return any(panel.last_days().get(symbol, date.min) >= day for symbol in symbols for panel in panels)

    def _prices(self, symbols: Sequence[str], side: int, day: date) -> NDArray[np.int64]:
        prices = self.market.evaluations.rows([day], symbols)[0, :, side]
        if side == ASK or not self.market.closes.last_days():
            return prices
        closes = self.market.closes.rows([day], symbols)[0, :, 0]
        return np.where(closes == MISSING, prices, closes)

    def _counts(self, action: Exit, flat: bool) -> bool:
        bond = self.market.bonds[action.symbol]
        if isinstance(action, Call):
            return not flat and action.date < bond.maturity
        terms = self._definition.on(self._definition.terms.business_days.following(action.date))
        return action.share_pct > terms.exchange_threshold_pct and (flat or action.date < bond.maturity)


def _precedence(action: Action) -> tuple[date, str, object]:
    """The earliest comes first. Nothing depends on the order of the input."""
    if isinstance(action, Exchange):
        return action.date, action.type, (action.share_pct.copy_negate(), action.into)
    return action.date, action.type, action.price if isinstance(action, Call) else 0
