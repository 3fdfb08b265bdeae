"""Compiles every kernel on the service's path, so that no mark waits for the compiler."""

from engines.basics.times import parse_instant
from engines.calculator import warm
from engines.catalog.definitions import Definitions, built_in, parse_definitions
from stream.codec.encode import Encoder
from stream.kafka.batches import pack_pairs, unpack
from stream.kafka.topics import TRADES, Fetched, Partition
from stream.live.counters import Counters
from stream.live.plan import Plan
from stream.live.sequencer import Timing
from stream.live.shard import Shard
from stream.settings.sources import TopicSource
from stream.sources import avro
from stream.sources.translator import Translator

_INDEX = '[[index]]\nid = "X2"\nmethod = "stock-leverage"\nunderlying = "X"\nleverage = 2\nthreshold_pct = 10'
_INPUT = b"""\
{"date":"2025-01-06","symbol":"X","close":100}
{"date":"2025-01-06","symbol":"FEDFUNDS","rate":1}
{"ts":"2025-01-07T15:00:00Z","symbol":"X","bid":99,"ask":100}
{"ts":"2025-01-07T15:00:20Z","symbol":"X","price":99.5}
{"ts":"2025-01-07T15:00:40Z","symbol":"X","price":99.5}"""


def warm_up(definitions: Definitions, *, with_sources: bool) -> None:
    """Take a few ticks the whole way, from a record batch to a checkpoint's bytes."""
    warm.warm_up(definitions)
    records, position = unpack(pack_pairs([(b"X", _INPUT)])[0].sealed(0, 0, 0, 0, transactional=False), 0)
    if records and with_sources:
        Translator([TopicSource(topic="x", fields={"symbol": "@header.x"})], None).translated(records)
        avro.all_as_json(records, {})
    shard = Shard(0, Plan(parse_definitions(_INDEX)), Timing(), rebase=True, counters=Counters())
    shard.begin(None, None)
    shard.watch({TRADES: 1})
    now = parse_instant("2025-01-07T15:00:40Z")
    shard.step([Fetched(Partition(TRADES, 0), records, position, 0, now)], now)
    for output in shard.checkpoint(snapshot=True).outputs:
        Encoder().encode(output)


if __name__ == "__main__":  # fills numba's cache ahead of time, as when an image is built
    warm_up(built_in(), with_sources=True)
