import pytest

from engines.basics.errors import InputError
from engines.basics.times import parse_instant
from engines.calculator.calculator import LEVELS_PER_STEP, Calculator
from engines.catalog.definitions import parse_definitions
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import START, STOCK, close, quote

NOON = "2025-01-07T17:00:00Z"
OTHER = STOCK.replace('"X"', '"Y"')


def restarted(toml):
    session = Session(STOCK, [*START, quote("15:00:00", 84)], wait=True).to(NOON)
    session.calculator = session.calculator.redefined(parse_definitions(toml, "new.toml"), rebase=True)
    return session.add(close("01-07", 84), close("01-08", "88.2")).to("2025-01-09T00:00:00Z")


def test_an_added_index_joins_and_the_others_keep_their_state():
    session = restarted(STOCK + OTHER)
    assert [m for m in session.messages if m["index"] == "X"] == restarted(STOCK).messages
    assert [m["level"] for m in session.of("fixing") if m["index"] == "Y"] == [1000, 1500, 2250]


def test_allowing_a_rebase_at_a_restart_starts_the_waiting_index_on_the_latest_close():
    toml, closes = STOCK + "base_date = 2020-01-02", [close("01-02", 1), close("01-03", 1)]
    session = Session(toml, [*closes, *START], wait=True, rebase=False).to(NOON)
    session.calculator = session.calculator.redefined(parse_definitions(toml), rebase=True)
    assert session.to("2025-01-07T17:00:01Z").of("fixing", "date", "flags") == [("2025-01-06", ["rebased"])]


def test_a_future_amendment_and_a_new_name_are_taken():
    session = restarted(
        STOCK + 'name = "n"\nholidays = [2025-02-03]\n[[index.amendment]]\nfrom = 2025-01-08\nleverage = 2'
    )
    assert session.of("fixing", "level") == [1000, 1500, 1650]


@pytest.mark.parametrize(
    ("toml", "key"),
    [
        (STOCK.replace("leverage = 10", "leverage = 9"), "leverage was 10 and is now 9"),
        (STOCK + "[[index.amendment]]\nfrom = 2025-01-07\nwindow_s = 60", "window_s was 600 from 2025-01-07"),
        (STOCK + "holidays = [2025-01-06]", "holidays was"),
    ],
)
def test_a_change_to_published_history_is_refused(toml, key):
    with pytest.raises(InputError, match=f"new.toml: index X: {key}"):
        restarted(toml)


def test_an_index_that_is_left_out_is_reported():
    assert [(alert.kind, alert.index) for alert in restarted(OTHER).alerts] == [
        ("definitions", "X"),
        ("late_data", "Y"),
    ]


def test_a_tick_before_the_final_time_is_refused():
    with pytest.raises(InputError, match="2025-01-07T17:00:00Z, which is final"):
        Session(STOCK, START).to(NOON).add(quote("17:00:00", 80))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-9], "damaged or cut short"),
        (lambda data: b"date,close\n", "not a Restrike snapshot"),
        (lambda data: data.replace(b"snapshot 4", b"snapshot 99"), "format 99"),
    ],
)
def test_a_snapshot_that_cannot_be_trusted_is_refused(damage, cause):
    snapshot = Session(STOCK, START).to(NOON).calculator.snapshot()
    with pytest.raises(InputError, match=cause):
        Calculator(parse_definitions(STOCK), snapshot=damage(snapshot))


def test_steps_are_bounded_however_far_time_moves():
    toml = "".join(STOCK.replace('"X"', f'"X{n}"').replace("1800", "1") for n in range(20))
    calculator = Calculator(parse_definitions(toml))
    calculator.add_rows([*START, quote("13:00:00", 80)])
    sizes = [len(output.levels) for output in calculator.advance(parse_instant("2025-01-08T00:00:00Z"))]
    assert sum(sizes) == 20 * (8.5 * 3600 + 1)
    assert max(sizes) <= LEVELS_PER_STEP + 20


def test_the_state_does_not_grow_with_the_years():
    session, sizes = Session(STOCK, START), []
    for year in (2025, 2026, 2027):
        days = [f"{year}-{month:02}-{day:02}" for month in range(2, 13) for day in range(1, 29)]
        session.add(*({"date": day, "symbol": "S", "close": 80} for day in days))
        session.add(*({"date": day, "symbol": "FEDFUNDS", "rate": 0} for day in days))
        sizes.append(len(session.to(f"{year}-12-31T00:00:00Z").calculator.snapshot()))
    assert max(sizes) < 2500
