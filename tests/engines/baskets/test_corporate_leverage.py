from datetime import date
from decimal import Decimal

import pytest

from engines.basics.errors import InputError, MissingData
from engines.catalog.definitions import built_in, parse_definitions
from tests.engines.baskets.markets import (
    MONDAY,
    START,
    TUESDAY,
    US_ROLES,
    WEDNESDAY,
    action,
    business_days,
    closes,
    column,
    fixed,
    held,
    us,
    us_day,
    us_member,
    us_members,
    us_toml,
)
from tests.engines.driving import Session


def selected(members, **keys):
    return Session(us_toml(**keys), members).to("2024-03-28T23:00:00Z")


def test_z_scores_use_the_sample_deviation_within_a_sector():
    spread = [us_member(symbol, ratio) for symbol, ratio in zip("ABC", (1, 3, 5), strict=True)]
    flat = [us_member("F", 9, sector="flat"), us_member("G", 9, sector="flat"), us_member("L", 7, sector="alone")]
    session = selected([*spread, *flat, us_member("N", None)])
    assert column(session, "long", "selection", "z_score") == {
        "A": -1,
        "B": 0,
        "C": 1,
        "F": 0,
        "G": 0,
        "L": 0,
        "N": None,
    }
    assert session.of("composition", "index", "symbols") == [("long", ["A", "B"]), ("short", ["B", "C"])]
    assert session.of("composition", "ts", "effective", "weights")[0] == ("2024-03-28T21:30:00Z", START, [0.5, 0.5])


def test_equal_scores_of_different_sectors_go_by_symbol():
    ratios = {"a": ("0.1", "0.4"), "Z": ("3", "10"), "M": ("1", "1.07")}  # each pair is ±1/√2
    members = [us_member(f"{s}{n}", ratio, sector=s) for s, pair in ratios.items() for n, ratio in enumerate(pair)]
    assert selected(members).of("composition", "symbols") == [["M0", "Z0"], ["M1", "Z1"]]


def test_the_fee_screen_comes_before_the_short_side_s_scores():
    dear = [us_member("X", 50, borrow_fee_pct="1.01"), us_member("Y", 60, borrow_fee_pct=None)]
    session = selected([us_member("A", 1), us_member("B", 2), us_member("C", 3, borrow_fee_pct=1), *dear])
    assert column(session, "short", "selection", "z_score") == {"C": 1, "B": 0, "A": -1, "X": None, "Y": None}
    assert list(column(session, "short", "selection", "reason").values())[1:] == [
        "among the 2 highest z-scores",
        "not among the 2 highest z-scores",
        "borrow_fee_pct above 1",
        "no borrow_fee_pct",
    ]


def test_the_four_levels():
    session = us(*us_day(MONDAY, A=110, D=255), *us_day(TUESDAY, A=120)).to_end()
    assert fixed(session, START) == dict.fromkeys(US_ROLES, "1000.00")
    # 1040 × (1 − 0.0073 / 365 × 3), then 1039.94 × 1100 / 1040 × (1 − 0.0073 / 365)
    assert fixed(session, MONDAY) == {"long": "1050.00", "short": "1010.00", "gross": "1040.00", "net": "1039.94"}
    assert fixed(session, TUESDAY) == {"long": "1100.00", "short": "1000.00", "gross": "1100.00", "net": "1099.91"}


def test_a_rebalancing_starts_from_the_published_level_and_brings_its_own_fee():
    quarter = [row for day in business_days(MONDAY, "2024-07-08") for row in us_day(day, A="120.001")]
    members = [row | {"borrow_fee_pct": 0} for row in us_members("2024-06-28", "CBAD")]
    session = us(*quarter, *members, *us_day("2024-07-09", A="120.001", C=22)).to_end()
    assert fixed(session, "2024-07-08")["long"] == "1100.01"  # 1100.005
    assert held(session, "long") == {"B": 11.0001, "C": 27.50025}
    assert held(session, "short") == {"A": 4.166632, "D": 2}
    assert fixed(session, "2024-07-09")["gross"] == "1155.01"  # 1100.01 × (1 + 1155.01 / 1100.01 − 1)
    before, on, after = (Decimal(fixed(session, f"2024-07-0{day}")["net"]) for day in (5, 8, 9))
    assert (before - on, after) == (Decimal("0.07"), round(on * Decimal("1155.01") / Decimal("1100.01"), 2))


@pytest.mark.parametrize(
    ("event", "side", "shares", "price"),
    [
        (action("dividend", MONDAY, "A", amount=10), "long", 5.376344, 90),  # 5 × 100 / 93
        (action("dividend", MONDAY, "C", amount=2), "short", 27.777778, 18),
        (action("split", MONDAY, "A", ratio=4), "long", 20, 25),
        (action("split", "2024-04-06", "A", ratio="0.1"), "long", 0.5, 1000),  # a reduction, dated on a Saturday
        (action("rights", MONDAY, "A", ratio="0.25", price=50), "long", 5.555556, 90),  # rB = 50 / 5
        (action("rights", MONDAY, "A", ratio="0.25", price=50, amount=10), "long", 5.434783, 92),
    ],
)
def test_an_action_rescales_the_shares(event, side, shares, price):
    session = us(event).to(f"{MONDAY}T08:00:00Z")
    assert (held(session, side)[event["symbol"]], held(session, side, "price")[event["symbol"]]) == (shares, price)


@pytest.mark.parametrize("step", [1, -1])
def test_one_day_s_actions_go_split_then_rights_then_dividend(step):
    events = [
        action("dividend", MONDAY, "C", amount=1),
        action("rights", MONDAY, "C", ratio=1, price=6),
        action("split", MONDAY, "C", ratio=2),
    ]
    session = us(*events[::step]).to(f"{MONDAY}T08:00:00Z")
    assert (held(session, "short")["C"], held(session, "short", "price")["C"]) == (71.428571, 7)  # 20, 10, 8, 7


def test_a_member_s_own_withholding_counts():
    members = [us_member("A", 0, withholding_pct=0), *us_members()[1:]]
    session = Session(us_toml(), [*members, *us_day(START), action("dividend", MONDAY, "A", amount=20)])
    assert held(session.to(f"{MONDAY}T08:00:00Z"), "long")["A"] == 6.25


def test_a_delisted_stock_is_frozen_after_its_day():
    later = [*us_day(TUESDAY, A=500), action("split", TUESDAY, "A", ratio=2)]
    session = us(action("delisting", MONDAY, "A"), *us_day(MONDAY, A=110), *later).to_end()
    assert fixed(session, MONDAY)["long"] == fixed(session, TUESDAY)["long"] == "1050.00"
    assert column(session, "long", "holdings", "state") == {"A": "delisted", "B": "listed"}


def test_an_insolvent_stock_is_worth_nothing_on_a_day_with_no_close():
    days = [*us_day(MONDAY, A=None, B=None), *us_day(TUESDAY, A=None), *us_day(WEDNESDAY, A=2)]
    session = us(action("insolvency", MONDAY, "A"), action("dividend", TUESDAY, "A", amount=1), *days).to_end()
    assert [fixed(session, day)["long"] for day in (MONDAY, TUESDAY, WEDNESDAY)] == ["500.00", "500.00", "510.00"]


@pytest.mark.parametrize("rows", [us_day(START, A=None), [*us_day(START), action("delisting", START, "A")]])
def test_a_stock_that_cannot_be_bought_is_dropped(rows):
    session = Session(us_toml(), [*us_members(), *rows]).to_end()
    assert session.of("composition", "symbols")[0] == ["A", "B"]
    assert held(session, "long") == {"B": 20}


def test_a_strategy_that_falls_to_zero_ends_and_the_baskets_go_on():
    session = us(*us_day(MONDAY, C=70), *us_day(TUESDAY)).to_end()
    assert session.of("terminated", "index", "reason") == [("gross", "zero"), ("net", "zero")]
    assert (fixed(session, MONDAY)["net"], fixed(session, TUESDAY)) == ("0.00", {"long": "1000.00", "short": "1000.00"})


@pytest.mark.parametrize(("base_date", "flag"), [(START, "base"), ("2006-07-10", "rebased")])
def test_the_start_is_flagged(base_date, flag):
    session = us(*us_day(MONDAY), toml=us_toml(["net"], base_date=base_date)).to_end()
    assert session.of("fixing", "flags") == [[flag], []]
    assert [alert.kind for alert in session.alerts] == ["rebased"] * (flag == "rebased")


def test_an_amendment_applies_from_its_day():
    toml = us_toml(extra=f"[[family.amendment]]\nfrom = {TUESDAY}\nwithholding_pct = 0")
    events = [action("dividend", MONDAY, "A", amount=10), action("dividend", TUESDAY, "B", amount=10)]
    assert held(us(*events, toml=toml).to(f"{TUESDAY}T08:00:00Z"), "long") == {"A": 5.376344, "B": 12.5}


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        (us_day("2024-07-01"), "2024-06-28 is a selection day, and pool us-large-mid has no member rows"),
        ([us_member("B", 7)], "B is a member of pool us-large-mid twice on 2024-03-28"),
        ([us_member("A", 1, "2024-06-28"), *us_day("2024-07-01")], "on 2024-06-28 only 1 of 1 members are eligible"),
        ([us_member("0", -1, withholding_pct=130)], "withholding_pct of 0 on 2024-03-28 is 130"),
        ([action("dividend", MONDAY, "B", amount=50), *us_day(MONDAY)], "dividend of B on 2024-04-08 is 50.0, which"),
        (
            [action("delisting", START, "A"), action("delisting", START, "B")],
            "2024-04-05 is an adjustment day, and none",
        ),
    ],
)
def test_bad_input_names_the_day_and_the_cause(rows, text):
    with pytest.raises(MissingData, match=text):
        us(*rows).to_end()


@pytest.mark.parametrize(
    ("key", "value"), [("months", [13]), ("long_count", 0), ("open", '"23:00"'), ("currency", '"$"')]
)
def test_an_impossible_key_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        parse_definitions(us_toml(**{key: value}))


@pytest.mark.parametrize(
    ("index", "day", "selection", "adjustment"),
    [
        (".SOLUSCL", "2006-07-03", "2006-09-29", "2006-07-10"),
        (".SOLUSCL", "2025-01-01", "2025-03-31", "2025-01-08"),
        (".SLERPL", "2019-04-01", "2019-04-12", "2019-04-23"),  # the third Friday is Good Friday
        ("DE000SLA3264", "2019-04-01", "2019-06-14", "2019-06-21"),
    ],
)
def test_next_dates(index, day, selection, adjustment):
    (terms,) = (definition.terms for definition in built_in() if definition.id == index)
    found = terms.next_dates(date.fromisoformat(day))
    assert (str(found["selection"]), str(found["adjustment"])) == (selection, adjustment)


def test_a_replay_ends_with_the_last_close_of_a_member():
    session = us(*us_day(MONDAY), *closes("2024-08-01", {"OTHER": 1})).to_end()
    assert session.of("fixing", "date")[-1] == MONDAY
