"""The topics, by their names after the prefix, and what passes through them."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from aiokafka.partitioner import murmur2

from stream.base.arrays import Integers

TRADES, QUOTES, REFERENCE = INPUTS = ("trades", "quotes", "reference")
LEVELS, FIXINGS, REJECTS = OUTPUTS = ("levels", "fixings", "rejects")
SHARDS, JOURNAL, SNAPSHOTS = PER_SHARD = ("shards", "journal", "snapshots")
RESTATEMENTS = "restatements"
STATUS = "status"  # only the status page needs it


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.number}"

    @property
    def code(self) -> int:
        """An input partition as one integer, for columns."""
        return INPUTS.index(self.topic) << 32 | self.number

    @classmethod
    def of(cls, code: int) -> "Partition":
        return cls(INPUTS[code >> 32], code & 0xFFFF_FFFF)


class RecordColumns(NamedTuple):
    """Committed records that follow each other in one partition. Their keys are of no use to us."""

    text: bytes  # each value, and a line feed after it
    starts: Integers  # of each value in `text`, and the end
    lines: Integers  # the number of each value's first line
    offsets: Integers
    arrivals: Integers  # the instant that the broker stamped, or 0 if the topic keeps the producer's time
    unreadable: Mapping[int, str] = MappingProxyType({})  # why, by the empty record that stands in for a batch

    def value(self, record: int) -> bytes:
        return self.text[self.starts[record] : self.starts[record + 1] - 1]

    def holding(self, lines: Integers | Sequence[int]) -> Integers:
        """Which record each of these lines belongs to."""
        if self.lines[-1] == len(self.offsets):
            return np.asarray(lines, np.int64)
        return self.lines.searchsorted(lines, "right") - 1


class Fetched(NamedTuple):
    """A broker's answer for one partition."""

    partition: Partition
    records: RecordColumns | None
    position: int  # the offset to read next; transaction markers take up offsets too
    lag: int  # how many more offsets the broker held
    asked_at: int  # with no lag, all that the broker held at this instant has been read


def partition_of(key: bytes, count: int) -> int:
    """Where Kafka's default partitioner puts a key."""
    return int(murmur2(key) & 0x7FFF_FFFF) % count
