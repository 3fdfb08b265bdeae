"""Tables and explanations. They show what the engine calculated, and calculate nothing that counts."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from engines.basics.numbers import BILLION, half_up
from engines.bonds.day import BondStanding, Workings
from engines.bonds.exact import WEIGHT_PLACES, figure, points, worth
from engines.bonds.market import BondMarket
from engines.bonds.portfolio import Holding, Payment, Portfolio, Position, Valuation
from engines.bonds.ratings import letters
from engines.bonds.selection import Selection
from engines.bonds.terms import HighYieldTerms
from engines.method.views import Explanation, Input, Rows, Step
from engines.model.events import Action, Call, Decision, DistressedExchange, Exchange

_GUIDELINE = "USD High Yield Low Beta"
# By a payment's cause: the section, and what it pays per 100 of face value.
_PAYMENTS = {
    "coupon": ("3.1.1", "Coupon"),
    "maturity": ("3.1.1", "100"),
    "call": ("3.3 (a)", "(call price + accrued interest)"),
    "exchange": ("3.3 (d)", "(Dirty Price + CPAdj)"),
    "distressed_exchange": ("3.3 (d)", "(Dirty Price + CPAdj)"),
    "removal": ("2.3", "(Dirty Price + CPAdj)"),
}


def selection_table(bonds: BondMarket, selection: Selection) -> Rows:
    """One row for each member."""
    picks, table = {pick.symbol: pick for pick in selection.picks}, []
    for symbol, sector, rating, verdict, yield_sum in selection.candidates:
        pick, bar = picks.get(symbol), selection.bars.get(sector or "")
        mean = None if yield_sum is None else figure(Fraction(yield_sum, selection.yield_days * BILLION), 9)
        table.append(
            {
                "date": selection.day,
                "symbol": bonds.market.spelled(symbol),
                "sector": sector,
                "rating": letters(rating),
                "mean_ytw_pct": mean,
                "bar_pct": None if bar is None else figure(bar, 9),
                "selected": pick is not None,
                "reason": verdict,
                "issuer": pick and pick.issuer,
                "amount": pick and figure(pick.amount, 2),
                "cap_factor": pick and figure(pick.cap_factor, WEIGHT_PLACES),
                "weight": pick and figure(pick.weight, WEIGHT_PLACES),
            }
        )
    return table


def holdings_table(bonds: BondMarket, portfolio: Portfolio, day: date) -> Rows:
    """One row for each lot. What their weights leave of 1 is paid cash."""
    valuation = Valuation(bonds, portfolio.holdings, portfolio.since, day)
    whole, table = valuation.market_value + portfolio.cash, []
    for position in valuation.positions():
        holding, value = position.holding, worth([(position.holding.face, position.price)])
        flat = bonds.in_force(holding.symbol, day).flat
        table.append(
            {
                "date": day,
                "symbol": bonds.market.spelled(holding.symbol),
                "issuer": bonds.market.bonds[holding.symbol].issuer,
                "entered": holding.entered,
                "status": flat.type if flat else "current",
                "bid": points(position.clean),
                "bid_date": position.dated,
                "accrued": points(position.accrued),
                "cp_adj": points(position.cp_adj),
                "amount": figure(holding.face / holding.cap_factor, 2),
                "cap_factor": figure(holding.cap_factor, WEIGHT_PLACES),
                "market_value": figure(value, 2),
                "weight": figure(value / whole, WEIGHT_PLACES) if whole else None,
            }
        )
    return table


def explain(
    bonds: BondMarket,
    terms: HighYieldTerms,
    ts: int,
    standing: BondStanding,
    workings: Workings,
    decisions: Sequence[Decision],
) -> Explanation:
    level = half_up(workings.level, terms.decimals)
    inputs = [
        *_inputs(bonds, workings, standing.day),
        *(Input(d.action, "decision", terms.id, d.symbol or d.factor or d.reason, ts=d.ts) for d in decisions),
    ]
    steps = [
        *map(_payment_step, workings.payments),
        *map(_position_step, workings.valuation.positions()),
        *_formula_steps(workings, standing.day, level),
    ]
    keys = terms.model_dump(mode="json")
    return Explanation(terms.id, "fixing", ts, standing.day, level, keys, standing.flags, inputs=inputs, steps=steps)


def _inputs(bonds: BondMarket, workings: Workings, day: date) -> Iterator[Input]:
    for payment in workings.payments:
        symbol = payment.holding.symbol
        if payment.action:
            yield _action(payment.action)
        else:
            yield Input(f"terms, for the {payment.cause}", "bond", symbol, bonds.market.bonds[symbol].coupon_pct)
        if payment.sold:
            yield _bid(bonds, payment.sold)
    for position in workings.valuation.positions():
        symbol = position.holding.symbol
        yield _bid(bonds, position)
        if flat := bonds.in_force(symbol, day).flat:
            yield _action(flat)
        else:
            yield Input("terms, for accrued interest", "bond", symbol, bonds.market.bonds[symbol].coupon_pct)


def _bid(bonds: BondMarket, position: Position) -> Input:
    symbol = position.holding.symbol
    kind = "evaluation" if bonds.market.closes.get(position.dated, symbol) is None else "close"
    return Input("bid", kind, symbol, points(position.clean), position.dated)


def _action(action: Action) -> Input:
    share = action.share_pct if isinstance(action, Exchange | DistressedExchange) else None
    return Input("action", action.type, action.symbol, action.price if isinstance(action, Call) else share, action.date)


def _payment_step(payment: Payment) -> Step:
    holding, (section, formula) = payment.holding, _PAYMENTS[payment.cause]
    use = f"buys {payment.bought.holding.symbol}" if payment.bought else "paid cash"
    name = f"{holding.symbol}: {payment.cause.replace('_', ' ')}, {use}"
    return _held_step(name, section, formula, f"{points(payment.price):f}", holding, payment.price)


def _position_step(position: Position) -> Step:
    holding, formula = position.holding, "(bid + accrued interest + CPAdj)"
    filled = " + ".join(f"{points(part):f}" for part in (position.clean, position.accrued, position.cp_adj))
    return _held_step(f"{holding.symbol}: market value", "3.1.1", formula, f"({filled})", holding, position.price)


def _held_step(name: str, section: str, formula: str, filled: str, holding: Holding, price: int) -> Step:
    size = f"{figure(holding.face / holding.cap_factor, 2):f} × {figure(holding.cap_factor, WEIGHT_PLACES):f}"
    value = figure(worth([(holding.face, price)]))
    return _step(name, section, f"{formula} / 100 × Amount × Capfactor", f"{filled} / 100 × {size}", value)


def _formula_steps(workings: Workings, day: date, level: Decimal) -> Iterator[Step]:
    portfolio = workings.portfolio
    value, cash, base_value = map(figure, (workings.valuation.market_value, portfolio.cash, portfolio.base_value))
    today = figure(worth((paid.holding.face, paid.price) for paid in workings.payments if not paid.bought))
    earlier = figure(portfolio.cash - Fraction(today))
    formula = "Σ (Dirty Price + CPAdj) × Amount × Capfactor"
    yield _step("MarketValue", "3.1.1", formula, f"the sum of {len(portfolio.holdings)} holdings", value)
    yield _step("PaidCash", "3.1.1", "paid earlier + paid today", f"{earlier:f} + {today:f}", cash)
    yield _step("BaseValue", "3.1.1", formula, f"the sum on {portfolio.adjusted}", base_value)
    exact = figure(workings.level, 12)
    if portfolio.adjusted == day:
        yield _step("Index", "1.2", "the base level", f"{exact:f}", exact)
    else:
        filled = f"{figure(portfolio.level, 12):f} × ({value:f} + {cash:f}) / {base_value:f}"
        yield _step("Index", "3.1.1", "Index_n × (MarketValue + PaidCash) / BaseValue", filled, exact)
    yield _step("Fixing", "3.2", "Index, rounded half up", f"{exact:f}", level)


def _step(name: str, section: str, formula: str, filled: str, value: Decimal) -> Step:
    return Step(name, f"{_GUIDELINE}, {section}", formula, filled, value)
