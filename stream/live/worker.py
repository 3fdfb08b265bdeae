"""Runs one shard against Kafka, for as long as this copy has it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeVar

from aiokafka import errors

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, NEVER, SECOND, rfc3339
from engines.calculator import Calculator
from engines.calculator.merge import Part
from engines.model.events import Restatement
from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.journal import restatements, store
from stream.journal.archive import JournalArchive
from stream.kafka.admin import ALL_TOPICS
from stream.kafka.cluster import MAX_BYTES, REQUEST_S, TRANSIENT_ERRORS, Cluster, retry_with_backoff
from stream.kafka.lag import LagGroup
from stream.kafka.markers import Markers
from stream.kafka.reader import PARTITION_BYTES, Gap, HiddenTransaction, Reader
from stream.kafka.topics import INPUTS, Fetched, Partition, is_source
from stream.kafka.writer import TRANSACTION_S, Outcomes, Writer
from stream.live.commit_policy import CommitPolicy
from stream.live.counters import Counters
from stream.live.input_topics import InputTopics
from stream.live.intake import Intake
from stream.live.plan import Plan, Share
from stream.live.publisher import Publisher
from stream.live.quota import Quota
from stream.live.sequencer import Cursor, Timing, Unprocessable
from stream.live.shard import Checkpoint, Shard
from stream.settings import Settings

log = logging.getLogger(__name__)

T = TypeVar("T")
WorkerPhase = Literal["recovering", "running", "stopped"]


class InputChanged(errors.KafkaError):  # type: ignore[misc]
    """The shard starts afresh, as after any trouble with Kafka."""


@dataclass(frozen=True)
class Assignment:
    """What the service hands to a worker."""

    number: int
    plan: Plan
    settings: Settings
    timing: Timing
    state: bytes | None  # for a shard that has never run
    counters: Counters
    confirm: Callable[[int], Awaitable[None]]  # raises unless the group says that the shard is this copy's
    committed: Callable[[int, Checkpoint], None]


def timing_of(settings: Settings) -> Timing:
    future = int(settings.max_future_s * SECOND)
    late = NEVER if settings.max_late_s is None else int(settings.max_late_s * SECOND)
    return Timing(settings.clock == "wall", settings.grace_ms * 10**6, future, late)


class Worker:
    """All calculation is done on a thread of its own, so that it cannot hold up heartbeats or other shards."""

    _archive: JournalArchive  # of the present attempt

    def __init__(self, assignment: Assignment) -> None:
        self.number, self.counters = assignment.number, assignment.counters
        self.phase: WorkerPhase = "recovering"
        self.error: Exception | None = None  # why it has stopped
        self.hidden: str | None = None  # the open transaction that keeps it from recovering
        self.time = BEGINNING  # all up to this instant is committed
        self.stopping = False
        self.share = Share(assignment.plan.shares[self.number])  # with those that are left out, once it has recovered
        self.halted: tuple[Shard, Part] | None = None  # once it has reached `timing.halt_at`
        self.intake = Intake(assignment.settings.source)
        self._assignment, self._settings = assignment, assignment.settings
        self._timing = assignment.timing
        self._thread = ThreadPoolExecutor(1, f"shard-{self.number}")
        self._shard: Shard | None = None
        self._reader: Reader | None = None
        self._watched: dict[str, int] = {}
        self._quota = Quota()
        self._throttled = Trouble(log, f"shard {self.number}: its transactions have their usual size")
        self._outcomes: Outcomes = {}
        self._max_bytes = MAX_BYTES  # kept from one attempt to the next, if the topics' limit cannot be seen

    @property
    def ready(self) -> bool:
        """Whether it is calculating, and can read all of its input."""
        return self._reader is not None and self._reader.healthy and not self.intake.is_held_up

    async def inspect(self, look: Callable[[Calculator], T]) -> T | None:
        """Call `look` between two steps, which it delays. The calculator may be a little ahead of what is committed."""
        shard = self._shard
        return await self._compute(lambda: look(shard.calculator)) if shard else None

    async def run(self) -> None:
        """Until `stopping` is set, and then it saves a snapshot; or until it is cancelled."""
        try:
            await retry_with_backoff(f"shard {self.number}", self._attempt)
        except Unprocessable as error:
            log.error("shard %d: a fault of the program", self.number, exc_info=error.__cause__)
            raise Failure(f"shard {self.number} {_advice(error, self._settings.prefix)}") from None
        finally:
            self.phase = "stopped"
            self._thread.shutdown(wait=False, cancel_futures=True)

    async def _attempt(self) -> None:
        """Whatever goes wrong, the cure is the same: forget everything, and recover from what was committed."""
        if self.stopping:
            return
        cluster = Cluster(self._settings, ALL_TOPICS)
        cluster.max_bytes = self._max_bytes
        try:
            async with cluster:
                await self._assignment.confirm(self.number)
                writer = await Writer(cluster, self._name).start(self._outcomes)
                publisher = Publisher(cluster, writer, self.number)
                async with Markers(cluster, writer, publisher.partitions(), self._outcomes) as markers:
                    shard = await self._recover(cluster)
                    self.hidden = None
                    await self._serve(cluster, shard, publisher, markers)
        except TRANSIENT_ERRORS as error:
            self.hidden = error.args[0] if isinstance(error, HiddenTransaction) else self.hidden
            self.counters.failures += 1
            self._max_bytes = cluster.max_bytes
            self._reader = None
            await cluster.wait_out_throttles()  # a new connection would not be muted, but the quota is the same
            raise
        finally:
            self.phase, self._shard, self._reader, self._watched = "recovering", None, None, {}

    async def _recover(self, cluster: Cluster) -> Shard:
        assignment, settings = self._assignment, self._settings
        snapshot, entries, gap = await store.load(cluster, self.number)
        if gap and not settings.accept_gaps:
            raise Gap(gap)

        new = partial(Shard, self.number, assignment.plan, self._timing, rebase=settings.rebase, counters=self.counters)
        shard = await self._compute(partial(new, intake=self.intake))
        archive = self._archive = JournalArchive(cluster, self.number, shard.symbols)
        archive.committed = NEVER  # all that is reapplied comes from the journal

        def build() -> None:
            if snapshot:
                shard.recover(snapshot.data, () if gap else (entry.data for entry in entries), archive)
            else:
                shard.begin(assignment.state, archive)
            if gap:
                shard.skip_to(entries[-1].number if entries else shard.entries)

        await self._compute(build)
        if gap:
            log.error("shard %d: %s; going on, and messages may be published again", self.number, gap)
        if snapshot and assignment.state:
            log.info("shard %d: it has a state of its own, so --state is not used", self.number)
        self.time, self.share = shard.calculator.time, shard.share
        archive.committed = self.time if snapshot else BEGINNING
        return shard

    async def _serve(self, cluster: Cluster, shard: Shard, publisher: Publisher, markers: Markers) -> None:
        settings, policy = self._settings, CommitPolicy(self._settings.snapshot_s, self._timing.wall, time.monotonic())
        reader = Reader(
            cluster,
            mark_delay=self._timing.grace,
            watch_partitions=not self._timing.wall,
            accept_gaps=settings.accept_gaps,
            is_whole=True,
        )
        async with (
            reader,
            LagGroup(cluster, self._name) as lag_group,
            InputTopics(cluster, self.intake.sources) as topics,
        ):

            async def commit(*, snapshot: bool) -> None:
                checkpoint = await self._commit(cluster, shard, publisher, snapshot=snapshot)
                policy.committed(checkpoint, time.monotonic())
                lag_group.report(checkpoint.offsets)

            self._check_ids(cluster, shard, topics.ids)
            self.intake.held.clear()
            self.intake.skips = reader.skipped = topics.skips()
            await self._watch(cluster, shard, reader, topics)
            shard.drop(self.intake.skips)
            await commit(snapshot=False)  # a change of definitions gets an entry of its own
            self.phase, self._shard, self._reader = "running", shard, reader
            since = f"from {rfc3339(self.time)}" if self.time > BEGINNING else "from the start"
            count = len(shard.calculator.definitions)
            log.info("shard %d: ready, with %d %s, %s", self.number, count, "indices" if count != 1 else "index", since)
            stuck = Trouble(log, f"shard {self.number}: time moves again")
            while not (self.stopping or shard.is_halted):
                shard.load, reader.partition_bytes = self._quota.share, int(PARTITION_BYTES * self._quota.share)
                answers = [] if shard.busy else self.intake.passable(await reader.poll())
                self._note_changes(shard, topics)
                await markers.mend()
                await self._watch(cluster, shard, reader, topics)
                reader.paused = await self._compute(partial(_step, shard, answers)) | self.intake.held.keys()
                if restatement := shard.restatement:
                    await commit(snapshot=False)
                    await self._restate(cluster, shard, restatement)
                    await commit(snapshot=False)
                if policy.commit_due(shard, answers, time.monotonic()):
                    await commit(snapshot=False)
                if policy.snapshot_due(shard, time.monotonic()):
                    await commit(snapshot=True)
                stuck.note(_standstill(cluster, shard) if policy.is_stuck(shard, time.monotonic()) else None)
            await commit(snapshot=True)
            if shard.is_halted:
                self.halted = shard, await self._compute(partial(Part.of, shard.calculator))

    async def _restate(self, cluster: Cluster, shard: Shard, restatement: Restatement) -> None:
        try:
            payload = await restatements.get(cluster, restatement)
            since = await restatements.entries_since(cluster, self.number, payload.basis.position)
            await self._compute(partial(shard.restate, payload, since))
        except InputError as error:
            await self._compute(partial(shard.restate, error, ()))
        self.share = shard.share
        what = f"shard {self.number}: restatement {restatement.id} by {restatement.author} ({restatement.reason})"
        refusal = shard.calculator.restatements[restatement.attempt].get("refusal")
        log.warning("%s is %s", what, f"refused: {refusal}" if refusal else "applied")

    def _check_ids(self, cluster: Cluster, shard: Shard, ids: dict[str, str]) -> None:
        """Offsets say nothing of a topic that has been made again."""
        sequencer = shard.sequencer
        for topic in [topic for topic, known in sequencer.topic_ids.items() if ids.get(topic, known) != known]:
            cause = f"{cluster.whole_name(topic)} has been deleted and made again, and what was unread in it is lost"
            if not self._settings.accept_gaps:
                raise Gap(cause)
            log.error("shard %d: %s; reading it from its start", self.number, cause)
            shard.forget(topic)
        sequencer.topic_ids = sequencer.topic_ids | ids

    def _note_changes(self, shard: Shard, topics: InputTopics) -> None:
        """All but a new topic are dealt with on the way of a recovery."""
        topics.check()
        shard.sequencer.topic_ids = topics.ids | shard.sequencer.topic_ids
        if not topics.ids.items() <= shard.sequencer.topic_ids.items():
            raise InputChanged("an input topic has another id")
        if not self._watched.keys() <= {*INPUTS, *topics.of_sources}:
            raise InputChanged("a source's topic is gone")
        if topics.skips() != self.intake.skips:
            raise InputChanged("a record is to be skipped")

    async def _watch(self, cluster: Cluster, shard: Shard, reader: Reader, topics: InputTopics) -> None:
        # A topic only grows, but a broker may not have heard of it yet.
        counts = {each: max(cluster.count(each), self._watched.get(each, 0)) for each in (*INPUTS, *topics.of_sources)}
        self.intake.topics = topics.of_sources
        if counts == self._watched:
            return
        before = shard.sequencer.reading
        await self._compute(lambda: shard.watch(counts))
        for partition in before.keys() - shard.sequencer.reading.keys():
            self._let_go(cluster, partition)
        for partition, cursor in shard.sequencer.reading.items():
            if partition not in reader.positions:
                reader.positions[partition] = await self._first_offset(cluster, partition, cursor)
                reader.whole_from[partition] = cursor.whole_from
        if self._watched:
            log.info("shard %d: the input has more partitions; now reading %d", self.number, len(reader.positions))
        self._watched = counts

    def _let_go(self, cluster: Cluster, partition: Partition) -> None:
        is_wanted, lag = self.intake.sources.of(partition.topic), self.counters.lag.pop(partition, None)
        cause = "its topic has been deleted" if is_wanted else "no source names it"
        log.warning("shard %d: no longer reading %s: %s", self.number, cluster.name(partition), cause)
        if is_wanted and lag != 0:
            self.intake.note_deleted(partition.topic)

    async def _first_offset(self, cluster: Cluster, partition: Partition, cursor: Cursor) -> int:
        if cursor.offset is not None:
            return cursor.offset
        first, end = await cluster.bounds(partition, since=self.intake.sources.since(partition.topic))
        if is_source(partition.topic):
            cursor.whole_from = end
            log.info("shard %d: reading %s from offset %d of %d", self.number, cluster.name(partition), first, end)
        elif first:
            log.warning("%s: reading from offset %d; what came before has been deleted", cluster.name(partition), first)
        return first

    async def _commit(self, cluster: Cluster, shard: Shard, publisher: Publisher, *, snapshot: bool) -> Checkpoint:
        prepared = await self._compute(lambda: publisher.prepare(shard.checkpoint(snapshot=snapshot)))
        await cluster.wait_out_throttles()
        before = cluster.throttled_s
        try:
            async with asyncio.timeout(TRANSACTION_S + REQUEST_S):
                await publisher.commit(prepared)
        finally:
            self._quota.note(throttled_s := cluster.throttled_s - before)
            self.counters.throttled_s += throttled_s
            text = f"shard {self.number}: Kafka throttles it for a quota, so it commits in smaller pieces"
            self._throttled.note(text if self._quota.share < 1 else None)
        self.time = self._archive.committed = prepared.checkpoint.time
        self._assignment.committed(self.number, prepared.checkpoint)
        return prepared.checkpoint

    async def _compute(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    @property
    def _name(self) -> str:
        """The transactional id, and the group that shows the lag."""
        return f"{self._settings.prefix}shard-{self.number}"


def _step(shard: Shard, answers: Sequence[Fetched]) -> set[Partition]:
    shard.step(answers, time.time_ns())
    return shard.sequencer.paused()


def _standstill(cluster: Cluster, shard: Shard) -> str:
    slowest = ", ".join(map(cluster.name, sorted(shard.sequencer.slowest())[:10]))
    return f"shard {shard.number}: time stands still, waiting for {slowest}"


def _advice(error: Unprocessable, prefix: str) -> str:
    spans = ((each.named(prefix), first, last) for each, (first, last) in error.suspects.items())
    places = ", ".join(f"{name}@{first}" + f" to {last}" * (last > first) for name, first, last in spans)
    skipping = f" at {places}. `restrike announce skip` passes over a record" if places else ""
    return f"has failed with {error.__cause__!r}{skipping}"
