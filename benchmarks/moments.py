"""Times the steps in which every index has work to do, or histories of closes. It prints the seconds as JSON.

python -m benchmarks.moments day STOCKS INDICES_ON_EACH ROUNDS
python -m benchmarks.moments history DAYS INDICES ROUNDS
"""

import argparse
import json
import resource
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import orjson
import polars as pl

import stream
from engines import Calculator, parse_definitions, parse_instant
from engines.basics.calendars import Calendar
from engines.basics.numbers import BILLION
from engines.model.ticks import Ticks

MILLISECOND = 10**6
DAYS = ("2025-04-04", "2025-04-07", "2025-04-08")

Seconds = dict[str, list[float]]


def timed(seconds: Seconds, name: str, work: Callable[[], object], clock: Callable[[], float]) -> object:
    began = clock()
    result = work()
    seconds[name].append(clock() - began)
    return result


def plain_fixings(count: int) -> None:
    """The yardstick: floats, and a line of JSON for each."""
    carry = 1000.0
    for number in range(count):
        close = 100 + number % 7 / 4
        carry = round(1000 * max(0.0, 1 + 3 * (close / 100.5 - 1) - 0.0583 / 360), 5)
        row = {"type": "fixing", "index": "I1", "ts": "2025-04-08T20:52:00Z", "seq": number, "date": DAYS[2]}
        row |= {"level": carry, "carry": carry, "symbol": "S1", "close": close, "reference": 100.5, "rate": 4.33}
        orjson.dumps(row | {"days": 1, "restrikes": 0, "flags": [], "split_due": None, "rev": 0})


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def book(count: int, per_stock: int) -> str:
    tables = (
        f'[[index]]\nid = "I{n}"\nunderlying = "S{n // per_stock}"\nleverage = {(-1) ** n * (2 + n % 20 // 2)}\n'
        for n in range(count)
    )
    return '[family]\nmethod = "stock-leverage"\nthreshold_pct = 8\n' + "".join(tables)


def day(seconds: Seconds, stocks: int, per_stock: int) -> None:
    """The second of two days. Each step begins just before its instant, and includes the marks up to its end."""
    count, at_first = per_stock * stocks, peak_megabytes()
    definitions, random = parse_definitions(book(count, per_stock)), np.random.default_rng(1)
    calculator, cents = Calculator(definitions, wait=True), random.integers(2000, 50_000, stocks)
    numbers = np.array([calculator.symbols.number(f"S{n}") for n in range(stocks)], np.int32)
    cpu = partial(timed, seconds, clock=time.process_time)

    def add_closes(on: str, part: float, ts: int = 0, apart: int = 0) -> None:
        calculator.add_rows(
            {"date": on, "symbol": f"S{n}", "close": round(c * part) / 100, "ts": ts + n * apart if ts else None}
            for n, c in enumerate(cents.tolist())
        )

    def step(name: str, clock: str, *, ticks: float = 0, closes: float = 0, apart: int = 0, gives: str = "") -> None:
        """`ticks` and `closes` come at that part of the last close. Half the indices restrike, and all fix."""
        now, bid = parse_instant(f"{DAYS[2]}T{clock}-04:00"), (cents * ticks).astype(np.int64) * BILLION // 100
        if ticks:
            calculator.add(Ticks(np.full(stocks, now), numbers, 0 * bid, bid, bid + BILLION // 100))
        if closes:
            add_closes(DAYS[2], closes, now, apart)
        for _ in calculator.advance(now - 1):
            pass
        outputs = cpu(name, lambda: list(calculator.advance(now + (stocks - 1) * apart)))
        found = sum(len(output.only({gives})) for output in outputs)
        if gives and found != (wanted := count if gives == "fixing" else count // 2):
            raise SystemExit(f"{name} gave {found:,} of {gives}, and not {wanted:,}")

    add_closes(DAYS[0], 1.01)
    add_closes(DAYS[1], 1)
    calculator.add_rows([{"date": DAYS[0], "symbol": "FEDFUNDS", "rate": 4}])
    calculator.add_rows([{"date": DAYS[1], "symbol": "FEDFUNDS", "rate": 4.33, "ts": f"{DAYS[2]}T08:31:00-04:00"}])
    step("open", "08:30:00", ticks=1)
    step("rate", "08:31:00")
    step("trigger", "09:00:00", ticks=0.915, gives="restrike_start")
    step("windows", "09:10:00", ticks=0.92, gives="restrike_end")
    snapshot = cpu("snapshot", calculator.snapshot)
    cpu("later snapshot", calculator.snapshot)
    step("closes", "16:05:00", closes=0.93)
    step("closes apart", "16:10:00", closes=0.94, apart=MILLISECOND)
    step("fixing", "16:52:00", gives="fixing")
    step("revisions", "16:55:00", closes=0.95, gives="fixing")
    step("revisions apart", "16:57:00", closes=0.96, apart=MILLISECOND, gives="fixing")
    seconds["megabytes"].append(peak_megabytes() - at_first)
    cpu("restore", lambda: Calculator(definitions, wait=True, snapshot=snapshot))
    cpu("plain", partial(plain_fixings, count))


def history(seconds: Seconds, count: int, indices: int) -> None:
    """Many days of one stock's closes, through `stream.replay`."""
    calendar, random = Calendar("XNYS"), np.random.default_rng(1)
    days = [date(2015, 1, 2)]
    while len(days) < count:
        days.append(calendar.shift(days[-1], 1))
    prices = (100 * np.exp(random.normal(0, 0.012, count).cumsum())).round(2)
    closes = pl.DataFrame({"date": days, "symbol": "S", "close": prices})
    rates = pl.DataFrame({"date": days, "symbol": "FEDFUNDS", "rate": random.integers(0, 530, count) / 100})
    keys = {"method": "stock-leverage", "underlying": "S", "threshold_pct": 15}
    definitions = [keys | {"id": f"I{n}", "leverage": (-1) ** n * (100 + 2 * n) / 100} for n in range(indices)]
    frame = timed(seconds, "history", lambda: stream.replay(closes, rates, definitions=definitions), time.perf_counter)
    if len(frame) != indices * count:
        raise SystemExit(f"the history gave {len(frame):,} messages")
    timed(seconds, "plain", partial(plain_fixings, len(frame)), time.perf_counter)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", choices=("day", "history"))
    parser.add_argument("sizes", type=int, nargs=2)
    parser.add_argument("rounds", type=int)
    given, found = parser.parse_args(), defaultdict(list)
    work = day if given.work == "day" else history
    work(defaultdict(list), 20, 2)  # this loads the kernels
    for _ in range(given.rounds):
        work(found, *given.sizes)
    print(json.dumps(found))
