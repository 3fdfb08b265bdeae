"""Times the steps in which every index has work to do, and a sweep, in one process. It prints the seconds as JSON."""

import argparse
import json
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

PER_STOCK, SWEPT = 20, 200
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


def day(seconds: Seconds, stocks: int) -> None:
    """The second of two days. Each step begins just before its instant, and includes that instant's marks."""
    toml = '[family]\nmethod = "stock-leverage"\nthreshold_pct = 8\n'
    for number in range(PER_STOCK * stocks):
        toml += f'[[index]]\nid = "I{number}"\nunderlying = "S{number // PER_STOCK}"\n'
        toml += f"leverage = {(-1) ** number * (2 + number % PER_STOCK // 2)}\n"
    definitions, random = parse_definitions(toml), np.random.default_rng(1)
    calculator, cents = Calculator(definitions, wait=True), random.integers(2000, 50_000, stocks)
    numbers = np.array([calculator.symbols.number(f"S{n}") for n in range(stocks)], np.int32)
    cpu = partial(timed, seconds, clock=time.process_time)

    def closes(on: str, part: float, **more: str) -> list[dict[str, object]]:
        return [{"date": on, "symbol": f"S{n}", "close": round(c * part) / 100, **more} for n, c in enumerate(cents)]

    def step(name: str, clock: str, part: float = 0, wanted: tuple[str, int] | None = None) -> None:
        now, bid = parse_instant(f"{DAYS[2]}T{clock}-04:00"), (cents * part).astype(np.int64) * BILLION // 100
        if part:
            calculator.add(Ticks(np.full(stocks, now), numbers, 0 * bid, bid, bid + BILLION // 100))
        for _ in calculator.advance(now - 1):
            pass
        outputs = cpu(name, lambda: list(calculator.advance(now)))
        if wanted and sum(m.type == wanted[0] for output in outputs for m in output.messages) != wanted[1]:
            raise SystemExit(f"{name} did not give {wanted[1]:,} of {wanted[0]}")

    calculator.add_rows(
        [*closes(DAYS[0], 1.01), *closes(DAYS[1], 1), {"date": DAYS[0], "symbol": "FEDFUNDS", "rate": 4}]
    )
    calculator.add_rows([{"date": DAYS[1], "symbol": "FEDFUNDS", "rate": 4.33, "ts": f"{DAYS[2]}T08:31:00-04:00"}])
    calculator.add_rows(closes(DAYS[2], 0.93, ts=f"{DAYS[2]}T16:05:00-04:00"))
    step("open", "08:30:00", 1)
    step("rate", "08:31:00")
    step("trigger", "09:00:00", 0.915, ("restrike_start", len(definitions) // 2))
    step("windows", "09:10:00", 0.92, ("restrike_end", len(definitions) // 2))
    snapshot = cpu("snapshot", calculator.snapshot)
    cpu("later snapshot", calculator.snapshot)
    cpu("restore", lambda: Calculator(definitions, wait=True, snapshot=snapshot))
    step("closes", "16:05:00")
    step("fixing", "16:52:00", wanted=("fixing", len(definitions)))
    cpu("plain", partial(plain_fixings, len(definitions)))


def sweep(seconds: Seconds, count: int) -> None:
    calendar, random = Calendar("XNYS"), np.random.default_rng(1)
    days = [date(2015, 1, 2)]
    while len(days) < count:
        days.append(calendar.shift(days[-1], 1))
    prices = (100 * np.exp(random.normal(0, 0.012, count).cumsum())).round(2)
    closes = pl.DataFrame({"date": days, "symbol": "S", "close": prices})
    rates = pl.DataFrame({"date": days, "symbol": "FEDFUNDS", "rate": random.integers(0, 530, count) / 100})
    keys = {"method": "stock-leverage", "underlying": "S", "threshold_pct": 15}
    definitions = [keys | {"id": f"I{n}", "leverage": (-1) ** n * (100 + 2 * n) / 100} for n in range(SWEPT)]
    frame = timed(seconds, "sweep", lambda: stream.replay(closes, rates, definitions=definitions), time.perf_counter)
    if len(frame) != SWEPT * count:
        raise SystemExit(f"the sweep gave {len(frame):,} messages")
    timed(seconds, "plain sweep", partial(plain_fixings, len(frame)), time.perf_counter)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("stocks", "days", "rounds"):
        parser.add_argument(name, type=int)
    given, found = parser.parse_args(), defaultdict(list)
    for _ in range(given.rounds + 1):
        day(found, given.stocks)
        sweep(found, given.days)
    print(json.dumps({name: times[1:] for name, times in found.items()}))  # the first round compiles
