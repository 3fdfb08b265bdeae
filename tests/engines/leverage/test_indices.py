"""The table gives every index what it would get alone, in exact arithmetic, and with each event taken by itself."""

import json
from collections import Counter
from dataclasses import replace
from datetime import date
from decimal import Decimal
from random import Random

import numpy as np
import pytest

from engines.basics.estimate import UNDECIDED
from engines.basics.estimates import Estimates
from engines.basics.times import DAY, parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import from_tables, parse_definitions
from engines.leverage.engine import LeverageEngine
from tests.engines.baskets.markets import decision
from tests.engines.driving import Session
from tests.engines.leverage.reference import held, instant, shift
from tests.engines.method.busy import Busy, busy_market, own_figures, play

SEEDS = range(9)  # three of each leverage method


def waiting(seed):
    return replace(busy_market(seed), wait=True)


def without_statuses(played):
    return {part: found for part, found in played.items() if part != "statuses"}


def make_floats_decide_nothing(monkeypatch):
    for name in ("nearest_whole", "is_above_zero"):
        monkeypatch.setattr(Estimates, name, lambda self, *_: np.full(len(self.cells), UNDECIDED))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_busy_market_gives_the_same_in_fractions_alone_and_with_no_restart(seed, monkeypatch):
    market = waiting(seed)
    found = play(market)
    make_floats_decide_nothing(monkeypatch)
    assert without_statuses(play(replace(market, cuts=[]))) == without_statuses(found)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_index_publishes_the_same_whichever_others_share_its_table(seed):
    market = replace(waiting(seed), cuts=[])
    together = play(market)["messages"]
    for definition in market.definitions[seed % 3 :: 5]:
        own = [line for line in together if json.loads(line)["index"] == definition.id]
        assert play(replace(market, definitions=[definition]))["messages"] == own


def test_closes_that_are_learned_together_give_what_they_give_one_by_one(monkeypatch):
    sound, runs = LeverageEngine.learn_early, Counter()

    def counting(engine, closes, times):
        runs[len(set(times.tolist())) > 1] += 1
        sound(engine, closes, times)

    monkeypatch.setattr(LeverageEngine, "learn_early", counting)
    found = [play(waiting(seed)) for seed in SEEDS]
    assert runs[True] > 10
    monkeypatch.setattr(LeverageEngine, "early_closes", lambda *_: 0)
    assert [play(waiting(seed)) for seed in SEEDS] == found


def history(random, days):
    """Closes in round figures, with gaps, jumps, actions, a rate that pauses, and a few days of ticks."""
    rows = [{"date": shift(days[0], -5), "symbol": "R", "rate": 0}]
    price = 400
    futures = {"underlying": "F", "roll_days": 8}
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


@pytest.mark.parametrize("seed", range(2))
def test_a_history_of_round_closes_gives_the_same_in_fractions_alone_and_with_no_restart(seed, monkeypatch):
    random, days, tables = Random(seed), [shift(date(2024, 1, 2), n) for n in range(160)], []
    for number in range(12):
        method, underlying = (("stock-leverage", "S"), ("futures-leverage", "F"))[number % 2]
        keys = {"id": f"I{number}", "method": method, "underlying": underlying, "rate": "R", "threshold_pct": 5}
        keys |= {"interval_s": 7200, "base_level": random.choice((12, 1000, 10**11)), "split_delay_days": 3}
        keys |= {"amendment": [{"from": random.choice(days), "leverage": 4}] * (number % 3 == 0)}
        tables.append(keys | own_figures(random, method) | ({"roll_days": 8} if number % 2 else {}))
    end = instant(days[-1], "23:00")
    cuts = sorted(end - random.randrange(200 * DAY) for _ in range(3))
    market = Busy(from_tables({"index": tables}, ""), history(random, days), cuts, end, wait=True)
    found = play(market)
    flags = {flag for line in found["messages"] for flag in json.loads(line).get("flags", ())}
    assert flags >= {"beyond_barrier", "stale_rate", "no_close"}
    make_floats_decide_nothing(monkeypatch)
    assert without_statuses(play(replace(market, cuts=[]))) == without_statuses(found)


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
    assert len(output.others.rows) == 2
    assert [(m.index, m.seq, str(m.fields["level"])) for m in output.messages] == [
        ("A", 1, "1019.95833"),
        ("B", 1, "1029.91667"),
    ]
    assert (output.positions, list(replace(output, alerts=[]))) == ([0, 0], list(output.only({"fixing"})))


SPOT = '[family]\nmethod = "spot-leverage"\nunderlying = "S"\nleverage = 5\ninterval_s = 3600\n[[index]]\nid = "A"\n'
EVE = {"date": "2025-01-06", "symbol": "S", "close": 100}


def at(clock):
    return f"2025-01-07T{clock}:00-05:00"


def test_a_dividend_that_is_added_to_the_price_counts_once_on_a_day_with_no_close():
    dividend = {"type": "dividend", "date": "2025-01-07", "symbol": "S", "amount": 4}
    session = Session(SPOT + 'dividend = "price"', [EVE, dividend]).to(at("17:00"))
    assert session.of("fixing", "level", "close", "flags")[-1] == (Decimal("1000.00"), 96, ["no_close"])


@pytest.mark.parametrize("other", ["", '[[index]]\nid = "B"\nfixing = "16:10"\n'])
def test_the_time_of_a_revision_does_not_depend_on_another_index_s_hours(other):
    """The other's fixing has the late trade worked in early. News that changes nothing must not hasten the revision."""
    rows = [EVE, {"ts": at("15:00"), "symbol": "S", "price": 101, "arrived": at("16:05")}]
    rows.append({"type": "dividend", "date": "2025-02-03", "symbol": "S", "amount": 1, "ts": at("16:20")})
    fixings = Session(SPOT + other, rows).to(at("18:00")).of("fixing", "index", "rev", "ts", "level")
    assert [each for each in fixings if each[1]] == [("A", 1, "2025-01-07T21:30:00Z", Decimal("1050.00"))]


def test_two_rights_issues_are_explained_in_the_order_in_which_they_apply():
    issue = {"type": "rights", "date": "2025-01-07", "symbol": "S"}
    session = Session(SPOT, [EVE, issue | {"ratio": 2, "price": 50}, issue | {"ratio": 1, "price": 30}]).to(at("16:00"))
    step = next(step for step in session.calculator.explain("A", "fixing").steps if step.name == "reference price")
    assert (step.filled, step.value) == ("((100 + 30 × 1) / (1 + 1) + 50 × 2) / (1 + 2)", 55)


def test_a_first_price_is_doubted_as_it_was_although_the_kernel_goes_on():
    """The close came first, and is far from the first price, but within the range by the time that Python looks."""
    rows = [EVE, {"date": "2025-01-07", "symbol": "S", "close": 80, "ts": at("09:35")}]
    rows += [{"ts": at(clock), "symbol": "S", "price": price} for clock, price in (("09:40", 100), ("09:41", 80))]
    (alert,) = Session(SPOT, rows).to(at("10:00")).alerts
    assert "outside the day's live prices, from 100.0 to 100.0" in alert.text


def test_an_index_that_is_amended_to_another_stock_is_revised_at_the_time_of_its_own_close():
    toml = SPOT + '[[index.amendment]]\nfrom = 2025-06-02\nunderlying = "T"\n'
    closes = [
        {"date": "2025-01-07", "symbol": s, "close": 110, "ts": at(t)} for s, t in (("S", "17:00"), ("T", "17:30"))
    ]
    assert Session(toml, [EVE, *closes]).to(at("18:00")).of("fixing", "rev", "ts")[-1] == (1, "2025-01-07T22:00:00Z")


@pytest.mark.parametrize(("opens", "alerts"), [("08:00", ["too_late"]), ("11:00", [])])
def test_the_deadline_for_news_follows_an_open_that_a_restart_has_moved(opens, alerts):
    late = {
        "date": "2025-01-07",
        "symbol": "S",
        "close": 101,
        "ts": f"2025-01-08T{'09' if alerts else '10'}:00:00-05:00",
    }
    session = Session(SPOT, [EVE, late], wait=True).to(at("18:00"))
    session.restarted(f'{SPOT}[[index.amendment]]\nfrom = 2025-01-08\nopen = "{opens}"\n').to("2025-01-08T15:30:00Z")
    assert session.kinds() == alerts
    assert session.of("fixing", "rev") == ([0, 0] if alerts else [0, 0, 1])


def test_a_given_level_of_zero_ends_the_index_however_it_is_spelled():
    session = Session(SPOT, [EVE, {"index": "A", "date": "2025-01-06", "level": "0." + "0" * 20}]).to(at("17:00"))
    assert (session.messages, session.status().phase) == ([], "terminated")


def test_an_explanation_keeps_to_the_reference_that_was_used_when_its_dividend_is_withdrawn_too_late():
    dividend = {"symbol": "S", "date": "2025-01-07"}
    rows = [EVE, dividend | {"type": "dividend", "amount": 3}, decision("terminate", "A", at("10:00"))]
    rows.append(dividend | {"type": "cancel", "what": "dividend", "ts": "2025-01-08T16:00:00Z"})
    steps = Session(SPOT, rows).to("2025-01-08T17:00:00Z").calculator.explain("A", "fixing").steps
    assert [step.value for step in steps if step.name == "reference price"] == [97]


def test_a_withheld_level_beyond_64_bits_survives_restarts():
    session = Session(SPOT + "decimals = 0", [EVE, {"index": "A", "date": "2025-01-06", "level": 10**20}])
    session.calculator.left_out = frozenset("A")
    session.to(at("17:00")).restarted().restarted().to(at("17:01"))
    assert session.of("fixing", "level") == [10**20]


def test_the_rules_of_the_first_release_correct_nothing_when_the_contract_changes():
    toml = SPOT.replace("spot", "futures") + 'threshold_pct = 5\nrate = "none"\nnotice = "given"\nwindow_s = 60\n'
    notices = (("SM25", "2025-06-02", None), ("SU25", "2025-09-02", None), ("SM25", "2025-01-08", at("12:00")))
    rows = [{"type": "contract", "symbol": symbol, "date": day, "ts": ts} for symbol, day, ts in notices]
    rows += [EVE | {"symbol": symbol} for symbol in ("SM25", "SU25")]
    ticks = (("10:00", "SM25", 94), ("11:00", "SM25", 88), ("13:00", "SU25", 94))
    session = Session(toml, rows + [{"ts": at(t), "symbol": s, "price": price} for t, s, price in ticks], wait=True)
    session.calculator.legacy = True
    assert session.to(at("15:00")).of("restrike_start", "n") == [1, 2]
    assert session.of("correction") == []
