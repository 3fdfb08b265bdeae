"""The settings that the topics are made with, and what is wrong with a topic that was made otherwise."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from stream.kafka.cluster import Cluster
from stream.kafka.topics import FIXINGS, INPUTS, JOURNAL, OUTPUTS, REFERENCE, RESTATEMENTS, SKIPS, SNAPSHOTS, STATUS

_DAY_MS = 86_400_000
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_BROKER_TIME = {"message.timestamp.type": "LogAppendTime"}  # so that a backlog still shows when each record came
CONFIGS: dict[str, dict[str, str]] = {
    **dict.fromkeys(INPUTS, _BROKER_TIME),
    REFERENCE: _BROKER_TIME | _FOR_EVER,
    FIXINGS: _FOR_EVER,
    RESTATEMENTS: _FOR_EVER,
    SKIPS: _FOR_EVER,
    JOURNAL: {"retention.ms": str(7 * _DAY_MS), "segment.ms": str(_DAY_MS), "retention.bytes": "-1"},
    # Only closed segments are compacted, so keep them as small as managed clusters allow.
    SNAPSHOTS: {"cleanup.policy": "compact", "segment.bytes": str(50 << 20), "segment.ms": str(3_600_000)},
    STATUS: {"retention.ms": "600000", "segment.ms": "600000"},
}
TUNINGS = ("segment.bytes", "segment.ms")  # they only save disk, so a cluster that refuses them has its own
CHECKED = (*INPUTS, *OUTPUTS, JOURNAL, SNAPSHOTS, RESTATEMENTS)


class _Need(NamedTuple):
    topics: tuple[str, ...]
    key: str
    wanted: str
    risk: str
    holds: Callable[[str], bool] | None = None  # if other values than `wanted` serve too


def _at_least(days: int) -> Callable[[str], bool]:
    return lambda milliseconds: not 0 <= int(milliseconds) < days * _DAY_MS


_KEPT, _LOSS = (REFERENCE, FIXINGS, RESTATEMENTS), "will lose what it should keep"
_NEEDS = (
    _Need(_KEPT, "retention.ms", "-1", _LOSS),
    _Need((*_KEPT, JOURNAL), "retention.bytes", "-1", _LOSS),
    _Need((JOURNAL,), "retention.ms", str(7 * _DAY_MS), "may lose a day that is still open to news", _at_least(5)),
    _Need(INPUTS[:2], "retention.ms", str(_DAY_MS), "may lose ticks during an outage", _at_least(1)),
    _Need((SNAPSHOTS,), "cleanup.policy", "compact", _LOSS),
    _Need(tuple(set(CHECKED) - {SNAPSHOTS}), "cleanup.policy", "delete", "will drop records that share a key"),
    _Need(INPUTS, "message.timestamp.type", "LogAppendTime", "cannot show after an outage when a record came"),
    _Need(CHECKED, "unclean.leader.election.enable", "false", "may lose what it has acknowledged"),
)


async def unsafe_settings(cluster: Cluster) -> dict[str, str]:
    """What is wrong, by topic. One may have been made by hand, or by the broker for a client that came first."""
    found = {}
    for topic, settings in (await cluster.settings(CHECKED)).items():
        if settings is None:
            found[topic] = f"the settings of {cluster.prefix}{topic} cannot be checked: grant DescribeConfigs on it"
        elif faults := list(_faults(cluster, topic, settings)):
            found[topic] = f"{cluster.prefix}{topic} {'; it '.join(faults)}"
    return found


def _faults(cluster: Cluster, topic: str, settings: Mapping[str, str]) -> Iterator[str]:
    for topics, key, wanted, risk, holds in _NEEDS:
        value = settings.get(key, wanted)
        if topic in topics and not (holds(value) if holds else value == wanted):
            yield f"has {key}={value}, and {risk}: set it to {wanted}"
    if len(cluster.nodes) >= 3 and settings.get("min.insync.replicas") == "1":
        yield "has min.insync.replicas=1, and may lose what it has acknowledged: set it to 2, with three replicas"
