"""The dated data known so far, which all methods share."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import starmap
from operator import attrgetter

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import to_billionths
from engines.basics.stored import JsonObject
from engines.basics.times import FROM_THE_START, SECOND, day_of
from engines.method.panel import Panel
from engines.method.withdrawals import Withdrawals, keyed
from engines.model.events import (
    MISSING,
    WITHDRAWABLE,
    Action,
    Bond,
    Cancel,
    Close,
    DailyColumns,
    Dated,
    Decision,
    Evaluation,
    Event,
    Exchange,
    FirstNotice,
    Fixing,
    LostTicks,
    Member,
    Rate,
    Restatement,
    singly,
    with_decimal_ratio,
)
from engines.model.messages import Alert
from engines.model.rows import from_row, to_row
from engines.model.symbols import (
    contract_name,
    identify,
    is_contract,
    keys_of,
    parse_contract,
    underlying_of,
    without_exchange,
)

BID, ASK, YTW = range(3)  # the columns of `Market.evaluations`

WITHDRAWN_DAYS = 30  # for which a withdrawal outlasts the data of its day

_LASTING = {FirstNotice.type, *(kind.type for kind in WITHDRAWABLE if getattr(kind, "lasting", False))}
_DATE = attrgetter("date")
_QUARTER_HOUR = 900 * SECOND  # every time zone's midnight begins one
_MAX_LOST_SYMBOLS = 20_000  # so that a flood of junk cannot swell the snapshots
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Market:
    """A later event replaces an earlier one about the same thing. Actions add up, but the same one counts once.

    It knows each instrument by its `Identity`, whatever the spelling.
    """

    def __init__(self) -> None:
        self.closes = Panel(1)
        self.evaluations = Panel(3)
        self.currencies: dict[str, str] = {}  # by symbol, where a close has named one
        self.bonds: dict[str, Bond] = {}
        self.notices: dict[str, dict[tuple[int, int], date]] = {}  # by a root's key, and a contract's year and month
        self.fixings: dict[str, Fixing] = {}  # the latest, by index
        self.suspended: set[str] = set()  # indices
        self.set_levels: dict[tuple[str, date], Decimal] = {}  # the fixings that a committee has set
        self.tick_cancels: list[Cancel] = []  # it only grows, until a new list takes its place
        self.lost_ticks: dict[str, list[LostTicks]] = {}  # by key, at most one in a quarter of an hour
        self.withdrawals = Withdrawals()
        self.alerts: list[Alert] = []  # until the calculator takes them
        self.ranks_closes = True  # whether a committee's close outranks others; in 0.1.0 the later one counted
        self._known_tick_cancels: set[Cancel] = set()
        self._set_closes: dict[tuple[str, date], Decimal] = {}
        self._rates: dict[str, list[Rate]] = {}
        self._actions: dict[str, list[Action]] = {}
        self._actions_by_day: dict[date, dict[Action, None]] = {}  # in the order in which they came
        self._members: dict[tuple[str, date], dict[str, Member]] = {}
        self._decisions: dict[str, Decision] = {}
        self._decisions_on: dict[str | None, list[Decision]] = {}  # by index, oldest first
        self.decided_on = self._decisions_on.keys()  # the indices that have ever had one
        self._taken_back: set[str] = set()  # the ids of withdrawn decisions
        self._spellings: dict[str, str] = {}  # of the members whose rows name an exchange
        self._kept_from = date.min  # what is older has been forgotten
        self._underlyings: tuple[int, set[str]] = 0, set()  # a cache

    def spelled(self, name: str) -> str:
        """A component as its latest member row has it, which is how messages and tables show it."""
        return self._spellings.get(name, name)

    def has_closes(self, underlying: str) -> bool:
        """Whether a stock, or any contract of a root, ever had one."""
        keys = self.closes.last_days()
        if len(keys) != self._underlyings[0]:
            self._underlyings = len(keys), set(map(underlying_of, keys))
        return underlying in self._underlyings[1]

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

    def decisions(self, index: str, action: str, until: int) -> list[Decision]:
        """Those of one kind on an index that were known by an instant, oldest first."""
        return [d for d in self._decisions_on.get(index, ()) if d.action == action and (d.ts or 0) <= until]

    def decision(self, name: str) -> Decision | None:
        """By its id, unless it has been withdrawn."""
        return None if name in self._taken_back else self._decisions.get(name)

    def take_back(self, decision: Decision) -> None:
        """One that has not had its effect."""
        self._taken_back.add(decision.id)
        self._decisions_on[decision.index].remove(decision)
        self._note_set_levels(decision.index or "")

    def withhold(self, event: Dated) -> None:
        """Ignore an event whenever it comes, as if a cancel had withdrawn it."""
        self.withdrawals.withhold([each for each in self._identified(event) if isinstance(each, Dated)])

    def was_suspended(self, index: str, instant: int) -> bool:
        if index not in self._decisions_on:
            return False
        decisions = (d for d in reversed(self._decisions_on[index]) if (d.ts or 0) <= instant)
        return next((d.action == "suspend" for d in decisions if d.action in ("suspend", "resume")), False)

    def add(self, event: Event, now: int) -> list[Event]:
        """Returns what is news in it, as methods should see that."""
        if isinstance(event, Close):
            return self._add_close(event, now)
        match event:
            case Decision():
                return self._add_decision(replace(event, ts=now))
            case DailyColumns():
                return self._add_columns(event, now)
            case Cancel():
                return self._add_cancel(event)
            case LostTicks():
                return self._add_lost_ticks(replace(event, ts=now)) if now > FROM_THE_START else []
            case Restatement():
                return []
        admitted = (each for each in self._identified(event) if self._admits(each, now))
        return [news for each in admitted for news in self._add(each, now)]

    def forget(self, prices_before: date, evaluations_before: date, members_before: date) -> None:
        """Drop what no method will ask for again."""
        before = min(prices_before, evaluations_before)
        self._kept_from = before
        self._set_tick_cancels(cancel for cancel in self.tick_cancels if day_of(cancel.until or 0) >= before)
        self.lost_ticks = {
            key: kept
            for key, events in self.lost_ticks.items()
            if (kept := [e for e in events if day_of(e.ts or 0) >= before])
        }
        self.closes.forget(before if self.bonds else prices_before)  # a bond's close serves as its bid
        self.evaluations.forget(evaluations_before)
        self._members = {key: members for key, members in self._members.items() if key[1] >= members_before}
        for rates in self._rates.values():
            del rates[: max(0, bisect_right(rates, before, key=_DATE) - 1)]
        for day in [day for day in self._actions_by_day if day < before]:
            for action in self._actions_by_day.pop(day):
                if not action.lasting:
                    self._actions[action.symbol].remove(action)
        self.withdrawals.forget(partial(self._is_spent, members_before=members_before))

    def snapshot(self) -> JsonObject:
        return {
            "closes": self.closes.snapshot(),
            "evaluations": self.evaluations.snapshot(),
            "currencies": self.currencies,
            "spellings": self._spellings,
            "kept_from": self._kept_from,
            "tick_cancels": list(map(to_row, self.tick_cancels)),
            "lost_ticks": [(key, to_row(event)) for key, events in self.lost_ticks.items() for event in events],
            "withdrawals": self.withdrawals.snapshot(),
            "suspended": sorted(self.suspended),
            "taken_back": sorted(self._taken_back),
            "decisions": [to_row(replace(d, ts=None)) | {"known": d.ts} for d in self._decisions.values()],
            "events": [to_row(event) for event in self._stored()],
        }

    def restore(self, state: JsonObject) -> None:
        self.closes.restore(state["closes"])
        self.evaluations.restore(state["evaluations"])
        self.currencies, self.suspended = state["currencies"], set(state["suspended"])
        self._spellings, self._kept_from = state["spellings"], date.fromisoformat(state["kept_from"])
        self._set_tick_cancels(event for event in map(from_row, state["tick_cancels"]) if isinstance(event, Cancel))
        for event in (event for event in starmap(keyed, state["lost_ticks"]) if isinstance(event, LostTicks)):
            self.lost_ticks.setdefault(event.symbol, []).append(event)
        self.withdrawals.restore(state["withdrawals"])
        self._taken_back = set(state["taken_back"])
        for row in state["decisions"]:
            decision = replace(from_row(row), ts=row["known"])
            assert isinstance(decision, Decision)
            self._store_decision(decision)
        for row in state["events"]:
            self._store(from_row(row))

    def _set_tick_cancels(self, cancels: Iterable[Cancel]) -> None:
        self.tick_cancels = list(cancels)
        self._known_tick_cancels = set(self.tick_cancels)

    def _is_spent(self, what: str, symbol: str, day: date, *, members_before: date) -> bool:
        """Return whether a withdrawn event is old, and could change nothing if it came again."""
        kept_from = min(self._kept_from, members_before) if what == "member" else self._kept_from
        if (kept_from - day).days <= WITHDRAWN_DAYS or what in _LASTING:
            return False
        if what == "rate":  # it would serve until the next one
            latest = self.rate(symbol, kept_from)
            return latest is not None and latest.date > day
        # An action that has an id would replace one that stands, whatever their dates.
        return not any(each.type == what and each.id for each in self._actions.get(without_exchange(symbol), ()))

    def _stored(self) -> Iterator[Event]:
        groups: Iterable[Iterable[Event]] = (
            self.bonds.values(),
            self.fixings.values(),
            (
                FirstNotice(date=day, symbol=contract_name(root.lstrip(), *month))
                for root, notices in self.notices.items()
                for month, day in notices.items()
            ),
            *self._rates.values(),
            *self._actions.values(),
            *(members.values() for members in self._members.values()),
        )
        return (event for group in groups for event in group)

    def _identified(self, event: Event) -> list[Event]:
        """The event under the keys by which it is looked up. A rate's name is no instrument's, and stays as it is."""
        if isinstance(event, Close):
            return [_renamed(event, key) for key in keys_of(event.symbol, event.date.year)]
        if isinstance(event, FirstNotice):
            return [_renamed(event, identify(event.symbol, event.date.year).keys[-1].lstrip())]
        if not isinstance(event, Dated | Bond) or isinstance(event, Rate):
            return [event]
        name = without_exchange(event.symbol)
        if isinstance(event, Exchange):
            event = replace(event, into=without_exchange(event.into))
        if isinstance(event, Member) and self.spelled(name) != event.symbol:
            self._spellings[name] = event.symbol
        return [_renamed(event, name)]

    def _add_close(self, close: Close, now: int) -> list[Event]:
        """Add a close under each key of its symbol. All stocks' closes may come in one step, so this is kept lean."""
        news: list[Event] = []
        for key in keys_of(close.symbol, close.date.year):
            own = close
            if key != close.symbol:  # `replace` would take three times as long
                own = Close(ts=close.ts, date=close.date, symbol=key, close=close.close, currency=close.currency)
            is_contested = self._set_closes or self.withdrawals.names(own)
            if (not is_contested or self._admits(own, now)) and self._store_close(own):
                news.append(own)
        return news

    def _store_close(self, close: Close) -> bool:
        if close.currency:
            self.currencies[close.symbol] = close.currency
        return self.closes.put(close.date, close.symbol, (to_billionths(close.close),))

    def _admits(self, event: Event, now: int) -> bool:
        if not isinstance(event, Dated):
            return True
        if self.withdrawals.holds(event):
            return False
        if self.withdrawals.catches(event):
            if now > FROM_THE_START and not is_contract(event.symbol):
                text = f"the {event.type} for {event.date} is withdrawn by a cancel that came before it"
                self.alerts.append(Alert("cancel", event.symbol, text))
            return False
        return not (isinstance(event, Close) and self._is_set(event.symbol, event.date))

    def _is_set(self, key: str, day: date) -> bool:
        return self.ranks_closes and (key, day) in self._set_closes

    def _add(self, event: Event, now: int) -> list[Event]:
        if not isinstance(event, Action):
            return [event] if self._store(event) else []
        bare = with_decimal_ratio(replace(event, id=None))
        if event.id is None:
            own = self.actions(event.symbol, event.date - ONE_DAY, event.date)
            same, replaced = [each for each in own if with_decimal_ratio(replace(each, id=None)) == bare], []
        else:  # it also takes the place of itself without an id
            own = self._actions.get(event.symbol, [])
            same = [each for each in own if each == event]
            replaced = [
                each
                for each in own
                if (each.type, each.id) == (event.type, event.id) or with_decimal_ratio(each) == bare
            ]
        if same:
            return []
        for action in replaced:
            self._remove(action)
        self._store(replace(event, ts=now if now > FROM_THE_START else None))  # a doubt asks when it became known
        return [*(replace(action, ts=event.ts) for action in replaced if action.date != event.date), event]

    def _add_cancel(self, cancel: Cancel) -> list[Event]:
        if not (cancel.what and cancel.date):
            if cancel in self._known_tick_cancels:
                return []
            self._known_tick_cancels.add(cancel)
            self.tick_cancels.append(cancel)
            return [cancel]
        by_key = self.matches(cancel)
        found = by_key.values()
        if cancel in self.withdrawals.cancels:
            if any(found):
                text = f"this cancel of the {cancel.what} for {cancel.date} came before, and counts once"
                self.alerts.append(Alert("cancel", cancel.symbol, f"{text}; to withdraw what stands now, give it a ts"))
            return []
        self.withdrawals.cancels[cancel] = None
        for each, events in by_key.items():
            if events or not any(found):
                self.withdrawals.withdraw(each, events)
            for event in events:
                self._remove(event)
        if not any(found) and cancel.ts is not None:
            text = f"a cancel finds no {cancel.what} for {cancel.date}, and will withdraw the first that comes"
            self.alerts.append(Alert("cancel", cancel.symbol, text))
        return [replace(event, ts=cancel.ts) for events in found for event in events]

    def matches(self, cancel: Cancel) -> dict[Cancel, list[Dated]]:
        """A cancel of dated events under each key that those are kept by, with the events that it finds there."""
        assert cancel.date
        keys = identify(cancel.symbol, cancel.date.year).keys
        by_type = {"close": keys, "rate": (cancel.symbol,), "contract": (keys[-1].lstrip(),)}
        cancels = (replace(cancel, symbol=key) for key in by_type.get(cancel.what or "", keys[:1]))
        return {each: self._found_by(each) for each in cancels}

    def _found_by(self, cancel: Cancel) -> list[Dated]:
        key, day = cancel.symbol, cancel.date
        assert day
        found: Iterable[Dated | None]
        match cancel.what:
            case "close":
                close = None if self._is_set(key, day) else self.closes.get(day, key)
                found = [] if close is None else [Close(date=day, symbol=key, close=close)]
            case "evaluation":
                bid, ask, ytw_pct = figures = [self.evaluations.get(day, key, column) for column in (BID, ASK, YTW)]
                evaluation = Evaluation(date=day, symbol=key, bid=bid, ask=ask, ytw_pct=ytw_pct)
                found = [] if figures == [None] * 3 else [evaluation]
            case "rate":
                found = [self.rate(key, day)]
            case "contract" if parse_contract(key, day.year):
                notices, month = self._notices_of(notice := FirstNotice(date=day, symbol=key))
                found = [notice] if notices.get(month) == day else []
            case "member":
                found = [members.get(key) for (_, own_day), members in self._members.items() if own_day == day]
            case _:
                found = [a for a in self._actions.get(key, ()) if a.type == cancel.what and cancel.id in (None, a.id)]
        return [event for event in found if event and event.date == day]

    def _remove(self, event: Dated) -> None:
        match event:
            case Close():
                self.closes.put(event.date, event.symbol, [MISSING])
            case Evaluation():
                self.evaluations.put(event.date, event.symbol, [MISSING] * 3)
            case Rate():
                self._rates[event.symbol].remove(event)
            case FirstNotice():
                notices, month = self._notices_of(event)
                del notices[month]
            case Member():
                members = self._members[event.pool, event.date]
                del members[event.symbol]
                if not members:
                    del self._members[event.pool, event.date]
            case Action():
                self._actions[event.symbol].remove(event)
                self._actions_by_day.get(event.date, {}).pop(event, None)

    def _notices_of(self, notice: FirstNotice) -> tuple[dict[tuple[int, int], date], tuple[int, int]]:
        """Those of its root, and its place among them."""
        _, year, month = parse_contract(notice.symbol, notice.date.year) or ("", 0, 0)
        root = underlying_of(identify(notice.symbol, notice.date.year).keys[-1])
        return self.notices.setdefault(root, {}), (year, month)

    def _add_lost_ticks(self, event: LostTicks) -> list[Event]:
        news: list[Event] = []
        for key in identify(event.symbol, day_of(event.ts or 0).year).keys:
            known = self.lost_ticks.get(key)
            is_said = known and (known[-1].ts or 0) // _QUARTER_HOUR == (event.ts or 0) // _QUARTER_HOUR
            if not is_said and (known or len(self.lost_ticks) < _MAX_LOST_SYMBOLS):
                self.lost_ticks.setdefault(key, []).append(new := replace(event, symbol=key))
                news.append(new)
        return news

    def _store(self, event: Event) -> bool:
        match event:
            case Close():
                return self._store_close(event)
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
                actions.insert(end, event)
                self._actions_by_day.setdefault(event.date, {})[event] = None
                known = False
            case Member():
                members = self._members.setdefault((event.pool, event.date), {})
                # Sending a row again is how a symbol that was listed twice is settled.
                earlier, members[event.symbol] = members.get(event.symbol), event
                known = earlier == event and earlier is not None and earlier.ts == event.ts
            case FirstNotice():
                notices, month = self._notices_of(event)
                known, notices[month] = notices.get(month) == event.date, event.date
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

    def _store_decision(self, decision: Decision) -> None:
        self._decisions[decision.id] = decision
        if decision.id in self._taken_back:
            return
        self._decisions_on.setdefault(decision.index, []).append(decision)
        match decision:
            case Decision(action="set_fixing", index=str(index)):
                self._note_set_levels(index)
            case Decision(action="set_close", date=date() as day, symbol=str(symbol), close=Decimal() as close):
                self._set_closes |= {(key, day): close for key in identify(symbol, day.year).keys}

    def _note_set_levels(self, index: str) -> None:
        self.set_levels = {key: level for key, level in self.set_levels.items() if key[0] != index}
        for each in self._decisions_on[index]:
            if each.action == "set_fixing" and each.date and each.level is not None:
                self.set_levels[index, each.date] = each.level

    def _add_decision(self, decision: Decision) -> list[Event]:
        if decision.id in self._decisions or decision.id in self._taken_back:
            return []
        if decision.action == "withdraw":
            return self._add_withdrawal(decision)
        if decision.action == "remove":
            decision = replace(decision, symbol=without_exchange(decision.symbol or ""))
        self._store_decision(decision)
        match decision:
            case Decision(action="set_close", date=date() as day, symbol=str(symbol), close=Decimal() as close):
                closes = self._identified(Close(date=day, symbol=symbol, close=close, ts=decision.ts))
                return [each for each in closes if self._store(each)]
            case Decision(action="suspend", index=str(index)):
                self.suspended.add(index)
            case Decision(action="resume", index=str(index)):
                self.suspended.discard(index)
        return [decision]

    def _add_withdrawal(self, withdrawal: Decision) -> list[Event]:
        """Only an index's life cycle knows whether a decision on it has had its effect."""
        other = self.decision(withdrawal.withdraws or "")
        self._store_decision(withdrawal := replace(withdrawal, index=other.index if other else None))
        if other is None:  # it may be stamped for later
            self._taken_back.add(withdrawal.withdraws or "")
        elif other.index is None:
            text = f"decision {other.id} has had its effect, and cannot be withdrawn; restate to undo it"
            self.alerts.append(Alert("too_late", other.symbol or "", text))
        return [withdrawal] if withdrawal.index else []

    def _add_columns(self, daily: DailyColumns, now: int) -> list[Event]:
        """Most rows are added at once. Not so those that may revise a fixing, or that a cancel or committee names."""
        named = self.withdrawals.days(daily.kind) | {day for _, day in self._set_closes}
        singles = np.isin(daily.day, [day.toordinal() for day in named])
        if now > FROM_THE_START:
            singles |= (daily.day >= self._kept_from.toordinal()) & (daily.day <= day_of(now).toordinal() + 1)
        news: list[Event] = [daily]
        if singles.any():
            news += [each for single in singly(daily.rows(singles)) for each in self.add(single, now)]
            daily = daily.rows(~singles)
        panel = self.closes if daily.kind == "close" else self.evaluations
        names = list(map(without_exchange, daily.names))
        panel.put_many(daily.day, names, daily.symbol, daily.values)
        self.currencies |= {without_exchange(name): currency for name, currency in daily.currencies.items()}
        if daily.kind == "close":
            self._add_settlements(daily)
        return news

    def _add_settlements(self, daily: DailyColumns) -> None:
        """The closes of contracts. What a contract's name means depends on the year."""
        is_contract = np.array([bool(identify(name, 2000).contract) for name in daily.names], np.bool_)
        daily = daily.rows(is_contract[daily.symbol])
        years = (daily.day - _UNIX_DAY).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int32) + 1970
        for year in np.unique(years).tolist():
            rows, keys = years == year, [identify(name, year).keys[-1] for name in daily.names]
            self.closes.put_many(daily.day[rows], keys, daily.symbol[rows], daily.values[rows])


def _renamed(event: Dated | Bond, symbol: str) -> Event:
    return event if event.symbol == symbol else replace(event, symbol=symbol)
