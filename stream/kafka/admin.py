"""Creates the topics that are missing."""

import logging
from collections.abc import Mapping

from aiokafka import errors
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from engines.basics.errors import InputError
from stream.base.errors import Failure
from stream.kafka.cluster import REQUEST_S, Cluster, check
from stream.kafka.topics import FIXINGS, INPUTS, JOURNAL, OUTPUTS, PER_SHARD, REFERENCE, RESTATEMENTS, SHARDS, SNAPSHOTS
from stream.settings import Connection

log = logging.getLogger(__name__)

ALL_TOPICS = (*INPUTS, *OUTPUTS, *PER_SHARD, RESTATEMENTS)

_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_BROKER_TIME = {"message.timestamp.type": "LogAppendTime"}  # so that a backlog still shows when each record came
_CONFIGS: dict[str, dict[str, str]] = {
    **dict.fromkeys(INPUTS, _BROKER_TIME),
    REFERENCE: _BROKER_TIME | _FOR_EVER,
    FIXINGS: _FOR_EVER,
    RESTATEMENTS: _FOR_EVER,
    JOURNAL: {"retention.ms": str(7 * 86_400_000), "segment.ms": str(86_400_000)},
    # Only closed segments are compacted, so keep them small.
    SNAPSHOTS: {"cleanup.policy": "compact", "segment.bytes": str(32 << 20), "segment.ms": str(3_600_000)},
}
_NEEDED = {FIXINGS: ("retention.ms", "-1"), SNAPSHOTS: ("cleanup.policy", "compact")}
_TOPIC_RESOURCE = 2
_CLUSTER_DEFAULT = -1


async def create_public_topics(cluster: Cluster, connection: Connection) -> None:
    """Dated events are few, and one partition keeps them all in order."""
    counts = dict.fromkeys((*INPUTS, *OUTPUTS), connection.partitions) | {REFERENCE: 1}
    await _create(cluster, connection, counts)


async def create_shard_topics(cluster: Cluster, connection: Connection, wanted: int | None) -> int:
    """Returns the number of shards, which is that of these topics' partitions and can never change."""
    await _create(cluster, connection, {SHARDS: wanted or len(cluster.partitions(JOURNAL)) or 1})
    count = cluster.count(SHARDS)
    if wanted not in (None, count):
        raise InputError(
            f"--shards is {wanted}, but the prefix {cluster.prefix} began with {count}, and that cannot change; "
            "start under a new prefix, with --state"
        )
    await _create(cluster, connection, dict.fromkeys(PER_SHARD, count) | {RESTATEMENTS: 1})
    for topic in PER_SHARD:
        if cluster.count(topic) != count:
            raise InputError(
                f"{cluster.prefix}{topic} has {cluster.count(topic)} partitions and {cluster.prefix}{SHARDS} has "
                f"{count}; both need one for each shard"
            )
    return count


async def warn_of_unsafe_configs(cluster: Cluster) -> None:
    """A topic may have been made by hand, or by a subscriber that came first."""
    resources = [(_TOPIC_RESOURCE, cluster.prefix + topic, [key]) for topic, (key, _) in _NEEDED.items()]
    for *_, name, entries in (await cluster.send(cluster.any_node(), DescribeConfigsRequest(resources))).resources:
        needed = _NEEDED[name.removeprefix(cluster.prefix)][1]
        for key, value, *_ in entries:
            if value != needed:
                log.warning("%s has %s=%s, and will lose what it should keep: set it to %s", name, key, value, needed)


async def _create(cluster: Cluster, connection: Connection, counts: Mapping[str, int]) -> None:
    async def attempt() -> None:
        replicas = connection.replicas or (3 if len(cluster.nodes) >= 3 else _CLUSTER_DEFAULT)
        missing: list[object] = [
            (cluster.prefix + topic, count, replicas, [], list(_CONFIGS.get(topic, {}).items()))
            for topic, count in counts.items()
            if not cluster.partitions(topic)
        ]
        if missing:
            request = CreateTopicsRequest(missing, REQUEST_S * 1000, validate_only=False)
            for name, code, message in (await cluster.send(cluster.any_node(), request)).topic_errors:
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
