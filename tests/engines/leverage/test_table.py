"""The short ways give what the life cycle and `formulas` give."""

import json
from collections import Counter
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
from engines.leverage.day import PARTS, LeverageDay, LeverageStanding, Restrike
from engines.leverage.index import Index
from engines.leverage.plain_days import PlainDays
from engines.leverage.ratios import Ratios, as_decimal, rounded

from engines.basics.numbers import half_up
from engines.basics.times import DAY, parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import from_tables, parse_definitions
from engines.leverage import formulas, routine
from stream.codec.encode import encode_message
from tests.engines.driving import Session, text_of
from tests.engines.leverage.reference import held, instant, shift
from tests.engines.method.mishaps import LEVERAGE, Mishaps


def own_figures(random, method):
    keys = {"leverage": random.choice((1, 2, 3, 8, Decimal("2.5"))) * random.choice((1, -1))}
    keys |= {"decimals": (places := random.choice((0, 2, 5))), "carry_decimals": random.choice((places, places, 7))}
    keys |= {"fee_pct": random.choice((0, Decimal("1.5"))), "split_below": random.choice((0, 10))}
    costs = ("spread_cost_pct",) if method == "futures-leverage" else ("trading_cost_pct", "borrow_pct")
    return keys | {key: random.choice((0, Decimal("0.2"))) for key in costs}


def test_whole_numbers_give_what_the_formulas_give_exact_halves_included():
    random, halves = Random(1), 0
    for _ in range(3000):
        keys = {"id": "I", "method": "stock-leverage", "underlying": "S", "threshold_pct": random.choice((2, 10))}
        terms = from_tables({"index": [keys | own_figures(random, "stock")]}, "")[0].terms
        ratios, places, reference = Ratios.of(terms), terms.decimals, Fraction(random.choice((100, 80, 33)))
        carry = Decimal(random.choice(("1000", "12.5", "1.00005", "0.25", "3.14159")))
        financing = Fraction(random.choice((0, 0, -1)), 3600)
        day = LeverageDay(
            date.min, LeverageStanding(date.min, carry, carry, "S", None), "S", 0, reference, 0, 0, financing
        )
        prices = [reference * random.randrange(80, 121, 2) / 100 for _ in range(random.randint(1, 3))]
        day.restrikes = [Restrike(0, 0, 0, int(price * PARTS), 0, observing=False) for price in prices[1:]]
        strike, whole, price = day.strike(terms), ratios.strike(day), prices[0].as_integer_ratio()
        level, barrier = strike.level_at(terms, prices[0]), strike.barrier(terms)
        assert str(as_decimal(rounded(ratios.level(whole, *price), places), places)) == str(half_up(level, places))
        assert ratios.is_beyond(whole, *price) == (
            barrier is not None and formulas.is_beyond(terms, prices[0], barrier)
        )
        halves += (level * 10**places).denominator == 2
    assert halves > 40


def published(definitions, rows, end, cuts=()):
    calculator, outputs = Calculator(definitions, wait=True), []
    calculator.add_rows(rows)
    for cut in sorted(cuts):
        outputs += calculator.advance(cut)
        calculator = Calculator(definitions, wait=True, snapshot=calculator.snapshot())
    outputs += calculator.advance(end)
    text = text_of(outputs)
    assert text == b"".join(encode_message(message) + b"\n" for output in outputs for message in output)
    alerts = sorted((alert for output in outputs for alert in output.alerts), key=lambda alert: alert.index)
    return text.splitlines(), alerts, list(calculator.statuses())


def assert_both_ways_agree(monkeypatch, definitions, rows, end, cuts):
    found, restarted = published(definitions, rows, end), published(definitions, rows, end, cuts)
    with monkeypatch.context() as patch:
        patch.setattr(Index, "is_routine", lambda *_: False)
        expected = published(definitions, rows, end)
    assert found == expected
    assert restarted == expected
    return expected[0]


def counted(monkeypatch, owner, name, calls, weight):
    sound = getattr(owner, name)

    def counting(*given, **more):
        result = sound(*given, **more)
        calls[name] += weight(result, *given)
        return result

    monkeypatch.setattr(owner, name, counting)


@pytest.mark.parametrize("method", LEVERAGE)
def test_followers_publish_what_their_own_life_cycle_would_through_all_mishaps(method, monkeypatch):
    calls = Counter()
    counted(monkeypatch, routine.Lead, "_fix", calls, lambda row, *_: bool(row))
    counted(monkeypatch, routine, "_opened", calls, lambda *_: 1)
    for seed in range(10):
        mishaps, random, tables = Mishaps(method, seed), Random(seed), []
        rows = [row for row in mishaps.sent if seed % 2 or "arrived" not in row]
        for table in (each.table() for each in parse_definitions(mishaps.toml)[:3]):
            for number in range(5):
                tables.append(table | own_figures(random, table["method"]) | {"id": f"{table['id']}-{number}"})
                starts = (row for row in mishaps.sent if row.get("index") == table["id"] and "level" in row)
                rows += [row | {"index": tables[-1]["id"], "level": random.choice((12, 1000))} for row in starts]
        cuts = [mishaps.end - random.randrange(6 * DAY) for _ in range(6)]
        assert_both_ways_agree(monkeypatch, from_tables({"index": tables}, ""), rows, mishaps.end, cuts)
    assert min(calls["_fix"], calls["_opened"]) > 200, calls


def history(random, days):
    """Closes in round figures, with gaps, jumps, actions, a rate that pauses, and a few days of ticks."""
    rows, price, futures = (
        [{"date": shift(days[0], -5), "symbol": "R", "rate": 0}],
        400,
        {"underlying": "F", "roll_days": 8},
    )
    for number, day in enumerate(days):
        price = max(
            40, round(price * random.choice((1, 1, 1.02, 0.98, 1.05, 0.95, *(1,) * 20, 0.9)) + random.randint(-4, 4))
        )
        price = price * 7 // 5 if random.random() < 0.005 else price
        contracts = {held(futures | {"method": "futures-leverage"}, each, []) for each in (day, shift(day, 1))}
        rows += [{"date": day, "symbol": s, "close": Decimal(price) / 4} for s in contracts]
        if number == 0 or random.random() < 0.98:
            rows.append({"date": day, "symbol": "S", "close": Decimal(price) / 4})
        if number % 90 < 75:
            rows.append({"date": day, "symbol": "R", "rate": Decimal(random.choice(("0", "3.6", "-0.45")))})
        if random.random() < 0.02:
            action = random.choice(({"type": "dividend", "amount": 1}, {"type": "split", "ratio": "1.1"}))
            rows.append({"date": day, "symbol": "S", **action})
        if random.random() < 0.01:
            rows.append({"ts": instant(day, "11:00"), "symbol": "S", "bid": price / 5, "ask": price / 5})
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_a_run_of_plain_days_publishes_what_each_day_would(seed, monkeypatch):
    random, calls, days = Random(seed), Counter(), [shift(date(2024, 1, 2), n) for n in range(160)]
    counted(monkeypatch, PlainDays, "run", calls, lambda _, __, index: index.day is None)
    tables = []
    for number in range(12):
        method, underlying = (("stock-leverage", "S"), ("futures-leverage", "F"))[number % 2]
        keys = {"id": f"I{number}", "method": method, "underlying": underlying, "rate": "R", "threshold_pct": 5}
        keys |= {"interval_s": 7200, "base_level": random.choice((12, 1000, 10**11)), "split_delay_days": 3}
        amendments = [{"from": random.choice(days), "leverage": 4}] * (number % 3 == 0)
        tables.append(
            keys | own_figures(random, method) | {"amendment": amendments} | ({"roll_days": 8} if number % 2 else {})
        )
    end = instant(days[-1], "23:00")
    cuts = [end - random.randrange(200 * DAY) for _ in range(3)]
    lines = assert_both_ways_agree(monkeypatch, from_tables({"index": tables}, ""), history(random, days), end, cuts)
    flags = {flag for line in lines for flag in json.loads(line).get("flags", ())}
    assert (calls["run"] > 100, {"beyond_barrier", "stale_rate", "no_close"} <= flags) == (True, True)


TWINS = '[family]\nmethod = "stock-leverage"\nunderlying = "S"\nthreshold_pct = 20\nrate = "none"\n' + "".join(
    f'[[index]]\nid = "{name}"\nleverage = {leverage}\n' for name, leverage in (("A", 2), ("B", 3))
)


def test_a_close_is_judged_by_the_whole_days_range():
    quotes = [("09:30", 100), ("15:00", 85)]
    rows = [{"ts": f"2025-01-07T{at}:00-05:00", "symbol": "S", "bid": price, "ask": price} for at, price in quotes]
    rows.append({"date": "2025-01-06", "symbol": "S", "close": 100})
    rows.append({"date": "2025-01-07", "symbol": "S", "close": 85, "ts": "2025-01-07T16:05:00-05:00"})
    assert Session(TWINS, rows).to_end().alerts == []


def test_an_output_with_fixings_as_columns_is_an_ordinary_dataclass():
    calculator = Calculator(parse_definitions(TWINS))
    calculator.add_rows([{"date": f"2025-01-0{day}", "symbol": "S", "close": 94 + day} for day in (6, 7)])
    *_, output = filter(len, calculator.advance(parse_instant("2025-01-08T00:00:00Z")))
    assert len(output.others.fixings) == 1
    assert [(m.index, m.seq, str(m.fields["level"])) for m in output.messages] == [
        ("A", 1, "1019.95833"),
        ("B", 1, "1029.91667"),
    ]
    assert (output.positions, list(replace(output, alerts=[]))) == ([0, 0], list(output.only({"fixing"})))
