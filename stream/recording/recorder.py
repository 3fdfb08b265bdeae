"""Saves the journal as files that `replay` reads."""

import asyncio
import contextlib
import logging
import math
import time

from engines.basics.errors import InputError
from engines.basics.times import rfc3339
from stream import journal
from stream.base.errors import Failure
from stream.base.process import on_signal
from stream.journal import store
from stream.kafka.cluster import PATIENCE_S, Cluster, persistently
from stream.kafka.topics import JOURNAL, SNAPSHOTS, Partition
from stream.recording.tape import Tape
from stream.settings import Connection

log = logging.getLogger(__name__)

SAVE_S = 1.0


async def record(connection: Connection, tape: Tape, *, follow: bool) -> None:
    """Up to the journal's end; or, if it is to `follow`, until a signal."""

    async def attempt() -> None:
        async with Cluster(connection, (JOURNAL, SNAPSHOTS)) as cluster:
            if not follow and not cluster.partitions(JOURNAL):
                raise InputError(f"there is no topic {cluster.prefix}{JOURNAL}: no service has run with this prefix")
            tape.save()
            while True:
                for shard in range(cluster.count(JOURNAL)):
                    await _catch_up(cluster, shard, tape)
                tape.save()
                if not follow:
                    return
                await asyncio.sleep(SAVE_S)

    task = asyncio.create_task(persistently("reading the journal", attempt, math.inf if follow else PATIENCE_S))
    on_signal(task.cancel)  # it can only fall between two entries
    with contextlib.suppress(asyncio.CancelledError):
        await task
    tape.save()


async def _catch_up(cluster: Cluster, shard: int, tape: Tape) -> None:
    partition = Partition(JOURNAL, shard)
    first, end = await cluster.bounds(partition, committed=True)
    if first and not tape.track(shard):
        await _begin_at_snapshot(cluster, shard, tape)
        first, end = await cluster.bounds(partition, committed=True)
    track = tape.track(shard)
    position, number = (track.position, track.entry) if track else (0, 0)
    if position > end and position > (await cluster.bounds(partition))[1]:
        raise Failure(f"{cluster.name(partition)} is shorter than this recording: it has been made anew")
    saved = time.monotonic()
    async with contextlib.aclosing(store.entries(cluster, partition, max(first, position), end)) as entries:
        async for stored in entries:
            if stored.number != (number := number + 1):
                tape.save()
                raise Failure(
                    f"{cluster.name(partition)} has lost entry {number}, so the recording ends before it; "
                    "go on in a new folder"
                )
            tape.add(shard, journal.decode(stored.data, tape.symbols), store.after_marker(stored.end))
            if time.monotonic() - saved > SAVE_S:
                tape.save()
                saved = time.monotonic()


async def _begin_at_snapshot(cluster: Cluster, shard: int, tape: Tape) -> None:
    snapshot = await store.latest_snapshot(cluster, shard, fenced=False)
    if snapshot is None:
        raise Failure(f"shard {shard}: the journal's beginning has been deleted, and there is no snapshot")
    entry = journal.decode(snapshot.data, tape.symbols)
    since = rfc3339(max(entry.time, 0))
    log.warning("shard %d: the journal's beginning has been deleted, so the recording starts after %s", shard, since)
    tape.add(shard, entry, snapshot.position)
