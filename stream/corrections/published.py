"""What the service has published, from the topic `fixings`."""

import asyncio
from contextlib import aclosing

import orjson

from engines.basics.errors import InputError
from engines.model.messages import Message
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster, retry_with_backoff
from stream.kafka.reader import scan
from stream.kafka.topics import FIXINGS
from stream.settings import Connection


def read_published(connection: Connection, index: str | None = None) -> list[Message]:
    """All messages but levels, in the order of each index. Their `day` is not set."""
    mark = b'"index":%b,' % orjson.dumps(index) if index else b'"index":'

    async def attempt() -> list[Message]:
        messages = []
        async with Cluster(connection, [FIXINGS]) as cluster:
            if not (partitions := cluster.partitions(FIXINGS)):
                raise InputError(f"there is no topic {cluster.prefix}{FIXINGS}: no service has run with this prefix")
            for partition in partitions:
                first, end = await cluster.bounds(partition, committed=True)
                async with aclosing(scan(cluster, partition, first, end)) as records:
                    async for offset, value in records:
                        messages += (
                            [_parsed(value, f"{cluster.name(partition)}, offset {offset}")] if mark in value else []
                        )
        return messages

    return asyncio.run(retry_with_backoff("reading the fixings", attempt, RETRY_LIMIT_S))


def _parsed(value: bytes, place: str) -> Message:
    try:
        return Message.from_json(value)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{place}: this is no message of Restrike's") from None
