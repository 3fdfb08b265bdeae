"""Decisions to pass over a record. They have a topic of their own, since the record may be in `reference` itself."""

from typing import Literal

from pydantic import BaseModel, ValidationError

from engines.basics.errors import describe
from engines.model.events import Instant, Name, Reason
from stream.base.errors import Failure
from stream.kafka.cluster import Cluster
from stream.kafka.reader import scan
from stream.kafka.topics import SKIPS, Partition

PARTITION = Partition(SKIPS, 0)


class Skip(BaseModel):
    version: Literal[1] = 1
    ts: Instant
    topic: str  # its whole name
    topic_id: str | None  # in a topic that is made again, the same offset is another record
    partition: int
    offset: int
    author: Name
    reason: Reason


async def read(cluster: Cluster, start: int) -> tuple[list[Skip], int]:
    """Those from an offset on, and the offset after them. The topic must exist."""
    await cluster.include([SKIPS])
    (first, end), found = await cluster.bounds(PARTITION), []
    async for offset, value in scan(cluster, PARTITION, first if start > end else max(first, start), end):
        try:
            found.append(Skip.model_validate_json(value))
        except ValidationError as error:
            raise Failure(f"{cluster.name(PARTITION)}: offset {offset} holds no decision: {describe(error)}") from None
    return found, end
