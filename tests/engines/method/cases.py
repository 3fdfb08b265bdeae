"""One small index of each method, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import time

import pytest

from engines.basics.times import at, parse_date
from tests.engines.baskets import markets as baskets
from tests.engines.bonds import market as bonds
from tests.engines.driving import Session

LEVERAGE = 'id = "X"\nleverage = 2\nthreshold_pct = 20\nrate = "R"\ninterval_s = 3600\n'


@dataclass(frozen=True)
class Case:
    toml: str
    days: list[str]  # Business Days, from that of the first fixing on
    start: list[dict]  # what it needs besides the prices of those days and `needed`
    prices: Callable[[str, int], list[dict]]  # a day's, with one of them at a percentage of its first
    needed: list[dict]  # without these rows it waits,
    needed_on: str  # from this day on
    symbol: str  # whose price varies
    timezone: str
    opens: time  # news for a day is too late just after this time on the next

    def rows(self, days=None, *, needed=True):
        days = self.days if days is None else days
        return [*self.start, *(self.needed if needed else ()), *(row for day in days for row in self.of(day))]

    def of(self, day):
        return self.prices(day, 100 + self.days.index(day))

    def session(self, rows=None, **policy):
        return Session(self.toml, self.rows() if rows is None else rows, **({"wait": True} | policy))

    def night(self, day):
        """After its fixing, and before the next open."""
        return at(parse_date(day), time(23, 30), self.timezone)

    def open(self, day):
        return at(parse_date(day), self.opens, self.timezone)

    def decision(self, action, **fields):
        return {"type": "decision", "id": action, "action": action, "index": "X", "author": "a", "reason": "r"} | fields


def _leverage(keys, symbol, opens):
    days = baskets.business_days("2025-01-13", "2025-01-24")
    return Case(
        f"[[index]]\n{LEVERAGE}{keys}",
        days,
        start=[],
        prices=lambda day, percent: baskets.closes(day, {symbol: percent}),
        needed=[{"date": days[0], "symbol": "R", "rate": 3}],
        needed_on=days[1],
        symbol=symbol,
        timezone="America/New_York",
        opens=opens,
    )


def _high_yield():
    market = bonds.Market().bond("A", coupon_pct=5)
    members = list(market.members.values())
    earlier = [row for (day, _), row in market.evaluations.items() if day < "2024-01-31"]
    return Case(
        '[[index]]\nid = "X"\nmethod = "high-yield"\nyield_days = 2\nissuer_cap_pct = 100\n',
        baskets.business_days("2024-01-31", "2024-03-05"),
        start=[*market.bonds.values(), *earlier, *(row for row in members if row["date"] == bonds.SELECTIONS[0])],
        prices=lambda day, percent: [
            bonds.evaluation(day, "A", percent),
            *(market.evaluations[day, f"Z{number}"] for number in range(3)),
        ],
        needed=[row for row in members if row["date"] == bonds.SELECTIONS[1]],
        needed_on=bonds.SELECTIONS[1],
        symbol="A",
        timezone="America/New_York",
        opens=time(9, 30),
    )


def _euro_prices(day, percent):
    blip = day == "2024-02-08"  # see `euro_closes`
    return baskets.closes(day, {s: price + blip for s, price in baskets.EURO_PRICES.items()} | {"A": percent})


CASES = {
    "stock-leverage": _leverage('method = "stock-leverage"\nunderlying = "S"\n', "S", time(8, 30)),
    "spot-leverage": _leverage('method = "spot-leverage"\nunderlying = "S"\n', "S", time(9, 30)),
    "futures-leverage": _leverage('method = "futures-leverage"\nunderlying = "F"\n', "FH25", time(2)),
    "corporate-leverage": Case(
        baskets.us_toml(["long"], months=[3, 4], interval_s=3600).replace('id = "long"', 'id = "X"'),
        baskets.business_days(baskets.START, "2024-05-09"),
        start=baskets.us_members(),
        prices=lambda day, percent: baskets.us_day(day, A=percent),
        needed=baskets.us_members("2024-04-30"),
        needed_on="2024-04-30",
        symbol="A",
        timezone="Europe/Berlin",
        opens=time(9),
    ),
    "euro-premia": Case(
        baskets.euro_toml(["strategy"], interval_s=3600).replace('id = "strategy"', 'id = "X"'),
        baskets.business_days("2024-01-19", "2024-02-21", "TARGET"),
        start=[*baskets.euro_members("2024-01-12"), *baskets.euro_closes("2024-01-18"), *baskets.euro_rates(2)],
        prices=_euro_prices,
        needed=baskets.euro_members("2024-02-09"),
        needed_on="2024-02-09",
        symbol="A",
        timezone="Europe/Berlin",
        opens=time(9),
    ),
    "high-yield": _high_yield(),
}

each_method = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
