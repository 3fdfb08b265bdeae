"""Small seeded markets for the service's tests, and what a plain calculator makes of them."""

import random
import time
from datetime import date, timedelta
from datetime import time as clock

import orjson

from engines.basics.times import BEGINNING, DAY, SECOND, at, day_of, parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.events import Event
from engines.model.rows import parse_row
from engines.model.ticks import Ticks
from stream.codec.encode import encode_message
from tests.stream.live.harness import by_index

STOCKS = ("AAA", "BBB", "CCC", "DDD")
BASE_DAY, *DAYS = date(2025, 1, 6), date(2025, 1, 7), date(2025, 1, 8)


def toml(stocks=STOCKS, **family):
    keys = {"method": "stock-leverage", "threshold_pct": 4} | family
    lines = ["[family]", *(f"{key} = {orjson.dumps(value).decode()}" for key, value in keys.items())]
    for stock in stocks:
        for name, leverage in (("3L", 3), ("3S", -3)):
            lines += ["[[index]]", f'id = "{stock}{name}"', f'underlying = "{stock}"', f"leverage = {leverage}"]
    return "\n".join(lines) + "\n"


def quote(ts, symbol, price):
    return {"type": "quote", "ts": ts, "symbol": symbol, "bid": price, "ask": price}


def close(day, symbol, price, **more):
    return {"type": "close", "date": str(day), "symbol": symbol, "close": price, **more}


def rate(day, percent, **more):
    return {"type": "rate", "date": str(day), "symbol": "FEDFUNDS", "rate": percent, **more}


def ny(day, hour, minute, second=0):
    return at(DAYS[day], clock(hour, minute, second), "America/New_York")


def lines_of(outputs):
    return [encode_message(message) for output in outputs for message in output]


def calculated(definitions, rows, until):
    """The messages, with nothing of the service on the way."""
    calculator = Calculator(definitions, wait=True)
    items = [parse_row(row) for row in rows]
    for event in [item for item in items if isinstance(item, Event)]:
        calculator.add(event)
    calculator.add(Ticks.of([item for item in items if not isinstance(item, Event)], calculator.symbols))
    return lines_of(calculator.advance(until))


def assert_unbroken(lines):
    """A mark for each second, and no gap or repeat in today's `seq`."""
    for own in by_index(lines).values():
        messages = [message for message in map(orjson.loads, own) if "base" not in message.get("flags", ())]
        assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
        marks = [parse_instant(message["ts"]) for message in messages if message["type"] == "level"]
        assert marks == list(range(marks[0], marks[-1] + 1, SECOND))


class Market:
    """Two short days of four stocks and eight indices.

    Each stock falls through a barrier at 10:00. Many ticks share an instant, or fall on a mark. A rate comes during
    the day, and one close only after the fixing.
    """

    end = ny(1, 10, 32)

    def __init__(self, folder, ticks=2000, interval_s=15):
        self.folder, self.toml = folder, folder / "indices.toml"
        self.toml.write_text(toml(open="09:30", fixing="10:30", last="10:32", interval_s=interval_s))
        self.definitions = parse_definitions(self.toml.read_text())
        self.flags = ["--clock", "event", "--definitions", self.toml, "--index", "???3?"]
        self.rows = [*(close(BASE_DAY, stock, 100) for stock in STOCKS), rate(BASE_DAY - timedelta(days=3), 4.3)]
        self.rows += sorted(self._timed_rows(random.Random(1), ticks), key=lambda row: row["ts"])
        (folder / "events.jsonl").write_bytes(b"".join(orjson.dumps(row) + b"\n" for row in self.rows))
        self.expected = self.until(self.end)

    def between(self, after, until):
        """With `after` None, those that are known from the start too."""
        after = BEGINNING - 1 if after is None else after
        return [row for row in self.rows if after < row.get("ts", BEGINNING) <= until]

    def until(self, instant):
        return calculated(self.definitions, self.rows, instant)

    def _timed_rows(self, chance, ticks):
        for stock in STOCKS:
            price = 100
            for day in range(len(DAYS)):
                level = price
                for second in sorted(chance.choices(range(-60, 3700), k=ticks // 8)):
                    ts = ny(day, 9, 30) + second * SECOND
                    price = round(level * (0.945 if ts >= ny(day, 10, 0) else 1) + chance.gauss(0, 0.5), 2)
                    sides = chance.choice([("bid",), ("ask",), ("bid", "ask"), ("price",)])
                    kind = "trade" if "price" in sides else "quote"
                    yield {"type": kind, "ts": ts, "symbol": stock, **dict.fromkeys(sides, price)}
                yield close(DAYS[day], stock, price, ts=ny(day, 10, 31 if (stock, day) == ("BBB", 0) else 25))
        yield rate(BASE_DAY, 9.9, ts=ny(0, 9, 45))


class Now:
    """Indices that are open at this very moment, with a mark each second and a window of three."""

    def __init__(self, folder, stocks=("AAA",), **family):
        # In this zone it is about noon, so no test meets midnight or a fixing.
        hours = 12 - time.gmtime().tm_hour
        zone = f"Etc/GMT{-hours:+}"
        keys = {"calendar": "every-day", "timezone": zone, "open": "01:00", "fixing": "23:00", "last": "23:00"}
        self.toml = folder / "now.toml"
        self.toml.write_text(toml(stocks, **keys | {"interval_s": 1, "window_s": 3} | family))
        self.flags = ["--definitions", self.toml, "--index", "???3?"]
        self.zone, self.yesterday = zone, day_of(time.time_ns() - DAY, zone)
        self.rows = [*(close(self.yesterday, stock, 100) for stock in stocks), rate(self.yesterday, 4)]

    def noon_of(self, day):
        return at(date.fromisoformat(day), clock(12), self.zone)
