"""Section 2.1: the stocks with the least and the most debt for their sector."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from engines.baskets.arithmetic import ZERO, total
from engines.baskets.corporate_leverage.terms import CorporateLeverageTerms
from engines.baskets.selection import Scorecard, Selection, Stock, by_sector, equal_weights, ranked
from engines.baskets.terms import LONG, SHORT, Review

_RATIO, _FEE = "leverage_ratio", "borrow_fee_pct"
_GRAIN = Decimal("1e-30")  # scores that are equal stay equal, though their sectors' roots round differently


def z_scores(stocks: Iterable[Stock]) -> dict[str, Decimal]:
    """(ratio − mean) / sample standard deviation, within each sector; 0 where there is no spread."""
    scores: dict[str, Decimal] = {}
    for ratios in by_sector(stocks, _RATIO):
        mean = total(ratios.values()) / len(ratios)
        squares = total((ratio - mean) ** 2 for ratio in ratios.values())
        deviation = (squares / (len(ratios) - 1)).sqrt() if len(set(ratios.values())) > 1 else ZERO
        scores |= {
            s: ((ratio - mean) / deviation).quantize(_GRAIN) if deviation else ZERO for s, ratio in ratios.items()
        }
    return scores


def select(side: str, review: Review, stocks: Sequence[Stock], terms: CorporateLeverageTerms) -> Selection:
    card = Scorecard(side, review.selection, stocks, (_RATIO, _FEE, "z_score"))
    for figure in (_RATIO, _FEE):
        card.note(figure, {stock.symbol: stock.figures.get(figure) for stock in stocks})
    universe = card.keep(stocks, lambda stock: _RATIO in stock.figures, f"no {_RATIO}")
    if side == SHORT:
        cap = terms.max_borrow_fee_pct
        universe = card.keep(universe, lambda stock: _FEE in stock.figures, f"no {_FEE}")
        universe = card.keep(universe, lambda stock: stock.figures[_FEE] <= cap, f"{_FEE} above {cap}")
    scores = z_scores(universe)
    card.note("z_score", scores)
    if side == LONG:
        chosen = card.choose(ranked(scores), terms.long_count, "lowest z-scores")
    else:
        chosen = card.choose(ranked({s: -z for s, z in scores.items()}), terms.short_count, "highest z-scores")
    return Selection(side, review, equal_weights(chosen), card.table())
