"""The US 30 futures leverage rules in plain Python, shared by all peers.

It is written to be quick, as a careful user would write it. A tick only updates the `Tape` and is
compared with the nearest barriers, in floats. The 18 indices are visited at a mark, at a window's
end, or when the price is near a barrier or an extreme; barriers and fixings are then exact.
"""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime
from fractions import Fraction
from typing import Any

from dated import SECOND, Day, Run, business_day

Message = dict[str, Any]
Event = dict[str, Any]

INTERVAL, WINDOW, STALE_AFTER = 15 * SECOND, 600 * SECOND, 300 * SECOND
NEVER = 2**63 - 1
NO_LIMIT = 1e300  # not infinity, which JSON cannot hold
FLOAT_MARGIN = 1e-12
SHORTS_PAY_SPREAD_FROM = date(2019, 1, 28)

# Leverage: threshold in percent, spread cost in basis points (guideline, section 4.3).
TERMS = {
    2: (45, 40),
    4: (21, 40),
    5: (17, 40),
    6: (14, 40),
    8: (10, 40),
    10: (8, 40),
    12: (7, 50),
    15: (6, 60),
    16: (5, 60),
}


def half_up(value: Fraction, places: int) -> Fraction:
    return Fraction(math.floor(value * 10**places + Fraction(1, 2)), 10**places)


def shown(value: Fraction, places: int = 6) -> float:
    return float(half_up(value, places))


def rfc3339(ts: int) -> str:
    seconds, nanoseconds = divmod(ts, SECOND)
    fraction = f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}{fraction}Z"


@dataclass(slots=True)
class Tape:
    """All that changes with a tick. A price of 0 is not known yet."""

    due: int  # the next instant at which the indices need a visit
    low: float = -NO_LIMIT  # between low and high, a price changes no index's state
    high: float = NO_LIMIT
    ts: int = 0
    trade: float = 0.0
    bid: float = 0.0
    ask: float = 0.0
    price: float = 0.0

    def apply(self, tick: Event) -> None:
        get = tick.get
        self.trade = trade = get("price") or self.trade
        self.bid = bid = get("bid") or self.bid
        self.ask = ask = get("ask") or self.ask
        self.ts = tick["ts"]
        known = 3 if trade and bid and ask else bool(trade) + bool(bid) + bool(ask) or 1
        self.price = price = (trade + bid + ask) / known
        if not self.low < price < self.high:
            self.due = self.ts  # visited once time moves on, so that all ticks of this instant count

    def exact_price(self) -> Fraction:
        known = [Fraction(str(value)) for value in (self.trade, self.bid, self.ask) if value]
        return sum(known, Fraction()) / len(known)


class Index:
    def __init__(self, start: dict[str, str]) -> None:
        self.id = start["index"]
        size = int(self.id.removeprefix(".SOYMF")[:-1])
        self.sign = 1 if self.id.endswith("L") else -1
        self.leverage = self.sign * size
        self.threshold = Fraction(TERMS[size][0], 100)
        self.spread = Fraction(TERMS[size][1], 10_000)
        self.carry = Fraction(start.get("carry") or start["level"])
        self.split_due = start.get("split_due") or None
        self._schedule_split(date.fromisoformat(start["date"]))

    def start_day(self, day: Day) -> None:
        spread = self.spread * (self.sign if day.date >= SHORTS_PAY_SPREAD_FROM else 1)
        self.seq = self.restrikes = 0
        self.until = NEVER
        self._strike(self.carry, day.reference, (day.rate / 100 - self.leverage * spread) * day.days / 360)

    def _strike(self, base: Fraction, reference: Fraction, financing: Fraction) -> None:
        self.base, self.reference, self.financing = base, reference, financing
        self.barrier = reference * (1 - self.sign * self.threshold)
        self._watch(self.barrier if base else None, base, reference, financing)

    def _watch(self, limit: Fraction | None, base: Fraction, reference: Fraction, financing: Fraction) -> None:
        """Keep floats of the price that matters next, and of the level as a straight line in the price."""
        self.limit = float(limit) * (1 + self.sign * FLOAT_MARGIN) if limit else -self.sign * NO_LIMIT
        self.intercept = float(base * (1 - self.leverage + financing))
        self.slope = float(base * self.leverage / reference)

    def _exact_level(self, price: Fraction) -> Fraction:
        return max(Fraction(), self.base * (1 + self.leverage * (price / self.reference - 1) + self.financing))

    def _beyond(self, price: Fraction, limit: Fraction) -> bool:
        return price < limit if self.sign > 0 else price > limit

    def _message(self, kind: str, stamp: str, **fields: object) -> Message:
        self.seq += 1
        return {"type": kind, "index": self.id, "ts": stamp, "seq": self.seq, **fields}

    def observe(self, price: Fraction, now: int, stamp: str, day: Day, out: list[Message]) -> None:
        if self.until == NEVER:
            if not self.base or not self._beyond(price, self.barrier):
                return
            self.restrikes += 1
            self.until = min(now + WINDOW, day.fixing)
            fields = {"price": shown(price), "reference": shown(self.reference), "until": rfc3339(self.until)}
            out.append(self._message("restrike_start", stamp, n=self.restrikes, **fields))
        elif not self._beyond(price, self.extreme):
            return
        self.extreme: Fraction = price
        self._watch(price, self._exact_level(price), price, Fraction())

    def end_window(self, stamp: str) -> Message:
        self.until = NEVER
        self._strike(self._exact_level(self.extreme), self.extreme, Fraction())
        fields = {"price": shown(self.extreme), "level": shown(self.base, 2)}
        return self._message("restrike_end", stamp, n=self.restrikes, **fields)

    def mark(self, price: float, price_shown: float, status: str, stamp: str) -> Message:
        self.seq += 1
        level = self.intercept + self.slope * price
        return {
            "type": "level",
            "index": self.id,
            "ts": stamp,
            "seq": self.seq,
            "level": int(level * 100 + 0.5) / 100 if level > 0 else 0.0,
            "price": price_shown,
            "status": status if self.until == NEVER else "observing",
        }

    def _schedule_split(self, today: date) -> None:
        if 0 < self.carry < 10 and not self.split_due:
            self.split_due = business_day(today, 10).isoformat()

    def fix(self, day: Day, symbol: str, stamp: str, out: list[Message]) -> None:
        today = day.date.isoformat()
        self.carry = level = half_up(self._exact_level(day.close), 2)
        splits = level > 0 and self.split_due == today
        if splits:
            self.carry, self.split_due = level * 100, None
        self._schedule_split(day.date)
        missed = ["beyond_barrier"] if self.base and self._beyond(day.close, self.barrier) else []
        fixing = self._message(
            "fixing",
            stamp,
            date=today,
            level=float(level),
            carry=float(self.carry),
            symbol=symbol,
            close=shown(day.close),
            reference=shown(day.reference),
            rate=float(day.rate),
            days=day.days,
            restrikes=self.restrikes,
            flags=[*missed, *day.flags],
            split_due=self.split_due,
            rev=0,
        )
        out.append(fixing)
        if splits:
            out.append(self._message("reverse_split", stamp, date=today, factor=100, level=float(self.carry)))
        if not level:
            out.append(self._message("terminated", stamp, date=today, reason="zero"))


class Family:
    """The indices and their schedule: all that does not change with a tick."""

    def __init__(self, run: Run) -> None:
        self.symbol = run.symbol
        self.days = list(run.days)
        self.indices = [Index(run.starts[name]) for name in sorted(run.starts)]
        self.next_mark = 0  # 0 between a fixing and the midnight that starts the next Business Day

    def new_tape(self) -> Tape:
        return Tape(due=self.days[0].midnight - 1)

    def advance(self, tape: Tape, before: int) -> list[Message]:
        """Return the messages of all instants earlier than `before`."""
        out: list[Message] = []
        while tape.due < before:
            if self.next_mark:
                self._visit(tape, out)
            else:
                self._start_day(tape)
        return out

    def _start_day(self, tape: Tape) -> None:
        tape.trade = tape.bid = tape.ask = tape.price = 0.0
        tape.due = self.next_mark = self.days[0].open
        self.indices = [index for index in self.indices if index.carry]
        for index in self.indices:
            index.start_day(self.days[0])

    def _visit(self, tape: Tape, out: list[Message]) -> None:
        now, day, price = tape.due, self.days[0], tape.price
        stamp, price_shown = rfc3339(now), round(price, 6)
        status = "stale" if now - tape.ts > STALE_AFTER else "live"
        is_mark = now == self.next_mark
        if is_mark:
            self.next_mark += INTERVAL
        due, low, high = self.next_mark, -NO_LIMIT, NO_LIMIT
        for index in self.indices:
            if price and (price <= index.limit if index.sign > 0 else price >= index.limit):
                index.observe(tape.exact_price(), now, stamp, day, out)
            if index.until == now:
                out.append(index.end_window(stamp))
            if is_mark and price:
                out.append(index.mark(price, price_shown, status, stamp))
            if now == day.fixing:
                index.fix(day, self.symbol, stamp, out)
            if index.until < due:
                due = index.until
            if index.sign > 0 and index.limit > low:
                low = index.limit
            elif index.sign < 0 and index.limit < high:
                high = index.limit
        if now == day.fixing:
            del self.days[0]
            self.next_mark = 0
            due, low, high = self.days[0].midnight - 1 if self.days else NEVER, -NO_LIMIT, NO_LIMIT
        tape.due, tape.low, tape.high = due, low, high


class Calculator:
    """A tape and its family, for the peers that keep both in memory."""

    def __init__(self, run: Run) -> None:
        self.symbol = run.symbol
        self.family = Family(run)
        self.tape = self.family.new_tape()

    def on_tick(self, tick: Event) -> list[Message] | None:
        tape = self.tape
        messages = self.family.advance(tape, tick["ts"]) if tick["ts"] > tape.due else None
        if tick.get("symbol") == self.symbol:
            tape.apply(tick)
        return messages

    def finish(self) -> list[Message]:
        return self.family.advance(self.tape, NEVER)
