"""One Business Day of an index, as a function from how it stood to how it stands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import prod
from typing import NamedTuple

from engines.basics.numbers import check_level, half_up
from engines.basics.stored import Exact
from engines.bonds.market import BondMarket
from engines.bonds.portfolio import Payment, Portfolio, Valuation, adjust, settle
from engines.bonds.selection import Selection, select
from engines.bonds.terms import HighYieldTerms
from engines.model.events import Decision


@dataclass(frozen=True)
class BondStanding:
    """An index after a day. It has a selection some days before it has a portfolio and a level."""

    day: date
    selection: Selection  # the latest
    portfolio: Portfolio | None = None
    level: Exact | None = None  # as published
    flags: tuple[str, ...] = ()
    factors: tuple[Decimal, ...] = ()  # by which the committee has rescaled it, after this day's fixing
    removed: tuple[str, ...] = ()  # by the committee, since the last adjustment
    bids: dict[str, int] = field(default_factory=dict)  # this day's, in billionths, which the next day's are judged by

    @property
    def started(self) -> bool:
        return self.portfolio is not None

    @property
    def since(self) -> date:
        """The oldest day whose evaluations still matter."""
        return min(part.since for part in (self.selection, self.portfolio) if part)

    @property
    def symbols(self) -> set[str]:
        """The bonds that it holds, or until then those that it has selected."""
        return self.portfolio.symbols if self.portfolio else {pick.symbol for pick in self.selection.picks}


class Workings(NamedTuple):
    """How a fixing came about."""

    portfolio: Portfolio  # after the day's payments, and before any adjustment but the first
    payments: list[Payment]
    valuation: Valuation
    level: Fraction


def close_day(
    bonds: BondMarket,
    terms: HighYieldTerms,
    before: BondStanding | None,
    day: date,
    decisions: Sequence[Decision],
    suspended: bool,
    set_level: Decimal | None,
) -> tuple[BondStanding, Workings | None]:
    """The fixing, then the selection, the adjustment and the committee's rescalings."""
    removed = {*(before.removed if before else ()), *(d.symbol for d in decisions if d.action == "remove" and d.symbol)}
    selection, workings = before.selection if before else None, None
    if before and before.portfolio:
        workings = _fix(bonds, *settle(bonds, before.portfolio, before.day, day, removed), day)
    if selection is None or (selection.effective < day and day >= terms.selection_day(day)):
        selection = select(bonds, terms, day, workings.portfolio.symbols if workings else set())

    adjusting, starting, flags = day >= terms.adjustment_day(day), workings is None, set()
    if workings is None:
        if not adjusting:
            return BondStanding(day, selection), None
        workings = _fix(bonds, adjust(bonds, selection, None, Fraction(terms.base_level), day, removed), [], day)
        flags.add("base" if terms.base_date in (None, day) else "rebased")
    if workings.portfolio.holdings and day not in workings.valuation.dated:
        flags.add("no_close")
    if suspended:
        flags.add("suspended")

    portfolio, level = (
        workings.portfolio,
        Fraction(half_up(workings.level if set_level is None else set_level, terms.decimals)),
    )
    if adjusting:
        portfolio = adjust(bonds, selection, None if starting else portfolio, level, day, removed)
        removed.clear()
    in_order = sorted(decisions, key=lambda decision: (decision.ts, decision.id))
    factors = tuple(decision.factor for decision in in_order if decision.action == "rescale" and decision.factor)
    scale = prod(map(Fraction, factors))
    check_level(level * max(scale, 1))
    portfolio = replace(portfolio, level=portfolio.level * scale)
    bids = bonds.bids(sorted(portfolio.symbols), day)
    return BondStanding(
        day, selection, portfolio, level, (*sorted(flags),), factors, (*sorted(removed),), bids
    ), workings


def _fix(bonds: BondMarket, portfolio: Portfolio, payments: list[Payment], day: date) -> Workings:
    valuation = Valuation(bonds, portfolio.holdings, portfolio.since, day)
    return Workings(portfolio, payments, valuation, portfolio.level_at(valuation.market_value))
