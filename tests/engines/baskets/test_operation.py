"""Waiting, late data, decisions, restarts and explanations."""

from decimal import Decimal
from pathlib import Path

import orjson
import pytest

from engines.basics import stored
from engines.calculator import Calculator
from engines.calculator.upgrade import format_1, format_3
from engines.catalog.definitions import combine, parse_definitions
from tests.engines.baskets.markets import (
    EURO_ROLES,
    MONDAY,
    START,
    TUESDAY,
    US_ROLES,
    WEDNESDAY,
    action,
    business_days,
    closes,
    decision,
    euro,
    euro_members,
    euro_toml,
    fixed,
    held,
    marks,
    phases,
    trade,
    us,
    us_day,
    us_member,
    us_members,
    us_toml,
)
from tests.engines.driving import Session

NET = us_toml(["net"])
NOON, NIGHT = f"{MONDAY}T12:00:00Z", f"{MONDAY}T23:00:00Z"


def kinds(session):
    return [alert.kind for alert in session.alerts]


def test_an_idle_family_says_what_it_lacks():
    session = Session(NET, wait=True).to("2024-03-20T00:00:00Z")
    assert (session.status().phase, session.status().reason) == ("idle", "no member rows of pool us-large-mid")
    assert "such as 2024-03-28" in session.add(*us_members("2024-03-27")).to("2024-03-21T00:00:00Z").status().reason
    assert f"closes of {START}" in session.add(*us_members()).to("2024-04-01T00:00:00Z").status().reason
    assert not session.alerts


def test_it_waits_for_members_and_catches_up_with_the_same_messages():
    history = [row for day in business_days(MONDAY, "2024-07-02") for row in us_day(day, A=100 + int(day[-2:]))]
    members, end = us_members("2024-06-28"), "2024-07-02T23:00:00Z"
    session = us(*history, toml=NET, wait=True).to("2024-06-29T00:00:00Z")
    session.add(*closes("2024-06-28", {"OTHER": 1})).to("2024-07-02T12:00:00Z")
    assert (kinds(session), session.status().phase) == (["waiting"], "waiting")
    assert session.add(*members).to(end).messages == us(*history, *members, toml=NET).to(end).messages
    assert kinds(session) == ["waiting", "resumed"]


def test_start_data_may_trickle_in_after_its_time():
    session = Session(NET, wait=True).to(f"{WEDNESDAY}T12:00:00Z")
    rows = [*us_day(START), *us_day(MONDAY, A=110, D=255), *us_day(TUESDAY, A=120)]
    for second, batch in enumerate([us_members(), *([row] for row in rows)], 10):
        session.add(*batch).to(f"{WEDNESDAY}T12:00:{second}Z")
    assert [fixed(session, day)["net"] for day in (START, MONDAY, TUESDAY)] == ["1000.00", "1039.94", "1099.91"]
    assert "too_late" not in kinds(session)


def test_without_rebase_it_starts_on_its_base_date_only():
    session = us(toml=us_toml(["net"], base_date="2024-07-08"), wait=True, rebase=False).to(NIGHT)
    assert (session.messages, kinds(session)) == ([], ["waiting"])
    assert "not the base date 2024-07-08" in session.status().reason
    session.add(*us_members("2024-06-28"), *us_day("2024-07-08")).to("2024-07-08T23:00:00Z")
    assert session.of("fixing", "date", "flags") == [("2024-07-08", ["base"])]


def test_a_doubled_member_waits_for_its_correction():
    session = us(us_member("B", 7), toml=NET, wait=True).to("2024-03-29T00:00:00Z")
    assert "B is a member of pool us-large-mid twice" in session.status().reason
    assert fixed(session.add(us_member("B", 1)).to(f"{START}T23:00:00Z"), START) == {"net": "1000.00"}


def test_a_late_close_revises_only_what_it_changes_and_tomorrow_starts_from_it():
    session = us(*us_day(TUESDAY, A=120), wait=True).to(f"{MONDAY}T21:00:00Z")
    assert session.of("fixing", "flags")[-1] == ["no_close"]
    session.add(*closes(MONDAY, {"A": 105, "D": 255}, ts=f"{MONDAY}T22:00:00Z")).to(NIGHT)
    session.add(*closes(MONDAY, {"A": 110}, ts=f"{TUESDAY}T06:59:59Z")).to(f"{TUESDAY}T23:00:00Z")
    last = [(m["index"], m["rev"], m["seq"]) for m in session.messages if m["ts"] == f"{TUESDAY}T06:59:59Z"]
    assert last == [("gross", 2, 3), ("long", 2, 3), ("net", 2, 3)]
    assert (fixed(session, MONDAY)["net"], fixed(session, TUESDAY)["net"]) == ("1039.94", "1099.91")


def test_a_replay_sees_a_late_close_of_its_last_day():
    session = us(*us_day(MONDAY), *closes(MONDAY, {"A": 110}, ts=NIGHT)).to_end()
    assert fixed(session, MONDAY)["long"] == "1050.00"


def test_a_late_close_does_the_rebalancing_again():
    session = us(*closes(START, {"A": 125}, ts="2024-04-06T10:00:00Z")).to("2024-04-07T00:00:00Z")
    assert (held(session, "long")["A"], session.of("fixing", "rev")) == (4, [0] * 4)


def test_a_late_action_or_close_undoes_a_termination():
    late = action("split", MONDAY, "C", ratio="0.25", ts=NIGHT)
    session = us(*us_day(MONDAY, C=80), late, *us_day(TUESDAY, C=80), toml=NET).to_end()
    assert [m["type"] for m in session.messages] == ["fixing", "fixing", "terminated", "fixing", "fixing"]
    assert fixed(session, TUESDAY) == {"net": "999.92"}


@pytest.mark.parametrize(
    ("row", "alerts"),
    [
        (closes(MONDAY, {"A": 1}, ts=f"{TUESDAY}T07:00:00Z")[0], ["too_late"]),
        (closes(START, {"A": 1}, ts=NIGHT)[0], ["too_late"]),
        (action("split", START, "A", ratio=2, ts=NIGHT), ["too_late"]),
        (closes(START, {"OTHER": 1}, ts=NIGHT)[0], []),
        (closes(START, {"A": 1})[0], []),
    ],
)
def test_anything_later_changes_nothing(row, alerts):
    on_time, late = (us(*us_day(MONDAY), *us_day(TUESDAY), toml=NET).to(f"{MONDAY}T21:00:00Z") for _ in range(2))
    assert late.add(row).to(f"{TUESDAY}T23:00:00Z").messages == on_time.to(f"{TUESDAY}T23:00:00Z").messages
    assert kinds(late) == alerts


def test_a_suspended_index_has_no_marks_and_a_flagged_fixing():
    decisions = [decision("suspend", "long", NOON), decision("resume", "long", f"{MONDAY}T22:00:00Z")]
    rows = [trade(f"{MONDAY}T11:59:45Z", "A", 100), *us_day(MONDAY), *closes(MONDAY, {"A": 110}, ts=NIGHT)]
    session = us(*decisions, *rows, *us_day(TUESDAY))
    assert phases(session.to(NOON)) == dict.fromkeys(US_ROLES, "running") | {"long": "suspended"}
    assert (list(marks(session.to_end(), "long")), len(marks(session, "net"))) == (["11:59:45"], 2042)
    flags = [m["flags"] for m in session.of("fixing") if m["index"] == "long"]
    assert flags == [["base"], ["suspended"], ["suspended"], []]


def test_rescaling_leaves_the_other_indices_alone():
    rows = [*us_day(MONDAY, A=110), trade(f"{TUESDAY}T20:30:00Z", "A", "120.01"), *us_day(TUESDAY, A=120)]
    plain, session = us(*rows).to_end(), us(*rows, decision("rescale", "long", NOON, factor="0.1")).to_end()
    assert session.of("reverse_split", "index", "date", "factor", "level") == [("long", MONDAY, Decimal("0.1"), 105)]
    assert (fixed(session, MONDAY)["long"], marks(session, "long")) == ("1050.00", {"20:30:00": "110.01"})
    assert fixed(session, TUESDAY) == fixed(plain, TUESDAY) | {"long": "110.00"}


def test_a_removal_spreads_the_value_with_no_jump():
    decisions = [decision("remove", "net", NOON, symbol="A"), decision("remove", "long", NOON, symbol="C")]
    session = us(*decisions, *us_day(MONDAY, A=110), *us_day(TUESDAY, A=1)).to_end()
    assert (held(session, "long"), held(session, "short")) == ({"B": 21}, {"C": 25, "D": 2})
    assert fixed(session, MONDAY)["long"] == fixed(session, TUESDAY)["long"] == "1050.00"
    assert "C was not removed" in session.alerts[-1].text


def test_a_removal_from_a_built_in_basket_reaches_the_strategy_alone():
    names = [f"S{n:03}" for n in range(200)]
    rows = [us_member(name, n) for n, name in enumerate(names)] + closes(START, dict.fromkeys(names, 10))
    session = Session(NET)
    session.calculator = Calculator(combine([], [".SOLUSCL"]))
    session.add(*rows, decision("remove", ".SOLUSCLL", NOON, symbol="S000")).to(NIGHT)
    assert sorted(held(session, ".SOLUSCL")) == names[1:]


def test_an_index_is_terminated_after_its_next_fixing():
    rows = [*us_day(MONDAY), trade(f"{TUESDAY}T20:30:00Z", "A", 100), *us_day(TUESDAY)]
    session = us(decision("terminate", "gross", NOON), *rows).to_end()
    assert [m["type"] for m in session.messages if m["index"] == "gross"] == ["fixing", "fixing", "terminated"]
    assert session.of("terminated", "date", "reason") == [(MONDAY, "decision")]
    assert (phases(session)["gross"], fixed(session, TUESDAY)["net"]) == ("terminated", "999.92")


def test_a_role_added_at_a_restart_continues_with_its_family():
    rows = [*us_day(MONDAY, A=110), *us_day(TUESDAY, A=120)]
    session = us(*rows, toml=us_toml(["long"])).to(NIGHT)
    session.calculator = Calculator(parse_definitions(us_toml()), snapshot=session.calculator.snapshot())
    assert fixed(session.to_end(), TUESDAY) == fixed(us(*rows).to_end(), TUESDAY)


def test_a_running_status():
    status = us(trade(NOON, "A", 110), toml=NET).to(f"{MONDAY}T12:01:00Z").status()
    assert (status.phase, status.level, status.status, status.lacks) == ("running", 1049.94, "live", ("close",))
    assert (str(status.fixed_date), status.fixed_level, status.fixed_flags) == (START, 1000, ("base",))


def phasing_in():
    members = {"2024-02-09": euro_members("2024-02-09", long="BE")}
    rows = [action("dividend", "2024-02-19", "A", amount=3), trade("2024-02-19T10:00:00Z", "E", 11)]
    return euro("2024-02-21", *rows, members=members, moves={"2024-02-19": {"A": 97, "C": 21}}, rate=3)


@pytest.mark.parametrize(("what", "time"), [("level", "10:00:15"), ("level", "21:30:00"), ("fixing", "21:30:00")])
def test_an_explanation_ends_in_the_published_number(what, time):
    session = phasing_in().to(f"2024-02-19T{time}Z")
    for role in EURO_ROLES:
        explanation = session.calculator.explain(role, what)
        published = [m["level"] for m in session.of(what) if m["index"] == role][-1]
        assert explanation.level == explanation.steps[-1].value == published
    assert {used.type for used in explanation.inputs} == {"dividend", "rate", "tick" if what == "level" else "close"}
    assert session.to("2024-02-19T21:30:01Z").calculator.explain("long", what) is None


def test_an_explanation_fills_in_the_guideline_s_formulas():
    session = us(action("dividend", MONDAY, "A", amount=10), *us_day(MONDAY, A=90)).to_end()
    steps = {step.name: (step.section, step.filled) for step in session.calculator.explain("net", "fixing").steps}
    assert steps["shares of A after its dividend"] == ("US Corporate Leverage, 3.4", "5.000000 × 100.0 / (100.0 − 7.0)")
    assert steps["net level"][1] == "1000.00 × 983.87 / 1000.00 × (1 − 0.0073 / 365 × 3)"
    assert {used.symbol for used in session.calculator.explain("short", "fixing").inputs} == {"C", "D"}


SAMPLES = {
    "corporate-leverage": (us_toml(), lambda: us(trade(NOON, "A", 110), *us_day(MONDAY), *us_day(TUESDAY)).to(NOON)),
    "euro-premia": (euro_toml(), lambda: phasing_in().to("2024-02-19T12:00:00Z")),
}


@pytest.mark.parametrize("method", SAMPLES)
def test_a_state_of_format_1_still_loads(method):
    toml, make = SAMPLES[method]
    expected, session = make(), make()
    state = stored.unpack(session.calculator.snapshot())
    old = orjson.loads((Path(__file__).parent / f"{method}-state-1.json").read_bytes())
    engine = format_1.upgraded_engine(old, session.calculator.definitions, state["market"], state["time"])
    state["methods"][0]["state"] = format_3.upgraded_engine(engine)
    session.calculator = Calculator(parse_definitions(toml), snapshot=stored.pack(state))
    assert session.to_end().messages == expected.to_end().messages
