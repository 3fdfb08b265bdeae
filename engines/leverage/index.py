"""One leverage index from its start to its end: all that happens to it other than ticks and marks."""

from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction

from engines.basics import stored
from engines.basics.numbers import half_up, shown_price
from engines.basics.times import NEVER, rfc3339
from engines.leverage import opening
from engines.leverage.day import PARTS, Fixed, LeverageDay, Restrike
from engines.leverage.fixing import fix, fixing_messages
from engines.leverage.opening import Lack
from engines.leverage.terms import Hours, LeverageTerms
from engines.method.protocol import Context
from engines.model.events import Close, Decision
from engines.model.messages import Alert, Message
from engines.model.terms import Definition


@dataclass(slots=True)
class Saved:
    fixed: Fixed | None
    day: LeverageDay | None
    start: date | None
    since: date
    waiting: str


class Index:
    def __init__(self, definition: Definition[LeverageTerms], slot: int, context: Context) -> None:
        self.definition, self.id, self.slot, self._context = definition, definition.id, slot, context
        self.fixed: Fixed | None = None  # the last fixing
        self.day: LeverageDay | None = None  # the latest day that opened. It outlasts its fixing, for a late close
        self.start: date | None = None  # before the first fixing: the day that it will have
        self.since = date.min  # it starts at its base level no earlier, but on its base date
        self.waiting = ""  # what it lacks
        self.end = NEVER

    @property
    def terms(self) -> LeverageTerms:
        """Those of `day`."""
        return self.definition.on(self.day.date) if self.day else self.definition.terms

    @property
    def is_open(self) -> bool:
        return self.day is not None and self.fixed is not None and self.fixed.date < self.day.date

    @property
    def ended(self) -> str | None:
        return self.fixed.ended if self.fixed else None

    @property
    def next_day(self) -> date | None:
        """The day of the next fixing."""
        return self.definition.terms.business_days.shift(self.fixed.date, 1) if self.fixed else self.start

    def hours(self, day: date) -> Hours:
        return self.definition.on(day).hours(day)

    def due(self, *, retry: bool = False) -> int:
        """When it next needs attention. Unless it is to `retry`, an index that waits needs news first."""
        waits = self.waiting and not retry
        if self.ended or (day := self.next_day) is None or (waits and self._context.wait):
            return NEVER
        if self.is_open and self.day and self.day.window:
            return self.day.window.until
        hours = self.hours(day)
        return hours.fixing if self.is_open or waits or self.fixed is None else hours.open

    def plan_start(self, has_closes: bool) -> None:
        """Choose the first fixing: a given one, else the base date's, else that of the first day with a close."""
        market, base_date = self._context.market, self.definition.terms.base_date
        if fixing := market.fixings.get(self.id):
            self.fixed, self.start = None, fixing.date
        elif has_closes:
            self.start = opening.first_day_with_close(self.definition, market, self.since)
            if self.start and base_date not in (None, self.start) and not self._context.rebase:
                self.start = None
                self._wait(f"no fixing to start from, and no close for its base date {base_date}; see --rebase")

    def proceed(self, now: int, has_price: bool) -> None:
        """Start, catch up on days whose Fixing Time has passed, and open today, as far as each is due."""
        try:
            if self.fixed is None and self.start and self.hours(self.start).fixing <= now:
                self._begin(self.start)
            while self.fixed and not self.ended and (day := self.next_day) and self.hours(day).open <= now:
                hours = self.hours(day)
                if self.waiting and has_price and now > hours.open and not self._context.wait:
                    self._wait(self.waiting)  # even if it has come, marks have been missed
                if not self.is_open:
                    self._open(self.fixed, day, overdue=hours.fixing < now)
                self._stop_waiting()
                if now <= hours.fixing or self.end < hours.fixing:
                    break
                self.fix(hours.fixing)
                now = min(now, self.end)
        except Lack as lack:
            self._lacks(str(lack), now)

    def update(self) -> bool:
        """Take a rate or corporate action that became known during the day. Returns whether levels change."""
        if self.day is None or not self.is_open:
            return False
        day = self.day
        try:
            new = opening.open_day(self.definition, self._context.market, day.previous, day.date, day.last_close)
        except Lack as lack:
            self._context.missing(self.id, f"{lack}; the action is ignored")
            return False
        self.day = replace(new, restrikes=day.restrikes)
        return (new.reference, new.financing) != (day.reference, day.financing)

    def begin_restrike(self, restrike: Restrike) -> None:
        assert self.day is not None
        reference = self.day.strike(self.terms).reference
        self.day.restrikes.append(restrike)
        fields = {
            "n": len(self.day.restrikes),
            "price": shown_price(Fraction(restrike.price, PARTS)),
            "reference": shown_price(reference),
            "until": rfc3339(restrike.until),
        }
        self._context.out.messages.append(Message("restrike_start", self.id, restrike.ts, self.day.date, fields))

    def end_restrike(self, restrike: Restrike) -> None:
        assert self.day is not None
        restrike.observing = False
        strike = self.day.strike(self.terms)
        level = half_up(strike.level, self.terms.decimals)
        fields = {"n": len(self.day.restrikes), "price": shown_price(strike.reference), "level": level}
        self._context.out.messages.append(Message("restrike_end", self.id, restrike.until, self.day.date, fields))

    def fix(self, ts: int) -> None:
        """Publish the fixing of `day`, for the first time or again."""
        assert self.day is not None
        self.fixed, splits = fix(self.day, self.definition, self._context.market)
        self._context.out.messages += fixing_messages(self.id, ts, self.fixed, self.day, splits)

    def revise(self, now: int) -> bool:
        """Publish the last fixing again if its close has come, or changed, before the next open."""
        fixed, market = self.fixed, self._context.market
        if fixed is None or fixed.given or self.is_open or (following := self.next_day) is None:
            return False
        close = market.closes.get(fixed.date, fixed.symbol)
        if close is None or (close == fixed.close and "no_close" not in fixed.flags):
            return False
        if now > self.hours(following).open:
            return False
        if self.day is None:
            self._publish_base(fixed.date, now)
        else:
            self.fix(now)
        return True

    def note_late(self, close: Close, now: int) -> None:
        """Say so if a close that a published number rests on has changed too late to count."""
        fixed = self.fixed
        if fixed is None or close.date > fixed.date or (following := self.next_day) is None:
            return
        if close.date == fixed.date and (
            now <= self.hours(following).open or self.waiting or fixed.close == close.close
        ):
            return
        day = self.definition.terms.business_days.shift(close.date, 1)
        if close.symbol in (self.definition.on(close.date).symbol(close.date), self.definition.on(day).symbol(day)):
            self.too_late(f"the close of {close.symbol} for {close.date}")

    def too_late(self, what: str) -> None:
        text = f"{what} came too late and changes nothing; restate to correct what was published"
        self._context.out.alerts.append(Alert("too_late", self.id, text))

    def decide(self, decision: Decision, now: int) -> None:
        """Decisions act at a fixing, but an index that cannot reach one can still be terminated."""
        if decision.action == "terminate" and self.waiting and self.fixed and not self.ended:
            self.fixed, self.waiting = replace(self.fixed, ended="decision", given=True), ""
            fields = {"date": self.fixed.date, "reason": "decision"}
            self._context.out.messages.append(Message("terminated", self.id, now, self.fixed.date, fields))

    def snapshot(self) -> stored.JsonObject:
        state: stored.JsonObject = stored.dump(Saved(self.fixed, self.day, self.start, self.since, self.waiting))
        return state

    def restore(self, state: stored.JsonObject) -> None:
        saved = stored.load(Saved, state)
        self.fixed, self.day, self.start = saved.fixed, saved.day, saved.start
        self.since, self.waiting = saved.since, saved.waiting

    def _begin(self, day: date) -> None:
        if fixing := self._context.market.fixings.get(self.id):
            self.fixed = opening.from_fixing(self.definition, self._context.market, fixing)
        else:
            self._publish_base(day, self.hours(day).fixing)
            if (base_date := self.definition.terms.base_date) not in (None, day):
                text = (
                    f"starts at its base level on {day}: there is no fixing, and no close for its base date {base_date}"
                )
                self._context.out.alerts.append(Alert("rebased", self.id, text))
        self._stop_waiting()

    def _publish_base(self, day: date, ts: int) -> None:
        self.fixed = opening.from_base(self.definition, self._context.market, day)
        self._context.out.messages += fixing_messages(self.id, ts, self.fixed, None, [])

    def _open(self, previous: Fixed, day: date, *, overdue: bool) -> None:
        market = self._context.market
        opened = opening.open_day(self.definition, market, previous, day)
        # History may still be arriving, and only a later close shows that this day has none.
        if overdue and self._context.wait and market.closes.last_days().get(opened.symbol, date.min) < day:
            raise Lack(f"no close of {opened.symbol} for {day}, which it must catch up on")
        self.day = opened

    def _lacks(self, text: str, now: int) -> None:
        day = self.next_day
        if self._context.wait or day is None or now >= self.hours(day).fixing:
            self._wait(text)
        else:
            self.waiting = text  # in a replay, it may yet become known before any level needs it

    def _wait(self, text: str) -> None:
        if text != self.waiting or not self._context.wait:
            self._context.missing(self.id, text)
        self.waiting = text

    def _stop_waiting(self) -> None:
        if self.waiting and self._context.wait:
            text = "has its data and goes on; no barrier was tested while it waited"
            self._context.out.alerts.append(Alert("resumed", self.id, text))
        self.waiting = ""
