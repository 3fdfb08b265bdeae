"""Section 3: shares, and the four levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from engines.baskets.actions import Move, ratio_of
from engines.baskets.arithmetic import ZERO, rounded, total
from engines.baskets.corporate_leverage.selection import select
from engines.baskets.corporate_leverage.terms import CorporateLeverageTerms
from engines.baskets.day import BasketDay
from engines.baskets.selection import Selection
from engines.baskets.standing import BasketStanding, Order
from engines.baskets.terms import LONG, SHORT, SIDES
from engines.model.events import Dividend, Rights, Split

GROSS, NET = "gross", "net"


@dataclass
class CorporateLeverageStanding(BasketStanding):
    adjusted: dict[str, Decimal] = field(default_factory=dict)  # the levels of T, the latest adjustment day


class CorporateLeverageDay(BasketDay[CorporateLeverageTerms, CorporateLeverageStanding]):
    guideline = "US Corporate Leverage"
    standing_type = CorporateLeverageStanding
    basket_section = "3.1"

    @property
    def share_places(self) -> int:
        return self.terms.share_decimals

    def disadvantage(self, rights: Rights) -> Decimal:
        return rights.amount

    def adjust(self, side: str, moves: Sequence[Move]) -> None:
        shares = self.standing.baskets[side].shares
        for move in moves:
            shares[move.action.symbol] = self._shares_after(side, move, shares[move.action.symbol])

    def _shares_after(self, side: str, move: Move, x: Decimal) -> Decimal:
        action, p, step, places = move.action, move.before, self.trail.step, self.share_places
        name = f"shares of {action.symbol} after its {action.type}"
        match action:
            case Split():
                ratio = ratio_of(action)
                return step(side, name, "3.5.4", "x × ratio", rounded(x * ratio, places), x=x, ratio=ratio)
            case Rights(price=price, amount=amount):
                ratio, right, formula = ratio_of(action), p - move.after, "(p − B − N) / (BV + 1)"
                step(side, f"a right of {action.symbol}", "3.5.2", formula, right, p=p, B=price, N=amount, BV=1 / ratio)
                after = rounded(x * p / (p - right), places)
                return step(side, name, "3.5.2", "x × p / (p − rB)", after, x=x, p=p, rB=right)
            case Dividend():
                paid = self.reinvested(side, move)
                return step(side, name, "3.4", "x × p / (p − D)", rounded(x * p / (p - paid), places), x=x, p=p, D=paid)

    def accrue(self) -> None:
        short = self.standing.baskets[SHORT]
        fees, count = total(short.figures[symbol]["borrow_fee_pct"] for symbol in short.shares), len(short.shares)
        fee = fees / count / 100
        self._fee = self.trail.step(NET, "mean borrow fee", "3.1", "fees / n / 100", fee, fees=fees, n=count)

    def strategy(self, role: str, levels: Mapping[str, Decimal]) -> Decimal:
        if not self.before.levels[GROSS]:
            return ZERO
        return self._gross(levels[LONG], levels[SHORT]) if role == GROSS else self._net(levels[GROSS])

    def _gross(self, long: Decimal, short: Decimal) -> Decimal:
        gross_t, long_t, short_t = (self.before.adjusted[role] for role in (GROSS, LONG, SHORT))
        level = gross_t * (1 + long / long_t - short / short_t)
        formula = "Gross_T × (1 + Long / Long_T − Short / Short_T)"
        given = {"Gross_T": gross_t, "Long": long, "Long_T": long_t, "Short": short, "Short_T": short_t}
        return self.trail.step(GROSS, "gross level", "3.1", formula, level, **given)

    def _net(self, gross: Decimal) -> Decimal:
        net_1, gross_1 = self.before.levels[NET], self.before.levels[GROSS]
        days, year = (self.date - self.before.day).days, self.terms.year_days
        level = net_1 * gross / gross_1 * (1 - self._fee / year * days)
        formula = f"Net_prev × Gross / Gross_prev × (1 − fee / {year} × ND)"
        given = {"Net_prev": net_1, "Gross": gross, "Gross_prev": gross_1, "fee": self._fee}
        return self.trail.step(NET, "net level", "3.1", formula, level, ND=days, **given)

    def choose(self) -> list[Selection]:
        review = self.terms.next_review(self.date)
        if review.selection != self.date:
            return []
        return [select(side, review, self.stocks, self.terms) for side in SIDES]

    def rebalance(self, orders: Mapping[str, Order]) -> None:
        """Section 1.5: equal weights, from the published level."""
        for side, order in orders.items():
            each, worth = self.standing.levels[side] / len(order.symbols), self.worth()
            self.standing.baskets[side].shares = {s: rounded(each / worth[s], self.share_places) for s in order.symbols}
            self.standing.adjusted = self.standing.levels
