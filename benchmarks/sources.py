"""Reading a firm's own records: on one core with no broker, and as a backlog on Kafka."""

import asyncio
import io
import json
import time
from collections.abc import Callable, Iterator
from statistics import median
from uuid import uuid4

from benchmarks.agreement import essence, require_same
from benchmarks.measuring import RESTRIKE, WORK, Plan, Row, Sample, Timing, run, simulated
from benchmarks.online import BACKLOG
from benchmarks.rig import broker, megabytes, started

RECORDS, BEGIN_MS = 200_000, 1_744_034_400_000
_DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
_FIELDS = {"ric": "string", "time": {"type": "long", "logicalType": "timestamp-millis"}, "venue": ["null", "string"]}
_FIELDS |= {"bp": _DECIMAL, "bs": "long", "ap": _DECIMAL, "as": "long"}
SCHEMA = {"type": "record", "name": "Quote", "fields": [{"name": key, "type": kind} for key, kind in _FIELDS.items()]}
THEIRS = {"ts": "t", "symbol": "S", "price": "p", "bid": "bp", "ask": "ap"}


def shapes(plan: Plan) -> Iterator[Row]:
    """From a fetched batch to columns of ticks."""
    from decimal import Decimal

    import fastavro

    def flat(n: int) -> bytes:
        return b'{"T":"q","S":"S%d","t":%d,"bp":100.%02d,"bs":3,"ap":101.25,"as":5}' % (n % 500, BEGIN_MS + n, n % 100)

    def nested(n: int) -> bytes:
        return b'{"venue":"N","book":{"best":{"bid":100.%02d,"offer":101.25},"sizes":[3,5]}}' % (n % 100)

    def as_avro(n: int) -> bytes:
        prices = {"bp": Decimal(10_000 + n % 100) / 100, "ap": Decimal("101.25"), "bs": 3, "as": 5}
        body = io.BytesIO()
        fastavro.schemaless_writer(body, parsed, {"ric": f"S{n % 500}", "time": BEGIN_MS + n, "venue": "N"} | prices)
        return b"\0\0\0\0\1" + body.getvalue()

    parsed, by_letters = fastavro.parse_schema(SCHEMA), {"fields": THEIRS, "where": {"T": "q"}}
    deep = {"symbol": "@key", "ts": "@timestamp", "bid": "book.best.bid", "ask": "book.best.offer"}
    in_avro = {"format": "avro", "registry": "http://unused", "fields": THEIRS | {"symbol": "ric", "ts": "time"}}
    for name, value, keys in (
        ("flat JSON", flat, by_letters),
        ("nested JSON", nested, {"fields": deep}),
        ("JSON in Confluent's framing", lambda n: b"\0\0\0\0\1" + flat(n), by_letters),
        ("JSON arrays of one event", lambda n: b"[%b]" % flat(n), by_letters),
        ("Avro of seven fields", as_avro, in_avro),
    ):
        rates = sorted(_rates(value, keys, plan.sized(RECORDS)))
        measured = f"**{median(rates):,.0f}** ticks a second ({rates[0]:,.0f}–{rates[-1]:,.0f})"
        yield Row(f"A source of {name}, on one core", measured, "100,000", median(rates) >= 100_000)


def _rates(value: Callable[[int], bytes], keys: dict[str, object], count: int) -> Iterator[float]:
    from engines.model.symbols import Symbols
    from stream.codec.lines import decode_lines
    from stream.kafka.batches import pack_pairs, unpack
    from stream.settings.sources import TopicSource
    from stream.sources import avro
    from stream.sources.catalog import Sources

    translator, symbols = Sources([TopicSource(topic="theirs", **keys)]).translator("source:theirs"), Symbols()
    if translator.registry:
        translator.registry.schemas[1] = avro.parsed([json.dumps(SCHEMA)])
    batches = pack_pairs([(b"S%d" % (n % 500), value(n)) for n in range(count)])
    sealed = [batch.sealed(0, 0, 0, BEGIN_MS, transactional=False) for batch in batches]
    for round_ in range(6):
        began, ticks = time.process_time(), 0
        for data in sealed:
            records, _ = unpack(data, 0)
            assert translator.has_schemas(records)
            ticks += decode_lines(translator.translated(records).text, symbols).ticks.size
        if ticks != count:
            raise SystemExit(f"{count - ticks:,} records gave no tick")
        if round_:  # the first compiles
            yield count / (time.process_time() - began)


def mapped_backlog(plan: Plan) -> Iterator[Row]:
    """The same records, one tick to each, in the service's own topics and under other names in a firm's."""
    from benchmarks.subscriber import read

    ticks = plan.sized(BACKLOG)
    folder, config = simulated("--ticks", ticks, "--crash", "--format", "jsonl"), WORK / "sources.toml"
    run([*RESTRIKE, "replay", folder, "--out", WORK / "backlog.out.jsonl"])
    expected = essence((WORK / "backlog.out.jsonl").read_bytes().splitlines())
    fields = ", ".join(f'{ours} = "{theirs}"' for ours, theirs in THEIRS.items())
    timings = {False: Timing(), True: Timing()}
    with broker() as kafka:
        for is_mapped in [True, *list(timings) * plan.runs]:  # the first compiles, and warms the broker
            prefix = f"{uuid4().hex[:8]}."
            flags = ["--brokers", kafka.address, "--prefix", prefix]
            if is_mapped:
                run([*RESTRIKE, "feed", folder, *flags[:3], f"fed.{prefix}"])
                asyncio.run(_copy_renamed(kafka.address, prefix))
                config.write_text(f"[[source]]\npattern = 'md.{prefix}(trades|quotes)'\nfields = {{ {fields} }}")
                flags += ["--config", config]
            else:
                run([*RESTRIKE, "feed", folder, *flags])
            began = time.perf_counter()
            with started([*RESTRIKE, "run", *flags, "--clock", "event", "--http", "off"]) as service:
                read(kafka.address, f"{prefix}fixings", len(expected[1]))
                timings[is_mapped].append(Sample(time.perf_counter() - began, megabytes(service, "VmHWM")))
            require_same(prefix, read(kafka.address, f"{prefix}levels", expected[0]), expected)
    del timings[True][0]
    ratio = timings[False].seconds / timings[True].seconds
    measured = f"{timings[True]}: **{ratio:.2f} ×** the speed on its own topics"
    yield Row(f"Kafka backlog of {ticks:,} ticks from a source of flat JSON", measured, "0.5 ×", ratio >= 0.5)


async def _copy_renamed(brokers: str, prefix: str) -> None:
    """From the topics under `fed.`: ticks to those under `md.`, and dated events and clocks to the service's own."""
    from stream.kafka import admin
    from stream.kafka.batches import pack_pairs
    from stream.kafka.cluster import Cluster
    from stream.kafka.reader import fetch
    from stream.kafka.topics import INPUTS, OUTPUTS, REFERENCE
    from stream.kafka.writer import Writer
    from stream.settings import Connection

    fed, own, firm = (Connection(brokers=brokers, prefix=each + prefix) for each in ("fed.", "", "md."))
    for target in (own, firm):
        async with Cluster(fed, INPUTS) as source, Cluster(target, (*INPUTS, *OUTPUTS)) as cluster:
            await admin.create_public_topics(cluster, target)
            writer = await Writer(cluster).start()
            for partition in (each for topic in INPUTS for each in source.partitions(topic)):
                async for records in fetch(source, partition, *await source.bounds(partition)):
                    text = records.text
                    for ours, theirs in THEIRS.items() if target is firm else ():
                        text = text.replace(f'"{ours}":'.encode(), f'"{theirs}":'.encode())
                    is_dated = partition.topic == REFERENCE
                    kept = [(b"", x) for x in text.splitlines() if b'"clock"' in x or is_dated == (target is own)]
                    await writer.write({partition: pack_pairs(kept)})
