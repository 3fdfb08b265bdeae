from decimal import Decimal
from fractions import Fraction

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from engines.basics.times import parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from tests.engines.baskets.markets import (
    EURO_PRICES,
    EURO_ROLES,
    MONDAY,
    action,
    closes,
    decision,
    euro,
    euro_members,
    euro_toml,
    fixed,
    trade,
    us,
    us_members,
    us_toml,
)

symbols = st.sampled_from("ABCD")
cents = st.decimals("5", "500", places=2)
terms_of_actions = st.one_of(
    st.fixed_dictionaries({"type": st.just("split"), "ratio": st.decimals("0.5", "2", places=2)}),
    st.fixed_dictionaries({"type": st.just("dividend"), "amount": st.decimals("0", "0.25", places=4)}),
    st.fixed_dictionaries(
        {
            "type": st.just("rights"),
            "ratio": st.decimals("0.05", "1", places=2),
            "price": st.decimals("0", "30", places=2),
            "amount": st.decimals("0", "1", places=2),
        }
    ),
)
actions = st.lists(st.tuples(symbols, terms_of_actions), min_size=1, max_size=4)
prices = st.fixed_dictionaries(dict.fromkeys(EURO_PRICES, cents))


@settings(max_examples=60)
@given(actions)
def test_no_action_moves_a_level(events):
    """With no close, the fixing is on the theoretical prices."""

    def on(day):
        return [{"date": day, "symbol": symbol, **terms} for symbol, terms in events]

    dollars = fixed(us(*on(MONDAY), toml=us_toml(withholding_pct=0)).to(f"{MONDAY}T23:00:00Z"), MONDAY)
    euros = fixed(euro("2024-01-19", *on("2024-01-22")).to("2024-01-22T23:00:00Z"), "2024-01-22")
    assert (dollars["long"], dollars["short"], euros["long"], euros["short"]) == ("1000.00",) * 2 + ("100.00",) * 2


@settings(max_examples=30)
@given(prices, st.permutations("ABCDE"))
def test_no_free_rebalancing_moves_a_level(moved, order):
    members = [*us_members("2024-04-30", order), *closes("2024-05-07", moved)]
    session = us(*members, toml=us_toml(["long", "short"], months=[3, 4])).to("2024-05-08T23:00:00Z")
    assert fixed(session, "2024-05-07") == fixed(session, "2024-05-08")

    members = {"2024-02-09": euro_members("2024-02-09", order[:2], {order[2]: 700, order[3]: 900})}
    toml = euro_toml(["long", "short"], long_cost_pct=0, short_cost_pct=0, short_months=[2], basket_decimals=9)
    session = euro("2024-02-21", members=members, moves={"2024-02-16": moved}, toml=toml).to_end()
    for side, level in fixed(session, "2024-02-16").items():
        assert abs(Decimal(fixed(session, "2024-02-21")[side]) / Decimal(level) - 1) < Decimal("1e-7")  # the divisor's


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 120), symbols, st.decimals("1", "300", places=3)), min_size=1, max_size=30))
def test_marks_equal_exact_arithmetic(ticks):
    first = parse_instant(f"{MONDAY}T10:00:00Z") // 10**9
    session = us(*(trade(first + second, symbol, price) for second, symbol, price in ticks)).to(first + 120)
    for message in session.of("level"):
        live = {"A": 100, "B": 50, "C": 20, "D": 250}
        elapsed = parse_instant(message["ts"]) // 10**9 - first
        live |= {symbol: price for second, symbol, price in sorted(ticks, key=lambda t: t[0]) if second <= elapsed}
        long, short = half_up(5 * live["A"] + 10 * live["B"]), half_up(25 * live["C"] + 2 * live["D"])
        gross = max(0, 1000 + long - short)
        levels = {"long": long, "short": short, "gross": gross, "net": half_up(gross * Fraction("0.99994"))}
        assert Fraction(message["level"]) == levels[message["index"]]
    assert session.of("level")


def half_up(value):
    return Fraction(int(Fraction(value) * 100 + Fraction(1, 2)), 100)


def eventful(toml):
    """A phase-in with ticks, a foreign stock, late closes and decisions."""
    rows = [
        *closes("2024-01-19", {"B": 50}, currency="USD"),
        *closes("2024-01-19", {"EURUSD": "1.1"}),
        *(trade(1708326000 + 1777 * n, "ABCDE"[n % 5], EURO_PRICES["ABCDE"[n % 5]] + n / 100) for n in range(100)),
        *({"ts": 1708326000 + 9001 * n, "symbol": "EURUSD", ("bid", "ask")[n % 2]: 1 + n / 70} for n in range(20)),
        *closes("2024-02-16", {"E": "10.5"}, ts="2024-02-17T09:00:00Z"),
        *closes("2024-02-19", {"A": 99}, ts="2024-02-20T03:00:00Z"),
        action("split", "2024-02-19", "C", ratio="1.05", ts="2024-02-19T14:00:00Z"),
        decision("rescale", "strategy", "2024-02-19T11:00:00Z", factor=10),
        *(decision("remove", index, "2024-02-19T22:00:00Z", symbol="D") for index in ("short", "strategy")),
    ]
    return euro("2024-02-21", *rows, members={"2024-02-09": euro_members("2024-02-09", "BE")}, rate=2, toml=toml)


END = parse_instant("2024-02-22T00:00:00Z")


@settings(max_examples=15, phases=[Phase.generate])  # shrinking takes minutes
@given(
    st.lists(st.integers(0, 7 * 24 * 60), max_size=6),
    st.integers(0, 50),
    st.sets(st.sampled_from(EURO_ROLES), min_size=1),
)
def test_messages_depend_on_neither_steps_nor_snapshots_nor_the_other_roles(minutes, days, roles):
    whole = eventful(euro_toml(interval_s=600)).to(END)
    session = eventful(toml := euro_toml(sorted(roles), interval_s=600))
    for earlier in sorted({*minutes, days * 1440}, reverse=True):
        snapshot = session.to(END - earlier * 60 * 10**9).calculator.snapshot()
        session.calculator = Calculator(parse_definitions(toml), snapshot=snapshot)
        assert session.calculator.snapshot() == snapshot
    assert session.to(END).messages == [message for message in whole.messages if message["index"] in roles]
