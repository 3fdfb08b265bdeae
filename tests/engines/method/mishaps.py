"""Seeded markets of all methods, and the same with events that are late, out of order, wrong and withdrawn."""

from dataclasses import dataclass
from datetime import time
from decimal import Decimal
from random import Random

from engines.basics.times import SECOND, at, day_of, parse_date, parse_instant
from engines.catalog.definitions import parse_definitions
from tests.engines.baskets import markets as baskets
from tests.engines.bonds.market import evaluation
from tests.engines.leverage.markets import random_market
from tests.engines.method.cases import CASES

LEVERAGE = ("stock-leverage", "futures-leverage", "spot-leverage")
MINUTE = 60 * SECOND
NEVER = 2**62


@dataclass
class Fact:
    """A row that stands from one instant until another."""

    row: dict
    since: int = 0
    until: int = NEVER


class Mishaps:
    """`sent` is what the calculator gets. `known(t)` is what stands at an instant, worked out here and on time."""

    def __init__(self, method, seed):
        self._random = random = Random(seed)
        self.toml, rows, self.days, self._opens = _market(method, seed, random)
        terms = parse_definitions(self.toml)[0].terms
        self._calendar, self._timezone = terms.business_days, terms.timezone
        self.end = self._deadline(self.days[-1]) + 120 * MINUTE
        self.sent, self._facts = [], []
        self._add_ticks([row for row in rows if _is_tick(row)])
        for row in (row for row in rows if not _is_tick(row)):
            self._add_dated(row)
        for symbol in sorted({row["symbol"] for row in rows if "close" in row or "ytw_pct" in row})[:2]:
            self._add_false_action(symbol, random.choice(self.days), is_bond=method == "high-yield")

    @property
    def changes(self):
        return sorted({instant for fact in self._facts for instant in (fact.since, fact.until)} - {NEVER})

    def known(self, instant):
        return [fact.row for fact in self._facts if fact.since <= instant < fact.until]

    def _deadline(self, day):
        return at(self._calendar.shift(day, 1), self._opens, self._timezone) - 1

    def _later(self, instant, day):
        """Soon, or at any time before the next open; and often on a round minute, where marks fall."""
        most = self._deadline(day) - instant
        delay = self._random.choice((3 * SECOND, 15 * MINUTE, self._random.randrange(most), most))
        later = instant + delay - self._random.choice((0, (instant + delay) % (15 * MINUTE)))
        return min(max(later, instant + 1), self._deadline(day))

    def _add_ticks(self, ticks):
        random, arrivals, stalls = self._random, {}, {}
        for tick in sorted(ticks, key=lambda tick: parse_instant(tick["ts"])):
            ts, symbol = parse_instant(tick["ts"]), tick["symbol"]
            day = day_of(ts, self._timezone)
            if (symbol, ts) not in arrivals:  # ticks of one instant stay together, since their order counts
                if random.random() < 0.03:
                    stalls[symbol] = day, ts + random.randrange(120 * MINUTE), self._later(ts, day)
                stalled_day, last, refill = stalls.get(symbol, (None, 0, 0))
                late = self._later(ts, day) if random.random() < 0.04 else 0
                arrivals[symbol, ts] = refill if stalled_day == day and ts <= last < refill else late
            self.sent.append(tick | ({"arrived": arrivals[symbol, ts]} if arrivals[symbol, ts] else {}))
            self._facts.append(Fact(tick, arrivals[symbol, ts]))
            if random.random() < 0.02:
                self._add_bad_print(symbol, ts + 7 + len(self.sent), day)

    def _add_bad_print(self, symbol, ts, day):
        random = self._random
        tick = {"ts": ts, "symbol": symbol} | dict.fromkeys(("price", "bid", "ask"), random.choice((1, 60, 170)))
        arrived, cancelled = random.choice((ts, self._later(ts, day))), self._later(ts, day)
        if random.random() < 0.2:  # too late to count at all
            self.sent.append(tick | {"arrived": self._deadline(self._calendar.shift(day, 1)) + 60 * MINUTE})
            return
        self.sent += [
            tick | {"arrived": arrived},
            {"type": "cancel", "symbol": symbol, "from": ts, "to": ts, "ts": cancelled},
        ]
        self._facts.append(Fact(tick, arrived, cancelled))

    def _add_dated(self, row):
        random, price = self._random, next((key for key in ("close", "bid", "amount") if key in row), None)
        day = self._calendar.following(parse_date(row["date"])) if "date" in row else None
        if row.get("type") == "contract":
            self._add_notice(row)
            return
        if day not in self.days or {"ts", "pool", "index"} & row.keys() or random.random() < 0.75:
            self._send(row, 0)
            return
        noon = at(day, time(10), self._timezone)
        right, how = self._later(noon, day), random.choice(("late", "replaced", "withdrawn") if price else ("late",))
        if how != "late":
            row = row | ({"id": "a"} if "type" in row and how == "replaced" else {})
            wrong, gone = row | {price: Decimal(str(row[price])) * Decimal("1.2")}, right
            if how == "withdrawn":
                gone = random.randint(noon, right)
                what = row.get("type", "close" if price == "close" else "evaluation")
                self.sent.append(
                    {"type": "cancel", "what": what, "date": row["date"], "symbol": row["symbol"], "ts": gone}
                )
                self.sent.append(wrong | {"ts": right + 1})  # a feed that repeats itself
            self._send(wrong, 0, gone)
        self._send(row, right)

    def _add_notice(self, row):
        """At first it has a wrong date, which puts off the roll. It is corrected on the first day that this changes."""
        day, until = self._calendar.shift(row["date"], -9), 0  # the first on which an index has rolled
        if day in self.days:
            until = self._later(at(day, time(8), self._timezone), day)
            self._send(row | {"date": self._calendar.shift(row["date"], 20)}, 0, until)
        self._send(row, until)

    def _add_false_action(self, symbol, day, *, is_bond):
        splits = ({"type": "split", "ratio": 2}, {"type": "split", "ratio": "0.5"}, {"type": "delisting"})
        calls = ({"type": "call", "price": 90}, {"type": "default"})
        action = self._random.choice(calls if is_bond else (*splits, {"type": "dividend", "amount": 9999}))
        since = self._later(at(day, time(6), self._timezone), day) - 1
        since = min(since, at(day, time(12), self._timezone)) if "amount" in action else since
        row, until = action | {"date": day, "symbol": symbol, "id": "false"}, self._later(since, day)
        self._send(row, since, until)
        self.sent.append(
            {"type": "cancel", "what": row["type"], "date": day, "symbol": symbol, "id": "false", "ts": until}
        )

    def _send(self, row, since, until=NEVER):
        self.sent.append(row | ({"ts": since} if since else {}))
        self._facts.append(Fact(row, since, until))


def _is_tick(row):
    return "ts" in row and "date" not in row and "action" not in row


def _market(method, seed, random):
    """Its definitions and rows, the days on which things go wrong, and the earliest open."""
    if method in LEVERAGE:
        market = random_market(seed, guards=seed % 3 == 0, rule_books=method == "spot-leverage" or seed % 4 > 1)
        market.indices = [(keys, amendment) for keys, amendment in market.indices if keys["method"] == method]
        if not market.indices:
            return _market(method, seed + 1000, random)
        index = market.indices[0][0]["id"]
        decisions = [
            baskets.decision(action, index, at(market.days[2], time(hour, 10), "America/New_York"))
            for action, hour in (("suspend", 11), ("resume", 13))
        ]
        rows = [row for row in market.rows if seed % 2 or not ("rate" in row and "ts" in row)]
        return market.toml, rows + decisions, market.days[1:], time(9)
    case = CASES[method]
    first = case.days.index(case.needed_on) + random.choice((-1, 3))  # round a selection, or an adjustment
    days, rows = [parse_date(day) for day in case.days[first : first + 3]], case.rows()
    if method == "high-yield":
        rows += [{"type": "flat", "date": days[1], "symbol": "A"}] * (seed % 2) + [
            evaluation(str(days[0]), "other", 50)
        ]
        return case.toml, rows, days, case.opens
    currency = "USD" if method == "corporate-leverage" else "EUR"
    prices = baskets.US_PRICES | {f"CHF{currency}": 1}
    rows += [
        *baskets.closes(case.days[0], {"B": 50}, currency="CHF"),
        *baskets.closes("2024-01-10", {f"CHF{currency}": 1}),
    ]
    rows += [baskets.action("dividend", days[1], "A", amount=2), baskets.action("split", days[2], "C", ratio="1.1")]
    for day in days:
        for minute in sorted(random.sample(range(7 * 60, 23 * 60 + 30), 40)):
            symbol = random.choice(list(prices))
            fields = random.choice(("price", "bid", "ask")) if symbol.startswith("CHF") else "price"
            price = prices[symbol] * Decimal(random.randint(95, 105)) / 100
            rows.append(
                {"ts": at(day, time(minute // 60, minute % 60), case.timezone), "symbol": symbol, fields: price}
            )
    return case.toml.replace("3600", "1800"), rows, days, case.opens
