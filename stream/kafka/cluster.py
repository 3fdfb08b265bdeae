"""Connections to a cluster, what it says of our topics, and what to make of its errors."""

import asyncio
import contextlib
import logging
import math
import random
import ssl
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, Self, TypeVar

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.protocol.admin import DescribeConfigsRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.structs import TopicPartition

from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.kafka.diagnosis import try_broker
from stream.kafka.protocol import TOO_OLD, metadata_with_ids
from stream.kafka.tokens import client_options
from stream.kafka.topics import SOURCE, Partition, whole_name
from stream.settings import Connection

log = logging.getLogger(__name__)
# aiokafka logs every failed attempt, ten times a second, and at DEBUG the bytes of a sign-in.
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)

T = TypeVar("T")

REQUEST_S = 5  # for one answer
RETRY_LIMIT_S = 20  # for one step, with all its retries
LONGEST_PAUSE_S = 2.0
MAX_BYTES, LEAST_BYTES = 900_000, 16_000  # of a record or a batch. The first is under a topic's default limit

TRANSIENT_ERRORS = (errors.KafkaError, OSError)  # what starting afresh may cure; a timeout is an OSError
_REFUSALS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeout,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.IncompatibleBrokerVersion,
    ssl.SSLCertVerificationError,
)
_EARLIEST, _LATEST = -2, -1
_TOPIC_RESOURCE = 2


def explained(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    text = str(error)
    return text if type(error).__name__ in text else f"{type(error).__name__}: {text}"


def raise_if_refused(error: BaseException) -> None:
    """Waiting does not cure a wrong password, certificate, permission or limit."""
    if isinstance(error, _REFUSALS):
        raise Failure(f"Kafka refuses: {explained(error)}") from None


def check(code: int, subject: str) -> None:
    if code:
        error = errors.for_code(code)(subject)
        raise_if_refused(error)
        raise error


class Backoff:
    """Pauses that double up to a limit, with jitter so that copies do not retry together."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self.reset()

    def reset(self) -> None:
        self._next = self._first

    async def pause(self) -> None:
        await asyncio.sleep(self._next * random.uniform(0.5, 1))
        self._next = min(2 * self._next, self._longest)


async def retry_with_backoff(what: str, attempt: Callable[[], Awaitable[T]], seconds: float = math.inf) -> T:
    """Start afresh after any trouble, with pauses that grow up to a limit."""
    backoff, deadline = Backoff(0.1, LONGEST_PAUSE_S), time.monotonic() + seconds
    trouble = Trouble(log, f"{what}: it goes on")
    while True:
        began = time.monotonic()
        # Some attempts never return. One that outlasts every deadline has overcome the trouble.
        overcome = asyncio.get_running_loop().call_later(2 * RETRY_LIMIT_S, trouble.note, None)
        try:
            result = await attempt()
        except TRANSIENT_ERRORS as error:
            raise_if_refused(error)
            if time.monotonic() > deadline:
                raise Failure(f"{what}: {explained(error)}") from None
            trouble.note(f"{what}: {explained(error)}; trying again")
        else:
            trouble.note(None)
            return result
        finally:
            overcome.cancel()
        if time.monotonic() - began > RETRY_LIMIT_S:
            backoff.reset()
        await backoff.pause()


class Cluster:
    """Open it with `async with`. It knows the partitions of `topics`, and never creates one by asking about it."""

    def __init__(self, connection: Connection, topics: Iterable[str]) -> None:
        self.prefix, self.compression = connection.prefix, connection.compression
        self.max_bytes = MAX_BYTES  # a writer lowers it to what the topics take
        self.throttled_s = 0.0  # what brokers have told it to wait after requests other than fetches, in all
        self._muted_until: dict[tuple[int, ConnectionGroup], float] = {}
        self._brokers, self._options = connection.brokers, client_options(connection)
        self._options["request_timeout_ms"] = REQUEST_S * 1000
        self._client = AIOKafkaClient(bootstrap_servers=self._brokers, **self._options)
        self.topics = tuple(topics)

    async def __aenter__(self) -> Self:
        try:
            try:
                await self._client.bootstrap()
                await self.refresh()
            except (errors.KafkaConnectionError, errors.NodeNotReadyError):
                await self._raise_cause()
                raise
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(*TRANSIENT_ERRORS):
            async with asyncio.timeout(1):  # a frozen broker does not take the bytes that are still unsent
                await self._client.close()

    @property
    def nodes(self) -> list[int]:
        return [broker.nodeId for broker in self._client.cluster.brokers()]

    def partitions(self, topic: str) -> list[Partition]:
        """Empty if the topic is missing."""
        numbers = self._client.cluster.partitions_for_topic(self.whole_name(topic)) or ()
        return [Partition(topic, number) for number in range(len(numbers))]

    def count(self, topic: str) -> int:
        if not (count := len(self.partitions(topic))):
            raise errors.UnknownTopicOrPartitionError(self.whole_name(topic))
        return count

    def leader(self, partition: Partition) -> int | None:
        node = self._client.cluster.leader_for_partition(
            TopicPartition(self.whole_name(partition.topic), partition.number)
        )
        return None if node == -1 else node

    def name(self, partition: Partition) -> str:
        return partition.named(self.prefix)

    def whole_name(self, topic: str) -> str:
        return whole_name(self.prefix, topic)

    def partition(self, topic: str, number: int) -> Partition:
        """The partition that a broker's answer means by a full topic name and a number."""
        return Partition(SOURCE + topic if SOURCE + topic in self.topics else topic.removeprefix(self.prefix), number)

    def by_topic(self, rows: Iterable[tuple[Partition, Sequence[object]]]) -> list[tuple[str, list[Any]]]:
        """The shape that most requests take: for each topic, its partitions' numbers with their fields."""
        topics: dict[str, list[Any]] = {}
        for partition, fields in rows:
            topics.setdefault(self.whole_name(partition.topic), []).append((partition.number, *fields))
        return list(topics.items())

    async def send(self, node: int | None, request: object, *, waits: bool = False) -> Any:
        """A broker answers in order, so a request that `waits` for data takes a connection of its own.

        Over a quota, a broker answers at once, and then reads nothing from that connection for the time that it names.
        """
        if node is None:
            raise errors.LeaderNotAvailableError("a partition has no leader")
        group = ConnectionGroup.COORDINATION if waits else ConnectionGroup.DEFAULT
        if (muted_s := self._muted_until.get((node, group), 0) - time.monotonic()) > 0:
            await asyncio.sleep(muted_s)
        async with asyncio.timeout(REQUEST_S + 1):  # connecting has a time limit of its own, and takes turns
            try:
                response = await self._client.send(node, request, group=group)
            except KeyError:  # on a timeout it closes the connection, which another request may have dropped
                raise errors.RequestTimedOutError from None
        if throttle_s := getattr(response, "throttle_time_ms", 0) / 1000:
            self._muted_until[node, group] = time.monotonic() + throttle_s
            self.throttled_s += 0 if waits else throttle_s
        return response

    async def wait_out_throttles(self) -> None:
        ends = [end for (_, group), end in self._muted_until.items() if group == ConnectionGroup.DEFAULT]
        if (left := max(ends, default=0) - time.monotonic()) > 0:
            await asyncio.sleep(left)

    async def refresh(self, node: int | None = None) -> None:
        request = MetadataRequest([self.whole_name(topic) for topic in self.topics], allow_auto_topic_creation=False)
        self._client.cluster.update_metadata(await self.send(self.any_node() if node is None else node, request))
        if refused := sorted(self._client.cluster.unauthorized_topics):
            check(errors.TopicAuthorizationFailedError.errno, ", ".join(refused))

    async def existing(self, names: Sequence[str] | None) -> list[str]:
        """Of these whole names, or of all, those that exist and that we may know of. Kafka's own are left out."""
        response = await self.send(self.any_node(), MetadataRequest(names and list(names), False))
        return sorted(name for _, name, is_internal, partitions in response.topics if partitions and not is_internal)

    async def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """Empty on brokers before Kafka 2.8."""
        by_name = {self.whole_name(topic): topic for topic in topics}
        request = metadata_with_ids([(0, 0, name, {}) for name in by_name], False, False, False)
        try:
            rows = (await self.send(self.any_node(), request)).topics
        except TOO_OLD:
            return {}
        return {by_name[name]: f"{high}:{low}" for error, name, high, low, *_ in rows if not error and high | low}

    async def include(self, topics: Sequence[str]) -> None:
        """Know the partitions of these too."""
        self.topics = tuple(dict.fromkeys((*self.topics, *topics)))
        if not all(map(self.partitions, topics)):
            await self.retried(self.refresh)

    async def try_refresh(self, *, other_than: int | None = None) -> None:
        with contextlib.suppress(*TRANSIENT_ERRORS):
            async with asyncio.timeout(1):  # the node that is asked may be the one that hangs
                await self.refresh(self.any_node(other_than))

    def any_node(self, other_than: int | None = None) -> int | None:
        return random.choice([node for node in self.nodes if node != other_than] or self.nodes or [-1])

    async def coordinator(self, kind: CoordinationType, key: str) -> int:
        return int(await self._client.coordinator_lookup(kind, key))

    async def retried(self, attempt: Callable[[], Awaitable[T]], seconds: float = RETRY_LIMIT_S) -> T:
        """Repeat what is safe to repeat while a leader moves or a coordinator is busy, but not for long."""
        backoff, deadline = Backoff(0.002, 0.25), time.monotonic() + seconds
        while True:
            try:
                return await attempt()
            except errors.ConcurrentTransactions:  # the last one's markers are still on their way
                if time.monotonic() > deadline:
                    raise
            except TRANSIENT_ERRORS as error:
                raise_if_refused(error)
                if time.monotonic() > deadline or not getattr(error, "retriable", True):
                    raise
                await self.try_refresh()
            await backoff.pause()

    async def bounds(
        self, partition: Partition, *, committed: bool = False, since: int | None = None
    ) -> tuple[int, int]:
        """The first offset, or the first `since` an instant; and the end.

        With `committed`, the end lies before any open transaction.
        """

        async def offset(leader: int | None, which: int) -> int:
            request = OffsetRequest(-1, int(committed), self.by_topic([(partition, [which])]))
            _, code, _, found = (await self.send(leader, request)).topics[0][1][0]
            check(code, self.name(partition))
            return int(found)

        async def attempt() -> tuple[int, int]:
            leader = self.leader(partition)
            before = 0 if since is None else await offset(leader, _LATEST)  # a time that nothing has reached gives -1
            first = await offset(leader, _EARLIEST if since is None else since // 10**6)
            found = first if first >= 0 else before, await offset(leader, _LATEST)
            if len(self.nodes) > 1:  # a broker that wakes from a freeze takes itself for the leader, with its old end
                await self.try_refresh(other_than=leader)
            if self.leader(partition) != leader:
                raise errors.NotLeaderForPartitionError(self.name(partition))
            return found

        return await self.retried(attempt)

    async def settings(self, topics: Iterable[str]) -> dict[str, dict[str, str] | None]:
        """None for a topic whose settings we may not see."""
        request = DescribeConfigsRequest([(_TOPIC_RESOURCE, self.whole_name(topic), None) for topic in topics])
        return {
            name.removeprefix(self.prefix): (
                None
                if code == errors.TopicAuthorizationFailedError.errno
                else {key: value for key, value, *_ in entries}
            )
            for code, _, _, name, entries in (await self.send(self.any_node(), request)).resources
        }

    async def _raise_cause(self) -> None:
        """If none of the given brokers can be used."""
        causes = []
        for host, port, _ in self._client.hosts:
            try:
                return await try_broker(host, port, self._options)
            except TRANSIENT_ERRORS as error:
                raise_if_refused(error)
                causes.append(explained(error))
        raise ConnectionError(f"no broker at {self._brokers} can be used ({'; '.join(dict.fromkeys(causes))})")
