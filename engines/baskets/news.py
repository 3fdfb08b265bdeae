"""What an event means for a family: where it can start, and what comes too late."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from engines.baskets.currencies import is_pair
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import BasketTerms, Review
from engines.method.market import Market
from engines.model.events import Action, Close, DailyColumns, Event, Member
from engines.model.terms import Definition


class Late(NamedTuple):
    """An event about a day that has been fixed."""

    type: str
    symbol: str
    date: date
    ts: int | None
    last_day: bool  # whether that is the latest one, which can still be done again


def possible_starts(definition: Definition[BasketTerms], market: Market) -> list[Review]:
    """The reviews that have members, earliest first."""
    reviews = ((day, definition.on(day).next_review(day)) for day in market.member_days(definition.terms.pool))
    return [review for day, review in reviews if review.selection == day]


def members_in(events: Iterable[Event], pool: str) -> list[Member]:
    return [event for event in events if isinstance(event, Member) and event.pool == pool]


def late_events(
    events: Iterable[Event], before: BasketStanding, standing: BasketStanding, terms: BasketTerms, market: Market
) -> Iterator[Late]:
    """Those that the fixings up to `standing` would have used."""
    held = before.prices.keys() | standing.prices.keys()
    candidates = before.symbols() | {member.symbol for member in market.members(terms.pool, standing.day)}

    def read(symbol: str, last_day: bool) -> bool:
        return symbol in held or is_pair(symbol, terms.currency) or (last_day and symbol in candidates)

    for event in events:
        if isinstance(event, Member):
            if event.pool == terms.pool and event.date <= standing.day:
                yield Late(event.type, event.symbol, event.date, event.ts, event.date == standing.day)
        elif isinstance(event, Close | Action):
            if event.date <= standing.day and read(event.symbol, last_day := event.date > before.day):
                yield Late(event.type, event.symbol, event.date, event.ts, last_day)
        elif isinstance(event, DailyColumns) and event.kind == "close":
            for name, day in _first_and_last(event, standing.day):
                if read(symbol := market.aliases.canonical(name, day.year), last_day := day > before.day):
                    yield Late("close", symbol, day, event.ts, last_day)


def _first_and_last(daily: DailyColumns, until: date) -> Iterator[tuple[str, date]]:
    """Of each symbol's days up to one. A daily may have millions of rows."""
    rows = daily.day <= until.toordinal()
    first, last = np.full(len(daily.names), until.toordinal(), np.int32), np.zeros(len(daily.names), np.int32)
    np.minimum.at(first, daily.symbol[rows], daily.day[rows])
    np.maximum.at(last, daily.symbol[rows], daily.day[rows])
    for number in np.flatnonzero(last).tolist():
        for ordinal in sorted({int(first[number]), int(last[number])}):
            yield daily.names[number], date.fromordinal(ordinal)
