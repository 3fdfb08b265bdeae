"""A family's course from fixing to fixing: what it has published, and when it may do a day again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Literal

import orjson

from engines.basics import stored
from engines.basics.errors import MissingData
from engines.basics.times import BEGINNING, NEVER
from engines.baskets.currencies import Spot, is_pair
from engines.baskets.day import BasketDay
from engines.baskets.listing import Listing
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import SIDES, BasketTerms
from engines.baskets.trail import SILENT, Trail
from engines.catalog.definitions import built_in
from engines.method.protocol import Context
from engines.model.events import Decision, Member
from engines.model.messages import Alert, Message
from engines.model.terms import Definition


@dataclass
class Record:
    """What a snapshot holds besides the two books and the tape."""

    published: dict[str, dict[str, str]] = field(default_factory=dict)  # the last day's fields, by index and type
    published_at: int = BEGINNING  # the instant of the last day's latest message
    pair_ticks: dict[str, Spot] = field(default_factory=dict)  # as they stood at that day's fixing
    final_at: int = BEGINNING  # from then on that day is not done again
    revise: bool = False  # whether it has to be
    doubled: dict[date, list[str]] = field(default_factory=dict)  # members that came twice at once
    selections: dict[str, str] = field(default_factory=dict)  # each side's latest table, as JSON
    roles: dict[str, str] = field(default_factory=dict)  # of every index that has been calculated
    lacks: str = ""  # what it waits for


class Family:
    def __init__(
        self, definitions: Sequence[Definition[BasketTerms]], day_type: type[BasketDay[Any, Any]], context: Context
    ) -> None:
        self.definition, self.day_type, self._context = definitions[0], day_type, context
        self.market = context.market
        self.listings = [Listing(d, context.numbers[d.id], self.market) for d in definitions]
        self.before: BasketStanding | None = None  # the standing that the last day started from
        self.standing: BasketStanding | None = None  # from the first selection on
        self.record = Record(roles={listing.id: listing.role for listing in self.listings})
        self._pairs: list[str] = []
        self._symbols_seen = 0

    def running(self) -> list[Listing]:
        return [listing for listing in self.listings if not (self.standing and listing.ended(self.standing))]

    def alert(self, kind: Literal["rebased", "resumed", "too_late"], text: str) -> None:
        self._context.out.alerts.extend(Alert(kind, listing.id, text) for listing in self.running())

    def open(self, before: BasketStanding, day: date, trail: Trail = SILENT) -> BasketDay[Any, Any]:
        return self.day_type(before, day, self.definition.on(day), self.market, trail)

    def closed(
        self, before: BasketStanding, day: date, ticks: dict[str, Spot], trail: Trail = SILENT
    ) -> BasketDay[Any, Any]:
        opened = self.open(before, day, trail)
        opened.close(self._pairs_with_closes(), ticks)
        return opened

    def note_members(self, members: Sequence[Member]) -> None:
        """A later row replaces an earlier one. Of two that come at one instant, neither is the later."""
        doubled = {(day, symbol) for day, symbols in self.record.doubled.items() for symbol in symbols}
        seen: dict[tuple[date, str], Member] = {}
        for member in members:
            first = seen.setdefault(key := (member.date, member.symbol), member)
            if first is member:
                doubled.discard(key)
            elif first != member or not self._context.wait:  # a feed may well deliver one row twice
                doubled.add(key)
        self.record.doubled = {}
        for day, symbol in sorted(doubled):
            self.record.doubled.setdefault(day, []).append(symbol)

    def fix(self, before: BasketStanding, day: date, ticks: dict[str, Spot], now: int) -> None:
        """Finish the day after a standing. `now` is later than its fixing time if the family is catching up."""
        done = self._finished(before, day, ticks)
        self.record.published, self.record.pair_ticks = {}, ticks
        self._publish(done, done.terms.fixes_at(day))
        next_day = done.terms.business_days.shift(day, 1)
        next_open = self.definition.on(next_day).opens_at(next_day)
        # While it catches up, a day's closes may still be on their way. The next mark or fixing ends that.
        self.record.final_at = next_open if now < next_open else NEVER
        if "rebased" in done.standing.flags:
            self.alert(
                "rebased", f"starts at {done.terms.base_level} on {day}, not on its base date {done.terms.base_date}"
            )

    def revise(self, now: int) -> None:
        """Do the last day again, and publish what has changed."""
        assert self.before and self.standing
        day = self.standing.day
        done = self._finished(self.before, day, self.record.pair_ticks)
        next_day = done.terms.business_days.shift(day, 1)
        behind = now >= self.definition.on(next_day).fixes_at(next_day)  # then later days are yet to be published
        self._publish(done, self.record.published_at if behind else now)
        self.record.revise = False

    def snapshot(self) -> stored.JsonObject:
        books = {"before": self.before, "book": self.standing}
        return {name: standing and stored.dump(standing) for name, standing in books.items()} | {
            "record": stored.dump(self.record)
        }

    def restore(self, state: stored.JsonObject) -> None:
        kind, roles = self.day_type.standing_type, self.record.roles
        self.before, self.standing = (state[name] and stored.load(kind, state[name]) for name in ("before", "book"))
        self.record = stored.load(Record, state["record"])
        self.record.roles |= roles

    def _finished(self, before: BasketStanding, day: date, ticks: dict[str, Spot]) -> BasketDay[Any, Any]:
        terms = self.definition.on(day)
        done = self.closed(before, day, ticks)
        done.select()
        if done.selections and (doubled := self.record.doubled.get(day)):
            raise MissingData(f"{', '.join(doubled)} is a member of pool {terms.pool} twice on {day}")
        if done.standing.started or any(b.order and b.order.effective <= day for b in done.standing.baskets.values()):
            self._remove(done)
        done.trade()
        if "rebased" in done.standing.flags and not self._context.rebase:
            raise MissingData(not_the_base_date(terms, day))
        return done

    def _remove(self, day: BasketDay[Any, Any]) -> None:
        """A removal from a basket's index is from that basket; from any other index, it is from both."""
        after, until = day.before.fixed_at, day.terms.fixes_at(day.date)
        removals: list[tuple[Decision, str]] = [
            (decision, role)
            for index, role in (self._built_in_roles | self.record.roles).items()
            for decision in self.market.decisions(index, after, until)
            if decision.action == "remove"
        ]
        for decision, role in sorted(removals, key=lambda removal: (removal[0].ts, removal[0].id)):
            symbol = self.market.aliases.canonical(decision.symbol or "", day.date.year)
            removed = [side for side in ((role,) if role in SIDES else SIDES) if day.remove(side, symbol)]
            if not removed and not self.record.revise:
                text = f"{symbol} was not removed on {day.date}: it is no component, or the only one of value"
                self._context.out.alerts.append(Alert("decision", decision.index or "", text))

    def _publish(self, day: BasketDay[Any, Any], ts: int) -> None:
        self.before, self.standing, record = day.before, day.standing, self.record
        for listing in self.listings:
            earlier, texts = record.published.get(listing.id, {}), {}
            for kind, fields in listing.messages(day):
                texts[str(kind)] = orjson.dumps(fields, default=str).decode()
                if texts[kind] != earlier.get(kind):
                    self._context.out.messages.append(Message(kind, listing.id, ts, day.date, fields))
            record.published[listing.id] = texts
        record.published_at = ts
        record.selections |= {selection.side: orjson.dumps(selection.table).decode() for selection in day.selections}

    def _pairs_with_closes(self) -> list[str]:
        symbols = self.market.closes.last_days()
        if len(symbols) != self._symbols_seen:
            currency = self.definition.terms.currency
            self._pairs, self._symbols_seen = sorted(s for s in symbols if is_pair(s, currency)), len(symbols)
        return self._pairs

    @cached_property
    def _built_in_roles(self) -> dict[str, str]:
        """So that a removal from a basket reaches a strategy that is calculated without it."""
        key = self.definition.terms.engine_key()
        return {
            d.id: d.terms.role for d in built_in() if isinstance(d.terms, BasketTerms) and d.terms.engine_key() == key
        }


def not_the_base_date(terms: BasketTerms, day: date) -> str:
    return (
        f"the member rows of pool {terms.pool} allow a start on {day}, which is not the base date {terms.base_date}: "
        "supply the data from then on, start from a saved state, or allow it with --rebase"
    )
