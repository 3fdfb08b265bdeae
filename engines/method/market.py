"""The dated data known so far, which all methods share."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from operator import attrgetter

import numpy as np

from engines.basics.numbers import to_billionths
from engines.basics.stored import JsonObject
from engines.method.panel import Panel
from engines.model.events import (
    MISSING,
    Action,
    Bond,
    Close,
    DailyColumns,
    Dated,
    Decision,
    Evaluation,
    Event,
    Fixing,
    Member,
    Rate,
    Restatement,
)
from engines.model.rows import from_row, to_row
from engines.model.symbols import Aliases

BID, ASK, YTW = range(3)  # the columns of `Market.evaluations`

_DATE = attrgetter("date")
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Market:
    """A later event replaces an earlier one about the same thing. Actions add up, but the same one counts once."""

    def __init__(self, aliases: Aliases) -> None:
        self.aliases = aliases
        self.closes = Panel(1)
        self.evaluations = Panel(3)
        self.currencies: dict[str, str] = {}  # by symbol, where a close has named one
        self.bonds: dict[str, Bond] = {}
        self.fixings: dict[str, Fixing] = {}  # the latest, by index
        self.suspended: set[str] = set()  # indices
        self._rates: dict[str, list[Rate]] = {}
        self._actions: dict[str, list[Action]] = {}
        self._actions_by_day: dict[date, list[Action]] = {}
        self._members: dict[tuple[str, date], dict[str, Member]] = {}
        self._decisions: dict[str, Decision] = {}

    def rate(self, symbol: str, day: date) -> Rate | None:
        """The latest rate dated on or before a day."""
        rates = self._rates.get(symbol, [])
        count = bisect_right(rates, day, key=_DATE)
        return rates[count - 1] if count else None

    def actions(self, symbol: str, after: date, until: date) -> list[Action]:
        """One symbol's actions dated after one day and up to another, oldest first."""
        actions = self._actions.get(symbol)
        return (
            actions[bisect_right(actions, after, key=_DATE) : bisect_right(actions, until, key=_DATE)]
            if actions
            else []
        )

    def all_actions(self, after: date, until: date) -> list[Action]:
        """The same for all symbols, over a few days."""
        days = map(date.fromordinal, range(after.toordinal() + 1, until.toordinal() + 1))
        return [action for day in days for action in self._actions_by_day.get(day, ())]

    def members(self, pool: str, day: date) -> list[Member]:
        """By symbol."""
        return [member for _, member in sorted(self._members.get((pool, day), {}).items())]

    def member_days(self, pool: str) -> list[date]:
        return sorted(day for name, day in self._members if name == pool)

    def pools(self) -> dict[str, set[str]]:
        """The symbols that each pool has on any day."""
        pools: dict[str, set[str]] = {}
        for (pool, _), members in self._members.items():
            pools.setdefault(pool, set()).update(members)
        return pools

    def decisions(self, index: str, after: int, until: int) -> list[Decision]:
        """The decisions on an index that became known after one instant and up to another."""
        return [d for d in self._decisions.values() if d.index == index and after < (d.ts or 0) <= until]

    def add(self, event: Event, now: int) -> Event | None:
        """Returns the event as methods should see it, or None if it is no news."""
        if isinstance(event, Decision):
            return self._add_decision(replace(event, ts=now))
        if isinstance(event, Restatement):
            return None
        if isinstance(event, DailyColumns):
            self._add_columns(event)
            return event
        if isinstance(event, Dated) and (name := self.aliases.canonical(event.symbol, event.date.year)) != event.symbol:
            event = replace(event, symbol=name)
        return event if self._store(event) else None

    def forget(self, prices_before: date, evaluations_before: date, members_before: date) -> None:
        """Drop what no method will ask for again."""
        before = min(prices_before, evaluations_before)
        self.closes.forget(prices_before)
        self.evaluations.forget(evaluations_before)
        self._members = {key: members for key, members in self._members.items() if key[1] >= members_before}
        for rates in self._rates.values():
            del rates[: max(0, bisect_right(rates, before, key=_DATE) - 1)]
        for day in [day for day in self._actions_by_day if day < before]:
            for action in self._actions_by_day.pop(day):
                if not action.lasting:
                    self._actions[action.symbol].remove(action)

    def snapshot(self) -> JsonObject:
        return {
            "closes": self.closes.snapshot(),
            "evaluations": self.evaluations.snapshot(),
            "currencies": self.currencies,
            "suspended": sorted(self.suspended),
            "decisions": [to_row(replace(d, ts=None)) | {"known": d.ts} for d in self._decisions.values()],
            "events": [to_row(event) for event in self._stored()],
        }

    def restore(self, state: JsonObject) -> None:
        self.closes.restore(state["closes"])
        self.evaluations.restore(state["evaluations"])
        self.currencies, self.suspended = state["currencies"], set(state["suspended"])
        for row in state["decisions"]:
            decision = replace(from_row(row), ts=row["known"])
            assert isinstance(decision, Decision)
            self._decisions[decision.id] = decision
        for row in state["events"]:
            self._store(from_row(row))

    def _stored(self) -> Iterator[Event]:
        groups: Iterable[Iterable[Event]] = (
            self.bonds.values(),
            self.fixings.values(),
            *self._rates.values(),
            *self._actions.values(),
            *(members.values() for members in self._members.values()),
        )
        return (event for group in groups for event in group)

    def _store(self, event: Event) -> bool:
        match event:
            case Close():
                if event.currency:
                    self.currencies[event.symbol] = event.currency
                return self.closes.put(event.date, event.symbol, [to_billionths(event.close)])
            case Evaluation():
                figures = [MISSING if f is None else to_billionths(f) for f in (event.bid, event.ask, event.ytw_pct)]
                return self.evaluations.put(event.date, event.symbol, figures)
            case Rate():
                rates = self._rates.setdefault(event.symbol, [])
                day = slice(bisect_left(rates, event.date, key=_DATE), bisect_right(rates, event.date, key=_DATE))
                known, rates[day] = rates[day] == [event], [event]
            case Action():
                actions = self._actions.setdefault(event.symbol, [])
                end = bisect_right(actions, event.date, key=_DATE)
                if not (known := event in actions[bisect_left(actions, event.date, key=_DATE) : end]):
                    actions.insert(end, event)
                    self._actions_by_day.setdefault(event.date, []).append(event)
            case Member():
                members = self._members.setdefault((event.pool, event.date), {})
                # Sending a row again is how a symbol that was listed twice is settled.
                earlier, members[event.symbol] = members.get(event.symbol), event
                known = earlier == event and earlier is not None and earlier.ts == event.ts
            case Bond():
                known, self.bonds[event.symbol] = self.bonds.get(event.symbol) == event, event
            case Fixing():
                latest = self.fixings.get(event.index)
                known = latest is not None and (latest == event or (latest.date, latest.rev) > (event.date, event.rev))
                if not known:
                    self.fixings[event.index] = event
            case _:
                raise TypeError(f"not a dated event: {event!r}")
        return not known

    def _add_decision(self, decision: Decision) -> Event | None:
        if decision.id in self._decisions:
            return None
        self._decisions[decision.id] = decision
        match decision:
            case Decision(action="set_close", date=date() as day, symbol=str(symbol), close=close) if close is not None:
                return self.add(Close(date=day, symbol=symbol, close=close, ts=decision.ts), decision.ts or 0)
            case Decision(action="suspend", index=str(index)):
                self.suspended.add(index)
            case Decision(action="resume", index=str(index)):
                self.suspended.discard(index)
        return decision

    def _add_columns(self, daily: DailyColumns) -> None:
        panel = self.closes if daily.kind == "close" else self.evaluations
        # What a contract's name means depends on the year.
        years = (daily.day - _UNIX_DAY).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int32) + 1970
        for year in np.unique(years).tolist():
            rows = years == year
            names = [self.aliases.canonical(name, year) for name in daily.names]
            panel.put_many(daily.day[rows], names, daily.symbol[rows], daily.values[rows])
            self.currencies |= {self.aliases.canonical(name, year): c for name, c in daily.currencies.items()}
