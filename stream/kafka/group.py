"""Membership of the consumer group that hands shards to copies."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream.kafka.cluster import REQUEST_S, RETRY_LIMIT_S, retry_with_backoff
from stream.kafka.tokens import client_options
from stream.kafka.topics import SHARDS
from stream.settings import Settings

Claims = Mapping[int, int]  # for each shard that a copy holds, when it was last given it


class NotOwner(errors.KafkaError):  # type: ignore[misc]
    """The group does not say that this copy has the shard."""


def divide(shards: range, claims: Mapping[str, Claims]) -> dict[str, list[int]]:
    """Share shards evenly, with the fewest moves. The later of two claims wins, so a replaced copy stands by."""
    by_age = sorted((since, member, shard) for member, held in claims.items() for shard, since in held.items())
    holders = {shard: member for _, member, shard in by_age if shard in shards}
    holdings = Counter(holders.values())
    members = sorted(claims, key=lambda member: (-holdings[member], member))
    quotas = {member: (len(shards) + len(members) - 1 - rank) // len(members) for rank, member in enumerate(members)}
    shares = {member: [s for s in sorted(holders) if holders[s] == member][: quotas[member]] for member in members}
    free = iter(sorted(set(shards).difference(*shares.values())))
    for member, share in shares.items():
        share += [next(free) for _ in range(quotas[member] - len(share))]
    return shares


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Calls `assigned` with this copy's shards after each rebalance. It is also aiokafka's assignor.

    A rebalance takes nothing away until it has ended, so shards that stay put publish right through it. That is
    safe because the transactional id fences, and not the group.
    """

    name = "restrike-shards"

    def __init__(self, settings: Settings, shards: range, assigned: Callable[[set[int]], None]) -> None:
        self._settings, self._shards, self._assigned = settings, shards, assigned
        self._topic = settings.prefix + SHARDS  # it stays empty
        self._claims: dict[int, int] = {}
        self._consumer: Any = None
        self._joined = False
        self._in_touch = 0.0

    @property
    def joined(self) -> bool:
        """Whether this copy is a member, and has lately heard from the coordinator."""
        return self._joined and time.monotonic() - self._in_touch < self._settings.session_s + 1

    async def run(self) -> None:
        """Stay a member until cancelled, and then leave."""
        await retry_with_backoff("the group of copies", self._stay_member)

    async def confirm(self, shard: int) -> None:
        """Raise unless this copy still has the shard. The group refuses an offset commit from a replaced copy."""
        consumer, partition = self._consumer, TopicPartition(self._topic, shard)
        if consumer is not None and self._joined and shard in self._claims:
            async with asyncio.timeout(REQUEST_S):
                await consumer.commit({partition: 0})
        if consumer is None or not self._joined or shard not in self._claims:
            raise NotOwner("the group is deciding who has this shard")

    async def _stay_member(self) -> None:
        session = int(self._settings.session_s * 1000)
        consumer = AIOKafkaConsumer(
            bootstrap_servers=self._settings.brokers,
            group_id=f"{self._settings.prefix}copies",
            partition_assignment_strategy=[self],
            session_timeout_ms=session,
            rebalance_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 500),  # also how soon a standby hears of a rebalance
            request_timeout_ms=session + 3000,  # joining may take the whole rebalance
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            **client_options(self._settings),
        )
        try:
            async with asyncio.timeout(RETRY_LIMIT_S):
                await consumer.start()
            self._consumer = consumer
            consumer.subscribe([self._topic], listener=self)
            while True:
                async with asyncio.timeout(RETRY_LIMIT_S + 2 * self._settings.session_s):
                    await consumer.getmany(timeout_ms=1000)  # its background tasks' errors come out here
                    await consumer.committed(TopicPartition(self._topic, 0))
                self._in_touch = time.monotonic()
        finally:
            self._consumer, self._joined = None, False
            leaving = asyncio.create_task(consumer.stop())  # it has no deadline of its own
            leaving.add_done_callback(lambda task: task.cancelled() or task.exception())
            await asyncio.wait([leaving], timeout=2)

    def on_partitions_revoked(self, revoked: object) -> None:
        self._joined = False

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._claims = {partition.partition: time.time_ns() for partition in assigned}
        self._joined, self._in_touch = True, time.monotonic()
        self._assigned(set(self._claims))

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), orjson.dumps(list(self._claims.items())))

    def assign(self, cluster: object, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {member: dict(orjson.loads(metadata.user_data)) for member, metadata in members.items()}
        shares = divide(self._shards, claims).items()
        return {member: ConsumerProtocolMemberAssignment(0, [(self._topic, share)], b"") for member, share in shares}

    def on_assignment(self, assignment: object) -> None:
        pass
