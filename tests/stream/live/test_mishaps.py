"""One short day on the wall clock, with each mishap of a feed beside a twin index that gets the same events on time."""

import asyncio
import time
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import orjson
from aiokafka import AIOKafkaProducer

from engines.basics.times import SECOND, day_of, parse_instant
from engines.catalog.definitions import parse_definitions
from tests.engines.driving import parsed, standing
from tests.stream.live.harness import replayed, topic_of
from tests.stream.live.market import Now, close, rate

LENGTH = 12  # seconds from the open to the fixing. All times below are seconds after the open


def quotes(prices, sent=None):
    return [(second, sent, {"type": "quote", "bid": price, "ask": price}) for second, price in prices.items()]


def trades(prices, delay):
    return [(second, second + delay, {"type": "trade", "price": price}) for second, price in prices.items()]


def dated(kind, second, sent=None, **fields):
    return [(second, sent, {"type": kind, **fields})]


def closing(price):
    return dated("close", 10, close=price)


COMMITTEE = {"action": "set_close", "author": "committee", "reason": "a wrong print"}

# For each: its events as (own time, when it is sent if that is later, row), and the fixing, worked out by hand. The
# leverage is 5, the threshold 10%, the window 3 s, and yesterday's level and close were 1000 and 100.
MISHAPS = {
    # 1000 × (1 − 5 × 15/100) × (1 − 5 × 10/85) × (1 + 5 × 3/75)
    "HELD": (quotes({0.5: 100}) + quotes({2: 89, 3: 85, 4.5: 88, 6: 76, 7: 75, 9.5: 78}, 10) + closing(78), "123.53"),
    "GAP": (quotes({0.5: 100, 5.5: 95}) + quotes({2: 89, 3: 85}, 7) + closing(95), "397.06"),  # 250 × (1 + 5 × 10/85)
    "FUTURE": (quotes(path := {0.5: 100, 2: 84, 4: 96}) + trades(path, 3) + closing(96), "342.86"),  # 200 × (1 + 5/7)
    "EARLY": (quotes({-1: 60, -0.5: 100}, 2) + quotes({3: 100}) + closing(100), "1000.00"),
    "TRANSACTION": (quotes({0.5: 100, 5.5: 95}) + quotes({2: 89, 3: 85}, "uncommitted") + closing(95), "397.06"),
    "SPLIT": (quotes({0.5: 50, 4: 52.5}) + dated("split", -9, 5, ratio=2) + closing(52.5), "1250.00"),
    "DIVIDEND": (
        quotes({0.5: 99.85})
        + dated("dividend", -9, amount=15, id="d")
        + dated("dividend", -8, 5, amount=0.15, id="d")
        + closing(99.85),
        "1000.00",
    ),
    "ADDED": (  # 1000 × (1 + 5 × (100 / 80 − 1)), since without an id the two add up
        quotes({0.5: 100}) + dated("dividend", -9, amount=15) + dated("dividend", 1, 5, amount=5) + closing(100),
        "2250.00",
    ),
    "COMMITTEE": (
        quotes({0.5: 103}) + dated("decision", 4, close=103, **COMMITTEE) + dated("close", 1, 6, close=100),
        "1150.00",
    ),
    "PENCE": (quotes({0.5: 100}) + closing(10_000), "496000.00"),
}
DOUBTS = {"ADDED": ["second_action"], "PENCE": ["close_off_market", "jump"]}
WRONG_FOR_A_WHILE = {"HELD", "GAP", "FUTURE", "TRANSACTION", "SPLIT", "DIVIDEND", "ADDED"}


class Day:
    def __init__(self, folder):
        self.open = (time.time_ns() // SECOND + 10) * SECOND
        now = Now(folder)
        opens, fixes = (datetime.fromtimestamp(self.open // SECOND + n, ZoneInfo(now.zone)) for n in (0, LENGTH))
        family = f"""[family]
            calendar = "every-day"\ntimezone = "{now.zone}"\nopen = "{opens:%X}"\nfixing = "{fixes:%X}"
            last = "{fixes:%X}"\ninterval_s = 1\nwindow_s = 3\nleverage = 5\nthreshold_pct = 10\ndecimals = 2
            rate = "FEDFUNDS"\nsplit_below = 0\n"""
        methods = {True: 'method = "futures-leverage"', False: 'method = "stock-leverage"\nrate_spread_pct = 0'}
        self.toml, names = folder / "day.toml", [(name, name + end) for name in MISHAPS for end in ("", "TWIN")]
        indices = (
            f'[[index]]\nid = "{own}"\nunderlying = "{own}"\n{methods[name == "FUTURE"]}\n' for name, own in names
        )
        self.toml.write_text(family + "".join(indices))
        today, terms = day_of(self.open, now.zone), {d.id: d.terms for d in parse_definitions(self.toml.read_text())}
        self.on_time, self.late = [rate(now.yesterday, 0)], []
        for name, own in names:
            eve, symbol = (terms[own].held(day, {}) for day in (now.yesterday, today))
            self.on_time += [close(now.yesterday, held, 100) for held in {eve, symbol}]
            for second, sent, row in MISHAPS[name][0]:
                row = row | {"symbol": symbol, "date": str(today)} | ({"id": own} if "action" in row else {})
                is_tick, is_late = row["type"] in ("trade", "quote"), sent is not None and own == name
                row |= {"ts": self.at(second)} if is_tick or not is_late else {}
                self.late += [(sent, row)] * is_late
                self.on_time += [row] * (not is_late)  # what is stamped ahead waits for its time

    def at(self, second):
        return self.open + int(second * SECOND)


async def play(rig, day):
    """A late event is sent once the marks up to its time are out, so it is late however slow the machine is."""

    async def marked(second):
        def is_out(lines):
            return any(parse_instant(orjson.loads(line)["ts"]) >= day.at(second) for line in lines[-50:])

        await asyncio.to_thread(rig.wait_for, is_out)

    async def send(producer, row, partition):
        await producer.send_and_wait(rig.prefix + topic_of(row), orjson.dumps(row), partition=partition)

    plain = AIOKafkaProducer(bootstrap_servers=rig.brokers)
    async with plain, AIOKafkaProducer(bootstrap_servers=rig.brokers, transactional_id=rig.prefix) as slow:
        for row in day.on_time:
            await send(plain, row, 0)
        async with slow.transaction():
            for row in (row for sent, row in day.late if sent == "uncommitted"):
                await send(slow, row, 1)
            for sent, row in sorted((each for each in day.late if each[0] != "uncommitted"), key=lambda each: each[0]):
                await marked(sent)
                await send(plain, row, 0)


def test_each_mishap_ends_as_its_twin_does(rig, tmp_path):
    day = Day(tmp_path)
    copy = rig.start("--definitions", day.toml)
    asyncio.run(play(rig, day))

    def held_by(index, lines):
        own = (message | {"index": ""} for message in parsed(b"\n".join(lines)) if message["index"] == index)
        return standing(message | {"symbol": ""} for message in own)

    def fixings(lines):
        return {m["index"]: m for m in parsed(b"\n".join(lines)) if m["type"] == "fixing" and m["days"]}

    def are_right(lines):
        found = {index: fixing["level"] for index, fixing in fixings(lines).items()}
        return found == {name + end: Decimal(level) for name, (_, level) in MISHAPS.items() for end in ("", "TWIN")}

    rig.wait_for(lambda lines: len(fixings(lines)) == 2 * len(MISHAPS), "fixings")
    lines = rig.wait_for(are_right, "fixings", seconds=20)
    for name in MISHAPS:
        assert held_by(name, lines) == held_by(name + "TWIN", lines), name
        assert fixings(lines)[name].get("doubts", []) == DOUBTS.get(name, ["jump"] * (name == "EARLY"))
        assert all(f"{name}: doubt {kind}" in copy.output for kind in DOUBTS.get(name, ()))
    marks = {(m["index"], m["ts"]): m["level"] for m in rig.messages() if m["type"] == "level"}
    differed = {index for (index, ts), level in marks.items() if level != marks.get((index + "TWIN", ts), level)}
    assert differed == WRONG_FOR_A_WHILE
    assert not [m for m in rig.messages("fixings") if m["type"] == "correction" and m["index"].endswith("TWIN")]

    assert copy.stop() == 0
    rig.run("record", tmp_path / "recording")
    rig.expect(replayed(tmp_path / "recording"))
