"""Drives the leverage indices of one time zone: the kernel between the instants at which an index needs Python."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from heapq import heappop, heappush
from typing import Literal, TypeVar

from engines.basics.calendars import ONE_DAY
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER, day_of
from engines.leverage import reporting
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.leverage.terms import LeverageTerms
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Status
from engines.model.events import Action, Close, DailyColumns, Decision, Event, Fixing, Rate
from engines.model.symbols import parse_contract
from engines.model.terms import Definition
from engines.model.ticks import Ticks

Underlying = tuple[str | None, str | None]  # a stock, or a root of futures
Moment = TypeVar("Moment", int, date)


class LeverageEngine(Method):
    def __init__(self, definitions: Sequence[Definition[LeverageTerms]], context: Context) -> None:
        self._context, self._timezone = context, definitions[0].terms.timezone
        self._indices = [Index(definition, slot, context) for slot, definition in enumerate(definitions)]
        self._by_id = {index.id: index for index in self._indices}
        self._by_underlying: dict[Underlying, list[Index]] = defaultdict(list)
        self._by_rate: dict[str, list[Index]] = defaultdict(list)
        for index in self._indices:
            for underlying in _underlyings(index):
                self._by_underlying[underlying].append(index)
            for rate in {terms.rate for terms in index.definition.versions()}:
                self._by_rate[rate].append(index)
        self._time = BEGINNING
        self._board: KernelState | None = None
        self._wakes = [NEVER] * len(self._indices)
        self._timers: list[tuple[int, int]] = []  # a heap of wake and slot; an entry counts while `_wakes` agrees

    def advance(self, ticks: Ticks, until: int) -> None:
        while self._time < until:
            if self._board is None or self._board.end <= self._time:
                first = min(self._next_wake(), int(ticks.ts[0]) if ticks.size else NEVER)
                if first > until:
                    break
                self._board, self._time = (
                    KernelState(self._indices, day_of(first, self._timezone), self._context),
                    first - 1,
                )
            end = min(until, self._board.end)
            todays, ticks = ticks.cut(end)
            if todays.size or self.due() <= end:
                self._board.begin(todays, end - self._time)
                while self._time < end:
                    self._time = self._board.run(min(end, self._next_wake()))
                    self._complete(self._board, self._time)
                self._board.finish()
            self._time = end
        self._time = until

    def _complete(self, board: KernelState, now: int) -> None:
        """Finish an instant whose ticks have been applied, in the order that the guidelines imply."""
        woken = dict.fromkeys((*self._pop_woken(now), *_begin_restrikes(board, now)))
        if not woken:
            board.mark(now)
            return
        for index in woken:
            if not (index.day and index.is_open and now <= index.hours(index.day.date).fixing):
                index.proceed(now, bool(board.live(index).price))
                board.load(index, now)
        board.review(now)  # the barrier is tested at the open, on the price in force
        woken.update(dict.fromkeys(_begin_restrikes(board, now)))
        for index in woken:
            if index.day and (window := index.day.window) and window.until <= now:
                board.read_window(index)
                index.end_restrike(window)
                board.load(index, now)
        board.mark(now)
        for index in woken:
            if index.day and index.is_open and index.hours(index.day.date).fixing == now:
                board.read_close(index, index.day)
                index.day.suspended = index.id in self._context.market.suspended
                index.fix(now)
                board.load(index, now + 1)
            self._wake(index, max(index.due(), now + 1))
        board.review(now)  # sets the alarms; a price within a window's extreme cannot trigger again

    def learn(self, events: Sequence[Event], now: int) -> None:
        concerned: dict[Index, None] = {} if events else dict.fromkeys(self._indices)
        for event in events:
            indices = self._concerned_by(event)
            concerned.update(dict.fromkeys(indices))
            if event.ts is not None and event.ts >= now:
                for index in indices:
                    _hear(index, event, now)
        decided = {event.index for event in events if isinstance(event, Decision)}
        given = {event.index for event in events if isinstance(event, Fixing)}
        unstarted = [i for i in concerned if not i.fixed or (i.id in given and i.fixed.given and not i.day)]
        closes = _latest(self._context.market.closes.last_days()) if unstarted else {}
        for index in unstarted:
            index.plan_start(has_closes=not closes.keys().isdisjoint(_underlyings(index)))
        if (board := self._today()) and concerned:
            board.anchor()
        for index in concerned:
            if board:
                board.read_window(index)
            changed = index.update() | index.revise(now) or index.id in decided
            if board and changed:
                board.load(index, now)  # before the ticks of this instant meet the old barrier
            self._wake(index, now if changed or self._wakes[index.slot] == now else max(index.due(retry=True), now))

    def due(self) -> int:
        return min(self._next_wake(), self._board.next_mark if self._board else NEVER)

    def oldest_day_needed(self, today: date) -> date:
        days = (index.fixed.date if index.fixed else index.start for index in self._indices if not index.ended)
        return min([today, *filter(None, days)])

    def ends(self, extent: Extent) -> dict[str, int]:
        closes, ticks, ends = _latest(extent.last_close), _latest(extent.last_tick), {}
        for index in self._indices:
            days = [closes[underlying] for underlying in _underlyings(index) if underlying in closes]
            instants = [ticks[underlying] for underlying in _underlyings(index) if underlying in ticks]
            if days or (instants and index.next_day):
                ends[index.id] = max([*instants, *(index.hours(day).last for day in days)])
        return ends

    def stop_at(self, ends: Mapping[str, int]) -> None:
        for index in self._indices:
            index.end = ends[index.id]
        self._reload()

    def snapshot(self) -> JsonObject:
        if board := self._today():
            for index in self._indices:
                board.read_window(index)
        return {
            "books": board.snapshot() if board else None,
            "indices": {index.id: index.snapshot() for index in self._indices},
        }

    def restore(self, state: JsonObject, time: int) -> None:
        self._time = time
        today = day_of(time, self._timezone)
        for index in self._indices:
            if index.id in state["indices"]:
                index.restore(state["indices"][index.id])
            if time > BEGINNING and (index.id not in state["indices"] or (index.waiting and not index.next_day)):
                # It has seen no ticks, so it should not make up history from older closes.
                index.since = index.definition.terms.business_days.preceding(today - ONE_DAY)
            # Any news that it had not yet acted on is acted on now.
            self._wake(index, time + 1 if index.fixed else max(index.due(retry=True), time + 1))
        if state["books"] is not None:
            self._board = KernelState(self._indices, today, self._context)
            self._board.restore(state["books"])
            self._reload()

    def statuses(self) -> Iterable[Status]:
        return reporting.statuses(self._indices, self._today(), self._context.market, self._time)

    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        from engines.leverage.explaining import explain

        return explain(self._by_id[index], what, self._today(), self._context.market, self._time)

    def _today(self) -> KernelState | None:
        return self._board if self._board and self._time <= self._board.end else None

    def _reload(self) -> None:
        if board := self._today():
            for index in self._indices:
                board.read_window(index)
                board.load(index, self._time + 1)
                if index.is_open:
                    self._wake(index, self._time + 1)

    def _concerned_by(self, event: Event) -> Sequence[Index]:
        match event:
            case DailyColumns(kind="close"):
                return self._indices
            case Close() | Action():
                return [i for key in _meanings(event.symbol) for i in self._by_underlying.get(key, ())]
            case Rate():
                return self._by_rate.get(event.symbol, ())
            case Fixing() | Decision() if event.index in self._by_id:
                return [self._by_id[event.index]]
        return ()

    def _wake(self, index: Index, when: int) -> None:
        if when != self._wakes[index.slot]:
            self._wakes[index.slot] = when
            heappush(self._timers, (when, index.slot))

    def _next_wake(self) -> int:
        while self._timers:
            when, slot = self._timers[0]
            if when == self._wakes[slot] and when <= self._indices[slot].end:
                return when
            heappop(self._timers)
        return NEVER

    def _pop_woken(self, now: int) -> Iterator[Index]:
        while self._next_wake() <= now:
            _, slot = heappop(self._timers)
            self._wakes[slot] = NEVER
            yield self._indices[slot]


def _begin_restrikes(board: KernelState, now: int) -> Iterator[Index]:
    for index, restrike in board.triggered(now):
        index.begin_restrike(restrike)
        yield index


def _hear(index: Index, event: Event, now: int) -> None:
    """Alert to news that comes after the numbers that needed it."""
    fixed = index.fixed
    match event:
        case Decision():
            index.decide(event, now)
        case Close():
            index.note_late(event, now)
        case Action() if fixed and not fixed.given and event.date <= fixed.date:
            index.too_late(f"the {event.type} of {event.symbol} on {event.date}")
        case Rate() if (day := index.day) and not index.is_open and day.rate_date <= event.date <= day.previous.date:
            if event.symbol == index.terms.rate and event.rate != day.rate:
                index.too_late(f"the rate {event.symbol} for {event.date}")
        case Fixing() if fixed and (index.day or not fixed.given) and event.date >= fixed.date:
            if (event.date, event.level) != (fixed.date, fixed.level):
                index.too_late(f"the fixing given for {event.date}")


def _underlyings(index: Index) -> set[Underlying]:
    return {(terms.stock, terms.contract_root) for terms in index.definition.versions()}


def _meanings(symbol: str) -> list[Underlying]:
    contract = parse_contract(symbol, 2000)
    return [(symbol, None), (None, contract[0])] if contract else [(symbol, None)]


def _latest(by_symbol: Mapping[str, Moment]) -> dict[Underlying, Moment]:
    """Any contract of a root counts for it."""
    latest: dict[Underlying, Moment] = {}
    for symbol, moment in by_symbol.items():
        for underlying in _meanings(symbol):
            latest[underlying] = max(latest.get(underlying, moment), moment)
    return latest
