from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from engines.basics.calendars import Calendar
from engines.basics.numbers import half_up
from engines.basics.times import parse_instant, rfc3339
from engines.model.events import Clock, Fixing
from engines.model.rows import BadRow, from_row, parse_row, to_row
from engines.model.symbols import Aliases
from engines.model.ticks import Tick

NOON = 1_736_251_200 * 10**9  # 2025-01-07T12:00:00Z
DATED = {"date": "2025-01-07", "symbol": "S"}


@pytest.mark.parametrize(
    "spelling",
    ["2025-01-07T12:00:00Z", "2025-01-07 07:00:00.000-05:00", *(NOON // unit for unit in (1, 10**3, 10**6, 10**9))],
)
def test_spellings_of_an_instant(spelling):
    assert parse_instant(spelling) == NOON


def test_an_instant_keeps_its_nanoseconds():
    assert rfc3339(parse_instant("2025-01-07T13:00:00.000000001+01:00")) == "2025-01-07T12:00:00.000000001Z"


@pytest.mark.parametrize(
    ("row", "meaning"),
    [
        ({"price": "1.0000000005"}, Tick(NOON, "S", 10**9 + 1)),
        ({"price": "", "bid": "2", "ask": 0}, Tick(NOON, "S", 0, 2 * 10**9, 0)),
        ({"type": "trade", "price": 0.1, "ask": 3, "venue": "x"}, Tick(NOON, "S", 10**8, 0, 3 * 10**9)),
        ({"type": "clock"}, Clock(NOON)),
        ({"type": "level", "level": 1, "price": 1}, None),
    ],
)
def test_what_a_row_means(row, meaning):
    assert parse_row({"ts": NOON, "symbol": "S"} | row) == meaning


@pytest.mark.parametrize(
    ("row", "cause", "dated"),
    [
        ({"ts": NOON, "symbol": "S", "price": 0}, "price is 0", False),
        ({"ts": NOON, "symbol": "S", "bid": -1}, "bid is -1", False),
        ({"ts": NOON, "symbol": "S", "price": "inf"}, "price is 'inf'", False),
        ({"ts": NOON, "symbol": "S", "price": "1e9"}, "under 1,000,000,000", False),
        ({"ts": "2025-01-07T12:00:00", "symbol": "S", "price": 1}, "no offset", False),
        ({"ts": "2025-01-07T12:00.5Z", "symbol": "S", "price": 1}, "not an RFC 3339 time", False),
        ({"ts": 20250107, "symbol": "S", "price": 1}, "not between", False),
        ({"ts": NOON, "price": 1}, "symbol is missing", False),
        (DATED | {"close": "-1"}, "close is '-1'", True),
        (DATED | {"date": "2025-02-30", "close": 1}, "date is '2025-02-30'", True),
        (DATED | {"type": "split", "ratio": 0}, "split of 'S' on '2025-01-07': ratio is 0", True),
        (DATED | {"type": "divident", "amount": 1}, "unknown type 'divident'", True),
        (DATED | {"pool": "p", "adv": "many"}, "adv is 'many'", True),
    ],
)
def test_a_bad_row_names_field_and_cause(row, cause, dated):
    with pytest.raises(BadRow) as raised:
        parse_row(row)
    assert cause in str(raised.value)
    assert raised.value.dated == dated


def test_a_published_fixing_is_known_from_the_start():
    row = {"type": "fixing", "index": "X", "ts": NOON, "seq": 3, "date": "2025-01-06", "level": 1, "split_due": None}
    assert (parse_row(row), parse_row(row).ts) == (Fixing(date=date(2025, 1, 6), index="X", level=1), None)


@pytest.mark.parametrize(
    "fields",
    [
        {"close": "1.5", "currency": "USD"},
        {"type": "rights", "ratio": "0.5", "price": 4},
        {"pool": "p", "adv": "1e3", "sector": "s"},
    ],
)
def test_an_event_survives_being_written(fields):
    event = parse_row(DATED | fields | {"ts": NOON + 1})
    assert (from_row(to_row(event)), from_row(to_row(event)).ts) == (event, NOON + 1)


@pytest.mark.parametrize(
    ("value", "rounded"),
    [
        (Fraction(1005, 1000), "1.01"),
        (Decimal("-1.005"), "-1.01"),
        (Fraction(1005, 1000) - Fraction(1, 10**60), "1.00"),
    ],
)
def test_rounding_is_half_up_and_happens_once(value, rounded):
    assert str(half_up(value, 2)) == rounded


def test_calendars():
    assert Calendar("XNYS").shift(date(2025, 1, 8), 1) == date(2025, 1, 10)  # a day of mourning
    assert Calendar("TARGET").shift(date(2025, 4, 17), 1) == date(2025, 4, 22)
    own = Calendar("XNYS", holidays=frozenset([date(2025, 1, 10)]), extra_days=frozenset([date(2025, 1, 11)]))
    assert own.shift(date(2025, 1, 8), 1) == date(2025, 1, 11)


@pytest.mark.parametrize(
    ("name", "year", "meaning"),
    [
        ("YMH8", 2017, "YMH18"),
        ("YMH8", 2027, "YMH28"),
        ("YMH0", 2019, "YMH20"),
        ("ESH8", 2017, "ESH8"),
        ("A.N", 2020, "A"),
    ],
)
def test_only_contracts_that_are_followed_are_respelled(name, year, meaning):
    assert Aliases.of(["SMCI"], ["YM"]).canonical(name, year) == meaning
