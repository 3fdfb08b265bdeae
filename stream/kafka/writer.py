"""Writes batches once each and in order, alone or in transactions."""

import asyncio
import contextlib
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest

from stream.base.errors import Failure
from stream.kafka.batches import Batch
from stream.kafka.cluster import LEAST_BYTES, REQUEST_S, RETRY_LIMIT_S, Cluster, check
from stream.kafka.protocol import TOO_OLD, describe_transactions
from stream.kafka.topics import INPUTS, OUTPUTS, Partition, is_source

TRANSACTION_S = 15  # after this the broker aborts, so that a dead copy with no standby holds no subscriber up
OUTAGE_S = 120  # with no transaction there is no journal to recover from, so a write is tried for longer
_ALL_REPLICAS = -1
_SPARE = 1024  # bytes of a topic's limit, for a batch's own header and a record's framing
_TOO_LARGE = (errors.MessageSizeTooLargeError.errno, errors.RecordListTooLargeError.errno)
_SEQUENCES = 2**31
# By the last transaction's state: how far a new holder raises the epoch, if nothing else has happened in between.
_RAISED_BY = {"PrepareCommit": 1, "CompleteCommit": 1, "Ongoing": 2}

Batches = Mapping[Partition, Sequence[Batch]]
# By producer id and epoch: the partitions of the transaction that was aborted, if one was. All else was committed.
Outcomes = dict[tuple[int, int], set[Partition]]


class InDoubt(errors.KafkaError):  # type: ignore[misc]
    """A commit got no answer. Only the journal can tell whether it happened."""


class TooLarge(errors.KafkaError):  # type: ignore[misc]
    """A topic's limit is lower than it was, or than could be seen. `Cluster.max_bytes` has been lowered."""


class MissingRecords(errors.KafkaError):  # type: ignore[misc]
    """A broker that wakes from a freeze takes itself for the leader, and lacks what its successor has taken."""

    retriable = True


class Writer:
    """One producer id and epoch. After any error it is spent: make another."""

    def __init__(self, cluster: Cluster, transactional_id: str | None = None) -> None:
        self._cluster, self._id = cluster, transactional_id
        self.producer = self._epoch = -1
        self._coordinator: int | None = None
        self._sequences: Counter[Partition] = Counter()

    async def start(self, outcomes: Outcomes | None = None) -> Self:
        """With a transactional id, this fences every earlier holder and settles its last transaction.

        That also makes the coordinator forget how it ended, so this is added to `outcomes` if it is sure.
        """
        await self._cluster.retried(self._learn_limit)
        last = None if outcomes is None else await self._cluster.retried(self._last_transaction)
        request = InitProducerIdRequest(self._id, TRANSACTION_S * 1000)
        response = await self._cluster.retried(lambda: self._ask_coordinator(request))
        self.producer, self._epoch = response.producer_id, response.producer_epoch
        if last and outcomes is not None:
            *_, state, _, _, producer, epoch, topics, _ = last
            if (producer, _RAISED_BY.get(state)) == (self.producer, self._epoch - epoch):
                partitions = {self._cluster.partition(topic, n) for topic, numbers, _ in topics for n in numbers}
                outcomes[producer, epoch] = partitions if state == "Ongoing" else set()
        return self

    async def begin(self, partitions: Iterable[Partition]) -> None:
        by_topic = self._cluster.by_topic((partition, ()) for partition in partitions)
        topics = [(topic, [number for (number,) in numbers]) for topic, numbers in by_topic]
        request = AddPartitionsToTxnRequest(self._id, self.producer, self._epoch, topics)
        await self._cluster.retried(lambda: self._ask_coordinator(request, _worst_code))

    async def write(self, batches: Batches) -> dict[Partition, int]:
        """Returns once all replicas have them, with the offset after each partition's last."""
        queues = {partition: deque(self._sealed(partition, each)) for partition, each in batches.items() if each}
        ends: dict[Partition, int] = {}
        while queues:
            await self._cluster.retried(
                lambda: self._write_heads(queues, ends), RETRY_LIMIT_S if self._id else OUTAGE_S
            )
        return ends

    async def commit(self) -> None:
        await self._cluster.retried(lambda: self._end(commit=True))

    async def abort(self) -> None:
        await self._cluster.retried(lambda: self._end(commit=False))

    async def _last_transaction(self) -> Any:
        def code(response: Any) -> int:
            """Only what is worth waiting for. An id that is new is an error too."""
            found: int = response.states[0][0]
            return found if errors.for_code(found).retriable else 0

        with contextlib.suppress(*TOO_OLD):
            return (await self._ask_coordinator(describe_transactions([self._id]), code)).states[0]

    async def _learn_limit(self) -> None:
        cluster = self._cluster
        written = [topic for topic in cluster.topics if not (is_source(topic) or (self._id and topic in INPUTS))]
        for topic, settings in (await cluster.settings(written)).items():
            limit = int((settings or {}).get("max.message.bytes", cluster.max_bytes + _SPARE))
            if limit - _SPARE < LEAST_BYTES:
                raise Failure(
                    f"{cluster.prefix}{topic} has max.message.bytes={limit}: raise it to {2 * LEAST_BYTES} or more"
                )
            cluster.max_bytes = min(cluster.max_bytes, limit - _SPARE)

    async def _end(self, *, commit: bool) -> None:
        try:
            await self._ask_coordinator(EndTxnRequest(self._id, self.producer, self._epoch, commit))
        except (errors.RequestTimedOutError, errors.KafkaConnectionError, OSError) as error:
            # No retry: the unanswered request could still arrive later, and commit half of the next transaction.
            raise InDoubt("the commit got no answer") from error

    def _sealed(self, partition: Partition, batches: Sequence[Batch]) -> Iterable[tuple[int, bytes]]:
        milliseconds, transactional = time.time_ns() // 10**6, self._id is not None
        codec = self._cluster.compression if partition.topic in (*INPUTS, *OUTPUTS) else "none"  # the rest is packed
        for batch in batches:
            sequence = self._sequences[partition]
            self._sequences[partition] = (sequence + batch.size) % _SEQUENCES
            sealed = batch.sealed(
                self.producer, self._epoch, sequence, milliseconds, transactional=transactional, codec=codec
            )
            yield batch.size, sealed

    async def _write_heads(self, queues: dict[Partition, deque[tuple[int, bytes]]], ends: dict[Partition, int]) -> None:
        """One batch for each partition. The broker knows a repeat by its sequence number."""

        async def write_to(node: int | None, partitions: list[Partition]) -> None:
            topics = self._cluster.by_topic((partition, [queues[partition][0][1]]) for partition in partitions)
            response = await self._cluster.send(node, ProduceRequest(self._id, _ALL_REPLICAS, REQUEST_S * 1000, topics))
            rows = [(row[1], topic, row[0], row[2]) for topic, rows in response.topics for row in rows]
            for code, topic, number, offset in sorted(rows, key=lambda row: row[0] != 0):  # successes first
                partition = self._cluster.partition(topic, number)
                if code in _TOO_LARGE and self._id and self._cluster.max_bytes >= 2 * LEAST_BYTES:
                    self._cluster.max_bytes //= 2
                    raise TooLarge(
                        f"{self._cluster.name(partition)} takes less than {len(queues[partition][0][1]):,} bytes"
                    )
                if code == errors.OutOfOrderSequenceNumber.errno:
                    raise MissingRecords(f"{self._cluster.name(partition)} lacks records that were acknowledged")
                check(code, self._cluster.name(partition))
                ends[partition] = offset + queues[partition].popleft()[0]
                if not queues[partition]:
                    del queues[partition]

        leaders: dict[int | None, list[Partition]] = {}
        for partition in queues:
            leaders.setdefault(self._cluster.leader(partition), []).append(partition)
        for outcome in await asyncio.gather(*(write_to(*each) for each in leaders.items()), return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def _ask_coordinator(self, request: object, code: Callable[[Any], int] = lambda r: r.error_code) -> Any:
        node, self._coordinator = self._coordinator, None  # it is looked up again unless it answers well
        if node is None and self._id:
            node = await self._cluster.coordinator(CoordinationType.TRANSACTION, self._id)
        response = await self._cluster.send(node if self._id else self._cluster.any_node(), request)
        if code(response) in (0, errors.ConcurrentTransactions.errno):
            self._coordinator = node
        check(code(response), self._id or "a new producer")
        return response


def _worst_code(response: Any) -> int:
    codes = {code for _, partitions in response.errors for _, code in partitions} - {0}
    return int(min(codes, key=lambda code: code == errors.OperationNotAttempted.errno, default=0))
