"""A topic that is deleted and made again has the same name and offsets, but another id."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any, Self

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster

ASK_S = 2

# aiokafka stops at version 5 of Metadata, and the ids came with version 10.
_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = (("high", Int64), ("low", Int64))
_PARTITION = (("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32))
_PARTITIONS = CompactArray(*_PARTITION, ("replicas", _NODES), ("in_sync", _NODES), ("offline", _NODES), _TAGS)
_TOPIC = (("error", Int16), ("name", _TEXT), *_ID, ("internal", Boolean), ("partitions", _PARTITIONS))


class _Answer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC, ("operations", Int32), _TAGS)),
    )


class _Question(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = 3, 10, _Answer, True
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("name", _TEXT), _TAGS)),
        *((name, Boolean) for name in ("creates", "cluster_operations", "topic_operations")),
        _TAGS,
    )


class _IdsRequest(Request[_Question]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def build(self, struct: Any) -> Any:
        return struct([(0, 0, name, {}) for name in self._names], False, False, False, {})


class TopicIds:
    """Keeps `latest` up to date, without holding anyone up. It stays empty on brokers before Kafka 2.8."""

    def __init__(self, cluster: Cluster, topics: Sequence[str]) -> None:
        self.latest: dict[str, str] = {}
        self._cluster, self._names = cluster, {cluster.prefix + topic: topic for topic in topics}

    async def __aenter__(self) -> Self:
        await self._cluster.retried(self._ask)
        self._task = asyncio.create_task(self._keep_asking())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()

    async def _keep_asking(self) -> None:
        while True:
            await asyncio.sleep(ASK_S)
            with contextlib.suppress(*TRANSIENT_ERRORS):
                await self._ask()

    async def _ask(self) -> None:
        with contextlib.suppress(NotImplementedError):  # the broker has no such version
            answer = await self._cluster.send(self._cluster.any_node(), _IdsRequest(list(self._names)))
            found = ((name, high, low) for error, name, high, low, *_ in answer.topics if not error and high | low)
            self.latest = self.latest | {self._names[name]: f"{high}:{low}" for name, high, low in found}
