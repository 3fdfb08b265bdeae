"""Whatever is accepted at the door can be calculated with, published and saved."""

from dataclasses import fields
from itertools import product
from random import Random

import pytest

from engines.basics.errors import InputError
from engines.catalog.definitions import parse_definitions
from engines.model.events import MEMBER_NUMBERS, MEMBER_TEXTS
from engines.model.rows import DATED_TYPES, parse_row
from tests.engines.baskets import markets as baskets
from tests.engines.bonds import market as bonds
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import START, STOCK, close, quote
from tests.engines.method.cases import CASES, each_method

NUMBERS = (
    *(0, -1, "1e-400", "1e-18", "1e-9", "0.5", 12, 100, 365, "999999999.999999999", "-999999999", 10**18, "1e18"),
    *(2**63, 2**64, "1e400", "9" * 5000, "0." + "3" * 5000, "nan", "inf", 1e308, 5e-324, True),
)
DATES = ("0001-01-01", "1900-01-01", "1970-01-01", "2199-12-31", "2262-04-12", "9999-12-31")
TEXTS = ("x" * 200, "x" * 3000, " ", "\0", "\ud800", "=1+1", '"\\', "é\U0001f600", [1], {"a": 1})
EXTREMES = (*NUMBERS, *DATES, *(f"{day}T23:59:59.999999999Z" for day in DATES), *TEXTS, None)


def ordinary_rows(case, day):
    """One of each type, and of each kind of decision and cancel, that bears on the case's index."""
    about, ts = {"date": day, "symbol": case.symbol}, case.open(day) + 3600 * 10**9
    member = next((row for row in case.start if "pool" in row), baskets.us_member("A", 0))
    bond = next(iter(bonds.Market().bond("A", coupon_pct=5).bonds.values()))
    figures = {
        "close": {"close": 100},
        "rate": {"rate": 1, "symbol": "R" if "leverage" in case.toml else "EURIBOR3M="},
        "evaluation": {"bid": 99, "ask": 100, "ytw_pct": 7},
        "dividend": {"amount": 1},
        "contract": {"symbol": "FH25"},
        "split": {"ratio": 2},
        "rights": {"ratio": 2, "price": 50},
        "call": {"price": 100},
        "exchange": {"share_pct": 95, "into": "Z1"},
        "distressed_exchange": {"share_pct": 60},
        "fixing": {"date": case.days[0], "index": "X", "level": 100},
        "member": member | {"date": case.needed_on},
        "bond": bond,
        "cancel": {"what": "close"},
        "lost_ticks": {"reason": "r", "ts": ts},
        "restatement": dict.fromkeys(("id", "attempt", "author", "reason"), "a") | {"shard": 0, "start": 0, "end": 1},
        "decision": case.decision("set_close", close=100),
    }
    return [
        *({"type": kind} | about | figures.get(kind, {}) for kind in DATED_TYPES),
        case.decision("rescale", factor=2, ts=ts),
        case.decision("remove", symbol=case.symbol, ts=ts),
        {"type": "cancel", "symbol": case.symbol, "from": ts, "to": ts + 1, "ts": ts + 2},
        {"type": "trade", "symbol": case.symbol, "ts": ts, "price": 100, "bid": 100, "ask": 100, "arrived": ts + 1},
    ]


def keys_of(row):
    own = {field.name for field in fields(DATED_TYPES[row["type"]])} if row["type"] in DATED_TYPES else set()
    return sorted((own | row.keys() | (MEMBER_NUMBERS | MEMBER_TEXTS if "pool" in row else set())) - {"type"})


def is_accepted(row):
    try:
        parse_row(row)
    except InputError:
        return False
    return True


def run_through(session, case, day):
    """To the open after a day, with a snapshot on the way and at the end."""
    session.to(case.open(day) + 2 * 3600 * 10**9).restarted().to(case.open(case.days[case.days.index(day) + 1]))
    return session.restarted().status()


def extreme_rows(case, day):
    """For each field of each event: the accepted rows that have an extreme value there."""
    for row in ordinary_rows(case, day):
        assert is_accepted(row), row
        for key in keys_of(row):
            yield [extreme for value in EXTREMES if is_accepted(extreme := row | {key: value})]


@each_method
def test_no_accepted_event_can_fail_later(case, rounds=12):
    day, random = case.needed_on, Random(1)
    by_field = [rows for rows in extreme_rows(case, day) if rows]
    run_through(case.session([*case.rows(), *(row for rows in by_field for row in rows)]), case, day)
    # One that stops the index hides the others, so they also go in small handfuls, which together have every field.
    random.shuffle(by_field)
    for first in range(rounds):
        run_through(case.session([*case.rows(), *map(random.choice, by_field[first::rounds])]), case, day)


@each_method
def test_no_accepted_definition_can_fail_later(case, rounds=12):
    random, accepted = Random(1), []
    keys = type(parse_definitions(case.toml)[0].terms).model_fields.keys() - {"id", "method"}
    values = (*(str(n).lower() for n in NUMBERS), *DATES, '"00:00"', '"23:59:59"', "[]", "[0]", f"[{2**62}]")
    values += ('"none"', '"barrier"', '"last"', '"price"', '"month-before"', '"given"', '"F"', '"XSAU"', "false")
    for key, value in product(sorted(keys), values):
        lines = [line for line in case.toml.splitlines() if not line.startswith(f"{key} =")]
        try:
            parse_definitions(toml := "\n".join([*lines, f"{key} = {value}"]))
            accepted.append(toml)
        except InputError:
            pass
    for toml in random.sample(accepted, min(rounds, len(accepted))):
        run_through(Session(toml, case.rows(), wait=True), case, case.days[1])


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ({"date": "2025-01-06", "index": "X", "level": 1, "rev": 2**64}, "fixing of 'X' on '2025-01-06': rev is"),
        ({"type": "split", "date": "2025-01-07", "symbol": "S", "ratio": "1e-400"}, "split of 'S' .* ratio is"),
    ],
)
def test_an_event_beyond_a_limit_is_refused_by_its_field(row, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_row(row)


@pytest.mark.parametrize("leverage", ["9" * 5000, "1." + "3" * 5000])
def test_so_is_a_definition(leverage):
    with pytest.raises(InputError, match=r"leverage|digits"):
        parse_definitions(CASES["stock-leverage"].toml.replace("leverage = 2", f"leverage = {leverage}"))


def test_a_leverage_index_waits_for_a_dividend_in_the_currency_of_its_close():
    dividend = {"type": "dividend", "date": "2025-01-07", "symbol": "S", "id": "a", "amount": 8, "currency": "GBp"}
    rows = [START[0], close("01-06", 80, currency="USD"), dividend, quote("14:10:00", "79.9")]
    session = Session(STOCK, rows, wait=True).to("2025-01-07T15:00:00Z")
    assert (session.of("level"), session.kinds()) == ([], ["waiting"])
    assert "is in GBp, but its close is in USD" in session.status().reason
    session.add(dividend | {"amount": "0.1", "currency": "USD"}).to("2025-01-07T15:30:00Z")
    assert session.of("level", "level") == [1000]
