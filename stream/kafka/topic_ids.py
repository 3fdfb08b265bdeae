"""A topic that is deleted and made again has the same name and offsets, but another id."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Self

from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.protocol import TOO_OLD, metadata_with_ids

ASK_S = 2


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
        with contextlib.suppress(*TOO_OLD):
            request = metadata_with_ids([(0, 0, name, {}) for name in self._names], False, False, False)
            answer = await self._cluster.send(self._cluster.any_node(), request)
            found = ((name, high, low) for error, name, high, low, *_ in answer.topics if not error and high | low)
            self.latest = self.latest | {self._names[name]: f"{high}:{low}" for name, high, low in found}
