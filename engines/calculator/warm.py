"""Compiles the kernels ahead, so that the first restrike does not wait for the compiler."""

from datetime import date
from decimal import Decimal

from engines.basics.times import parse_instant
from engines.calculator.calculator import Calculator
from engines.catalog.definitions import Definitions, parse_definitions
from engines.catalog.methods import engine_of
from engines.model.events import Close, Rate
from engines.model.ticks import Tick, Ticks

_REHEARSAL = """
[[index]]
id = "rehearsal"
method = "stock-leverage"
underlying = "X"
leverage = 2
threshold_pct = 10
interval_s = 3600
"""


def warm_up(definitions: Definitions) -> None:
    """Play a day with a restrike and a late tick, and let each method that is in use prepare what else it needs."""
    calculator = Calculator(parse_definitions(_REHEARSAL))
    calculator.add(Close(date=date(2025, 1, 6), symbol="X", close=Decimal(100)))
    calculator.add(Rate(date=date(2025, 1, 6), symbol="FEDFUNDS", rate=Decimal(1)))
    tick = Tick(ts := parse_instant("2025-01-07T15:00:00Z"), "X", 0, 10**10, 10**10)
    calculator.add(Ticks.of([tick, tick._replace(ts=ts - 1, arrived=ts + 1)], calculator.symbols))
    for _ in calculator.advance(parse_instant("2025-01-07T23:00:00Z")):
        list(calculator.statuses())
    calculator.snapshot()
    for engine in {engine_of(definition.terms.method) for definition in definitions}:
        engine.warm_up()
