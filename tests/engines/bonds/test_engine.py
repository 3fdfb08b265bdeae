"""The index through time: starting, waiting, late prices, decisions, snapshots and explanations."""

import random
from datetime import date
from decimal import Decimal

import pytest

from engines.basics.times import DAY, parse_instant
from engines.calculator import Calculator
from tests.engines.bonds.market import DAYS, ID, SELECTIONS, Market, Run, decision, evaluation, evening


def test_a_start_on_another_day_than_the_base_date_is_flagged_and_announced():
    run = Market("base_date = 2016-08-31").bond("A").run("2024-01-31")
    assert (run.fixing("2024-01-31")["flags"], run.kinds()) == (["rebased"], ["rebased"])


def test_without_rebase_it_starts_on_its_base_date():
    run = Market("base_date = 2024-02-29").bond("A").run("2024-02-29", wait=True, rebase=False)
    assert [(str(fixing["date"]), fixing["flags"]) for fixing in run.of("fixing")] == [("2024-02-29", ["base"])]


@pytest.mark.parametrize(("base_date", "why"), [("2016-08-31", "for 2016-08-26"), ("2024-01-30", "not an adjustment")])
def test_without_rebase_it_waits_and_says_why_until_it_is_restarted_with_it(base_date, why):
    market = Market(f"base_date = {base_date}").bond("A")
    run = market.run("2024-02-20", wait=True, rebase=False)
    assert (run.messages, run.kinds(), run.status.phase) == ([], ["waiting"], "waiting")
    assert why in run.status.reason
    again = Run(Calculator(market.definitions(), wait=True, snapshot=run.calculator.snapshot())).to("2024-02-21")
    assert again.messages == market.run("2024-02-21").messages


def test_an_idle_index_says_what_it_lacks():
    run = Run(Calculator(Market().definitions())).to("2024-01-02")
    assert (run.status.phase, run.status.reason) == ("idle", "no member rows of pool usd-high-yield")
    member = {"pool": "usd-high-yield", "symbol": "A"}
    assert "2024-01-25 is not 2024-01-26" in run.add(member | {"date": "2024-01-25"}).to("2024-01-03").status.reason
    reason = run.add(member | {"date": "2024-01-26"}).to("2024-01-04").status.reason
    assert reason == "it starts on 2024-01-31, and has no evaluation rows"


def test_start_data_may_come_after_the_start():
    market = Market().bond("A", coupon_pct=5)
    run = Run(Calculator(market.definitions(), wait=True)).to("2024-02-05").add(*market.evaluations.values())
    run.to("2024-02-14").add(*market.members.values()).to("2024-03-20").add(*market.bonds.values()).to("2024-03-21")
    assert run.messages == market.run("2024-03-21").messages
    assert run.kinds() == ["waiting", "resumed"]


def test_it_waits_with_one_alert_and_catches_up_with_the_fixings_own_times():
    market = Market().bond("A", coupon_pct=5)
    complete = market.run("2024-03-20")
    late = [market.members.pop(key) for key in [*market.members] if SELECTIONS[1] in key]
    run = market.run("2024-02-27", wait=True).add(evaluation("2024-03-22", "A", 99)).to("2024-03-19")
    assert (run.kinds(), run.status.phase, run.status.fixed_date) == (["waiting"], "waiting", date(2024, 2, 23))
    assert run.add(*late).to("2024-03-20").messages == complete.messages
    assert (run.kinds(), run.status.phase) == (["waiting", "resumed"], "running")


def test_a_late_evaluation_revises_a_fixing_that_had_none():
    market = Market().bond("A")
    del market.evaluations["2024-02-02", "A"]
    run = market.run("2024-02-02T21:00:00Z")
    assert run.status.lacks == ("close",)
    run.add(evaluation("2024-02-02", "A", 101, ts="2024-02-05T14:29:59Z")).to("2024-02-05")
    first, second = (message.row() for message in run.messages[-3:-1])
    assert (first["level"], first["flags"], first["rev"]) == (1000, ["no_close"], 0)
    assert (second["level"], second["flags"], second["rev"], second["ts"]) == (1010, [], 1, "2024-02-05T14:29:59Z")


def test_a_revised_adjustment_day_is_carried():
    market = Market().bond("A").bond("B", selections=SELECTIONS[1:])
    late = market.add(evaluation("2024-02-29", "A", 110, ts="2024-03-01T01:00:00Z")).run("2024-03-01")
    assert late.levels("2024-02-29", "2024-03-01") == ["1100.00", "1042.65"]  # 1100 × 200 / (110 + 101)


def test_only_what_has_changed_is_published_again():
    run = Market().bond("A").bond("B", selections=SELECTIONS[1:]).run("2024-02-26")
    count = len(run.messages)
    run.add(evaluation("2024-02-26", "A", 100, ask=105)).to("2024-02-27T01:00:00Z")
    run.add(evaluation("2024-02-26", "B", 100, ytw_pct=50)).to("2024-02-27T02:00:00Z")
    assert [(m.type, m.fields["symbols"]) for m in run.messages[count:]] == [("composition", ["A"])]
    assert list(run.to("2024-02-29").table("holdings")) == ["A"]


def test_a_revision_that_fails_leaves_what_was_published():
    run = Market().bond("A").run("2024-02-26", wait=True).add(evaluation("2024-02-26", "A", 90, ytw_pct=50))
    assert run.to("2024-02-27").levels("2024-02-26", "2024-02-27") == ["1000.00", "1000.00"]
    assert "cannot be revised" in run.alerts[0].text


@pytest.mark.parametrize(
    ("day", "symbol", "ts", "kinds"),
    [
        ("2024-02-02", "A", "2024-02-05T14:30:00Z", ["too_late"]),
        ("2024-02-01", "A", "2024-02-03T00:00:00Z", ["too_late"]),
        ("2024-02-01", "A", None, []),
        ("2024-02-01", "A", "2024-02-01T00:00:00Z", []),
        ("2024-02-01", "other", "2024-02-03T00:00:00Z", []),
    ],
)
def test_a_later_evaluation_changes_no_fixing(day, symbol, ts, kinds):
    run = Market().bond("A").run("2024-02-02").add(evaluation(day, symbol, 50, ts=ts)).to("2024-02-05")
    assert ([fixing["level"] for fixing in run.of("fixing")], run.kinds()) == ([1000] * 4, kinds)


def test_late_terms_revise_the_last_fixing_and_an_older_action_counts_from_the_next():
    market = Market().bond("A")
    run = market.run("2024-02-02").add(market.bonds["A"] | {"coupon_pct": 7.2}).to("2024-02-05")
    run.add({"type": "call", "date": "2024-02-01", "symbol": "A", "price": 102}).to("2024-02-06")
    assert run.levels("2024-02-02", "2024-02-05", "2024-02-06") == ["1003.40", "1004.00", "1023.20"]


def test_a_close_is_the_bid_of_its_day_and_serves_as_the_last_one_for_weeks():
    market = Market().bond("A")
    market.evaluations = {key: row for key, row in market.evaluations.items() if key[1] != "A" or key[0] < "2024-02-02"}
    run = market.run("2024-02-01").add(decision("set_close", date="2024-02-01", symbol="A", close=80)).to("2024-02-23")
    assert run.levels("2024-02-01", "2024-02-23") == ["800.00", "800.00"]


def test_fixings_are_flagged_while_it_is_suspended():
    run = Market().bond("A").run("2024-02-01").add(decision("suspend", index=ID)).to("2024-02-02")
    assert run.status.phase == "suspended"
    run.add(decision("resume", index=ID), evaluation("2024-02-02", "A", 101)).to("2024-02-05")
    assert [fixing["flags"] for fixing in run.of("fixing")[1:]] == [[], ["suspended"], ["suspended"], []]


@pytest.mark.parametrize(("day", "after"), [("2024-02-02", "2024-02-05"), ("2024-02-29", "2024-03-01")])
def test_a_rescale_multiplies_the_index_once_after_its_next_fixing(day, after):
    run = Market().bond("A").quote("A", day, 101).add(decision("rescale", index=ID, factor=10, ts=f"{day}T12:00:00Z"))
    run = run.run(day).add(evaluation(day, "A", 101, ask=103)).to(after)
    assert run.of("reverse_split") == [{"date": date.fromisoformat(day), "factor": 10, "level": 10100}]
    assert run.levels(day, after) == ["1010.00", "10100.00"]


def test_a_removed_bond_becomes_cash_and_misses_the_next_adjustment():
    market = Market().bond("A").bond("B").quote("B", "2024-02-27", 90).quote("B", "2024-02-28", 10)
    run = market.run("2024-02-26").add(decision("remove", index=ID, symbol="B")).to("2024-02-29")
    assert (run.levels("2024-02-27", "2024-02-29"), list(run.table("holdings"))) == (["950.00"] * 2, ["A"])
    assert list(run.to("2024-03-28").table("holdings")) == ["A", "B"]


def test_a_removal_frees_an_index_that_waits_on_that_bond():
    market = Market().bond("A").action("exchange", "2024-02-05", "A", share_pct=95, into="unknown")
    run = market.run("2024-02-07", wait=True).add(decision("remove", index=ID, symbol="A")).to("2024-02-08")
    assert run.levels("2024-02-05", "2024-02-08") == ["1000.00"] * 2


def test_a_termination_follows_the_next_fixing():
    run = Market().bond("A").run("2024-02-01").add(decision("terminate", index=ID)).to("2024-04-30")
    assert [message.type for message in run.messages[-2:]] == ["fixing", "terminated"]
    assert run.of("terminated") == [{"date": date(2024, 2, 2), "reason": "decision"}]
    assert (run.status.phase, list(run.calculator.tables(ID))) == ("terminated", ["selection"])


def eventful():
    market = Market("issuer_cap_pct = 30")
    rng = random.Random(3)
    for number, symbol in enumerate("ABCDEFGH"):
        market.bond(symbol, coupon_pct=4 + number, amount=3**number, maturity=f"2030-02-{3 * number + 2:02}", ex_days=4)
        market.bond(f"Z{symbol}", ytw_pct=9)
        market.evaluations |= {(day, symbol): evaluation(day, symbol, rng.randint(90, 110)) for day in DAYS}
    market.action("call", "2024-02-07", "A", price=101).action("call", "2024-02-07", "A", price=102)
    market.action("exchange", "2024-02-13", "B", share_pct=95, into="C").action("default", "2024-03-05", "D")
    return market.add(
        evaluation("2024-02-26", "E", 70, ts="2024-02-27T03:00:00Z"),
        evaluation("2024-02-29", "F", 70, ts="2024-03-01T03:00:00Z"),
        decision("set_close", date="2024-02-15", symbol="G", close=80, ts="2024-02-16T03:00:00Z"),
        decision("rescale", index=ID, factor="0.5", ts="2024-02-29T15:00:00Z"),
        decision("remove", index=ID, symbol="H", ts="2024-03-12T15:00:00Z"),
    )


def test_messages_depend_on_neither_row_order_nor_steps_nor_snapshots():
    market, rng = eventful(), random.Random(1)
    expected, rows = market.run(DAYS[-1]), market.rows()
    assert sum(fixing["rev"] for fixing in expected.of("fixing")) == 3
    rng.shuffle(rows)
    run, time = Run(Calculator(market.definitions())).add(*rows), evening("2024-01-20")
    while (time := time + rng.randrange(DAY)) < evening(DAYS[-1]):
        run.calculator = Calculator(market.definitions(), snapshot=run.to(time).calculator.snapshot())
    run.to(DAYS[-1])
    assert (run.messages, run.alerts) == (expected.messages, expected.alerts)
    assert run.calculator.tables(ID) == expected.calculator.tables(ID)


def test_every_fixing_is_explained_by_its_own_figures():
    market = eventful()
    run = Run(Calculator(market.definitions())).add(*market.rows())
    for message in market.run(DAYS[-1]).messages:
        if message.type == "fixing":
            explanation = run.to(message.ts).calculator.explain(ID, "fixing")
            values = {step.name: step.value for step in explanation.steps}
            assert values["Fixing"] == explanation.level == message.fields["level"]
            holdings = sum(step.value for step in explanation.steps if step.name.endswith("market value"))
            assert abs(holdings - values["MarketValue"]) < Decimal("1e-5")
    assert run.calculator.explain(ID, "level") is None
    assert run.to(run.calculator.time + 1).calculator.explain(ID, "fixing") is None


def test_an_explanation_fills_in_the_formula_and_names_its_inputs():
    market = Market().bond("A").bond("B").action("call", "2024-02-02", "B", price=102)
    explanation = market.run(parse_instant("2024-02-02T22:00:00Z")).calculator.explain(ID, "fixing")
    assert explanation.steps[-2].filled == "1000.0 × (1000.0 + 1020.0) / 2000.0"
    assert explanation.steps[0].section == "USD High Yield Low Beta, 3.3 (a)"
    assert [(i.type, i.symbol, i.value) for i in explanation.inputs][:2] == [
        ("call", "B", 102),
        ("evaluation", "A", 100),
    ]
