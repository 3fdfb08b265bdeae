"""Finds the partitions that lack the marker which ends a transaction, and has it written again.

Kafka 4.3.2 and 4.4.0 skip the marker of a partition that has no leader just then (KAFKA-20734). From there on, the
partition is hidden from those who read committed. The producer's next marker decides what was left open, so it must
be of the kind that was lost.
"""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from typing import NamedTuple, Self

from aiokafka import errors

from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster, check
from stream.kafka.protocol import TOO_OLD, describe_producers
from stream.kafka.reader import HiddenTransaction
from stream.kafka.topics import Partition
from stream.kafka.writer import Outcomes, Writer

log = logging.getLogger(__name__)

LOOK_S = 5


class _Open(NamedTuple):
    partition: Partition
    epoch: int
    offset: int


class Markers:
    """Open it with `async with` once the writer has started, and before it writes. Then call `mend` between commits."""

    def __init__(self, cluster: Cluster, writer: Writer, partitions: Sequence[Partition], outcomes: Outcomes) -> None:
        self._cluster, self._writer, self._partitions, self._outcomes = cluster, writer, partitions, outcomes
        self._lost: set[_Open] = set()

    async def __aenter__(self) -> Self:
        for each in sorted(await self._cluster.retried(self._open)):
            if (aborted := self._outcomes.get((self._writer.producer, each.epoch))) is None:
                raise HiddenTransaction(f"{self._named(each)}, and it is not known whether that was committed")
            await self._write(each, commit=each.partition not in aborted)
        self._task = asyncio.create_task(self._keep_looking())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()

    async def mend(self) -> None:
        """A writer is spent by its first failure, so all that this one has left open was committed."""
        while self._lost:
            await self._write(self._lost.pop(), commit=True)

    async def _keep_looking(self) -> None:
        before: set[_Open] = set()
        while True:
            await asyncio.sleep(LOOK_S)
            with contextlib.suppress(*TRANSIENT_ERRORS):
                now = await self._open()
                self._lost, before = now & before, now  # one that is seen once may be on its way

    async def _write(self, lost: _Open, *, commit: bool) -> None:
        log.warning("%s; writing its %s marker again", self._named(lost), "commit" if commit else "abort")
        await self._writer.begin([lost.partition])
        await (self._writer.commit() if commit else self._writer.abort())

    def _named(self, lost: _Open) -> str:
        return f"{self._cluster.name(lost.partition)} is hidden from offset {lost.offset} by a transaction left open"

    async def _open(self) -> set[_Open]:
        """Brokers before Kafka 3.0 do not tell, nor does any of a topic that we may not read."""
        cluster, found = self._cluster, set()
        for node in {cluster.leader(partition) for partition in self._partitions}:
            topics = cluster.by_topic((each, ()) for each in self._partitions if cluster.leader(each) == node)
            request = describe_producers([(topic, [number for (number,) in rows], {}) for topic, rows in topics])
            try:
                answer = await cluster.send(node, request)
            except TOO_OLD:
                continue
            for topic, rows, _ in answer.topics:
                for number, code, _, producers, _ in rows:
                    if errors.for_code(code).retriable:
                        check(code, topic)
                    found |= {
                        _Open(cluster.partition(topic, number), epoch, offset)
                        for producer, epoch, *_, offset, _ in producers
                        if producer == self._writer.producer and offset >= 0
                    }
        return found
