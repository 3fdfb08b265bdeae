"""The topics, by their names after the prefix, and what passes through them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from aiokafka.partitioner import murmur2

from stream.base.arrays import Integers

TRADES, QUOTES, REFERENCE = INPUTS = ("trades", "quotes", "reference")
LEVELS, FIXINGS, REJECTS = OUTPUTS = ("levels", "fixings", "rejects")
SHARDS, JOURNAL, SNAPSHOTS = PER_SHARD = ("shards", "journal", "snapshots")
RESTATEMENTS = "restatements"
STATUS = "status"  # only the status page needs it
SKIPS = "skips"  # it is there only once a record has been skipped
OWN = (*INPUTS, *OUTPUTS, *PER_SHARD, RESTATEMENTS, STATUS, SKIPS)
SOURCE = "source:"  # before the whole name of a topic that is not ours. No real name has a colon

TIMESTAMP, KEY_START, KEY_SIZE, HEADERS, END = range(5)  # the columns of `RecordColumns.metadata`


def is_source(topic: str) -> bool:
    return topic.startswith(SOURCE)


def whole_name(prefix: str, topic: str) -> str:
    return topic.removeprefix(SOURCE) if is_source(topic) else prefix + topic


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.number}"

    @property
    def code(self) -> int:
        """An input partition as one integer, for columns. It orders the ticks of one instant, in every shard alike."""
        if is_source(self.topic):
            return 1 << 62 | int.from_bytes(sha256(self.topic.encode()).digest()[:5]) << 22 | self.number
        return INPUTS.index(self.topic) << 32 | self.number

    def named(self, prefix: str) -> str:
        return f"{whole_name(prefix, self.topic)}/{self.number}"


class RecordColumns(NamedTuple):
    """Committed records that follow each other in one partition."""

    text: bytes  # each value, and a line feed after it
    starts: Integers  # of each value in `text`, and the end
    lines: Integers  # the number of each value's first line
    offsets: Integers
    arrivals: Integers  # the instant that the broker stamped, or 0 if the topic keeps the producer's time
    unreadable: Mapping[int, str]  # why, by the empty record that stands in for one, or for a batch
    batches: bytes  # as they were sent, unpacked
    metadata: Integers  # each record's time in milliseconds, and places in `batches`. A key's size is -1 if it has none
    spread: int = 1  # how many lines stand for each that was sent

    def value(self, record: int) -> bytes:
        return self.text[self.starts[record] : self.starts[record + 1] - 1]

    def rewritten(self, records: Iterable[int], rewrite: Callable[[bytes], bytes]) -> "RecordColumns":
        """With other values for some. One for which `rewrite` raises ValueError becomes unreadable."""
        values = [self.text[start : end - 1] for start, end in pairwise(self.starts.tolist())]
        unreadable = dict(self.unreadable)
        for record in records:
            try:
                values[record] = rewrite(values[record])
            except ValueError as error:
                values[record], unreadable[record] = b"", str(error)
        text, starts = b"\n".join(values) + b"\n", np.cumsum([0, *map(len, values)]) + np.arange(len(values) + 1)
        lines = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")).searchsorted(starts)
        return self._replace(text=text, starts=starts, lines=lines, unreadable=unreadable)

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
