"""What a shard has done since this copy started. Plain numbers, updated once a batch."""

from collections import Counter
from dataclasses import dataclass, field

from stream.kafka.topics import Partition


@dataclass
class Counters:
    """Input is counted when it is read, so what is read again after a failed commit counts twice."""

    events: Counter[tuple[str, str]] = field(default_factory=Counter)  # by topic and type
    rejected: Counter[str] = field(default_factory=Counter)  # lines by topic, in the shard that reports them
    future: int = 0  # among the rejected
    late: int = 0
    expired: int = 0  # late, and dropped: older than `max_late_s`
    duplicate: int = 0  # the same time and prices as its symbol's latest
    lag: dict[Partition, int] = field(default_factory=dict)  # in offsets
    # These count what was committed.
    messages: Counter[str] = field(default_factory=Counter)  # by type
    dropped: Counter[str] = field(default_factory=Counter)  # by guard
    alerts: Counter[str] = field(default_factory=Counter)  # by kind
    transactions: int = 0
    snapshots: int = 0
    failures: int = 0  # each is followed by a recovery from the journal
    delay_s: float | None = None  # on the wall clock, from the last mark to its commit
