"""The leverage methodology again: one index, one instant at a time, in fractions, with none of the engine's code."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

import holidays

NYSE = holidays.financial_holidays("XNYS")
SECOND = 10**9


def rounded(value, places):
    return Decimal(floor(value * 10**places + Fraction(1, 2))).scaleb(-places)


def is_open(day):
    return day.weekday() < 5 and day not in NYSE


def shift(day, count):
    for _ in range(abs(count)):
        day += timedelta(1 if count > 0 else -1)
        while not is_open(day):
            day += timedelta(1 if count > 0 else -1)
    return day


def instant(day, clock):
    return (
        int(datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo("America/New_York")).timestamp()) * SECOND
    )


def text(ts):
    return f"{datetime.fromtimestamp(ts // SECOND, UTC):%FT%T}" + f".{ts % SECOND:09}".rstrip("0").rstrip(".") + "Z"


def held(keys, day):
    if keys["method"] == "stock-leverage":
        return keys["underlying"]
    for year in (day.year, day.year + 1):
        for month, code in zip((3, 6, 9, 12), "HMUZ", strict=True):
            friday = [d for d in (date(year, month, n) for n in range(1, 22)) if d.weekday() == 4][2]
            if shift(friday if is_open(friday) else shift(friday, -1), -keys["roll_days"]) >= day:
                return f"{keys['underlying']}{code}{year % 100}"
    raise AssertionError


class Reference:
    """`keys` spells out every key; `amendment` is a day and the keys that change; `rows` are events, in order."""

    def __init__(self, keys, amendment, rows):
        self.first_keys, self.amendment, self.rows, self.messages = keys, amendment, rows, []
        self.closes = {(row["date"], row["symbol"]): Fraction(row["close"]) for row in rows if "close" in row}

    def keys(self, day):
        return self.first_keys | (self.amendment[1] if day >= self.amendment[0] else {})

    def run(self, first_day, carry, last_day):
        self.carry, self.split_due = Fraction(carry), None
        self.close, day = self.closes[first_day, held(self.keys(first_day), first_day)], first_day
        while day < last_day and self.carry:
            self.previous, day = day, shift(day, 1)
            self.day, self.k, self.seq = day, self.keys(day), 0
            self.one_day()
        return self.messages

    def publish(self, kind, ts, **fields):
        self.seq += 1
        self.messages.append({"type": kind, "index": self.k["id"], "ts": text(ts), "seq": self.seq, **fields})

    def pct(self, key, day=None):
        return Fraction(self.keys(day or self.day)[key]) / 100

    def reference_price(self, symbol):
        if not self.is_stock:
            rolled = symbol != held(self.keys(self.previous), self.previous)
            return (
                self.closes[self.previous, symbol] * (1 + self.pct("roll_fee_pct", self.previous))
                if rolled
                else self.close
            )
        price = self.close
        for kind in ("split", "rights", "dividend"):
            for row in self.rows:
                if row.get("type") == kind and self.previous < row["date"] <= self.day:
                    if kind == "split":
                        price /= Fraction(row["ratio"])
                    elif kind == "rights":
                        price = (price + Fraction(row["price"]) * Fraction(row["ratio"])) / (1 + Fraction(row["ratio"]))
                    else:
                        price -= Fraction(row["amount"]) * (1 - self.pct("dividend_tax_pct"))
        return price

    def rate(self, now):
        known = [r for r in self.rows if "rate" in r and r["date"] <= self.previous and r.get("ts", 0) <= now]
        return max(known, key=lambda row: row["date"])

    def level(self, now, extremes, price):
        """On `price`, or at the last extreme if there is none."""
        size, rate = Fraction(self.k["leverage"]), Fraction(self.rate(now)["rate"]) / 100
        if self.is_stock:
            yearly = (1 - size) * (rate + self.pct("rate_spread_pct")) + size * self.pct("borrow_pct", self.previous)
            cost = size * (size - 1) * self.pct("trading_cost_pct")
        else:
            yearly, cost = rate - size * self.pct("spread_cost_pct"), 0
        level, reference, financing = self.carry, self.reference, yearly * (self.day - self.previous).days / 360
        for extreme in extremes:
            move = extreme / reference - 1
            level, reference, financing = max(0, level * (1 + size * move - cost * abs(move) + financing)), extreme, 0
        return level if price is None else max(0, level * (1 + size * (price / reference - 1) + financing))

    def beyond(self, now, extremes, price):
        ratio = price / (extremes[-1] if extremes else self.reference)
        crossed = (
            ratio < 1 - self.pct("threshold_pct") if self.k["leverage"] > 0 else ratio > 1 + self.pct("threshold_pct")
        )
        return crossed and self.level(now, extremes, None) > 0

    def one_day(self):
        k, day = self.k, self.day
        self.is_stock, symbol = k["method"] == "stock-leverage", held(k, day)
        self.reference = self.reference_price(symbol)
        opening, fixing, last = (instant(day, k[key]) for key in ("open", "fixing", "last"))
        marks, ticks = set(range(opening, last + 1, k["interval_s"] * SECOND)), {}
        for row in self.rows:
            if "date" not in row and row["symbol"] == symbol and instant(day, "00:00") <= row["ts"] <= fixing:
                ticks.setdefault(row["ts"], []).append(row)
        todo = sorted({*ticks, *marks, fixing})
        fields, price, set_at, last_trade, extremes, until, fixed = {}, None, 0, None, [], None, None
        while todo:
            now = todo.pop(0)
            for row in ticks.get(now, ()):
                if "price" in row and now <= instant(day, "16:00"):
                    last_trade = Fraction(row["price"])
                for field in ("bid", "ask") if self.is_stock else ("price", "bid", "ask"):
                    if row.get(field):
                        fields[field], set_at = Fraction(row[field]), now
            if len(fields) >= (2 if self.is_stock else 1):
                price = sum(fields.values()) / len(fields)
            if until is not None:
                extremes[-1] = (min if k["leverage"] > 0 else max)(extremes[-1], price)
            elif price and opening <= now <= fixing and self.beyond(now, extremes, price):
                until, reference = min(now + k["window_s"] * SECOND, fixing), [self.reference, *extremes][-1]
                extremes.append(price)
                todo = sorted({*todo, until} - {now})
                shown = {"price": rounded(price, 6), "reference": rounded(reference, 6)}
                self.publish("restrike_start", now, n=len(extremes), **shown, until=text(until))
            if until == now:
                until, level = None, rounded(self.level(now, extremes, None), k["decimals"])
                self.publish("restrike_end", now, n=len(extremes), price=rounded(extremes[-1], 6), level=level)
            if now in marks and price and fixed is not None:
                self.publish("level", now, level=fixed, status="closed", price=rounded(self.close, 6))
            elif now in marks and price:
                status = "observing" if until else "stale" if now - set_at > k["stale_after_s"] * SECOND else "live"
                level = rounded(self.level(now, extremes, price), k["decimals"])
                self.publish("level", now, level=level, status=status, price=rounded(price, 6))
            if now == fixing:
                fixed = self.fix(now, symbol, extremes, last_trade)
                if not self.carry:
                    return

    def fix(self, now, symbol, extremes, last_trade):
        k, day = self.k, self.day
        if (day, symbol) in self.closes:
            self.close = self.closes[day, symbol]
        elif self.is_stock:
            self.close = last_trade or self.reference
        elif symbol != held(self.keys(self.previous), self.previous):
            self.close = self.closes[self.previous, symbol]
        flags = ["beyond_barrier"] * self.beyond(now, extremes, self.close)
        flags += ["no_close"] * ((day, symbol) not in self.closes)
        flags += ["stale_rate"] * ((self.previous - self.rate(now)["date"]).days > 7)
        exact = self.level(now, extremes, self.close)
        carry = rounded(exact, k["carry_decimals"])
        splits = bool(carry) and self.split_due == day
        if splits:
            carry, self.split_due = carry * k["split_factor"], None
        if 0 < carry < k["split_below"] and not self.split_due:
            self.split_due = shift(day, k["split_delay_days"])
        self.publish(
            "fixing",
            now,
            date=str(day),
            level=rounded(exact, k["decimals"]),
            carry=carry,
            symbol=symbol,
            close=rounded(self.close, 6),
            reference=rounded(self.reference, 6),
            rate=self.rate(now)["rate"],
            days=(day - self.previous).days,
            restrikes=len(extremes),
            flags=flags,
            split_due=str(self.split_due) if self.split_due and carry else None,
            rev=0,
        )
        if splits:
            self.publish("reverse_split", now, date=str(day), factor=k["split_factor"], level=carry)
        if not carry:
            self.publish("terminated", now, date=str(day), reason="zero")
        self.carry = Fraction(carry)
        return rounded(exact, k["decimals"])
