"""The calculator: events in, messages out, and no I/O."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal

import numpy as np

from engines.basics import garbage, stored
from engines.basics.decimals import standard_decimals
from engines.basics.errors import InputError
from engines.basics.table import Ints
from engines.basics.times import BEGINNING, DAY, EARLIEST, NEVER, SECOND, day_of, rfc3339
from engines.calculator.backlog import Backlog
from engines.calculator.counted_days import CountedDays
from engines.calculator.ledger import Ledger, published_in
from engines.calculator.left_out import Withheld
from engines.calculator.upgrade import upgraded
from engines.catalog.changes import check_history
from engines.catalog.definitions import Definitions, built_in, definitions_in, packed
from engines.catalog.methods import engine_of
from engines.method.market import Market
from engines.method.protocol import Context, Extent, Method
from engines.method.tick_log import TickLog
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Bond, Cancel, Close, Dated, Decision, Evaluation, Event, Member, Rate
from engines.model.messages import Alert, Message, MessageType, Outbox, Output, to_json
from engines.model.rows import parse_rows
from engines.model.symbols import Symbols, identify, without_exchange
from engines.model.terms import Definition, Terms
from engines.model.ticks import NO_TICKS, Tick, Ticks, dump_ticks, load_ticks

LEVELS_PER_STEP = 50_000  # bounds the memory of one `Output`
_WEEK = 7 * DAY
_REVS_KEPT = timedelta(days=35)
_LEAST_LOOK_AHEAD = 16


class Calculator:
    """Calculates a set of indices.

    `add` input in any order and in any batches, and `advance` to a time once all input up to it has been added.
    The messages depend on the input alone: not on the batches, the steps, or a snapshot on the way.

    With `wait`, an index that lacks data raises an alert and waits, where it would raise `MissingData`. Without
    `rebase`, an index starts at its base level on its base date only. `snapshot` is a state to continue from.
    """

    @garbage.paused()
    @standard_decimals
    def __init__(
        self,
        definitions: Definitions,
        *,
        wait: bool = False,
        rebase: bool = True,
        snapshot: bytes | None = None,
        symbols: Symbols | None = None,
    ) -> None:
        self.definitions = {each.terms.id: each for each in sorted(definitions, key=attrgetter("terms.id"))}
        self.symbols = symbols or Symbols()
        self.time = BEGINNING  # all up to and including this instant is final
        self._ledger = Ledger(list(self.definitions))
        self._withheld = Withheld(self._ledger.numbers)
        self._market = Market()
        self._backlog = Backlog()
        self._context = Context(
            self._market, TickLog(self.symbols), self.symbols, self._ledger.numbers, wait, rebase, built_in, Outbox()
        )
        state = None if snapshot is None else upgraded(stored.unpack(snapshot))
        self._counted = CountedDays(state["calendars"] if state else [])
        self._groups = _grouped(self._counted.kept(self.definitions.values(), self._context.out.alerts))
        self._methods = [engine_of(group[0].terms.method)(group, self._context) for group in self._groups]
        alike = {definition.shapes: definition for definition in definitions}
        counts = Counter(definition.shapes for definition in definitions).items()
        marks_per_second = sum(
            n * max(terms.marks_per_second for terms in alike[each].versions()) for each, n in counts
        )
        self._span = int(LEVELS_PER_STEP * SECOND / max(marks_per_second, 0.01))
        self.step_share = 1.0  # of the usual length of a step, for a shell that needs smaller outputs
        self._week = BEGINNING  # when the market last forgot
        self._redefined = False
        self._look_ahead = _LEAST_LOOK_AHEAD  # how many closes it next tries to learn together
        self._revisions: list[Message] = []  # of a restatement, to be published at the next instant
        self.restatements: dict[str, dict[str, str]] = {}  # by attempt, oldest first: its `corrections`, or a `refusal`
        if state:
            self._restore(state)

    @property
    def legacy(self) -> bool:
        """Whether it calculates as release 0.1.0 did. That is set to repeat a journal or recording of that release."""
        return self._context.legacy

    @legacy.setter
    def legacy(self, legacy: bool) -> None:
        self._context.legacy, self._market.ranks_closes = legacy, not legacy

    @property
    def left_out(self) -> frozenset[str]:
        """Indices that publish nothing for now. When one returns, it publishes all that it has missed but levels."""
        return self._context.left_out

    @left_out.setter
    def left_out(self, indices: frozenset[str]) -> None:
        self._context.left_out = indices.intersection(self.definitions)

    @property
    def ticks_needed_after(self) -> int:
        return min((method.ticks_needed_after() for method in self._methods), default=NEVER)

    @property
    def tick_log(self) -> TickLog:
        """The ticks that late news may need. A calculator that takes another's place takes its log too."""
        return self._context.ticks

    @tick_log.setter
    def tick_log(self, log: TickLog) -> None:
        self._context.ticks = log

    @property
    def waiting_ticks(self) -> int:
        """How many ticks have been added and are not yet applied."""
        return self._backlog.tick_count

    @property
    def message_count(self) -> int:
        """How many messages other than levels it has published."""
        return self._ledger.count

    def add(self, item: Ticks | Event) -> None:
        """Ticks must become known after `time`. An event with no `ts`, or a past one, is known just after it."""
        if isinstance(item, Event):
            self._backlog.add_event(item)
            return
        ticks = item.in_order()
        if ticks.size and (known := int(ticks.known[0])) <= self.time:
            raise InputError(
                f"a tick at {rfc3339(known)} is not after {rfc3339(self.time)}, which is final; "
                "a late tick needs a later time as its `arrived`"
            )
        self._backlog.add_ticks(ticks)

    def add_rows(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """`add` events that are given by their field names. If one is bad, it raises and none is added."""
        items = parse_rows(rows)
        self.add(Ticks.of((item for item in items if isinstance(item, Tick)), self.symbols))
        for item in items:
            if isinstance(item, Event):
                self.add(item)

    def advance(self, until: int) -> Iterator[Output]:
        """Make all time up to `until` final, in steps of bounded size. The caller may stop after any of them."""
        while self.time < until:
            yield self._step(until)

    @standard_decimals
    def plan_end(
        self,
        last_ticks: Mapping[str, int],
        *,
        last_arrivals: Mapping[str, int] | None = None,
        clock: int = BEGINNING,
        until: int | None = None,
        resumable: bool = False,
    ) -> int:
        """For a finite input whose dated events have all been added: stop each index where its data ends.

        `last_ticks` is by symbol, and so are the `last_arrivals` of late ticks that are yet to be added. Every index
        runs at least to `clock`. Those whose data reaches the input's last day run on to `until`, or together to the
        end if the state is to be `resumable`. Returns the end.
        """
        if self._backlog.next_event() <= self.time + 1 or self._redefined:
            self._forget(self.time + 1)
            self._learn(self.time + 1)
        extent = self._extent(last_ticks, self._backlog.last_arrivals(self.symbols) | dict(last_arrivals or {}))
        ends = {index: max(end, clock) for method in self._methods for index, end in method.ends(extent).items()}
        last = max(ends.values(), default=self.time)
        end = last if until is None else until
        if until is not None or resumable:
            for index, own in ends.items():
                timezone = self.definitions[index].terms.timezone
                if day_of(own, timezone) == day_of(last, timezone):
                    ends[index] = max(own, end)
        for method, group in zip(self._methods, self._groups, strict=True):
            method.stop_at({definition.id: ends.get(definition.id, BEGINNING) for definition in group})
        if until is not None or resumable or not ends:
            return end
        # News that comes too late for every index still has to raise its alert.
        return max([end, *(ts for news in extent.news.values() for day, ts in news if day < day_of(end))])

    def snapshot(self) -> bytes:
        """The whole state, with the open day's latest ticks, and the input that has been added and not yet applied."""
        return self._snapshot(self.tick_log.snapshot(ticks=True))

    def snapshot_without_ticks(self) -> bytes:
        """For a shell whose archive has the day's ticks."""
        return self._snapshot(self.tick_log.snapshot(ticks=False))

    @garbage.paused()
    @standard_decimals
    def _snapshot(self, log: stored.JsonObject) -> bytes:
        methods = zip(self._methods, self._groups, strict=True)
        return stored.pack(
            {
                "time": self.time,
                "week": self._week,
                "redefined": self._redefined,
                "rebase": self._context.rebase,
                "definitions": [self._packed_definitions],
                "restatements": self.restatements,
                "revisions": [to_json(message.row()).decode() for message in self._revisions],
                "restated_ticks": dump_ticks(self._context.restated_ticks, self.symbols),
                "withheld": self._withheld.snapshot(),
                "calendars": self._counted.snapshot(self._days_counted()),
                "ledger": self._ledger.snapshot(),
                "tick_log": None if self.legacy else log,
                "market": self._market.snapshot(),
                "backlog": self._backlog.snapshot(self.symbols),
                "methods": [
                    {"ids": [d.terms.id for d in group], "state": method.snapshot()} for method, group in methods
                ],
            }
        )

    def redefined(self, definitions: Definitions, *, rebase: bool, snapshot: bytes | None = None) -> "Calculator":
        """One that goes on from here, or from a snapshot, with definitions that alter nothing published."""
        state = snapshot or self.snapshot_without_ticks()
        new = Calculator(definitions, wait=self._context.wait, rebase=rebase, snapshot=state, symbols=self.symbols)
        new.legacy, new.left_out = self.legacy, self.left_out
        if not self.legacy:
            new.tick_log = self.tick_log
        new.tick_log.archive = self.tick_log.archive
        return new

    def succeed(self, published: "Calculator", revisions: Sequence[Message]) -> None:
        """Take the place of a calculator that stands at the same time, and publish what this one has otherwise."""
        assert self.time == published.time
        self._ledger.restore(published._ledger.snapshot())
        self.restatements = dict(published.restatements)
        self._revisions = [*published._revisions, *revisions]
        for index in sorted((self._market.suspended ^ published._market.suspended) & self.definitions.keys()):
            kind: MessageType = "suspended" if index in self._market.suspended else "resumed"
            self._revisions.append(Message(kind, index, EARLIEST, date.min, {"author": None, "reason": "restated"}))

    def correct(self, withdrawn: Iterable[Dated], added: Ticks) -> None:
        """Keep to a restatement's corrections: what it withdrew may come again, and its ticks are in no journal."""
        for event in withdrawn:
            self._market.withhold(event)
        self._context.restated_ticks = Ticks.joined([self._context.restated_ticks, added]).in_order()

    def has_published(self, index: str) -> bool:
        return self._ledger.last_day(index) is not None

    def is_pending(self, decision: Decision) -> bool:
        """Whether a decision on one of its indices is yet to have its effect."""
        index = decision.index or ""
        return index in self.definitions and self._method_of[index].is_pending(decision)

    def decision(self, name: str) -> Decision | None:
        """One that is known and has not been withdrawn, by its id."""
        return self._market.decision(name)

    def matches(self, cancel: Cancel) -> bool:
        """Whether a cancel of dated events would withdraw one now."""
        return any(self._market.matches(cancel).values())

    def statuses(self) -> Iterator[Status]:
        for status in (status for method in self._methods for status in method.statuses()):
            terms = self.definitions[status.index].versions()[-1]
            status.name, status.decimals = terms.name, terms.decimals
            status.fixed_rev = self._ledger.last_rev(status.index)
            if status.index in self.left_out:
                self._withheld.mark(status)
            yield status

    @standard_decimals
    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        """How the level or fixing that an index published at `time` came about, if there was one."""
        return self._method_of[index].explain(index, what)

    @standard_decimals
    def tables(self, index: str) -> dict[str, Rows]:
        """The latest `selection` and the present `holdings` of a basket or bond index."""
        return self._method_of[index].tables(index)

    @garbage.paused()
    @standard_decimals
    def _step(self, until: int) -> Output:
        now = self.time + 1
        self._forget(now)
        if self._redefined or (self._backlog.next_event() <= now and not self._learn_closes_early(now, until)):
            self._learn(now)
        if self._revisions:
            self._publish_revisions(now)
        busy = max(now, min(until, self._backlog.next_tick(), *(method.due() for method in self._methods)))
        # A step stays within one UTC day, but skips whole days in which nothing happens.
        day_start = busy - busy % DAY
        end = day_start - 1 if now < day_start else min(busy + int(self._span * self.step_share), day_start + DAY - 1)
        end = min(max(end, self._leap(busy, until)), until, self._backlog.next_event() - 1)
        ticks = self._backlog.take_ticks(end)
        if self.legacy:  # a late tick applied from its arrival on
            ticks = ticks._replace(ts=ticks.known, arrived=None)
        self.tick_log.add(NO_TICKS if self.legacy else ticks, end)
        on_time, late = ticks.split_late()
        for method in self._methods:
            method.advance(on_time, late, end)
        self.tick_log.forget(self.ticks_needed_after)
        self.time = end
        out, self._context.out = self._context.out, Outbox()
        self._withheld.apply(out, self.left_out)
        return self._ledger.publish(out)

    def _leap(self, busy: int, until: int) -> int:
        """With no input and no marks, a step may take whole weeks. It ends with one, so the market forgets on time."""
        days = LEVELS_PER_STEP * self.step_share / max(len(self.definitions), 50)
        end = min(busy + int(days * DAY), until, self._backlog.next_event() - 1, self._backlog.next_tick() - 1)
        if end - busy < _WEEK or self.legacy:
            return BEGINNING
        end = min(end, *(method.sparse_until() for method in self._methods), NEVER)
        return end - (end + 1) % _WEEK

    def _learn(self, now: int) -> None:
        news = [news for event in self._backlog.take_events(now) for news in self._market.add(event, now)]
        self._take_market_alerts()
        for event in news:
            if isinstance(event, Decision) and event.index in self.definitions:
                text = f"{event.action}, decided by {event.author}: {event.reason} (decision {event.id})"
                self._context.out.alerts.append(Alert("decision", event.index or "", text))
        for method in self._methods:
            if news:
                method.learn(news, now)
            if self._redefined:
                method.learn((), now)
        self._redefined = False

    def _learn_closes_early(self, now: int, until: int) -> bool:
        """Learn a run of closes with different times together, as far as the methods can. Return whether it did.

        Feeds send them moments apart, and a step for each would cost far more than the closes themselves.
        """
        end = min(until, now + int(self._span * self.step_share), now - now % DAY + DAY - 1)
        end = min([end, *(method.due() - 1 for method in self._methods)])
        closes = self._backlog.next_closes(end, self._look_ahead)
        if len(closes) < 2 or self.legacy:
            return False
        times = np.maximum([close.ts or 0 for close in closes], now)
        count, ticks = len(closes), self._backlog.next_ticks(int(times[-1]))
        for method in self._methods:
            count = count and method.early_closes(closes[:count], times[:count], ticks)
        self._look_ahead = 4 * count + _LEAST_LOOK_AHEAD
        if count < len(self._backlog.events):  # all events of one instant are learned together
            count = min(count, int(times.searchsorted(max(self._backlog.events[count].ts or 0, now))))
        if not count:
            return False
        events = zip(self._backlog.take_events(int(times[count - 1])), times[:count].tolist(), strict=True)
        news = [(each, time) for close, time in events for each in self._market.add(close, time)]
        self._take_market_alerts()
        for method in self._methods if news else ():
            method.learn_early([close for close, _ in news], np.array([time for _, time in news]))
        return True

    def _take_market_alerts(self) -> None:
        self._context.out.alerts += self._market.alerts
        self._market.alerts.clear()

    def _publish_revisions(self, now: int) -> None:
        for message in self._revisions:
            if definition := self.definitions.get(message.index):
                today = day_of(now, definition.terms.timezone)
                self._context.out.messages.append(replace(message, ts=now, day=today))
        self._revisions = []

    def _forget(self, now: int) -> None:
        """At fixed times, so that what the market holds does not depend on the steps."""
        week = now - now % _WEEK
        if week > self._week:
            self._week, today = week, day_of(week)
            oldest = dict.fromkeys(("close", "evaluation"), today - timedelta(days=7))
            for method in self._methods:
                oldest[method.reads] = min(oldest[method.reads], method.oldest_day_needed(today))
            members = min((method.oldest_members_needed(today) for method in self._methods), default=today)
            self._context.restated_ticks = self._context.restated_ticks.cut(week - 14 * DAY)[1]
            self._market.forget(oldest["close"], oldest["evaluation"], members)
            self._ledger.forget(today - _REVS_KEPT)

    def _extent(self, last_ticks: Mapping[str, int], last_arrivals: Mapping[str, int]) -> Extent:
        closes, evaluations = dict(self._market.closes.last_days()), dict(self._market.evaluations.last_days())
        ticks: dict[str, int] = {}
        for name, ts in last_ticks.items():
            for key in identify(name, day_of(ts).year).keys:
                _raise_to(ticks, key, ts)
        news: dict[str, list[tuple[date, int]]] = {}

        def note(symbol: str, day: date, ts: int) -> None:
            for key in identify(symbol, day_of(ts).year).keys:
                news.setdefault(key, []).append((day, ts))

        for name, arrived in last_arrivals.items():
            note(name, date.min, arrived)
        pools = self._market.pools()
        for event in self._backlog.events:
            if isinstance(event, Member):
                pools.setdefault(event.pool, set()).add(without_exchange(event.symbol))
            match event:
                case Close() | Evaluation() | Decision(action="set_close") if event.symbol and event.date:
                    for key in identify(event.symbol, event.date.year).keys:
                        _raise_to(evaluations if isinstance(event, Evaluation) else closes, key, event.date)
                        _raise_to(ticks, key, event.ts or BEGINNING)
                case Rate():  # it serves the day after its date
                    note(event.symbol, event.date + timedelta(days=1), event.ts or 0)
                case Dated() | Cancel() | Bond():
                    note(event.symbol, getattr(event, "date", None) or date.min, event.ts or 0)
        return Extent(closes, evaluations, ticks, news, pools)

    def _days_counted(self) -> Iterator[tuple[str, date, date]]:
        """For the indices that have published: a calendar, and the span of past days that they still look back on."""
        days = self._ledger.last_days()
        for method, calendars in zip(self._methods, self._numbers_by_calendar, strict=True):
            if last_days := {name: last for name, numbers in calendars.items() if (last := days[numbers].max())}:
                oldest = method.oldest_day_needed(day_of(self.time)) - timedelta(days=7)
                yield from ((calendar, oldest, date.fromordinal(last)) for calendar, last in last_days.items())

    def _restore(self, state: stored.JsonObject) -> None:
        self.time, self._week = state["time"], state["week"]
        self._ledger.restore(state["ledger"])
        self._market.restore(state["market"])
        if state["tick_log"]:
            self.tick_log.restore(state["tick_log"])
        else:  # release 0.1.0 kept no ticks
            self.tick_log.complete_after = self.tick_log.latest = self.time
        self._backlog.restore(state["backlog"], self.symbols)
        self._withheld.restore(state["withheld"])
        self._context.restated_ticks = load_ticks(state["restated_ticks"], self.symbols)
        self._redefined = state["redefined"] or state["rebase"] != self._context.rebase
        self.restatements = state["restatements"]
        self._revisions = [Message.from_json(text) for text in state["revisions"]]
        published = published_in(state["ledger"])
        if state["definitions"] != [self._packed_definitions]:
            self._compare_definitions(definitions_in(state), published)
        parts = state["methods"]
        part_of = {index: number for number, part in enumerate(parts) for index in part["ids"]}
        for method, group in zip(self._methods, self._groups, strict=True):
            ids = [definition.terms.id for definition in group]
            known = [index for index in ids if index in published] + [index for index in ids if index not in published]
            states = [parts[number]["state"] for number in dict.fromkeys(map(part_of.get, known)) if number is not None]
            method.restore(method.merged(states) if states[1:] else next(iter(states), None), self.time)

    def _compare_definitions(self, before: Definitions, published: set[str]) -> None:
        if packed(before) == self._packed_definitions:
            return
        self._redefined = True
        for old in (old for old in before if old.id in published):
            if old.id in self.definitions:
                today = day_of(self.time, old.terms.timezone)
                check_history(old, self.definitions[old.id], today)
            else:
                text = "it is in the saved state but not among the definitions, and is no longer calculated"
                self._context.out.alerts.append(Alert("definitions", old.id, text))

    @cached_property
    def _packed_definitions(self) -> str:
        return packed(list(self.definitions.values()))

    @cached_property
    def _numbers_by_calendar(self) -> list[dict[str, Ints]]:
        """For each method, the ledger's numbers of its indices, grouped by the name of their calendar."""
        found = [defaultdict[str, list[int]](list) for _ in self._groups]
        for own, group in zip(found, self._groups, strict=True):
            for terms in map(attrgetter("terms"), group):
                own[terms.calendar].append(self._ledger.numbers[terms.id])
        return [{calendar: np.array(numbers) for calendar, numbers in own.items()} for own in found]

    @cached_property
    def _method_of(self) -> dict[str, Method]:
        return {d.id: method for method, group in zip(self._methods, self._groups, strict=True) for d in group}


def _grouped(definitions: Iterable[Definition[Terms]]) -> list[list[Definition[Terms]]]:
    groups: dict[Hashable, list[Definition[Terms]]] = {}
    for definition in definitions:
        keys: list[tuple[date, Hashable]] = [(date.min, definition.terms.engine_key())]
        for day, terms in definition.amendments:
            if terms.engine_key() != keys[-1][1]:
                keys.append((day, terms.engine_key()))
        groups.setdefault((engine_of(definition.terms.method), *keys), []).append(definition)
    return list(groups.values())


def _raise_to(latest: dict[str, Any], key: str, value: int | date) -> None:
    latest[key] = max(latest.get(key, value), value)
