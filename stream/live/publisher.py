"""Commits a shard's checkpoints, each in one Kafka transaction."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.model.messages import MESSAGE_TYPES, Output
from stream.codec.encode import Encoder
from stream.journal.store import after_marker, in_parts
from stream.kafka.batches import Batch, Headers, Keys, pack, pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.topics import FIXINGS, JOURNAL, LEVELS, OUTPUTS, REJECTS, SNAPSHOTS, Partition
from stream.kafka.writer import Writer
from stream.live.shard import Checkpoint

_TYPES = Headers.of("type", MESSAGE_TYPES, np.empty(0, np.int64))


class Prepared(NamedTuple):
    checkpoint: Checkpoint
    batches: dict[Partition, list[Batch]]  # all but the snapshot


class Publisher:
    def __init__(self, cluster: Cluster, writer: Writer, shard: int) -> None:
        self._cluster, self._writer = cluster, writer
        self._journal, self._snapshots = Partition(JOURNAL, shard), Partition(SNAPSHOTS, shard)
        self._encoder = Encoder()
        self._ids: Sequence[str] = ()
        self._keys = Keys([])

    def partitions(self) -> list[Partition]:
        """All that it may write."""
        return [
            self._journal,
            self._snapshots,
            *(each for topic in OUTPUTS for each in self._cluster.partitions(topic)),
        ]

    async def commit(self, prepared: Prepared) -> None:
        """All of it becomes visible, or none. If this raises, only the journal can tell which."""
        await self.write(prepared)
        await self._writer.commit()

    async def write(self, prepared: Prepared) -> None:
        """Within the writer's transaction."""
        checkpoint, batches = prepared
        # 1. Tell the coordinator which partitions take part. It refuses a copy that has been replaced.
        await self._writer.begin([*batches, self._snapshots] if checkpoint.snapshot else batches)
        # 2. Write the messages, the rejects, and the journal's entry with the input offsets.
        ends = await self._writer.write(batches)
        # 3. Write the snapshot, which says where in the journal to go on.
        if checkpoint.snapshot:
            parts = in_parts(self._cluster, checkpoint.snapshot, checkpoint.number, after_marker(ends[self._journal]))
            await self._writer.write({self._snapshots: parts})

    def prepare(self, checkpoint: Checkpoint) -> Prepared:
        """The part of the work that needs no broker, for the shard's own thread."""
        batches: defaultdict[Partition, list[Batch]] = defaultdict(list)
        batches[self._journal] = in_parts(self._cluster, checkpoint.entry, checkpoint.number)
        if outputs := [output for output in checkpoint.outputs if len(output)]:
            self._add_messages(batches, outputs)
        rejects, limit = defaultdict(list), self._cluster.max_bytes
        for rejected in checkpoint.rejects:
            partition = Partition(REJECTS, rejected.partition.number % self._cluster.count(REJECTS))
            key = self._cluster.name(rejected.partition).encode()
            rejects[partition].append((key, rejected.message(self._cluster.prefix, limit)))
        return Prepared(
            checkpoint, batches | {partition: pack_pairs(pairs, limit) for partition, pairs in rejects.items()}
        )

    def _add_messages(self, batches: defaultdict[Partition, list[Batch]], outputs: list[Output]) -> None:
        if outputs[0].ids is not self._ids:
            self._ids, self._keys = outputs[0].ids, Keys([index.encode() for index in outputs[0].ids])
        output = Output.joined(outputs)
        text, starts, indices = self._encoder.encode(output)
        others = output.others.positions + np.arange(len(output.others))
        types = np.full(len(indices), MESSAGE_TYPES.index("level"))
        types[others] = output.others.types()
        for topic, lines in ((LEVELS, np.arange(len(indices))), (FIXINGS, others)):
            numbers = self._keys.partitions(self._cluster.count(topic))[indices[lines]]
            for number in np.unique(numbers).tolist():
                chosen = lines[numbers == number]
                keys = indices[chosen].astype(np.int64)
                values, headers = (starts[chosen], starts[chosen + 1] - 1), _TYPES._replace(numbers=types[chosen])
                batches[Partition(topic, number)] = pack(
                    text, *values, self._keys, keys, self._cluster.max_bytes, headers
                )
