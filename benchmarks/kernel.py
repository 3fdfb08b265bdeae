"""The leverage kernel on ticks that are already in memory, beside bare loops. It prints seconds as JSON."""

import json
import sys
import time
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from functools import partial

import numba
import numpy as np
from numpy.typing import NDArray

from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.events import Close, Rate
from engines.model.ticks import Ticks
from stream.simulate.leverage import FUTURES, leverage

DAY, EVE = date(2025, 4, 7), date(2025, 4, 4)
RUNS = 9


@numba.njit
def one_column(prices: NDArray[np.int64], barrier: int) -> int:
    """As if every tick came with its live price worked out."""
    for row in range(len(prices)):
        if prices[row] < barrier:
            return row
    return -1


@numba.njit
def same_columns(ticks: Ticks, barriers: NDArray[np.int64]) -> int:
    """It reads what the kernel must read, remembers nothing, and compares once."""
    for row in range(len(ticks.ts)):
        if ticks.price[row] + ticks.bid[row] + ticks.ask[row] < barriers[ticks.symbol[row]]:
            return int(ticks.ts[row])
    return -1


def engine(ticks: Ticks, indices: int, interval_s: int, roots: Sequence[str] = ("YM",)) -> float:
    """From the first tick to the last, through the `Calculator`."""
    toml = f'[family]\nmethod = "futures-leverage"\nrate = "R"\ninterval_s = {interval_s}\n'
    for number in range(indices):
        toml += f'[[index]]\nid = "{number}"\nunderlying = "{roots[number // 2 % len(roots)]}"\n'
        toml += f"leverage = {(-1) ** number * 2}\nthreshold_pct = {5 + number / 100:.2f}\n"
    calculator = Calculator(parse_definitions(toml))
    for root in roots:
        calculator.symbols.number(f"{root}M25")
        calculator.add(Close(date=EVE, symbol=f"{root}M25", close=Decimal(int(ticks.bid[:9].max())).scaleb(-9)))
    calculator.add(Rate(date=EVE, symbol="R", rate=Decimal(4)))
    calculator.add(ticks)
    list(calculator.advance(int(ticks.ts[0])))
    return seconds(lambda: [len(output) for output in calculator.advance(int(ticks.ts[-1]) - 1)])


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main(count: int) -> None:
    market = leverage(FUTURES, seed=1, start=DAY, days=1, underlyings=1, indices=0, ticks_per_day=count, crash=False)
    ticks = Ticks.joined(list(market.ticks))
    ticks = ticks.cut(int(ticks.ts[-1]) - 10**6)[0]  # short of the fixing
    mixed = ticks._replace(symbol=np.random.default_rng(1).integers(0, 3, ticks.size, np.int32))
    contenders = {
        "one column": partial(seconds, partial(one_column, ticks.price + ticks.bid, 1)),
        "same columns": partial(seconds, partial(same_columns, ticks, np.ones(1, np.int64))),
        "18 with marks": partial(engine, ticks, 18, 15),
        "18": partial(engine, ticks, 18, 86_400),
        "1000": partial(engine, ticks, 1000, 86_400),
        "18 mixed": partial(engine, mixed, 18, 86_400, ("A", "B", "C")),
        "1000 mixed": partial(engine, mixed, 1000, 86_400, ("A", "B", "C")),
    }
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(1 + RUNS)]  # the first compiles
    print(json.dumps({name: [each[name] for each in rounds[1:]] for name in contenders}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
