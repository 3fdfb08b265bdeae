"""Makes the records of one topic into lines under our names, for all sources that read it."""

from collections.abc import Sequence

import numpy as np
import orjson

from engines.model.rows import BadRow
from stream.base.arrays import Integers
from stream.codec.lines import parse_object
from stream.kafka.batches import header_spans
from stream.kafka.topics import KEY_SIZE, KEY_START, TIMESTAMP, RecordColumns
from stream.settings.sources import TopicSource
from stream.sources import avro
from stream.sources.mapping import FieldMap, Steps, paths_in, value_at
from stream.sources.registry import Registry
from stream.sources.renaming import Renamer
from stream.sources.wrappings import as_lines, unwrapped

_WRAPPED_KEYS = list(b'\0"{')  # by their first byte


class Translator:
    """Each line gives one for each source, which is blank if that source does not want it."""

    def __init__(self, sources: Sequence[TopicSource], registry: Registry | None) -> None:
        self.registry = registry
        self._maps = [FieldMap(source) for source in sources]
        self._renamer = Renamer(self._maps)
        self._uses_keys = any(steps[0] == "@key" for steps in self._renamer.metadata)

    def has_schemas(self, sent: RecordColumns) -> bool:
        """Whether these records can be translated now. If not, their schemas are sent for."""
        if self.registry is None:
            return True
        ids = [avro.schema_ids(sent.text, sent.starts[:-1], np.diff(sent.starts) - 1)]
        if self._uses_keys:
            ids.append(avro.schema_ids(sent.batches, sent.metadata[:, KEY_START], sent.metadata[:, KEY_SIZE]))
        return self.registry.has(set(np.unique(np.concatenate(ids)).tolist()) - {-1})

    def translated(self, sent: RecordColumns) -> RecordColumns:
        records, spread = self.as_json(sent), len(self._maps)
        metadata, spans = self._metadata(records)
        text, odd = self._renamer(records.text, records.lines, metadata, spans)
        if odd:
            lines, own = records.text.split(b"\n"), text.split(b"\n")
            for line, record in zip(odd, records.holding(odd).tolist(), strict=True):
                places = zip(self._renamer.metadata, spans[:, record].tolist(), strict=True)
                values = {steps: _text(metadata[at : at + size]) for steps, (at, size) in places if size >= 0}
                own[line * spread : (line + 1) * spread] = self._slowly(lines[line], values)
            text = b"\n".join(own)
        line_starts = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1)
        lines_before = records.lines * spread
        return records._replace(text=text, starts=line_starts[lines_before], lines=lines_before, spread=spread)

    def fields_found(self, sent: RecordColumns) -> list[str]:
        """The paths in the last few events that can be read."""
        found: dict[str, None] = {}
        for line in self.as_json(sent).text.rsplit(b"\n", 20)[-20:]:
            try:
                found |= dict.fromkeys(paths_in(parse_object(line)))
            except BadRow:
                continue
        return list(found)

    def as_json(self, sent: RecordColumns) -> RecordColumns:
        return unwrapped(avro.all_as_json(sent, self.registry.schemas) if self.registry else sent)

    def _slowly(self, line: bytes, metadata: dict[Steps, str]) -> list[bytes]:
        try:
            record = parse_object(line)
        except BadRow:
            return [line, *(b"" for _ in self._maps[1:])]  # it is rejected when it is read again, and only once
        return [b"" if record is None else each.line(record, metadata) for each in self._maps]

    def _metadata(self, records: RecordColumns) -> tuple[bytes, Integers]:
        """As `Renamer` takes it."""
        texts, spans = list[bytes](), np.empty((len(self._renamer.metadata), len(records.offsets), 2), np.int64)
        for row, (kind, *rest) in enumerate(self._renamer.metadata):
            if kind == "@timestamp":
                text, spans[row] = _stamps(records.metadata[:, TIMESTAMP])
            elif kind == "@header":
                text, spans[row] = records.batches, header_spans(records, rest[0].encode())
            else:
                text, spans[row] = self._keys(records, tuple(rest))
            spans[row, :, 0] += sum(map(len, texts))
            texts.append(text)
        return b"".join(texts), spans

    def _keys(self, records: RecordColumns, steps: Steps) -> tuple[bytes, Integers]:
        spans, data = records.metadata[:, [KEY_START, KEY_SIZE]], records.batches
        first_bytes = np.frombuffer(data, np.uint8)[spans[spans[:, 1] > 0, 0]]
        if not steps and not np.isin(first_bytes, _WRAPPED_KEYS).any():
            return data, spans
        keys = [data[start : start + max(size, 0)] for start, size in spans.tolist()]
        numbers = {key: number for number, key in enumerate(set(keys))}
        texts = [self._key(key, steps) for key in numbers]
        sizes = np.array(list(map(len, texts)))
        table = np.stack((sizes.cumsum() - sizes, np.where(sizes, sizes, -1)), axis=1)
        return b"".join(texts), table[[numbers[key] for key in keys]]

    def _key(self, key: bytes, steps: Steps) -> bytes:
        """A key that is Avro or JSON itself. Empty if it has no text at that path."""
        if not key or key[0] not in _WRAPPED_KEYS:
            return b"" if steps else key
        try:
            if self.registry and not key[0]:
                key = avro.as_json(key, self.registry.schemas)
            value = value_at(orjson.loads(as_lines(key)), steps)
        except ValueError:
            return b""
        return str(value).encode() if isinstance(value, str | int) else b""


def _stamps(milliseconds: Integers) -> tuple[bytes, Integers]:
    """All that lie between 2001 and 2286 have 13 digits. A record with another time has none."""
    digits = milliseconds[:, None] // 10 ** np.arange(12, -1, -1) % 10 + ord("0")
    sizes = np.where((milliseconds >= 10**12) & (milliseconds < 10**13), 13, -1)
    return digits.astype(np.uint8).tobytes(), np.stack((13 * np.arange(len(sizes)), sizes), axis=1)


def _text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")
