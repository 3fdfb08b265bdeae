"""A leverage index as the life cycle sees it."""

from collections.abc import Iterator, Sequence
from datetime import date
from fractions import Fraction

from engines.basics.errors import MissingData
from engines.basics.numbers import from_billionths
from engines.basics.times import SECOND
from engines.leverage import opening
from engines.leverage.day import PARTS, LeverageDay, LeverageStanding
from engines.leverage.fixing import fix, fixing_contents
from engines.leverage.terms import Instrument, LeverageTerms
from engines.method import doubts
from engines.method.doubts import Doubt
from engines.method.protocol import Context
from engines.method.rules import Content, Decided, Policy, Rules
from engines.model.events import Action, Close, Event, FirstNotice, Fixing, Rate
from engines.model.terms import Definition


class LeverageRules(Rules[LeverageStanding]):
    standing_type = LeverageStanding
    legacy = Policy(revised_by=(Close,), revises_in_catch_up=False, takes_early_decisions=False)
    definition: Definition[LeverageTerms]

    def __init__(self, definition: Definition[LeverageTerms], context: Context) -> None:
        super().__init__([definition])
        self.id, self._context, self._market = definition.id, context, context.market
        self.day: LeverageDay | None = None  # the latest that opened. It outlasts its fixing, for late news
        self.since = date.min  # it starts at its base level no earlier, but on its base date
        self.has_price = False  # whether its underlying has a live price. The engine keeps it up to date
        self.underlyings = {terms.underlying_key for terms in definition.versions()}

    def held(self, day: date) -> Instrument:
        return opening.held(self.definition, self._market, day)

    def first_day(self) -> date | None:
        """That of a given fixing, else the base date, else the first day with a close."""
        if fixing := self._market.fixings.get(self.id):
            return fixing.date
        if not any(map(self._market.has_closes, self.underlyings)):
            return None
        day = opening.first_day_with_close(self.definition, self._market, self.since)
        if day is None:
            opening.require_contract(self.definition, self._market, max(self._market.closes.last_days().values()))
        if day and (base_date := self.definition.terms.base_date) not in (None, day) and not self._context.rebase:
            raise MissingData(f"no fixing to start from, and no close for its base date {base_date}; see --rebase")
        return day

    def idle_reason(self, standing: LeverageStanding | None) -> str:
        terms, day = self.definition.terms, self.first_day()
        wanted = terms.stock or f"the {terms.underlying} contract that it holds"
        return f"starts on {day}" if day else f"no close of {wanted}"

    def open(self, before: LeverageStanding, day: date) -> None:
        known = self.day if self.day and self.day.date == day and self.day.previous is before else None
        if known and known.symbol != self.held(day).symbol:  # a First Notice Date has changed the contract
            known.is_unwatched, known = True, None
        if self._context.legacy and known:
            self._open_again_as_first_released(known)
            return
        try:
            if not self._context.legacy:
                opening.check_currencies(self._market, self.held(day).key, before.day, day)
            opened = opening.open_day(self.definition, self._market, before, day, known.last_close if known else None)
        except MissingData:
            if known and not known.is_fixed:
                known.is_unwatched = True  # no barrier is tested while it waits
            raise
        self.day = known.with_start_of(opened) if known else opened
        self.day.is_unwatched |= known is None or _restrikes_may_differ(known, self.day, self.definition.on(day))

    def fix(self, before: LeverageStanding | None, day: date, decided: Decided, again: bool) -> LeverageStanding:
        market = self._market
        if before is None and not again and (given := market.fixings.get(self.id)):
            return opening.from_fixing(self.definition, market, given)
        rescalings = [decision.factor for decision in decided.on(market, self.id, "rescale") if decision.factor]
        if before is None:
            return opening.from_base(self.definition, market, day, rescalings)
        assert self.day is not None
        suspended = market.was_suspended(self.id, decided.until)
        fixed = fix(self.day, self.definition.on(day), market, rescalings, suspended=suspended)
        self.day.is_fixed = True
        return fixed

    def fixing(
        self, index: str, before: LeverageStanding | None, after: LeverageStanding, *, last: bool
    ) -> list[Content]:
        if after.given:
            return []
        split_due = None if last and not self._context.legacy else after.split_due
        return fixing_contents(after, (after.day - before.day).days if before else 0, split_due)

    def ending(self, index: str, after: LeverageStanding) -> str | None:
        return after.ending

    def is_given(self, standing: LeverageStanding) -> bool:
        return standing.given

    def follows(self, key: str, day: date, before: LeverageStanding | None) -> bool:
        return key == self.held(day).key

    def doubts(self, before: LeverageStanding, day: date, *, closes: bool) -> Iterator[Doubt]:
        own, terms, market = self.day, self.definition.on(day), self._market
        assert own is not None
        symbol, key, seen = own.symbol, self.held(day).key, own.seen
        expected = own.reference - own.dividend if own.dividend else own.reference
        if seen.first:
            yield from doubts.jump(
                symbol, "first live price", Fraction(seen.first, PARTS), expected, terms.jump_doubt_pct
            )
        if closes and (close := market.closes.get(day, key)) is not None:
            yield from doubts.jump(symbol, "close", close, expected, terms.jump_doubt_pct)
            if seen.first:
                lowest, highest = Fraction(seen.lowest, PARTS), Fraction(seen.highest, PARTS)
                yield from doubts.close_off_market(symbol, close, lowest, highest, terms.close_doubt_pct)
        if seen.outside_for >= terms.stale_after_s * SECOND:
            trade, quote = from_billionths(seen.outside_trade), from_billionths(seen.outside_quote)
            yield doubts.stale_trade(symbol, trade, quote, seen.outside_for // SECOND)
        if actions := market.actions(key, before.day, day):
            yield from doubts.second_action(actions)
        yield from doubts.lost_on(market, (key,), day, terms.timezone)
        if own.is_inexact:
            yield doubts.late_data(symbol, day)

    def lacks_prices(self, before: LeverageStanding, day: date) -> str | None:
        symbol, key = self.held(day)
        # A replay may end with ticks that have no close, and none will come.
        if not (self._context.wait and key) or self._market.closes.last_days().get(key, date.min) >= day:
            return None
        return f"no close of {symbol} for {day}"

    def has_marks_due(self) -> bool:
        return self.has_price

    def final_at(self, following: date) -> int:
        return self.definition.hours(following).open + 1  # the barrier is tested only after the news of that instant

    def bearing(
        self, events: Sequence[Event], before: LeverageStanding | None, after: LeverageStanding
    ) -> Iterator[tuple[Event, bool]]:
        previous = self.definition.terms.business_days.shift(after.day, -1)
        for event in events:
            match event:
                case Close() if event.date <= after.day:
                    yield from self._bearing_of_close(event, after)
                case Action() if event.date <= after.day and not after.given:
                    yield event, event.date > previous
                case Rate() if before and event.symbol == (terms := self.definition.on(after.day)).rate:
                    yield from self._bearing_of_rate(event, after, terms.rate_day(previous))
                case FirstNotice() if not after.given and self.held(after.day).symbol != after.symbol:
                    yield event, True
                case Fixing() if event.date >= after.day and (event.date, event.level) != (after.day, after.level):
                    yield event, False

    def _bearing_of_close(self, close: Close, after: LeverageStanding) -> Iterator[tuple[Event, bool]]:
        """A close serves its own day's fixing, and after a roll or a given fixing the next day's reference price."""
        following = self.definition.next_day(close.date)
        is_own = close.symbol == self.held(close.date).key
        if not is_own and close.symbol != self.held(following).key:
            return
        if close.date < after.day:
            yield close, False
        elif is_own and not after.given:
            yield close, True
        elif self.day and self.day.date == following and close.close != self.day.last_close:
            yield close, False

    def _bearing_of_rate(self, rate: Rate, after: LeverageStanding, day: date | None) -> Iterator[tuple[Event, bool]]:
        """`day` is the latest date that the last fixing's rate may have."""
        if day is None or rate.date > day:
            return
        known = self._market.rate(rate.symbol, day)
        if known and known.date > rate.date:
            yield rate, False
        elif known != rate or rate.rate != after.rate or "stale_rate" in after.flags:
            yield rate, True

    def _open_again_as_first_released(self, day: LeverageDay) -> None:
        """In 0.1.0, news counted only until the fixing, and an impossible action was ignored."""
        if day.is_fixed:
            return
        try:
            opened = opening.open_day(self.definition, self._market, day.previous, day.date, day.last_close)
        except MissingData:
            return
        self.day = day.with_start_of(opened)


def _restrikes_may_differ(old: LeverageDay, new: LeverageDay, terms: LeverageTerms) -> bool:
    """The rate moves no barrier. It matters only if it decides whether a restrike reaches 0, which ends them."""
    if (old.reference, old.dividend) != (new.reference, new.dividend):
        return True
    if not old.restrikes or old.financing == new.financing:
        return False
    return any(bool(a.level) != bool(b.level) for a, b in zip(old.strikes(terms), new.strikes(terms), strict=True))
