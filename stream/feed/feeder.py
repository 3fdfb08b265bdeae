"""Plays files into the input topics."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, NEVER, SECOND
from engines.calculator import Calculator
from engines.catalog.definitions import Definitions, aliases_of, combine
from engines.model.events import Fixing, LostTicks
from engines.model.symbols import Symbols
from stream.base.errors import Failure
from stream.feed.schedule import FeedStep, RecordPacker, Schedule
from stream.feed.time_shift import TimeShift
from stream.files import Inputs
from stream.kafka import admin
from stream.kafka.cluster import (
    RETRY_LIMIT_S,
    TRANSIENT_ERRORS,
    Cluster,
    explained,
    raise_if_refused,
    retry_with_backoff,
)
from stream.kafka.topics import INPUTS, OUTPUTS
from stream.kafka.writer import OUTAGE_S, Writer
from stream.live.plan import follower
from stream.settings import Connection

log = logging.getLogger(__name__)

STEP_WALL_TIME = SECOND // 20  # at a set speed. It must be well within the service's grace
IDLE_CLOCK_INTERVAL = SECOND // 4  # between clocks while there is nothing else to send
LEAD = SECOND  # time to send the dated events before the first tick is due


@dataclass(frozen=True)
class FeedRequest:
    speed: float | None = None  # None: as fast as the broker takes it
    now: bool = False
    until: int | None = None
    per_record: int = 1
    indices: Sequence[str] = ()  # globs


@dataclass
class Sent:
    ticks: int = 0
    events: int = 0
    clock: int = BEGINNING


async def feed(
    connection: Connection, inputs: Inputs, symbols: Symbols, request: FeedRequest, progress: Callable[[int], None]
) -> Sent:
    """`progress` is told how many ticks have been sent."""
    definitions = combine(inputs.definitions, request.indices)
    schedule, first, used = _schedule(inputs, definitions, request.until)
    packer = RecordPacker(symbols, aliases_of(definitions), request.per_record)
    try:
        await _create_topics(connection)
        async with Cluster(connection, INPUTS) as cluster:
            sender = _Sender(cluster, await Writer(cluster).start(), packer, progress)
            feed_clock = _FeedClock(first, time.time_ns() + LEAD, request.speed) if request.speed else None
            if request.now:
                time_shift = TimeShift(used, first, feed_clock.began if feed_clock else time.time_ns())
                schedule, feed_clock = (
                    _moved(schedule, time_shift, used, symbols),
                    feed_clock and feed_clock._replace(first=feed_clock.began),
                )
            await sender.play(schedule, feed_clock)
    except TRANSIENT_ERRORS as error:
        raise_if_refused(error)
        raise Failure(f"the feed broke off: {explained(error)}") from None
    return sender.sent


class _FeedClock(NamedTuple):
    first: int  # in the input's time
    began: int  # on the wall clock
    speed: float

    def due(self, instant: int) -> int:
        return self.began + int((instant - self.first) / self.speed)

    def reached(self, wall: int) -> int:
        return self.first + int((wall - self.began) * self.speed)

    def reach(self, first: int) -> int:
        """Where a step from `first` ends. It takes in all that is overdue, so that a slow feed catches up."""
        return max(first + int(STEP_WALL_TIME * self.speed), self.reached(time.time_ns()))


class _Sender:
    def __init__(self, cluster: Cluster, writer: Writer, packer: RecordPacker, progress: Callable[[int], None]) -> None:
        self.sent, self._refreshed = Sent(), time.monotonic()
        self._cluster, self._writer, self._packer, self._progress = cluster, writer, packer, progress

    async def play(self, schedule: Schedule, feed_clock: _FeedClock | None) -> None:
        for step in schedule.steps(feed_clock.reach) if feed_clock else schedule.steps():
            if step.clock == schedule.end:  # a partition that missed the last clock would hold the service up
                await self._cluster.retried(self._cluster.refresh, OUTAGE_S)
            if feed_clock and step.clock is not None:
                await self._send_idle_clocks(int(step.ticks.known[0]) if step.ticks.size else step.clock, feed_clock)
            await self._send(step, feed_clock)

    async def _send_idle_clocks(self, until: int, feed_clock: _FeedClock) -> None:
        """Time goes on while nothing happens, also for a service on the event clock."""
        while (
            BEGINNING
            < self.sent.clock
            < (clock := feed_clock.reached(time.time_ns() + IDLE_CLOCK_INTERVAL))
            < until - 1
        ):
            await self._send(FeedStep(clock=clock), feed_clock)

    async def _send(self, step: FeedStep, feed_clock: _FeedClock | None) -> None:
        if time.monotonic() - self._refreshed > 1:
            await self._cluster.try_refresh()
            self._refreshed = time.monotonic()
        counts = {topic: self._cluster.count(topic) for topic in INPUTS}
        batches = self._packer.batches(step, counts, self._cluster.max_bytes)
        if feed_clock and step.clock is not None:
            await asyncio.sleep((feed_clock.due(step.clock) - time.time_ns()) / SECOND)
        await self._writer.write(batches)
        self.sent.ticks += step.ticks.size
        self.sent.events += len(step.events)
        self.sent.clock = step.clock or self.sent.clock
        self._progress(self.sent.ticks)


async def _create_topics(connection: Connection) -> None:
    async def attempt() -> None:
        async with Cluster(connection, (*INPUTS, *OUTPUTS)) as cluster:
            await admin.create_public_topics(cluster, connection)

    await retry_with_backoff("waiting for Kafka", attempt, seconds=RETRY_LIMIT_S)


def _schedule(inputs: Inputs, definitions: Definitions, until: int | None) -> tuple[Schedule, int, Definitions]:
    """Returns the schedule, its first instant, and the indices that the input has data for."""
    calculator = Calculator(definitions, wait=True)
    for event in inputs.events:
        calculator.add(event)
    end = calculator.plan_end(inputs.last_ticks, last_arrivals=inputs.last_arrivals, clock=inputs.clock, until=until)
    # A rejected tick's time may be what is wrong with it.
    stamps = [event.ts for event in inputs.events if event.ts is not None and not isinstance(event, LostTicks)]
    if end == BEGINNING:
        end = max((*inputs.last_ticks.values(), *inputs.last_arrivals.values(), *stamps), default=BEGINNING)
        log.warning("no known index has data here, so the last clock is that of the last event; see --definitions")
    batches = (batch for batch in inputs.ticks() if batch.size)
    head = list(islice(batches, 1))
    first = int(head[0].known[0]) if head else min(stamps, default=end)
    schedule = Schedule(inputs.events, chain(head, batches), end, NEVER if until is None else until)
    return schedule, first, _with_data(definitions, inputs)


def _with_data(definitions: Definitions, inputs: Inputs) -> Definitions:
    """The leverage indices that the ticks are for; failing that, the user's own."""
    followed = follower(definitions)
    underlyings = {followed(symbol) for symbol in inputs.last_ticks} - {None}
    return [d for d in definitions if (d.terms.stock or d.terms.contract_root) in underlyings] or inputs.definitions


def _moved(schedule: Schedule, time_shift: TimeShift, used: Definitions, symbols: Symbols) -> Schedule:
    if schedule.end == BEGINNING:
        raise InputError("--now needs input with a time in it")
    log.info("moving %s to %s", time_shift.day, time_shift.today)
    if time_shift.today not in time_shift.calendar:
        log.warning('today is not a Business Day, so no level will come; for a rehearsal, set calendar = "every-day"')
    fixed = {event.index for event in schedule.events if isinstance(event, Fixing)}
    if unstarted := [each.id for each in used if each.terms.base_date and each.id not in fixed]:
        log.warning("%s has no fixing here, and its base date does not move: run with --rebase", unstarted[0])
    cut = NEVER if schedule.cut == NEVER else schedule.cut + time_shift.shift
    return Schedule(
        time_shift.events(schedule.events),
        time_shift.ticks(schedule.ticks, symbols),
        schedule.end + time_shift.shift,
        cut,
    )
