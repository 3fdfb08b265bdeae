from collections import Counter
from decimal import Decimal
from random import Random

import pytest

from engines.basics.times import parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.rows import parse_row
from engines.model.ticks import Tick, Ticks
from tests.engines.driving import Session, text_of
from tests.engines.leverage.markets import random_market
from tests.engines.leverage.reference import SECOND, Reference, instant, shift


@pytest.mark.parametrize("rule_books", [False, True])
def test_the_engine_equals_the_exact_reference(rule_books):
    seen = Counter()
    for seed in range(130):
        market = random_market(seed, rule_books=rule_books)
        levels = {row["index"]: row["level"] for row in market.rows if "level" in row}
        expected = [
            message
            for keys, amendment in market.indices
            for message in Reference(keys, amendment, market.rows).run(
                market.days[0], levels[keys["id"]], market.days[-1]
            )
        ]
        expected.sort(key=lambda message: (parse_instant(message["ts"]), message["index"], message["seq"]))
        found = Session(market.toml, market.rows).to_end().messages
        assert [{key: m[key] for key in m if key != "doubts"} for m in found] == expected, f"seed {seed}"
        seen.update(word for m in expected for word in (m["type"], m.get("status"), *m.get("flags", ())))
        seen.update("dividend" for m in expected if m["type"] == "restrike_start" and "dividend" in m)
        seen.update("second barrier" for m in expected if m.get("until") == m["ts"] and m["n"] > 1)
    # The markets must reach every rule, or the comparison proves little.
    rules = ["restrike_end", "reverse_split", "terminated", "stale", "closed", "no_close", "beyond_barrier"]
    rules += ["stale_rate", *(("dividend", "second barrier") if rule_books else ())]
    assert all(seen[rule] >= 10 for rule in rules), seen


def late_news(market, random):
    """Closes that are replaced after their fixing, and a committee's decisions."""
    for row in market.rows:
        if "close" in row and random.random() < 0.4:
            yield row | {"close": row["close"] + 1, "ts": instant(row["date"], random.choice(("16:45", "23:00")))}
    for number, action in enumerate(("suspend", "rescale", "resume", "terminate")):
        ts = instant(market.days[number + 1], f"{random.randint(8, 17):02}:10")
        decision = {"type": "decision", "id": number, "action": action, "author": "a", "reason": "r"}
        yield decision | {"ts": ts, "index": "I0", "factor": Decimal(3)}


def alerts_by_index(outputs):
    return sorted((alert for output in outputs for alert in output.alerts), key=lambda alert: alert.index)


@pytest.mark.parametrize("seed", [*range(40), 498])
def test_neither_batches_nor_snapshots_change_a_byte(seed):
    market, random = random_market(seed, guards=True, rule_books=seed % 2), Random(seed)
    rows = [*market.rows, *late_news(market, random)]
    definitions, end = parse_definitions(market.toml), instant(shift(market.days[-1], 1), "00:00")
    whole = Calculator(definitions)
    whole.add_rows(rows)
    expected = list(whole.advance(end))

    items = [parse_row(row) for row in rows]
    ticks = sorted((item for item in items if isinstance(item, Tick)), key=lambda tick: tick.ts)
    calculator, outputs = Calculator(definitions), []
    for event in (item for item in items if not isinstance(item, Tick)):
        calculator.add(event)
    while ticks:
        count = random.randint(1, 12)  # so a batch may end within an instant
        calculator.add(Ticks.of(ticks[:count], calculator.symbols))
        ticks = ticks[count:]
        final = ticks[0].ts - 1 if ticks else end
        outputs += calculator.advance(final - random.choice((0, 0, 1, 100 * SECOND, 3000 * SECOND)))
        if random.random() < 0.5:
            calculator = Calculator(definitions, snapshot=calculator.snapshot())
    outputs += calculator.advance(end)

    assert text_of(outputs) == text_of(expected)
    assert [d for output in outputs for d in output.dropped] == [d for output in expected for d in output.dropped]
    assert alerts_by_index(outputs) == alerts_by_index(expected)
