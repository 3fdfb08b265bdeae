"""One copy of the live service: a member of the group, and a worker for each shard that it is given."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable

import orjson

from engines.basics.errors import InputError
from engines.catalog.definitions import Definitions, tables_of
from engines.model.symbols import Symbols
from stream import journal
from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.journal import store
from stream.kafka import admin
from stream.kafka.cluster import Cluster, retry_with_backoff
from stream.kafka.group import Membership
from stream.kafka.reader import Gap
from stream.kafka.topics import JOURNAL, SHARDS
from stream.live.counters import Counters
from stream.live.plan import Plan
from stream.live.reporting import CommitReporter
from stream.live.shard import Checkpoint
from stream.live.warm import warm_up
from stream.live.worker import Assignment, Worker, timing_of
from stream.settings import Settings

log = logging.getLogger(__name__)

STOP_S = 10  # for the last commit

Observer = Callable[[int, Checkpoint], None]


class Service:
    """Tasks beside it may read its public attributes, and add to `observers`.

    An observer is called on the event loop with a shard's number and each checkpoint that is known to be committed,
    so it must be quick. It misses a commit whose answer was lost: what must see every message reads the topics.
    """

    def __init__(self, settings: Settings, definitions: Definitions, state: bytes | None = None) -> None:
        self.settings, self.definitions = settings, definitions
        self.plan: Plan | None = None  # once the cluster has told how many shards there are
        self.workers: dict[int, Worker] = {}  # of the shards that this copy has
        self.counters: defaultdict[int, Counters] = defaultdict(Counters)  # of every shard that it has ever had
        self.observers: list[Observer] = [CommitReporter(self.counters, wall=settings.clock == "wall")]
        self._state = state
        self._membership: Membership | None = None
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._stop = asyncio.Event()
        self._error: BaseException | None = None

    @property
    def joined(self) -> bool:
        """Whether it is a member of the group. With no `workers`, it is then a standby."""
        return self._membership is not None and self._membership.joined

    @property
    def ready(self) -> bool:
        """Whether it is publishing for all of its shards, or stands by."""
        if self._stop.is_set():
            return False
        return all(worker.ready for worker in self.workers.values()) if self.workers else self.joined

    def stop(self) -> None:
        self._stop.set()

    def stop_on_error(self, task: asyncio.Task[None]) -> None:
        """For a task that has ended: if it raised, `run` stops and raises the same."""
        if not task.cancelled() and (error := task.exception()):
            self._error = self._error or error
            self.stop()

    async def run(self) -> None:
        """Until `stop`, or an error that waiting cannot cure."""
        membership = asyncio.create_task(self._run_membership())
        membership.add_done_callback(self.stop_on_error)
        try:
            await self._stop.wait()
            await self._finish_workers()
        finally:
            # Leave the group last: that hands the shards over at once, so their snapshots must be written first.
            for tasks in (list(self._tasks.values()), [membership]):
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        if self._error:
            raise self._error
        log.info("stopped")

    async def _run_membership(self) -> None:
        self.plan = await retry_with_backoff("waiting for Kafka", self._prepare)
        await asyncio.to_thread(warm_up, self.definitions, with_sources=bool(self.settings.source))
        self._membership = Membership(self.settings, self.plan.numbers, self._assigned)
        await self._membership.run()

    async def _prepare(self) -> Plan:
        settings = self.settings
        async with Cluster(settings, admin.ALL_TOPICS) as cluster:
            await admin.create_public_topics(cluster, settings)
            await admin.create_shard_topics(cluster, settings, settings.shards or len(cluster.partitions(JOURNAL)) or 1)
            numbers = await store.shard_numbers(cluster)
            if settings.shards not in (None, len(numbers)):
                raise InputError(
                    f"--shards is {settings.shards}, but the service with the prefix {cluster.prefix} has "
                    f"{len(numbers)}; `restrike reshard` changes that"
                )
            await admin.grow(cluster, (SHARDS,), numbers.stop)
            plan = Plan(self.definitions, len(numbers), settings.keyed, numbers.start)
            # Check the definitions now, so that a standby does not first fail when it has to take over.
            for shard in numbers:
                if snapshot := await store.latest_snapshot(cluster, shard, fenced=False):
                    await asyncio.to_thread(_check_history, plan, shard, snapshot.data)
        return plan

    def _assigned(self, shards: set[int]) -> None:
        assert self.plan is not None and self._membership is not None
        if self._stop.is_set():
            return
        for shard in self.workers.keys() - shards:
            log.info("shard %d: handed to another copy", shard)
            del self.workers[shard]
            self._tasks.pop(shard).cancel()
            self.counters[shard].lag.clear()
        for shard in sorted(shards - self.workers.keys()):
            log.info("shard %d: taking it over", shard)
            counters, confirm = self.counters[shard], self._membership.confirm
            settings = self.settings, timing_of(self.settings), self._state
            worker = Worker(Assignment(shard, self.plan, *settings, counters, confirm, self._notify))
            self.workers[shard], self._tasks[shard] = worker, asyncio.create_task(self._work(worker))
            self._tasks[shard].add_done_callback(self.stop_on_error)
        if not shards:
            log.info("ready, as a standby")

    async def _work(self, worker: Worker) -> None:
        """A shard that has lost data stops alone, for as long as this copy has others to publish."""
        try:
            await worker.run()
        except Gap as gap:
            worker.error = Failure(f"shard {worker.number} has stopped: {gap}. To go on without it, use --accept-gaps")
            if all(each.error for each in self.workers.values()):
                raise worker.error from None
            trouble = Trouble(log, "", level=logging.ERROR)
            while not self._stop.is_set():
                trouble.note(str(worker.error))
                await asyncio.sleep(60)

    async def _finish_workers(self) -> None:
        for worker in self.workers.values():
            worker.stopping = True
        if running := [self._tasks[shard] for shard, worker in self.workers.items() if worker.phase == "running"]:
            await asyncio.wait(running, timeout=STOP_S)

    def _notify(self, shard: int, checkpoint: Checkpoint) -> None:
        for observer in self.observers:
            try:
                observer(shard, checkpoint)
            except Exception:  # a fault in monitoring must not stop the publishing
                log.exception("an observer failed")


def _check_history(plan: Plan, shard: int, snapshot: bytes) -> None:
    setup = journal.decode(snapshot, Symbols()).setup
    if setup and setup.state and setup.tables != tables_of(plan.shares[shard]):
        plan.check_history(setup.state, (table["id"] for table in orjson.loads(setup.tables)))
