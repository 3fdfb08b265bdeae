"""A selection day: which bonds come in, and with which cap factors (2.1, 4.1, 1.5)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from math import ceil, floor
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.errors import MissingData, listed
from engines.basics.numbers import BILLION
from engines.basics.stored import Exact
from engines.bonds.cap import cap_factors, issuers_needed
from engines.bonds.market import BondMarket
from engines.bonds.ratings import composite
from engines.bonds.terms import HighYieldTerms
from engines.method.market import BID, YTW
from engines.model.events import MISSING, Member

Verdict = Literal["enters", "stays", "leaves", "not below the bar", "lacks a yield", "no price", "no sector", "tranche"]


class Candidate(NamedTuple):
    """A member, and what became of it."""

    symbol: str
    sector: str | None
    rating: int | None
    verdict: Verdict
    yield_sum: int | None = None  # over the window, in billionths of a percent


class Pick(NamedTuple):
    """A selected bond."""

    symbol: str
    issuer: str
    amount: Exact  # with that of its tranches
    cap_factor: Exact
    weight: Exact
    ytw: int  # on the selection day, in billionths of a percent


@dataclass(frozen=True)
class Selection:
    day: date
    effective: date
    since: date  # the window's first day, which is also as far back as a last price is looked for
    yield_days: int
    bars: dict[str, Exact]  # by sector, in percent
    candidates: list[Candidate]  # by symbol
    picks: list[Pick]  # by symbol


def select(bonds: BondMarket, terms: HighYieldTerms, day: date, held: Set[str]) -> Selection:
    members = bonds.market.members(terms.pool, day)
    if not members:
        raise MissingData(f"pool {terms.pool} has no member rows for the selection day {day}")
    texts = {member.symbol: member.texts() for member in members}
    pool = {symbol: row["sector"] for symbol, row in texts.items() if "sector" in row and "parent" not in row}
    if unknown := [symbol for symbol in pool if symbol not in bonds.market.bonds]:
        raise MissingData(
            f"no bond row gives the terms of {listed(unknown)}, in the pool on {day}", f"no terms on {day}"
        )

    window = terms.yield_window(day)
    evaluations = bonds.market.evaluations.rows(window, pool)
    bars = _bars(evaluations[:, :, YTW], list(pool.values()))
    screened = dict(_screen(evaluations, pool, bars, Fraction(terms.buffer_pct) / 100, held))
    candidates = []
    for symbol, row in texts.items():
        verdict, yield_sum = screened.get(symbol) or ("tranche" if "parent" in row else "no sector", None)
        candidates.append(Candidate(symbol, row.get("sector"), _rating(symbol, row, day), verdict, yield_sum))

    selected = {candidate.symbol for candidate in candidates if candidate.verdict in ("enters", "stays")}
    amounts = _amounts(members, {symbol: row["parent"] for symbol, row in texts.items() if "parent" in row}, selected)
    values = _market_values(bonds, amounts, window[0], day)
    _check_issuers(bonds, terms, values, candidates, window)
    ytw = dict(zip(pool, evaluations[-1, :, YTW].tolist(), strict=True))
    picks = _picks(bonds, amounts, values, ytw, Fraction(terms.issuer_cap_pct) / 100)
    return Selection(day, terms.adjustment_day(day), window[0], len(window), bars, candidates, picks)


def _screen(
    evaluations: NDArray[np.int64],
    pool: Mapping[str, str],
    bars: Mapping[str, Fraction],
    buffer: Fraction,
    held: Set[str],
) -> Iterator[tuple[str, tuple[Verdict, int | None]]]:
    """Each bond against its sector's bar. A mean is compared as a sum of billionths, which is a whole number."""
    entry = {sector: ceil(bar * len(evaluations) * BILLION) for sector, bar in bars.items()}
    limit = {sector: floor(bar * buffer * len(evaluations) * BILLION) for sector, bar in bars.items()}
    priced = (evaluations[:, :, BID] != MISSING).any(axis=0).tolist()
    for (symbol, sector), yields, has_bid in zip(pool.items(), evaluations[:, :, YTW].T.tolist(), priced, strict=True):
        total = sum(yields)
        if MISSING in yields:
            yield symbol, ("lacks a yield" if has_bid else "no price", None)
        elif symbol in held:
            yield symbol, ("leaves" if total > limit[sector] else "stays", total)
        else:
            yield symbol, ("enters" if total < entry[sector] else "not below the bar", total)


def _bars(yields: NDArray[np.int64], sectors: list[str]) -> dict[str, Fraction]:
    column = np.array(sectors)
    return {sector: bar for sector in sorted({*sectors}) if (bar := _bar(yields[:, column == sector])) is not None}


def _bar(yields: NDArray[np.int64]) -> Fraction | None:
    """The mean of a sector's daily medians. There is none if a day has no yield at all."""
    doubled = 0
    for day in yields:
        known = np.sort(day[day != MISSING])
        if not len(known):
            return None
        doubled += int(known[(len(known) - 1) // 2]) + int(known[len(known) // 2])
    return Fraction(doubled, 2 * len(yields) * BILLION)


def _rating(symbol: str, texts: Mapping[str, str], day: date) -> int | None:
    try:
        return composite(texts)
    except ValueError as error:
        raise MissingData(f"member {symbol} on {day}: {error}") from None


def _amounts(members: list[Member], parents: Mapping[str, str], selected: Set[str]) -> dict[str, Fraction]:
    """The selected bonds' amounts outstanding, each with those of its tranches (3.3 e)."""
    amounts = {member.symbol: Fraction() for member in members if member.symbol in selected}
    for member in members:
        line = [member.symbol]
        while line[-1] in parents:
            if parents[line[-1]] in line:
                raise MissingData(f"member {line[-1]} on {member.date}: it is its own parent, or its tranche's tranche")
            line.append(parents[line[-1]])
        if line[-1] in amounts:
            amount = member.numbers().get("amount")
            if amount is None or amount < 0:
                raise MissingData(
                    f"member {member.symbol} on {member.date}: amount is {'negative' if amount else 'missing'}"
                )
            amounts[line[-1]] += Fraction(amount)
    return amounts


def _market_values(bonds: BondMarket, amounts: Mapping[str, Fraction], since: date, day: date) -> dict[str, Fraction]:
    """At the bid, and with accrued interest as a buyer would pay it. Only their proportions count."""
    values = {}
    bids, _ = bonds.quotes(list(amounts), BID, since, day)
    for (symbol, amount), bid in zip(amounts.items(), bids, strict=True):
        accrued, _ = bonds.interest(symbol, day, bought=day)
        if bid + accrued < 0:
            raise MissingData(f"member {symbol} on {day}: its bid is less than its negative accrued interest")
        values[symbol] = amount * (bid + accrued)
    return values


def _check_issuers(
    bonds: BondMarket,
    terms: HighYieldTerms,
    values: Mapping[str, Fraction],
    candidates: list[Candidate],
    window: list[date],
) -> None:
    count = len({bonds.market.bonds[symbol].issuer for symbol, value in values.items() if value})
    needed, day = issuers_needed(Fraction(terms.issuer_cap_pct) / 100), window[-1]
    if count < needed:
        detail = f"selected: {listed(list(values)) or 'none'}"
        if short := [c.symbol for c in candidates if c.verdict in ("lacks a yield", "no price")]:
            detail += f"; without a yield on every Business Day from {window[0]}: {listed(short)}"
        text = f"the selection of {day} has {count} issuers, and a cap of {terms.issuer_cap_pct}% needs {needed}"
        raise MissingData(f"{text} ({detail})", f"too few issuers on {day}")


def _picks(
    bonds: BondMarket,
    amounts: Mapping[str, Fraction],
    values: Mapping[str, Fraction],
    ytw: Mapping[str, int],
    cap: Fraction,
) -> list[Pick]:
    issuers = {symbol: bonds.market.bonds[symbol].issuer for symbol in values}
    by_issuer: defaultdict[str, Fraction] = defaultdict(Fraction)
    for symbol, value in values.items():
        by_issuer[issuers[symbol]] += value
    factors, whole = cap_factors(by_issuer, cap), sum(by_issuer.values())
    return [
        Pick(symbol, issuer, amounts[symbol], factors[issuer], values[symbol] / whole * factors[issuer], ytw[symbol])
        for symbol, issuer in issuers.items()
    ]
