"""Reads committed records by the batch, and says how fresh each answer is."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncGenerator, Collection, Container, Mapping
from contextlib import aclosing
from functools import partial
from typing import Any, Self

from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest

from engines.basics.times import SECOND
from stream.base.errors import Failure
from stream.kafka.batches import unpack
from stream.kafka.cluster import RETRY_LIMIT_S, TRANSIENT_ERRORS, Backoff, Cluster, check, explained
from stream.kafka.topics import Fetched, Partition, RecordColumns

log = logging.getLogger(__name__)

PARTITION_BYTES, ANSWER_BYTES = 2 << 20, 16 << 20
_MILLISECOND = SECOND // 1000
_LONGEST_WAIT = 100 * _MILLISECOND  # at the broker, for data
_LINGER = 20 * _MILLISECOND  # between fetches once caught up, so that a steady flow comes in batches
_READ_COMMITTED = 1


class Gap(Failure):
    """What should be read next is not there."""


class HiddenTransaction(errors.KafkaError):  # type: ignore[misc]
    """One has been left open, and hides all that follows it in its partition."""


class Reader:
    """Keeps one fetch under way at each leader. Open it with `async with`.

    Marks fall on whole seconds, and become final `mark_delay` later. No fetch waits across that instant, and one is
    sent right after it, so that the mark is not held up. With `watch_partitions`, it looks for new partitions before
    it hands out any record. If a topic `is_whole`, what compaction has removed is a gap too.
    """

    def __init__(
        self,
        cluster: Cluster,
        *,
        mark_delay: int = 0,
        watch_partitions: bool = False,
        accept_gaps: bool = False,
        is_whole: bool = False,
    ) -> None:
        self.positions: dict[Partition, int] = {}
        self.partition_bytes = PARTITION_BYTES  # of one answer, but a broker gives at least one whole batch
        self.paused: Collection[Partition] = ()
        self.whole_from: dict[Partition, int] = {}  # below these offsets, compaction is no gap
        self.skipped: Mapping[Partition, Container[int]] = {}  # where a damaged batch may be passed over
        self._cluster, self._mark_delay, self._watch_partitions = cluster, mark_delay, watch_partitions
        self._accept_gaps, self._is_whole = accept_gaps, is_whole
        self._fetches: dict[asyncio.Task[list[Fetched]], tuple[int | None, list[Partition]]] = {}
        self._last: dict[Partition, Fetched] = {}
        self._failing: dict[Partition, tuple[float, BaseException]] = {}
        self._backoff = Backoff(0.02, 0.5)
        self._refreshed = time.monotonic()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._fetches:
            task.cancel()
        await asyncio.gather(*self._fetches, return_exceptions=True)

    @property
    def healthy(self) -> bool:
        return not self._failing

    async def poll(self) -> list[Fetched]:
        """The answers that have come. It returns soon, with or without any, and raises if trouble lasts."""
        self._launch()
        if self._fetches:
            await asyncio.wait(self._fetches, timeout=2 * _LONGEST_WAIT / SECOND, return_when=asyncio.FIRST_COMPLETED)
        answers = []
        for task in [task for task in self._fetches if task.done()]:
            del self._fetches[task]
            answers += task.result()
        for answer in answers:
            self.positions[answer.partition] = answer.position
            self._last[answer.partition] = answer._replace(records=None)
        self._launch()  # the brokers work while the caller does
        for since, error in self._failing.values():
            if time.monotonic() - since > RETRY_LIMIT_S:
                raise error
        return answers

    def _launch(self) -> None:
        busy_nodes = {node for node, _ in self._fetches.values()}
        busy = {partition for _, partitions in self._fetches.values() for partition in partitions}
        wanted: dict[int | None, list[Partition]] = {}
        for partition in self.positions.keys() - busy:
            if partition in self.paused:
                self._failing.pop(partition, None)
            elif (node := self._cluster.leader(partition)) not in busy_nodes:
                wanted.setdefault(node, []).append(partition)
        for node, partitions in wanted.items():
            random.shuffle(partitions)  # only the first is sure of room in the answer
            self._fetches[asyncio.create_task(self._fetch(node, partitions))] = node, partitions

    async def _fetch(self, node: int | None, partitions: list[Partition]) -> list[Fetched]:
        wait = await self._linger(partitions)
        topics = self._cluster.by_topic((each, [self.positions[each], self.partition_bytes]) for each in partitions)
        request, asked_at = FetchRequest(wait, 1, ANSWER_BYTES, _READ_COMMITTED, topics), time.time_ns()
        answers = []
        try:
            response = await self._cluster.send(node, request, waits=True)
            for topic, rows in response.topics:
                for row in rows:
                    if answer := await self._answer(self._cluster.partition(topic, row[0]), row, asked_at):
                        answers.append(answer)
            if (
                self._watch_partitions and any(each.records for each in answers)
            ) or time.monotonic() - self._refreshed > 1:
                await self._cluster.refresh(node)
                self._refreshed = time.monotonic()
        except TRANSIENT_ERRORS as error:
            answers = []
            for partition in partitions:
                self._fail(partition, error)
        for answer in answers:
            self._failing.pop(answer.partition, None)
        if len(answers) < len(partitions):
            await self._backoff.pause()
            await self._cluster.try_refresh()
        elif not self._failing:
            self._backoff.reset()
        return answers

    async def _linger(self, partitions: list[Partition]) -> int:
        """Once caught up, pause so that records gather. Returns how many milliseconds the broker may wait for data."""
        previous = [self._last.get(partition) for partition in partitions]
        if not all(answer and not answer.lag for answer in previous):
            return 0 if None in previous else _LINGER // _MILLISECOND
        asked_at = min(answer.asked_at for answer in previous if answer)
        next_mark = asked_at + SECOND - (asked_at - self._mark_delay) % SECOND
        linger = min(asked_at + _LINGER, next_mark) - time.time_ns()
        await asyncio.sleep(min(max(linger, 0), _LINGER) / SECOND)
        return max(0, min(_LONGEST_WAIT, next_mark - time.time_ns()) // _MILLISECOND)

    async def _answer(self, partition: Partition, row: tuple[Any, ...], asked_at: int) -> Fetched | None:
        _, code, _, stable_end, _, aborted, *_, data = row
        try:
            check(code, self._cluster.name(partition))
            on_hole = partial(self._hole, partition) if self._is_whole else None
            skipped = self.skipped.get(partition, ())
            records, position = unpack(data or b"", self.positions[partition], aborted or (), on_hole, skipped)
        except errors.OffsetOutOfRangeError:
            return Fetched(partition, None, await self._across_gap(partition), 1, asked_at)
        except errors.KafkaError as error:
            self._fail(partition, error)
            return None
        return Fetched(partition, records, position, max(0, stable_end - position), asked_at)

    async def _across_gap(self, partition: Partition) -> int:
        position, (first, end) = self.positions[partition], await self._cluster.bounds(partition)
        if first <= position <= end:
            return position
        cause = (
            f"offsets {position} to {first - 1} were deleted before they were read"
            if position < first
            else f"it ends at offset {end}, but was read up to {position}: it has been cut short or made anew"
        )
        if not self._accept_gaps:
            raise Gap(f"{self._cluster.name(partition)}: {cause}")
        log.error("%s: %s; going on from offset %d", self._cluster.name(partition), cause, first)
        return first

    def _hole(self, partition: Partition, first: int, last: int) -> None:
        if first < self.whole_from.get(partition, 0):
            return
        cause = f"{self._cluster.name(partition)}: of offsets {first} to {last}, records were compacted away unread"
        if not self._accept_gaps:
            raise Gap(cause)
        log.error("%s; going on", cause)

    def _fail(self, partition: Partition, error: BaseException) -> None:
        if not self._failing:
            log.warning("cannot read %s: %s; trying again", self._cluster.name(partition), explained(error))
        self._failing[partition] = self._failing.get(partition, (time.monotonic(),))[0], error


async def fetch(cluster: Cluster, partition: Partition, start: int, end: int) -> AsyncGenerator[RecordColumns, None]:
    """The committed records from `start`, up to `end` at least."""
    async with Reader(cluster) as reader:
        reader.positions[partition], moved = start, time.monotonic()
        while (position := reader.positions[partition]) < end:
            for answer in await reader.poll():
                if answer.records:
                    yield answer.records
            if reader.positions[partition] > position:
                moved = time.monotonic()
            elif time.monotonic() - moved > RETRY_LIMIT_S:
                raise HiddenTransaction(f"{cluster.name(partition)}: a transaction stays open at offset {position}")


async def scan(cluster: Cluster, partition: Partition, start: int, end: int) -> AsyncGenerator[tuple[int, bytes], None]:
    """The same, as the offset and value of each."""
    async with aclosing(fetch(cluster, partition, start, end)) as fetched:
        async for records in fetched:
            for cause in records.unreadable.values():
                raise Failure(f"{cluster.name(partition)}: {cause}")
            for record, offset in enumerate(records.offsets.tolist()):
                yield offset, records.value(record)
