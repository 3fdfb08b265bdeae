"""Section 2.1.1, steps 2 to 4: deciles, the value score, Piotroski's score and Merton's distance to default."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from decimal import Decimal
from statistics import median

from engines.baskets.arithmetic import ONE, ZERO
from engines.baskets.selection import Stock, by_sector
from engines.baskets.standing import Figures

VALUE_RATIOS = ("book_to_price", "earnings_to_price", "forward_earnings_to_price", "ebitda_to_ev", "fcf_to_price")


def decile(rank: int, count: int) -> int:
    """Steps 2.3 and 4.2: 10 for the best, and 0 for the very last."""
    return 10 - 10 * rank // count


def ratio_ranks(universe: Sequence[Stock], ratio: str) -> dict[str, float]:
    """Steps 3.1 and 3.2: the furthest above its sector's median has the largest number, and equals share the mean."""
    scores: dict[str, Decimal] = {}
    for values in by_sector(universe, ratio):
        middle = median(values.values())
        scores |= {symbol: value - middle for symbol, value in values.items()}
    order = sorted(scores.values())
    return {
        symbol: (bisect_left(order, score) + 1 + bisect_right(order, score)) / 2 for symbol, score in scores.items()
    }


def piotroski(figures: Figures, max_share_growth_pct: Decimal) -> int:
    """Step 4.1. A criterion that lacks a figure, or would divide by 0, is not met."""

    def over(numerator: str, *denominators: str) -> Decimal | None:
        """A figure over the mean of others."""
        try:
            base = sum([figures[name] for name in denominators])
            return figures[numerator] * len(denominators) / base if base else None
        except KeyError:
            return None

    return_on_assets, cash_flow = over("net_income", "total_assets_1"), over("operating_cash_flow", "total_assets_1")
    leverage = over("long_term_debt", "total_assets", "total_assets_1")
    at_most = (
        (ZERO, return_on_assets),
        (ZERO, cash_flow),
        (return_on_assets, cash_flow),
        (over("net_income_1", "total_assets_2"), return_on_assets),
        (leverage, over("long_term_debt_1", "total_assets_1", "total_assets_2")),
        (over("current_assets_1", "current_liabilities_1"), over("current_assets", "current_liabilities")),
        (over("shares", "shares_1"), ONE + max_share_growth_pct / 100),
        (over("gross_income_1", "sales_1"), over("gross_income", "sales")),
        (over("sales_1", "total_assets_2"), over("sales", "total_assets_1")),
    )
    return sum(low is not None and high is not None and low <= high for low, high in at_most)


def distance_to_default(equity: float, volatility: float, default_point: float, rate: float) -> float:
    """Step 4.2, for one year. Raises ValueError if the system has no solution.

    With K the discounted default point, the two equations give σ_A = σ_E × E / (E + K × N(DD)) and
    Assets × N(DD + σ_A) = E + K × N(DD), while DD itself means Assets = K × exp(DD × σ_A + σ_A² / 2). That leaves one
    equation in DD, whose root can be bracketed. Newton's method on the pair strays when debt is high.
    """
    import QuantLib as ql  # slow to import

    if equity <= 0 or default_point < 0:
        raise ValueError("it needs a market_cap above 0, and liabilities that are not negative")
    if not default_point:
        return math.inf

    def excess(distance: float) -> float:
        covered = cushion + _normal(distance)
        sigma = volatility * cushion / covered
        return distance * sigma + sigma**2 / 2 + math.log(_normal(distance + sigma) / covered)

    try:
        cushion = equity / (default_point * math.exp(-rate))
        riskless = math.log1p(cushion) * (1 + cushion) / (volatility * cushion)
        return float(ql.Brent().solve(excess, 1e-12, riskless, -volatility - 20, riskless + 1))
    except (ArithmeticError, RuntimeError, ValueError):
        raise ValueError("the solver found no root") from None


def _normal(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2
