"""The last records of each source, and the events that they give. No service need be running."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from engines.basics.errors import listed
from engines.basics.numbers import from_billionths, trimmed
from engines.basics.times import rfc3339
from engines.model.events import Clock
from engines.model.rows import to_row
from engines.model.symbols import Symbols
from stream.codec.lines import decode_lines
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster, retry_with_backoff
from stream.kafka.reader import fetch
from stream.kafka.topics import KEY_SIZE, KEY_START, Partition, RecordColumns
from stream.settings import Sourced
from stream.settings.sources import TopicSource
from stream.sources.catalog import Sources
from stream.sources.translator import Translator

LOOKED_AT, SHOWN = 200, 3  # offsets at the end of each partition; records of each outcome
_MOST_PARTITIONS, _SHOWN_EVENTS, _WIDTH = 100, 5, 300

Json = dict[str, Any]


async def samples(settings: Sourced) -> list[Json]:
    async def attempt() -> list[Json]:
        async with Cluster(settings, ()) as cluster:
            topics = await sources.topics(cluster)
            await cluster.include(topics)
            return [await _sample(cluster, sources, source, topics) for source in sources.all]

    sources = Sources(settings.source)
    sources.check(settings.prefix)
    return await retry_with_backoff("waiting for Kafka", attempt, RETRY_LIMIT_S)


def as_text(found: list[Json]) -> Iterator[str]:
    for number, source in enumerate(found, 1):
        yield f"source {number}: {source['name']}, {source['format']}"
        yield f"  topics  {listed(source['topics']) or 'none'}"
        yield f"  fields  {', '.join(source['fields']) or 'none'}"
        yield "  of its last {read:,} records, {used:,} give events and {rejected:,} are rejected".format(**source)
        for record in source["records"]:
            yield f"  {record['place']}" + (f", key {record['key']}" if record["key"] else "")
            yield f"    {record['record'][:_WIDTH]}"
            for event in record["events"][:_SHOWN_EVENTS]:
                yield "    gives " + " ".join(f"{key}={value}" for key, value in event.items())
            yield from (f"    rejected: {reason}" for reason in record["rejected"][:_SHOWN_EVENTS])
            yield from () if record["events"] or record["rejected"] else ["    skipped"]


async def _sample(cluster: Cluster, sources: Sources, source: TopicSource, topics: list[str]) -> Json:
    own = [topic for topic in topics if source in sources.of(topic)]
    records, fields, error = list[Json](), dict[str, None](), None
    for partition in [each for topic in own for each in cluster.partitions(topic)][:_MOST_PARTITIONS]:
        translator = Translator([source], sources.translator(partition.topic).registry)
        first, end = await cluster.bounds(partition, committed=True)
        for sent in [each async for each in fetch(cluster, partition, max(first, end - LOOKED_AT), end)]:
            while not (error or translator.has_schemas(sent)):
                assert translator.registry is not None
                error = await translator.registry.settled()
            if not error:
                fields |= dict.fromkeys(translator.fields_found(sent))
                records += _outcomes(cluster, partition, translator, sent)
    used, rejected = ([each for each in records if each[key]] for key in ("events", "rejected"))
    shown = {each["place"]: each for each in (*used[-SHOWN:], *rejected[-SHOWN:])}
    if not own:
        error = "there is no such topic, or you may not describe it"
    elif records and not used:
        error = error or "its last records give no event"
    counts = {"read": len(records), "used": len(used), "rejected": len(rejected)}
    about = {"name": source.name, "format": source.format, "topics": list(map(cluster.whole_name, own))}
    return (
        about | counts | {"fields": list(fields), "records": list(shown.values()) or records[-SHOWN:], "error": error}
    )


def _outcomes(cluster: Cluster, partition: Partition, translator: Translator, sent: RecordColumns) -> list[Json]:
    symbols, readable, records = Symbols(), translator.as_json(sent), translator.translated(sent)
    decoded, found = decode_lines(records.text, symbols), list[Json]()
    for record, (start, size) in enumerate(sent.metadata[:, [KEY_START, KEY_SIZE]].tolist()):
        value, key = readable.value(record) or sent.value(record), sent.batches[start : start + max(size, 0)]
        found.append({"place": f"{cluster.name(partition)}@{sent.offsets[record]}", "events": [], "rejected": []})
        found[-1] |= {"key": key.decode(errors="replace"), "record": value.decode(errors="replace")}
    outcomes: list[tuple[int, str, object]] = [(line, "rejected", str(error)) for line, error in decoded.rejects]
    outcomes += [(int(records.lines[record]), "rejected", cause) for record, cause in records.unreadable.items()]
    for line, event in decoded.events:
        outcomes.append(
            (line, "events", {"type": "clock", "ts": rfc3339(event.ts)} if isinstance(event, Clock) else to_row(event))
        )
    for line, tick in zip(decoded.tick_lines.tolist(), decoded.ticks.listed(symbols), strict=True):
        prices = {name: getattr(tick, name) for name in ("price", "bid", "ask") if getattr(tick, name)}
        row = {"type": "trade" if tick.price else "quote", "ts": rfc3339(tick.ts), "symbol": tick.symbol}
        if prices:
            outcomes.append((line, "events", row | {name: trimmed(from_billionths(n)) for name, n in prices.items()}))
    for line, kind, outcome in sorted(outcomes, key=lambda each: each[0]):
        found[int(records.holding(np.array([line]))[0])][kind].append(outcome)
    return found
