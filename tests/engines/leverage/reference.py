"""The leverage methodology again: one index, one instant at a time, in fractions, with none of the engine's code."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

import holidays

NYSE = holidays.financial_holidays("XNYS")
SECOND = 10**9
FIELDS = {"mean": ("price", "bid", "ask"), "mid": ("bid", "ask"), "last": ("price",)}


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


def defaults(keys):
    """For the keys that other rule books need."""
    method = keys["method"].partition("-")[0]
    return {
        "price": {"futures": "mean", "stock": "mid", "spot": "last"}[method],
        "rate_weight": 1 if method == "futures" else 1 - keys["leverage"],
        "rate_lag_days": 1,
        "fee_pct": 0,
        "day_basis": 360,
        "dividend": "reference",
        "restrike": "worst" if "threshold_pct" in keys else "none",
        "marks_in_window": True,
    }


def held(keys, day, rows=()):
    if keys["method"] != "futures-leverage":
        return keys["underlying"]
    given = {row["symbol"]: row["date"] for row in rows if row.get("type") == "contract"}
    for year in (day.year, day.year + 1):
        for month, code in enumerate("FGHJKMNQUVXZ", 1):
            symbol = f"{keys['underlying']}{code}{year % 100}"
            friday = [d for d in (date(year, month, n) for n in range(1, 22)) if d.weekday() == 4][2]
            notice = {
                "third-friday": friday if is_open(friday) else shift(friday, -1),
                "month-before": shift(date(year, month, 1), -1),
                "given": given.get(symbol),
            }[keys.get("notice", "third-friday")]
            if code in keys.get("contract_months", "HMUZ") and notice and shift(notice, -keys["roll_days"]) >= day:
                return symbol
    raise AssertionError


class Reference:
    """`keys` spells out all but the `defaults`; `amendment` is a day and its changes; `rows` are in order."""

    def __init__(self, keys, amendment, rows):
        self.first_keys, self.amendment, self.rows, self.messages = keys, amendment, rows, []
        self.closes = {(row["date"], row["symbol"]): Fraction(row["close"]) for row in rows if "close" in row}

    def keys(self, day):
        keys = self.first_keys | (self.amendment[1] if day >= self.amendment[0] else {})
        return defaults(keys) | keys

    def held(self, day):
        return held(self.keys(day), day, self.rows)

    def run(self, first_day, carry, last_day):
        self.carry, self.split_due = Fraction(carry), None
        self.close, day = self.closes[first_day, self.held(first_day)], first_day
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
            rolled = symbol != self.held(self.previous)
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
                    elif self.k["dividend"] == "price":
                        self.dividend += Fraction(row["amount"]) * (1 - self.pct("dividend_tax_pct"))
                    else:
                        price -= Fraction(row["amount"]) * (1 - self.pct("dividend_tax_pct"))
        return price

    def rate(self, now):
        if self.k["rate"] == "none":
            return {"rate": None, "date": self.rate_day}
        known = [r for r in self.rows if "rate" in r and r["date"] <= self.rate_day and r.get("ts", 0) <= now]
        return max(known, key=lambda row: row["date"])

    def level(self, now, extremes, price):
        """On `price`, or at the last extreme if there is none."""
        size, weight = Fraction(self.k["leverage"]), Fraction(self.k["rate_weight"])
        rate = Fraction(self.rate(now)["rate"] or 0) / 100
        if self.is_stock:
            yearly = weight * (rate + self.pct("rate_spread_pct")) + size * self.pct("borrow_pct", self.previous)
            cost = size * (size - 1) * self.pct("trading_cost_pct")
        else:
            yearly, cost = weight * rate - size * self.pct("spread_cost_pct"), 0
        financing = (yearly - self.pct("fee_pct")) * (self.day - self.previous).days / self.k["day_basis"]
        level, reference, dividend = self.carry, self.reference, self.dividend
        for extreme in extremes:
            move = (extreme + dividend) / reference - 1
            level = max(0, level * (1 + size * move - cost * abs(move) + financing))
            reference, financing, dividend = extreme, 0, 0
        if price is None:
            return level
        return max(0, level * (1 + size * ((price + dividend) / reference - 1) + financing))

    def barrier(self, extremes):
        factor = 1 + self.pct("threshold_pct") * (-1 if self.k["leverage"] > 0 else 1)
        return extremes[-1] * factor if extremes else self.reference * factor - self.dividend

    def beyond(self, now, extremes, price):
        if self.k["restrike"] == "none":
            return False
        crossed = price < self.barrier(extremes) if self.k["leverage"] > 0 else price > self.barrier(extremes)
        return crossed and self.level(now, extremes, None) > 0

    def shown_dividend(self, extremes):
        return {"dividend": rounded(self.dividend, 6)} if self.dividend and not extremes else {}

    def start_restrike(self, now, until, extremes, price):
        shown = {"price": rounded(price, 6), "reference": rounded([self.reference, *extremes][-1], 6)}
        shown |= {"until": text(until), **self.shown_dividend(extremes)}
        self.publish("restrike_start", now, n=len(extremes) + 1, **shown)

    def end_restrike(self, now, extremes):
        level = rounded(self.level(now, extremes, None), self.k["decimals"])
        self.publish("restrike_end", now, n=len(extremes), price=rounded(extremes[-1], 6), level=level)

    def one_day(self):
        k, day = self.k, self.day
        self.is_stock, symbol = k["method"] != "futures-leverage", self.held(day)
        self.rate_day, self.dividend = shift(day, -k["rate_lag_days"]), 0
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
                if "price" in row and now <= (fixing if k["method"] == "spot-leverage" else instant(day, "16:00")):
                    last_trade = Fraction(row["price"])
                for field in FIELDS[k["price"]]:
                    if row.get(field):
                        fields[field], set_at = Fraction(row[field]), now
            if len(fields) >= (2 if k["price"] == "mid" else 1):
                price = sum(fields.values()) / len(fields)
            if until is not None:
                extremes[-1] = (min if k["leverage"] > 0 else max)(extremes[-1], price)
            while until is None and price and opening <= now <= fixing and self.beyond(now, extremes, price):
                if k["restrike"] == "barrier":
                    self.start_restrike(now, now, extremes, price)
                    extremes.append(Fraction(rounded(self.barrier(extremes), 9)))
                    self.end_restrike(now, extremes)
                else:
                    until = min(now + k["window_s"] * SECOND, fixing)
                    self.start_restrike(now, until, extremes, price)
                    extremes.append(price)
                    todo = sorted({*todo, until} - {now})
            if until == now:
                until = None
                self.end_restrike(now, extremes)
            if now in marks and price and fixed is not None:
                self.publish("level", now, level=fixed, status="closed", price=rounded(self.close, 6))
            elif now in marks and price and (k["marks_in_window"] or not until):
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
            self.close = last_trade or self.reference - self.dividend
        elif symbol != self.held(self.previous):
            self.close = self.closes[self.previous, symbol]
        flags = ["beyond_barrier"] * self.beyond(now, extremes, self.close)
        flags += ["no_close"] * ((day, symbol) not in self.closes)
        flags += ["stale_rate"] * ((self.rate_day - self.rate(now)["date"]).days > 7)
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
            **self.shown_dividend([]),
        )
        if splits:
            self.publish("reverse_split", now, date=str(day), factor=k["split_factor"], level=carry)
        if not carry:
            self.publish("terminated", now, date=str(day), reason="zero")
        self.carry = Fraction(carry)
        return rounded(exact, k["decimals"])
