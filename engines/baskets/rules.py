"""A long/short family as the life cycle sees it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import orjson

from engines.basics.calendars import ONE_DAY
from engines.basics.errors import MissingData
from engines.basics.numbers import check_level, from_billionths
from engines.baskets.arithmetic import readable
from engines.baskets.currencies import Spot
from engines.baskets.day import BasketDay
from engines.baskets.last_prices import LastPrices
from engines.baskets.listing import Listing
from engines.baskets.marks import Intraday
from engines.baskets.selection import Selection
from engines.baskets.standing import BasketStanding, Composition
from engines.baskets.terms import SIDES, BasketTerms, Review
from engines.baskets.trail import SILENT, Trail
from engines.method import doubts
from engines.method.doubts import Doubt
from engines.method.family import Content, Rules
from engines.method.protocol import Context
from engines.method.rules import Decided, Policy
from engines.model.events import Action, Close, Decision, Event, Member, Rate
from engines.model.messages import Alert
from engines.model.symbols import is_pair
from engines.model.terms import Definition


@dataclass
class Memory:
    """What a family keeps besides its standings."""

    doubled: dict[date, list[str]] = field(default_factory=dict)  # members that came twice at once
    selections: dict[str, str] = field(default_factory=dict)  # each side's latest table, as JSON
    roles: dict[str, str] = field(default_factory=dict)  # of every index that has been calculated
    pair_ticks: dict[str, Spot] = field(default_factory=dict)  # as they stood at the fixing of `pair_day`
    pair_day: date | None = None
    inexact: dict[date, str] = field(default_factory=dict)  # the days whose ticks fell short, each with a symbol


class FamilyRules(Rules[BasketStanding]):
    legacy = Policy(revised_by=(Close, Action, Member), repeats_sequels=False, ends_while_waiting=False)
    definition: Definition[BasketTerms]

    def __init__(
        self, definitions: Sequence[Definition[BasketTerms]], day_type: type[BasketDay[Any, Any]], context: Context
    ) -> None:
        super().__init__(definitions)
        self.day_type, self.standing_type, self.market = day_type, day_type.standing_type, context.market
        self._context, self._terms = context, self.definition.terms  # for the keys that cannot be amended
        self.listings = {d.id: Listing(d, context.numbers[d.id], self.market) for d in definitions}
        self.memory = Memory(roles={index: listing.role for index, listing in self.listings.items()})
        self.last_prices = LastPrices(context, self._terms.currency, self._terms.timezone)
        self._intraday: Intraday | None = None  # a cache
        self._pairs: tuple[int, list[str]] = 0, []  # a cache
        self._not_removed: list[Alert] = []

    def starts(self) -> list[Review]:
        """The reviews that have members, earliest first."""
        days = self.market.member_days(self._terms.pool)
        return [review for day in days if (review := self.definition.on(day).next_review(day)).selection == day]

    def first_day(self) -> date | None:
        """That of the base date's selection if it has members, else the first that has, where that is allowed."""
        starts, base = self.starts(), self._terms.base_date
        if start := next((review for review in starts if base in (None, review.adjustment)), None):
            return start.selection
        if starts and not self._context.rebase:
            raise _not_the_base_date(self._terms, starts[0].adjustment)
        return starts[0].selection if starts else None

    def idle_reason(self, standing: BasketStanding | None) -> str:
        pool = self._terms.pool
        if first := standing.orders()[0].selected if standing else self.first_day():
            adjustment = self.definition.on(first).next_review(first).adjustment
            return f"it starts with the closes of {adjustment} of the members of pool {pool}"
        if days := self.market.member_days(pool):
            following = self.definition.on(days[0]).next_review(days[0]).selection
            return f"pool {pool} has member rows for {days[0]}, but none for a selection day, such as {following}"
        return f"no member rows of pool {pool}"

    def note_members(self, events: Iterable[Event]) -> None:
        """A later row replaces an earlier one. Of two that come at one instant, neither is the later."""
        members = [event for event in events if isinstance(event, Member) and event.pool == self._terms.pool]
        if not members:
            return
        doubled = {(day, symbol) for day, symbols in self.memory.doubled.items() for symbol in symbols}
        seen: dict[tuple[date, str], Member] = {}
        for member in members:
            first = seen.setdefault(key := (member.date, member.symbol), member)
            if first is member or self.market.withdrawals.holds(first):
                doubled.discard(key)
            elif first != member or not self._context.wait:  # a feed may well deliver one row twice
                doubled.add(key)
        self.memory.doubled = {}
        for day, symbol in sorted(doubled):
            self.memory.doubled.setdefault(day, []).append(symbol)

    def open(self, before: BasketStanding, day: date) -> None:
        self._intraday = None
        if before.started:
            self.intraday(before, day)

    def intraday(self, before: BasketStanding, day: date) -> Intraday:
        if self._intraday is None or self._intraday.day.before is not before:
            self._intraday = Intraday(self.opened(before, day), self.last_prices)
        return self._intraday

    def opened(self, before: BasketStanding, day: date, trail: Trail = SILENT) -> BasketDay[Any, Any]:
        return self.day_type(before, day, self.definition.on(day), self.market, trail)

    def closed(self, before: BasketStanding | None, day: date, trail: Trail = SILENT) -> BasketDay[Any, Any]:
        done = self.opened(before or self.standing_type(day - ONE_DAY), day, trail)
        done.close(self._pairs_with_closes(), self._pair_ticks(day))
        return done

    def fix(self, before: BasketStanding | None, day: date, decided: Decided, again: bool) -> BasketStanding:
        done = self.closed(before, day)
        done.select()
        after: BasketStanding = done.standing
        if done.selections and (doubled := self.memory.doubled.get(day)):
            raise MissingData(f"{', '.join(doubled)} is a member of pool {self._terms.pool} twice on {day}")
        if after.started or any(order.effective <= day for order in after.orders()):
            self._remove(done)
        given = ((listing, self.market.set_levels.get((index, day))) for index, listing in self.listings.items())
        done.trade({each.role: level / each.scale(done.before) for each, level in given if level is not None})
        if "rebased" in after.flags and not self._context.rebase:
            raise _not_the_base_date(self._terms, day)
        for listing in self.listings.values() if after.started else ():
            check_level(after.levels[listing.role] * max(listing.scale(after), listing.scale(done.before)))
        after.compositions = {selection.side: self._composition(selection) for selection in done.selections}
        self.memory.selections |= {each.side: orjson.dumps(each.table).decode() for each in done.selections}
        self.memory.inexact = {each: symbol for each, symbol in self.memory.inexact.items() if each >= day}
        self.memory.pair_ticks, self.memory.pair_day = self._pair_ticks(day), day
        return after

    def fixing(self, index: str, before: BasketStanding | None, after: BasketStanding, *, last: bool) -> list[Content]:
        return self.listings[index].fixing(before, after) if after.started else []

    def composition(self, index: str, after: BasketStanding) -> list[Content]:
        if (chosen := after.compositions.get(self.listings[index].role)) is None:
            return []
        fields = {"date": after.day, "effective": chosen.effective, "symbols": chosen.symbols}
        return [("composition", fields | {"weights": chosen.weights} | chosen.figures)]

    def notices(self, after: BasketStanding) -> Iterable[Alert]:
        return self._not_removed

    def ending(self, index: str, after: BasketStanding) -> str | None:
        """No formula has a meaning once a basket is worthless."""
        needed = (*SIDES, self.listings[index].role)
        return "zero" if after.started and not all(after.levels[role] for role in needed) else None

    def follows(self, key: str, day: date, before: BasketStanding | None) -> bool:
        return before is not None and (key in before.prices or key in before.spots) and key not in before.delisted

    def doubts(self, before: BasketStanding, day: date, *, closes: bool) -> Iterator[Doubt]:
        opened, spelled = self.intraday(before, day), self.market.spelled
        terms, carried = opened.day.terms, opened.day.standing.prices
        listed = [symbol for symbol in carried if symbol not in before.delisted]
        found = opened.day.closes_of(listed) if closes else {}
        for symbol, close in found.items():
            yield from doubts.jump(spelled(symbol), "close", close, carried[symbol], terms.jump_doubt_pct)
        for symbol, *prices in self.last_prices.traded(listed, terms.fixes_at(day), opened.midnight):
            first, lowest, highest = map(from_billionths, prices)
            yield from doubts.jump(spelled(symbol), "first trade", first, carried[symbol], terms.jump_doubt_pct)
            if symbol in found:
                yield from doubts.close_off_market(
                    spelled(symbol), found[symbol], lowest, highest, terms.close_doubt_pct
                )
        yield from doubts.second_action(opened.day.actions)
        yield from doubts.lost_on(self.market, (*listed, *before.spots), day, terms.timezone)
        if day in self.memory.inexact:
            yield doubts.late_data(spelled(self.memory.inexact[day]), day)

    def lacks_prices(self, before: BasketStanding, day: date) -> str | None:
        last_closes = self.market.closes.last_days()
        if not before.started or any(last_closes.get(symbol, date.min) >= day for symbol in before.prices):
            return None
        return f"no component has a close for {day} or later"

    def final_at(self, following: date) -> int:
        return self.definition.hours(following).open

    def bearing(
        self, events: Sequence[Event], before: BasketStanding | None, after: BasketStanding
    ) -> Iterator[tuple[Event, bool]]:
        past = [
            event for event in events if isinstance(event, Close | Action | Member | Rate) and event.date <= after.day
        ]
        if not past:
            return
        terms, previous = self.definition.on(after.day), before.day if before else after.day - ONE_DAY
        held = after.prices.keys() | (before.prices.keys() if before else set())
        candidates = {member.symbol for member in self.market.members(terms.pool, after.day)}
        candidates |= before.symbols() if before else set()
        for event in past:
            latest = event.date > previous
            if isinstance(event, Member):
                if event.pool == terms.pool:
                    yield event, event.date == after.day
            elif isinstance(event, Rate):
                for day in terms.rate_days(event.symbol, previous, after.day):
                    if event.date <= day:
                        known = self.market.rate(event.symbol, day)
                        yield event, known is None or known.date <= event.date
            elif (
                event.symbol in held or is_pair(event.symbol, terms.currency) or (latest and event.symbol in candidates)
            ):
                yield event, latest

    def _pair_ticks(self, day: date) -> dict[str, Spot]:
        fixing = self.definition.hours(day).fixing
        if day == self.memory.pair_day and self.last_prices.history.at(fixing) is None:
            return self.memory.pair_ticks
        return self.last_prices.spots(fixing)

    def _composition(self, selection: Selection) -> Composition:
        weights = sorted((self.market.spelled(symbol), readable(w)) for symbol, w in selection.weights.items())
        return Composition(
            selection.review.adjustment, [symbol for symbol, _ in weights], [w for _, w in weights], selection.fields
        )

    def _remove(self, day: BasketDay[Any, Any]) -> None:
        """A removal from a basket's index is from that basket; from any other index, it is from both."""
        after, until = day.before.fixed_at, day.terms.fixes_at(day.date)
        removals: list[tuple[Decision, str]] = [
            (decision, role)
            for index, role in (self._built_in_roles | self.memory.roles).items()
            for decision in self.market.decisions(index, "remove", until)
            if (decision.ts or 0) > after
        ]
        self._not_removed = []
        for decision, role in sorted(removals, key=lambda removal: (removal[0].ts, removal[0].id)):
            symbol = decision.symbol or ""
            if not [side for side in ((role,) if role in SIDES else SIDES) if day.remove(side, symbol)]:
                text = f"{symbol} was not removed on {day.date}: it is no component, or the only one of value"
                self._not_removed.append(Alert("decision", decision.index or "", text))

    def _pairs_with_closes(self) -> list[str]:
        symbols = self.market.closes.last_days()
        if len(symbols) != self._pairs[0]:
            self._pairs = len(symbols), sorted(symbol for symbol in symbols if is_pair(symbol, self._terms.currency))
        return self._pairs[1]

    @cached_property
    def _built_in_roles(self) -> dict[str, str]:
        """So that a removal from a basket reaches a strategy that is calculated without it."""
        key, built_in = self._terms.engine_key(), (definition.terms for definition in self._context.built_in())
        return {
            terms.id: terms.role for terms in built_in if isinstance(terms, BasketTerms) and terms.engine_key() == key
        }


def _not_the_base_date(terms: BasketTerms, day: date) -> MissingData:
    return MissingData(
        f"the member rows of pool {terms.pool} allow a start on {day}, which is not the base date {terms.base_date}: "
        "supply the data from then on, start from a saved state, or allow it with --rebase"
    )
