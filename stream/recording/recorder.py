"""Saves the journal as files that `replay` reads."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from engines.basics.errors import InputError
from engines.basics.times import rfc3339
from engines.model.symbols import Symbols
from stream import journal
from stream.base.errors import Failure
from stream.base.process import on_signal
from stream.journal import store
from stream.journal.archive import JournalArchive
from stream.journal.entries import StoredEntry, header_of
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster, retry_with_backoff
from stream.kafka.topics import JOURNAL, SNAPSHOTS, Partition
from stream.recording.writer import RecordingWriter, open_recording
from stream.settings import Connection

log = logging.getLogger(__name__)

SAVE_S = 1.0


async def record(connection: Connection, recording: RecordingWriter, *, follow: bool) -> None:
    """Up to the journal's end; or, if it is to `follow`, until a signal."""

    async def attempt() -> None:
        async with Cluster(connection, (JOURNAL, SNAPSHOTS)) as cluster:
            if not follow and not cluster.partitions(JOURNAL):
                raise InputError(f"there is no topic {cluster.prefix}{JOURNAL}: no service has run with this prefix")
            recording.save()
            while True:
                for shard in range(cluster.count(JOURNAL)):
                    await _catch_up(cluster, shard, recording)
                recording.save()
                if not follow:
                    return
                await asyncio.sleep(SAVE_S)

    task = asyncio.create_task(
        retry_with_backoff("reading the journal", attempt, math.inf if follow else RETRY_LIMIT_S)
    )
    on_signal(task.cancel)  # safe, since an entry is written with no await in between
    with contextlib.suppress(asyncio.CancelledError):
        await task
    recording.save()


@contextlib.contextmanager
def recorded(connection: Connection) -> Iterator[Path]:
    """A temporary recording of all that the journal holds."""
    with TemporaryDirectory(prefix="restrike-") as scratch:
        with open_recording(Path(scratch), connection.prefix) as recording:
            asyncio.run(record(connection, recording, follow=False))
        yield Path(scratch)


async def _catch_up(cluster: Cluster, shard: int, recording: RecordingWriter) -> None:
    partition = Partition(JOURNAL, shard)
    first, end = await cluster.bounds(partition, committed=True)
    if first and not recording.track(shard):
        await _begin_at_snapshot(cluster, shard, recording, first, end)
        first, end = await cluster.bounds(partition, committed=True)
    track = recording.track(shard)
    position, number = (track.position, track.entry) if track else (0, 0)
    if position > end and position > (await cluster.bounds(partition))[1]:
        raise Failure(f"{cluster.name(partition)} is shorter than this recording: it has been made anew")
    saved = time.monotonic()
    async with contextlib.aclosing(store.entries(cluster, partition, max(first, position), end)) as entries:
        async for stored in entries:
            if stored.number != (number := number + 1):
                recording.save()
                raise Failure(
                    f"{cluster.name(partition)} has lost entry {number}, so the recording ends before it; "
                    "go on in a new folder"
                )
            recording.add(shard, journal.decode(stored.data, recording.symbols), store.after_marker(stored.end))
            if time.monotonic() - saved > SAVE_S:
                recording.save()
                saved = time.monotonic()


async def _earliest_snapshot(cluster: Cluster, shard: int, first: int, end: int) -> StoredEntry | None:
    """The first anchor that the journal still has, or else the latest snapshot."""
    async with contextlib.aclosing(store.entries(cluster, Partition(JOURNAL, shard), first, end)) as entries:
        async for stored in entries:
            if header_of(stored.data).get("anchor") and (anchor := journal.decode(stored.data, Symbols()).anchor):
                return stored._replace(data=anchor, position=store.after_marker(stored.end))
    return await store.latest_snapshot(cluster, shard, fenced=False)


async def _begin_at_snapshot(cluster: Cluster, shard: int, recording: RecordingWriter, first: int, end: int) -> None:
    snapshot = await _earliest_snapshot(cluster, shard, first, end)
    if snapshot is None:
        raise Failure(f"shard {shard}: the journal's beginning has been deleted, and there is no snapshot")
    entry = journal.decode(snapshot.data, recording.symbols)
    since = rfc3339(max(entry.time, 0))
    log.warning("shard %d: the journal's beginning has been deleted, so the recording starts after %s", shard, since)
    assert entry.setup is not None
    if not entry.setup.legacy:  # late news may reach back before it, so the state takes the latest ticks along
        calculator = journal.set_up(entry.setup, recording.symbols)
        calculator.tick_log.archive = JournalArchive(cluster, shard, recording.symbols)
        entry = replace(entry, setup=entry.setup._replace(state=await asyncio.to_thread(calculator.snapshot)))
    recording.add(shard, entry, snapshot.position)
