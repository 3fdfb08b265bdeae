"""Changes the number of shards: brings all to one instant, merges their states, and deals the indices out anew.

The new shards take fresh partitions of the same topics, since a topic cannot shrink and a journal must not mix two
shards. One transaction closes the old shards and opens the new, so a failure at any point leaves one set or the other.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest

from engines.basics.errors import InputError
from engines.calculator.merge import merged
from engines.model.symbols import Symbols
from stream import journal
from stream.base.errors import Failure
from stream.journal import store
from stream.journal.entries import Entry
from stream.kafka import admin
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster, check, retry_with_backoff
from stream.kafka.topics import JOURNAL, SHARDS, SNAPSHOTS, is_source, whole_name
from stream.kafka.writer import Writer
from stream.live.counters import Counters
from stream.live.plan import Plan
from stream.live.publisher import Publisher
from stream.live.sequencer import Cursor, Timing
from stream.live.shard import Shard
from stream.live.worker import Assignment, Worker
from stream.settings import Settings, Sourced
from stream.sources.catalog import Sources


async def reshard(connection: Sourced, count: int) -> range:
    """Returns the shards' numbers from now on."""
    numbers, latest = await retry_with_backoff("waiting for Kafka", lambda: _survey(connection), RETRY_LIMIT_S)
    if count == len(numbers):
        return numbers
    workers = await _halt(connection, numbers, latest)
    return await retry_with_backoff("moving the indices", lambda: _move(connection, workers, count), 0)


async def _survey(connection: Sourced) -> tuple[range, list[Entry]]:
    """The shards, and each one's last entry with the setup then in force."""
    async with Cluster(connection, admin.ALL_TOPICS) as cluster:
        if not (numbers := await store.shard_numbers(cluster)):
            raise InputError(f"no service has run with the prefix {connection.prefix}")
        await _require_no_copies(cluster, patience_s=RETRY_LIMIT_S)
        latest = []
        for number in numbers:
            await Writer(cluster, f"{connection.prefix}shard-{number}").start()  # settles a killed copy's transaction
            snapshot, later, gap = await store.load(cluster, number)
            if gap or snapshot is None:
                raise Failure(f"shard {number}: {gap or 'it has never run'}; let the service run first")
            entries = [journal.decode(each.data, Symbols()) for each in (snapshot, *later)]
            latest.append(replace(entries[-1], setup=[entry.setup for entry in entries if entry.setup][-1]))
    if not all("timing" in entry.sequencer for entry in latest):
        raise Failure("release 0.1.0 ran this service last: let this one run first")
    sources = Sources(connection.source)
    for topic, _, *cursor in (each for entry in latest for each in entry.sequencer["cursors"]):
        if is_source(topic) and Cursor(*cursor).retired_at is None and not sources.of(topic):
            raise InputError(f"the service reads {whole_name('', topic)}: give --config the file with its sources")
    return numbers, latest


async def _halt(connection: Sourced, numbers: range, latest: Sequence[Entry]) -> list[Worker]:
    """Run each shard as the service would, publishing what falls due, up to an instant that none has passed."""
    setups, first = [entry.setup for entry in latest if entry.setup], latest[0].sequencer
    definitions = [each for setup in setups for each in setup.definitions if each.id not in setup.left_out]
    plan, timing = Plan(definitions, len(numbers), first["keyed"], numbers.start), Timing(**first["timing"])
    until = max(time.time_ns() * timing.wall, *(entry.sequencer["final"] for entry in latest))
    settings = Settings.model_construct(**dict(connection), rebase=setups[0].rebase)

    async def confirm(_: int) -> None:
        """No group deals out the shards now."""

    timing = replace(timing, halt_at=until)
    workers = [Worker(Assignment(n, plan, settings, timing, None, Counters(), confirm, _ignore)) for n in numbers]
    await asyncio.gather(*(worker.run() for worker in workers))
    return workers


async def _move(connection: Sourced, workers: Sequence[Worker], count: int) -> range:
    halted = [worker.halted for worker in workers if worker.halted]
    old, state = [shard for shard, _ in halted], merged([part for _, part in halted])
    async with Cluster(connection, admin.ALL_TOPICS) as cluster:
        numbers = range(first := cluster.count(JOURNAL), first + count)
        await admin.grow(cluster, (SNAPSHOTS, JOURNAL), numbers.stop)
        definitions = [each for shard in old for each in shard.calculator.definitions.values()]
        plan = Plan(definitions, count, old[0].plan.keyed, first)
        new = [Shard.succeeding(old, state, number, plan) for number in numbers]
        for shard in old:
            shard.moved_to = numbers
        writer = await Writer(cluster, f"{connection.prefix}shard-{old[0].number}").start()
        publishers = [Publisher(cluster, writer, shard.number) for shard in (*old, *new)]
        prepared = [
            each.prepare(shard.checkpoint(snapshot=True)) for each, shard in zip(publishers, (*old, *new), strict=True)
        ]
        for publisher, each in zip(publishers, prepared, strict=True):
            await publisher.write(each)
        await _require_no_copies(cluster, patience_s=0)  # one that joins from now on waits for this transaction
        await writer.commit()
        await admin.grow(cluster, (SHARDS,), numbers.stop)
    return numbers


async def _require_no_copies(cluster: Cluster, patience_s: float) -> None:
    """A copy that was killed stays in the group until its session ends."""
    group, deadline = f"{cluster.prefix}copies", time.monotonic() + patience_s
    while True:
        node = await cluster.coordinator(CoordinationType.GROUP, group)
        ((code, _, _, _, _, members, *_),) = (await cluster.send(node, DescribeGroupsRequest([group]))).groups
        check(code, group)
        if not members:
            return
        if time.monotonic() >= deadline:
            raise Failure(f"{len(members)} of the service's copies are running: stop them all, and run this again")
        await asyncio.sleep(0.5)


def _ignore(*_: object) -> None:
    pass
