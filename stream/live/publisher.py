"""Commits a shard's checkpoints, each in one Kafka transaction."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.model.messages import Output
from stream import journal
from stream.codec.encode import Encoder
from stream.journal.store import after_marker
from stream.kafka.batches import Batch, Keys, pack, pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.topics import FIXINGS, JOURNAL, LEVELS, REJECTS, SNAPSHOTS, Partition
from stream.kafka.writer import Writer
from stream.live.shard import Checkpoint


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
            parts = journal.split(checkpoint.snapshot, checkpoint.number, after_marker(ends[self._journal]))
            await self._writer.write({self._snapshots: pack_pairs(parts)})

    def prepare(self, checkpoint: Checkpoint) -> Prepared:
        """The part of the work that needs no broker, for the shard's own thread."""
        batches: defaultdict[Partition, list[Batch]] = defaultdict(list)
        batches[self._journal] = pack_pairs(journal.split(checkpoint.entry, checkpoint.number))
        if outputs := [output for output in checkpoint.outputs if len(output)]:
            self._add_messages(batches, outputs)
        rejects = defaultdict(list)
        for rejected in checkpoint.rejects:
            partition = Partition(REJECTS, rejected.partition.number % self._cluster.count(REJECTS))
            key = self._cluster.name(rejected.partition).encode()
            rejects[partition].append((key, rejected.message(self._cluster.prefix)))
        return Prepared(checkpoint, batches | {partition: pack_pairs(pairs) for partition, pairs in rejects.items()})

    def _add_messages(self, batches: defaultdict[Partition, list[Batch]], outputs: list[Output]) -> None:
        if outputs[0].ids is not self._ids:
            self._ids, self._keys = outputs[0].ids, Keys([index.encode() for index in outputs[0].ids])
        output = _joined(outputs)
        text, starts, indices = self._encoder.encode(output)
        others = np.array(output.positions, np.int64) + np.arange(len(output.positions))
        for topic, lines in ((LEVELS, np.arange(len(indices))), (FIXINGS, others)):
            numbers = self._keys.partitions(self._cluster.count(topic))[indices[lines]]
            for number in np.unique(numbers).tolist():
                chosen = lines[numbers == number]
                keys = indices[chosen].astype(np.int64)
                batches[Partition(topic, number)] = pack(text, starts[chosen], starts[chosen + 1] - 1, self._keys, keys)


def _joined(outputs: list[Output]) -> Output:
    if len(outputs) == 1:
        return outputs[0]
    before = np.cumsum([0, *(len(output.levels) for output in outputs[:-1])]).tolist()
    positions = [start + position for start, each in zip(before, outputs, strict=True) for position in each.positions]
    levels = np.concatenate([output.levels for output in outputs], dtype=outputs[0].levels.dtype)
    return Output(outputs[0].ids, levels, [m for output in outputs for m in output.messages], positions, [], [])
