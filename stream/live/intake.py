"""What comes between a fetch and the sequencer: skipped records, sources' own formats, and the wait for a schema."""

import time
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from engines.basics.errors import shown
from stream.codec.lines import Decoded
from stream.kafka.topics import KEY_SIZE, REFERENCE, SOURCE, Fetched, Partition, RecordColumns, is_source
from stream.settings.sources import TopicSource
from stream.sources.catalog import Sources
from stream.sources.wrappings import unwrapped

DELETED_S = 3600  # for so long a deleted topic is reported
_SHOWN_FIELDS = 40

Cause = Literal["no_topic", "no_events", "registry", "deleted"]


class SourceTrouble(NamedTuple):
    number: int  # of the source in the config file, from 1
    cause: Cause
    text: str


class Intake:
    """It lasts for as long as this copy has the shard."""

    def __init__(self, sources: Sequence[TopicSource] = ()) -> None:
        self.sources = Sources(sources)
        self.topics: Collection[str] | None = None  # those of the sources, once the cluster has told
        self.skips: dict[Partition, dict[int, str]] = {}  # by offset, who skipped it and why
        self.proven: set[str] = set()  # the fingerprints of sources that have ever given an event
        self.held: dict[Partition, list[Fetched]] = {}  # until their schemas are in
        self._found: dict[TopicSource, list[str]] = {}  # the fields of those that have given none
        self._deleted: dict[str, float] = {}

    @property
    def is_held_up(self) -> bool:
        return bool(self.held) and any(registry.trouble for registry in self.sources.registries.values())

    def is_dated(self, topic: str) -> bool:
        return topic == REFERENCE or any(source.is_dated for source in self.sources.of(topic))

    def passable(self, answers: Sequence[Fetched]) -> list[Fetched]:
        """Those that can be read now. A partition that is held up shows as behind, so that time waits for it."""
        if not self.sources.registries:
            return list(answers)
        for answer in answers:
            self.held.setdefault(answer.partition, []).append(answer)
        passed = []
        for partition, queue in list(self.held.items()):
            while queue and self._has_schemas(queue[0]):
                passed.append(queue.pop(0))
            if queue and (records := queue[0].records):
                first = int(records.offsets[0])
                passed.append(Fetched(partition, None, first, queue[-1].position + queue[-1].lag - first, 0))
            else:
                del self.held[partition]
        return passed

    def lines(self, partition: Partition, sent: RecordColumns) -> RecordColumns:
        """The same records, with one event to a line and under our names."""
        kept = self._without_skipped(partition, sent)
        return (
            self.sources.translator(partition.topic).translated(kept) if is_source(partition.topic) else unwrapped(kept)
        )

    def note(self, partition: Partition, sent: RecordColumns, decoded: Decoded) -> None:
        """What its `lines` have given."""
        sources, ticks = self.sources.of(partition.topic), decoded.ticks
        if all(source.fingerprint in self.proven for source in sources):
            return
        lines = np.append(decoded.tick_lines[ticks.price | ticks.bid | ticks.ask > 0], [n for n, _ in decoded.events])
        for place, source in enumerate(sources):
            if (lines % len(sources) == place).any():
                self.proven.add(source.fingerprint)
            elif not self._found.get(source):
                kept = self._without_skipped(partition, sent)
                self._found[source] = self.sources.translator(partition.topic).fields_found(kept)

    def note_deleted(self, topic: str) -> None:
        """It may have held records that were not read."""
        self._deleted[topic] = time.monotonic()

    def troubles(self) -> Iterator[SourceTrouble]:
        for number, source in enumerate(self.sources.all, 1):
            for cause, text in self._troubles_of(source):
                yield SourceTrouble(number, cause, f"source {number} ({source.name}): {text}")

    def _troubles_of(self, source: TopicSource) -> Iterator[tuple[Cause, str]]:
        if self.topics is not None and not any(source.reads(topic.removeprefix(SOURCE)) for topic in self.topics):
            yield "no_topic", "there is no such topic, or the service may not describe it"
        if (found := self._found.get(source)) is not None and source.fingerprint not in self.proven:
            fields = ", ".join(shown(name)[1:-1] for name in found[:_SHOWN_FIELDS]) or "none that can be read"
            yield "no_events", f"its records have given no event. Their fields are: {fields}"
        registry = self.sources.registries.get(source.registry or "")
        if registry and registry.trouble and any(source in self.sources.of(each.topic) for each in self.held):
            yield "registry", f"its records wait, since {registry.trouble}"
        recent = (topic for topic, at in self._deleted.items() if time.monotonic() - at < DELETED_S)
        if deleted := [topic.removeprefix(SOURCE) for topic in recent if source in self.sources.of(topic)]:
            yield "deleted", f"{deleted[-1]} has been deleted, and may have held records that were not read"

    def _has_schemas(self, answer: Fetched) -> bool:
        if not answer.records or not is_source(answer.partition.topic):
            return True
        kept = self._without_skipped(answer.partition, answer.records)
        return self.sources.translator(answer.partition.topic).has_schemas(kept)

    def _without_skipped(self, partition: Partition, sent: RecordColumns) -> RecordColumns:
        skips = self.skips.get(partition)
        if not skips or not (chosen := np.flatnonzero(np.isin(sent.offsets, list(skips))).tolist()):
            return sent
        return without(sent, {record: skips[int(sent.offsets[record])] for record in chosen})


def without(sent: RecordColumns, reasons: dict[int, str]) -> RecordColumns:
    """With these records emptied, key and all."""
    metadata = sent.metadata.copy()
    metadata[list(reasons), KEY_SIZE] = -1
    return sent.rewritten(reasons, lambda _: b"")._replace(metadata=metadata, unreadable={**sent.unreadable, **reasons})
