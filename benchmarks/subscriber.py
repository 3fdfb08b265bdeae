"""An ordinary `read_committed` subscriber."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from itertools import chain, islice

from aiokafka import AIOKafkaConsumer, TopicPartition

PATIENCE_S = 300


def read(brokers: str, topic: str, count: int) -> list[bytes]:
    with closing(_fetches(brokers, topic, "earliest")) as fetches:
        return list(islice(chain.from_iterable(fetches), count))


def follow(brokers: str, topic: str, indices: int, marks: int, warm_up_s: float) -> Iterator[float]:
    """For each mark after a warm-up: the seconds from its time until its last level has been read."""
    counts, first = Counter[bytes](), None
    with closing(_fetches(brokers, topic, "latest")) as fetches:
        for values in fetches:
            now = time.time()
            counts.update(value.split(b'"', 12)[11] for value in values if value.startswith(b'{"type":"level"'))
            for stamp in [stamp for stamp, count in counts.items() if count == indices]:
                del counts[stamp]
                mark, first = datetime.fromisoformat(stamp.decode()).timestamp(), first or now
                if mark > first + warm_up_s:
                    yield now - mark
                    if not (marks := marks - 1):
                        return


def _fetches(brokers: str, topic: str, start: str) -> Iterator[list[bytes]]:
    with asyncio.Runner() as runner:
        consumer = runner.run(asyncio.wait_for(_subscribe(brokers, topic, start), PATIENCE_S))
        try:
            while batches := runner.run(consumer.getmany(timeout_ms=PATIENCE_S * 1000)):
                yield [record.value for records in batches.values() for record in records]
            raise SystemExit(f"nothing came on {topic} for {PATIENCE_S} s")
        finally:
            with suppress(asyncio.CancelledError):
                runner.run(consumer.stop())


async def _subscribe(brokers: str, topic: str, start: str) -> AIOKafkaConsumer:
    options = {"isolation_level": "read_committed", "auto_offset_reset": start, "max_partition_fetch_bytes": 8 << 20}
    consumer = AIOKafkaConsumer(bootstrap_servers=brokers, **options)
    await consumer.start()
    # Asking for the topic by name would create it, with other settings than the service's.
    while not (numbers := (await consumer._client.fetch_all_metadata()).partitions_for_topic(topic)):  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    consumer.assign([TopicPartition(topic, number) for number in numbers])
    return consumer
