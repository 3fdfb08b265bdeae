"""What a shard has done since this copy started. Plain numbers, updated once a batch."""

from collections import Counter
from dataclasses import dataclass, field

from engines.basics.times import SECOND
from stream.kafka.topics import Partition

_PEAK = 10 * SECOND


@dataclass
class Feed:
    """The ticks of one topic that the shard uses."""

    delay: int = 0  # the longest lately, from a tick's own time to its arrival
    measured_at: int = 0
    heard_at: int = 0

    def is_current(self, now: int) -> bool:
        """A delay says nothing once the feed has stopped."""
        return now - self.heard_at < 6 * _PEAK

    def note(self, delay: int, now: int) -> None:
        if delay >= self.delay or now - self.measured_at > _PEAK:
            self.delay, self.measured_at = delay, now
        self.heard_at = now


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
    feeds: dict[str, Feed] = field(default_factory=dict)  # by topic
    # These count what was committed.
    messages: Counter[str] = field(default_factory=Counter)  # by type
    dropped: Counter[str] = field(default_factory=Counter)  # by guard
    alerts: Counter[str] = field(default_factory=Counter)  # by kind
    transactions: int = 0
    snapshots: int = 0
    failures: int = 0  # each is followed by a recovery from the journal
    throttled_s: float = 0.0  # what brokers have told its transactions to wait, committed or not
    delay_s: float | None = None  # on the wall clock, from the last mark to its commit
