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
from engines.model.events import Fixing
from engines.model.symbols import Symbols
from stream.base.errors import Failure
from stream.feed.moving import Move
from stream.feed.script import Packer, Scene, Script
from stream.files import Inputs
from stream.kafka import admin
from stream.kafka.cluster import PATIENCE_S, TROUBLE, Cluster, explained, persistently, raise_if_refused
from stream.kafka.topics import INPUTS, OUTPUTS
from stream.kafka.writer import OUTAGE_S, Writer
from stream.live.plan import follower
from stream.settings import Connection

log = logging.getLogger(__name__)

BEAT = SECOND // 20  # of wall time, for one scene of a paced feed. It must be well within the service's grace
LULL = SECOND // 4  # between clocks while there is nothing else to send
LEAD = SECOND  # for the dated events, before the first tick is due


@dataclass(frozen=True)
class Request:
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
    connection: Connection, inputs: Inputs, symbols: Symbols, request: Request, progress: Callable[[int], None]
) -> Sent:
    """`progress` is told how many ticks have been sent."""
    definitions = combine(inputs.definitions, request.indices)
    script, first, used = _script(inputs, definitions, request.until)
    packer = Packer(symbols, aliases_of(definitions), request.per_record)
    try:
        await _create_topics(connection)
        async with Cluster(connection, INPUTS) as cluster:
            player = _Player(cluster, await Writer(cluster).start(), packer, progress)
            tempo = _Tempo(first, time.time_ns() + LEAD, request.speed) if request.speed else None
            if request.now:
                move = Move(used, first, tempo.began if tempo else time.time_ns())
                script, tempo = _moved(script, move, used, symbols), tempo and tempo._replace(first=tempo.began)
            await player.play(script, tempo)
    except TROUBLE as error:
        raise_if_refused(error)
        raise Failure(f"the feed broke off: {explained(error)}") from None
    return player.sent


class _Tempo(NamedTuple):
    first: int  # in the input's time
    began: int  # on the wall
    speed: float

    def due(self, instant: int) -> int:
        return self.began + int((instant - self.first) / self.speed)

    def reached(self, wall: int) -> int:
        return self.first + int((wall - self.began) * self.speed)

    def reach(self, first: int) -> int:
        """A beat; or all that is overdue, so that a feed that has fallen behind catches up."""
        return max(first + int(BEAT * self.speed), self.reached(time.time_ns()))


class _Player:
    def __init__(self, cluster: Cluster, writer: Writer, packer: Packer, progress: Callable[[int], None]) -> None:
        self.sent, self._refreshed = Sent(), time.monotonic()
        self._cluster, self._writer, self._packer, self._progress = cluster, writer, packer, progress

    async def play(self, script: Script, tempo: _Tempo | None) -> None:
        for scene in script.scenes(tempo.reach) if tempo else script.scenes():
            if scene.clock == script.end:  # a partition that missed the last clock would hold the service up
                await self._cluster.retried(self._cluster.refresh, OUTAGE_S)
            if tempo and scene.clock is not None:
                await self._fill_lull(int(scene.ticks.ts[0]) if scene.ticks.size else scene.clock, tempo)
            await self._send(scene, tempo)

    async def _fill_lull(self, until: int, tempo: _Tempo) -> None:
        """Time goes on while nothing happens, also for a service on the event clock."""
        while BEGINNING < self.sent.clock < (clock := tempo.reached(time.time_ns() + LULL)) < until - 1:
            await self._send(Scene(clock=clock), tempo)

    async def _send(self, scene: Scene, tempo: _Tempo | None) -> None:
        if time.monotonic() - self._refreshed > 1:
            await self._cluster.try_refresh()
            self._refreshed = time.monotonic()
        batches = self._packer.batches(scene, {topic: self._cluster.count(topic) for topic in INPUTS})
        if tempo and scene.clock is not None:
            await asyncio.sleep((tempo.due(scene.clock) - time.time_ns()) / SECOND)
        await self._writer.write(batches)
        self.sent.ticks += scene.ticks.size
        self.sent.events += len(scene.events)
        self.sent.clock = scene.clock or self.sent.clock
        self._progress(self.sent.ticks)


async def _create_topics(connection: Connection) -> None:
    async def attempt() -> None:
        async with Cluster(connection, (*INPUTS, *OUTPUTS)) as cluster:
            await admin.create_public_topics(cluster, connection)

    await persistently("waiting for Kafka", attempt, seconds=PATIENCE_S)


def _script(inputs: Inputs, definitions: Definitions, until: int | None) -> tuple[Script, int, Definitions]:
    """Also its first instant, and the indices that it has data for."""
    calculator = Calculator(definitions, wait=True)
    for event in inputs.events:
        calculator.add(event)
    end = calculator.plan_end(inputs.last_ticks, clock=inputs.clock, until=until)
    stamps = [event.ts for event in inputs.events if event.ts is not None]
    if end == BEGINNING:
        end = max((*inputs.last_ticks.values(), *stamps), default=BEGINNING)
        log.warning("no known index has data here, so the last clock is that of the last event; see --definitions")
    batches = (batch for batch in inputs.ticks() if batch.size)
    head = list(islice(batches, 1))
    first = int(head[0].ts[0]) if head else min(stamps, default=end)
    script = Script(inputs.events, chain(head, batches), end, NEVER if until is None else until)
    return script, first, _with_data(definitions, inputs)


def _with_data(definitions: Definitions, inputs: Inputs) -> Definitions:
    """The leverage indices that the ticks are for; failing that, the user's own."""
    followed = follower(definitions)
    underlyings = {followed(symbol) for symbol in inputs.last_ticks} - {None}
    return [d for d in definitions if (d.terms.stock or d.terms.contract_root) in underlyings] or inputs.definitions


def _moved(script: Script, move: Move, used: Definitions, symbols: Symbols) -> Script:
    if script.end == BEGINNING:
        raise InputError("--now needs input with a time in it")
    log.info("moving %s to %s", move.day, move.today)
    if move.today not in move.calendar:
        log.warning('today is not a Business Day, so no level will come; for a rehearsal, set calendar = "every-day"')
    fixed = {event.index for event in script.events if isinstance(event, Fixing)}
    if unstarted := [each.id for each in used if each.terms.base_date and each.id not in fixed]:
        log.warning("%s has no fixing here, and its base date does not move: run with --rebase", unstarted[0])
    cut = NEVER if script.cut == NEVER else script.cut + move.shift
    return Script(move.events(script.events), move.ticks(script.ticks, symbols), script.end + move.shift, cut)
