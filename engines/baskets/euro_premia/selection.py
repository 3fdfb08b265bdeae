"""Section 2.1: who is in the long basket, and who in the short one."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from engines.basics.errors import MissingData
from engines.baskets.arithmetic import ZERO, readable, rounded, weights_of
from engines.baskets.euro_premia.returns import Returns
from engines.baskets.euro_premia.scores import VALUE_RATIOS, decile, distance_to_default, piotroski, ratio_ranks
from engines.baskets.euro_premia.terms import EuroPremiaTerms
from engines.baskets.selection import Scorecard, Selection, Stock, equal_weights, ranked
from engines.baskets.terms import LONG, SHORT, Review

_MERTON_FIGURES = ("market_cap", "current_liabilities", "long_term_liabilities")


@dataclass(frozen=True)
class SideBaskets:
    """Step 5: the best by quality and the best by value. Their race tilts the next selection."""

    selected: dt.date
    quality: list[str]
    value: list[str]

    def quality_weight(self, returns: Returns, terms: EuroPremiaTerms) -> Decimal:
        quality, value = (returns.performance(symbols, self.selected) for symbols in (self.quality, self.value))
        lead_pct = rounded(Decimal(quality - value) * 100, 10)  # so that floats do not decide a lead of just 2.5
        if abs(lead_pct) <= terms.switch_pct:
            return Decimal("0.5")
        return terms.tilt_pct / 100 if lead_pct > 0 else 1 - terms.tilt_pct / 100


class LongSelector:
    """Section 2.1.1, step by step."""

    def __init__(self, review: Review, stocks: Sequence[Stock], returns: Returns, terms: EuroPremiaTerms) -> None:
        self._review, self._stocks, self._returns, self._terms = review, stocks, returns, terms
        columns = (
            *("adv", "returns"),
            *(f"volatility_{days}{part}" for days in terms.volatility_days for part in ("", "_decile")),
            *(f"{ratio}_rank" for ratio in VALUE_RATIOS),
            *("value_score", "value_rank", "piotroski", "equity_volatility", "distance_to_default", "merton_score"),
            *("quality_score", "quality_rank", "global_rank"),
        )
        self._card = Scorecard(LONG, review.selection, stocks, columns)

    def select(self, quality_weight: Decimal, rate_pct: Decimal) -> tuple[Selection, SideBaskets]:
        card, terms = self._card, self._terms
        universe = self._universe()
        eligible = self._eligible(universe)
        value, quality = self._value(universe, eligible), self._quality(eligible, float(rate_pct) / 100)
        both = card.keep(eligible, lambda s: s.symbol in value, f"fewer than {terms.min_value_ratios} value ratios")
        both = card.keep(both, lambda s: s.symbol in quality, "no Merton score")
        by_value, by_quality = self._shares_beaten("value_rank", value), self._shares_beaten("quality_rank", quality)
        blend = {
            s.symbol: rounded(quality_weight * by_quality[s.symbol] + (1 - quality_weight) * by_value[s.symbol], 30)
            for s in both
        }
        card.note("global_rank", blend)
        chosen = card.choose(_best_first(both, blend), terms.long_count, "highest Global Ranks")
        fields = {"quality_weight": readable(quality_weight)}
        sides = SideBaskets(self._review.selection, list(quality)[: terms.side_count], list(value)[: terms.side_count])
        return Selection(LONG, self._review, equal_weights(chosen), card.table(), fields), sides

    def _universe(self) -> list[Stock]:
        """Step 1."""
        card, terms, needed = self._card, self._terms, max(self._terms.volatility_days)
        stocks = _in_currency(card, self._stocks, terms)
        card.note("adv", {stock.symbol: stock.figures.get("adv") for stock in stocks})
        card.note("returns", {stock.symbol: self._returns.count(stock.symbol) for stock in stocks})
        stocks = card.keep(stocks, lambda stock: "adv" in stock.figures, "no adv")
        stocks = card.keep(stocks, lambda stock: stock.figures["adv"] > terms.min_adv, f"adv not above {terms.min_adv}")
        return card.keep(
            stocks, lambda stock: self._returns.count(stock.symbol) >= needed, f"fewer than {needed} returns"
        )

    def _eligible(self, universe: list[Stock]) -> list[Stock]:
        """Step 2."""
        least, worst = self._terms.min_volatility_decile, dict.fromkeys((stock.symbol for stock in universe), 10)
        for days in self._terms.volatility_days:
            measured = self._returns.volatility(days)
            volatilities = {symbol: measured[symbol] for symbol in worst}
            deciles = {symbol: decile(rank, len(universe)) for symbol, rank in ranked(volatilities).items()}
            self._card.note(f"volatility_{days}", volatilities)
            self._card.note(f"volatility_{days}_decile", deciles)
            worst = {symbol: min(so_far, deciles[symbol]) for symbol, so_far in worst.items()}
        return self._card.keep(universe, lambda s: worst[s.symbol] >= least, f"a volatility decile below {least}")

    def _value(self, universe: list[Stock], eligible: list[Stock]) -> dict[str, int]:
        """Step 3."""
        ranks: dict[str, list[float]] = {stock.symbol: [] for stock in universe}
        for ratio in VALUE_RATIOS:
            by_ratio = ratio_ranks(universe, ratio)
            self._card.note(f"{ratio}_rank", by_ratio)
            for symbol, rank in by_ratio.items():
                ranks[symbol].append(rank)
        # Sums of halves are exact in floats, so equal means are equal.
        scores = {s: sum(own) / len(own) for s, own in ranks.items() if len(own) >= self._terms.min_value_ratios}
        self._card.note("value_score", scores)
        return _best_first(eligible, scores)

    def _quality(self, eligible: list[Stock], rate: float) -> dict[str, int]:
        """Step 4."""
        health = {stock.symbol: piotroski(stock.figures, self._terms.max_share_growth_pct) for stock in eligible}
        distances = self._distances(eligible, rate)
        merton = {symbol: decile(rank, len(distances)) for symbol, rank in _best_first(eligible, distances).items()}
        scores = {symbol: score + health[symbol] for symbol, score in merton.items()}
        self._card.note("piotroski", health)
        self._card.note("distance_to_default", {s: d for s, d in distances.items() if math.isfinite(d)})
        self._card.note("merton_score", merton)
        self._card.note("quality_score", scores)
        return _best_first(eligible, scores)

    def _distances(self, eligible: list[Stock], rate: float) -> dict[str, float]:
        days, distances = self._terms.merton_days, {}
        measured = self._returns.volatility(days, sample=True)
        volatilities = {s.symbol: measured[s.symbol] for s in eligible if self._returns.count(s.symbol) >= days}
        self._card.note("equity_volatility", volatilities)
        for stock in eligible:
            if volatilities.get(stock.symbol) and all(name in stock.figures for name in _MERTON_FIGURES):
                equity, current, long_term = (stock.figures[name] for name in _MERTON_FIGURES)
                try:
                    distances[stock.symbol] = distance_to_default(
                        float(equity), volatilities[stock.symbol], float(current + long_term / 2), rate
                    )
                except ValueError as error:
                    where = f"{stock.symbol} on {self._review.selection}"
                    raise MissingData(f"the Merton system of {where} does not converge: {error}") from None
        return distances

    def _shares_beaten(self, column: str, ranks: dict[str, int]) -> dict[str, Decimal]:
        """Steps 3.4 and 4.4: 1 − rank / count."""
        shares = {symbol: 1 - Decimal(rank) / len(ranks) for symbol, rank in ranks.items()}
        self._card.note(column, shares)
        return shares


def select_short(
    review: Review, stocks: Sequence[Stock], price_of: Callable[[str], Decimal], terms: EuroPremiaTerms
) -> Selection:
    """Section 2.1.2: the largest by free-float market capitalisation."""
    card = Scorecard(SHORT, review.selection, stocks, ("adv", "float_shares", "price", "float_cap"))
    universe = _in_currency(card, stocks, terms)
    for figure in ("adv", "float_shares"):
        card.note(figure, {stock.symbol: stock.figures.get(figure) for stock in universe})
    universe = card.keep(universe, lambda stock: stock.figures.get("float_shares", ZERO) > 0, "no float_shares")
    prices = {stock.symbol: price for stock in universe if (price := price_of(stock.symbol))}
    universe = card.keep(universe, lambda stock: stock.symbol in prices, "no close")
    caps = {stock.symbol: stock.figures["float_shares"] * prices[stock.symbol] for stock in universe}
    card.note("price", prices)
    card.note("float_cap", caps)
    chosen = card.choose(_best_first(universe, caps), terms.short_count, "largest by free float")
    return Selection(SHORT, review, weights_of({symbol: caps[symbol] for symbol in chosen}), card.table())


def _in_currency(card: Scorecard, stocks: Sequence[Stock], terms: EuroPremiaTerms) -> list[Stock]:
    return card.keep(stocks, lambda stock: stock.currency == terms.currency, f"currency is not {terms.currency}")


def _best_first(stocks: Sequence[Stock], scores: Mapping[str, Any]) -> dict[str, int]:
    """Ranks those that have a score: the highest is 1, and a tie goes to the higher ADV."""
    return ranked({s.symbol: (-scores[s.symbol], -s.figures.get("adv", ZERO)) for s in stocks if s.symbol in scores})
