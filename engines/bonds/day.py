"""One Business Day of an index, as a function from how it stood to how it stands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import prod
from typing import Any, NamedTuple

from engines.basics.numbers import BILLION, half_up
from engines.bonds.exact import Exact, figure, weighted
from engines.bonds.market import BondMarket
from engines.bonds.portfolio import Payment, Portfolio, Valuation, adjust, settle
from engines.bonds.ratings import letters
from engines.bonds.selection import Selection, select
from engines.bonds.terms import HighYieldTerms
from engines.model.events import Decision
from engines.model.messages import MessageType

WEIGHT_PLACES = 10

News = tuple[MessageType, dict[str, Any]]


@dataclass(frozen=True)
class BondStanding:
    """An index after a day. It has a selection some days before it has a portfolio and a level."""

    day: date | None = None
    selection: Selection | None = None  # the latest
    portfolio: Portfolio | None = None
    level: Exact | None = None  # as published
    flags: tuple[str, ...] = ()
    decided: int = 0  # how many of the committee's decisions it has acted on
    removed: tuple[str, ...] = ()  # by the committee, since the last adjustment
    terminated: bool = False

    @property
    def since(self) -> date:
        """The oldest day whose evaluations still matter."""
        return min((part.since for part in (self.selection, self.portfolio) if part), default=date.max)


class Workings(NamedTuple):
    """How a fixing came about."""

    portfolio: Portfolio  # after the day's payments, and before any adjustment but the first
    payments: list[Payment]
    valuation: Valuation
    level: Fraction


def close_day(
    bonds: BondMarket,
    terms: HighYieldTerms,
    before: BondStanding,
    day: date,
    decisions: Sequence[Decision],
    suspended: bool,
) -> tuple[BondStanding, Workings | None]:
    """The fixing, then the selection, the adjustment and the decisions. `decisions` are those not yet acted on."""
    removed = {*before.removed, *(d.symbol for d in decisions if d.action == "remove" and d.symbol)}
    selection, workings = before.selection, None
    if before.portfolio and before.day:
        workings = _fix(bonds, *settle(bonds, before.portfolio, before.day, day, removed), day)
    if day >= terms.selection_day(day) and (selection is None or selection.effective < day):
        selection = select(bonds, terms, day, workings.portfolio.symbols if workings else set())
    assert selection, "an index's first day is a selection day"

    adjusting, flags = day >= terms.adjustment_day(day), set()
    if workings is None:
        if not adjusting:
            return BondStanding(day, selection), None
        workings = _fix(bonds, adjust(bonds, selection, None, Fraction(terms.base_level), day, removed), [], day)
        flags.add("base" if terms.base_date in (None, day) else "rebased")
    if workings.portfolio.holdings and day not in workings.valuation.dated:
        flags.add("no_close")
    if suspended:
        flags.add("suspended")

    portfolio, level = workings.portfolio, Fraction(half_up(workings.level, terms.decimals))
    if adjusting:
        portfolio = adjust(bonds, selection, before.portfolio and portfolio, level, day, removed)
        removed.clear()
    portfolio = replace(portfolio, level=portfolio.level * prod(map(Fraction, _factors(decisions))))
    terminated = any(decision.action == "terminate" for decision in decisions)
    decided = before.decided + len(decisions)
    after = BondStanding(day, selection, portfolio, level, (*sorted(flags),), decided, (*sorted(removed),), terminated)
    return after, workings


def news_of(standing: BondStanding, terms: HighYieldTerms, decisions: Sequence[Decision]) -> list[News]:
    """What a day publishes. `decisions` are those that it acted on."""
    news: list[News] = []
    dated = {"date": standing.day}
    if (level := standing.level) is not None:
        news.append(("fixing", dated | {"level": half_up(level, terms.decimals), "flags": list(standing.flags)}))
        for factor in _factors(decisions):
            level *= Fraction(factor)
            news.append(("reverse_split", dated | {"factor": factor, "level": half_up(level, terms.decimals)}))
    if standing.terminated:
        news.append(("terminated", dated | {"reason": "decision"}))
    elif standing.selection and standing.selection.day == standing.day:
        news.append(("composition", dated | _composition(standing.selection)))
    return news


def _fix(bonds: BondMarket, portfolio: Portfolio, payments: list[Payment], day: date) -> Workings:
    valuation = Valuation(bonds, portfolio.holdings, portfolio.since, day)
    return Workings(portfolio, payments, valuation, portfolio.level_at(valuation.market_value))


def _factors(decisions: Sequence[Decision]) -> list[Decimal]:
    in_order = sorted(decisions, key=lambda decision: (decision.ts, decision.id))
    return [decision.factor for decision in in_order if decision.action == "rescale" and decision.factor]


def _composition(selection: Selection) -> dict[str, Any]:
    picks = selection.picks
    ratings = {candidate.symbol: candidate.rating for candidate in selection.candidates}
    rated = [(pick.weight, rating) for pick in picks if (rating := ratings[pick.symbol]) and pick.weight]
    average_rating = weighted(rated) / weighted((weight, 1) for weight, _ in rated) if rated else None
    return {
        "effective": selection.effective,
        "symbols": [pick.symbol for pick in picks],
        "weights": [figure(pick.weight, WEIGHT_PLACES) for pick in picks],
        "ratings": [letters(ratings[pick.symbol]) for pick in picks],
        "average_rating": letters(average_rating),
        "average_ytw_pct": figure(weighted((pick.weight, pick.ytw) for pick in picks) / BILLION),
    }
