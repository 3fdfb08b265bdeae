"""Creates the topics that are missing."""

import logging
from collections.abc import Mapping, Sequence

from aiokafka import errors
from aiokafka.protocol.admin import CreatePartitionsRequest, CreateTopicsRequest

from engines.basics.errors import InputError
from stream.base.errors import Failure
from stream.kafka.cluster import REQUEST_S, Cluster, check
from stream.kafka.topic_settings import CONFIGS, TUNINGS
from stream.kafka.topics import INPUTS, OUTPUTS, PER_SHARD, REFERENCE, RESTATEMENTS, SHARDS, SKIPS, STATUS
from stream.settings import Connection

log = logging.getLogger(__name__)

ALL_TOPICS = (*INPUTS, *OUTPUTS, *PER_SHARD, RESTATEMENTS)

_CLUSTER_DEFAULT = -1
_REFUSED_SETTING = (errors.PolicyViolationError.errno, errors.InvalidConfigurationError.errno)


async def create_public_topics(cluster: Cluster, connection: Connection) -> None:
    """Dated events are few, and one partition keeps them all in order."""
    counts = dict.fromkeys((*INPUTS, *OUTPUTS), connection.partitions) | {REFERENCE: 1}
    await _create(cluster, connection, counts)


async def create_shard_topics(cluster: Cluster, connection: Connection, count: int) -> None:
    """For a service's first start. The partitions of `shards` say how many there are, so that topic comes first."""
    await _create(cluster, connection, {SHARDS: count})
    count = cluster.count(SHARDS)
    await _create(cluster, connection, dict.fromkeys(PER_SHARD, count) | {RESTATEMENTS: 1})
    for topic in PER_SHARD:
        if cluster.count(topic) < count:
            raise InputError(
                f"{cluster.prefix}{topic} has {cluster.count(topic)} partitions and {cluster.prefix}{SHARDS} has "
                f"{count}; both need one for each shard"
            )


async def create_status_topic(cluster: Cluster, connection: Connection, count: int) -> None:
    await _create(cluster, connection, {STATUS: count})
    await grow(cluster, (STATUS,), count)


async def create_skips_topic(cluster: Cluster, connection: Connection) -> None:
    await _create(cluster, connection, {SKIPS: 1})


async def grow(cluster: Cluster, topics: Sequence[str], count: int) -> None:
    """Add partitions to those that have fewer."""

    async def attempt() -> None:
        if short := [(cluster.prefix + topic, (count, None)) for topic in topics if cluster.count(topic) < count]:
            request = CreatePartitionsRequest(short, REQUEST_S * 1000, validate_only=False)
            for name, code, message in (await cluster.send(cluster.any_node(), request)).topic_errors:
                if errors.for_code(code).retriable:
                    check(code, name)
                elif code not in (0, errors.InvalidPartitionsError.errno):  # it may have just grown
                    raise Failure(f"Kafka refuses to add partitions to {name}: {message}")
            raise errors.LeaderNotAvailableError("the new partitions are not listed yet")

    await cluster.retried(attempt)


async def _create(cluster: Cluster, connection: Connection, counts: Mapping[str, int]) -> None:
    configs = {cluster.prefix + topic: CONFIGS.get(topic, {}) for topic in counts}

    async def attempt() -> None:
        replicas = connection.replicas or (3 if len(cluster.nodes) >= 3 else _CLUSTER_DEFAULT)
        in_sync = {"min.insync.replicas": "2"} if replicas >= 3 else {}
        missing: list[object] = [
            (cluster.prefix + topic, count, replicas, [], list((configs[cluster.prefix + topic] | in_sync).items()))
            for topic, count in counts.items()
            if not cluster.partitions(topic)
        ]
        if missing:
            request = CreateTopicsRequest(missing, REQUEST_S * 1000, validate_only=False)
            for name, code, message in (await cluster.send(cluster.any_node(), request)).topic_errors:
                if code in _REFUSED_SETTING and configs[name].keys() & TUNINGS:
                    log.info("Kafka refuses the topic %s (%s); asking with the cluster's own segments", name, message)
                    configs[name] = {key: value for key, value in configs[name].items() if key not in TUNINGS}
                else:
                    _check_creation(name, code, message)
            await cluster.refresh()
        for topic in counts:
            cluster.count(topic)  # raises until the broker's metadata lists the topic

    await cluster.retried(attempt)


def _check_creation(name: str, code: int, message: str) -> None:
    if not code:
        log.info("created the topic %s", name)
    elif errors.for_code(code).retriable:
        check(code, name)
    elif code != errors.TopicAlreadyExistsError.errno:
        raise Failure(f"Kafka refuses to create the topic {name}: {message or errors.for_code(code).__name__}")
