"""Decides where in Kafka the lines of MQTT payloads go."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from engines.basics.times import day_of
from engines.model.symbols import Aliases, Symbols
from stream.codec.lines import decode_lines
from stream.kafka.cluster import MAX_BYTES
from stream.kafka.topics import QUOTES, REJECTS, TRADES, Partition, partition_of
from stream.live.rejects import Fault, RejectedRecord

MAX_PAYLOAD = 512 * 1024  # so that any line of it fits a record
_LONGEST_KEY = 1000
_NOT_A_TICK = "only trades and quotes may come over MQTT"


class Payload(NamedTuple):
    topic: str
    text: bytes


class Routed(NamedTuple):
    records: dict[Partition, list[tuple[bytes, bytes]]]  # keys and values
    ticks: int
    rejected: int  # lines


def route(
    payloads: Sequence[Payload], aliases: Aliases, counts: Mapping[str, int], max_bytes: int = MAX_BYTES
) -> Routed:
    """Each tick keeps its bytes, under its symbol's plain name. `counts` has each topic's partitions.

    Dated events and decisions are refused: permission to send prices must not be enough to end an index.
    """
    records: defaultdict[Partition, list[tuple[bytes, bytes]]] = defaultdict(list)
    lines, places, faults = [], [], defaultdict(list)
    for number, payload in enumerate(payloads):
        if len(payload.text) > (limit := min(MAX_PAYLOAD, max_bytes - _LONGEST_KEY)):
            faults[number].append(Fault(1, f"the payload has more than {limit:,} bytes"))
            continue
        for line, text in enumerate(payload.text.split(b"\n"), 1):
            if text.strip():
                lines.append(text)
                places.append((number, line))
    ticks = 0
    for text, (number, line), verdict in zip(lines, places, _destinations(lines, aliases), strict=True):
        if isinstance(verdict, str):
            faults[number].append(Fault(line, verdict))
        else:
            topic, key = verdict
            records[Partition(topic, partition_of(key, counts[topic]))].append((key, text))
            ticks += 1
    for number, found in sorted(faults.items()):
        topic, text = payloads[number]
        message = RejectedRecord(Partition(topic[:1000], -1), -1, text, found).message("mqtt:", max_bytes)
        records[Partition(REJECTS, 0)].append((b"mqtt", message))
    return Routed(records, ticks, sum(map(len, faults.values())))


def _destinations(lines: list[bytes], aliases: Aliases) -> Iterator[tuple[str, bytes] | str]:
    """For each line: its topic and key, or why it is rejected."""
    symbols = Symbols()  # afresh, or it would grow with every symbol that anyone sends
    decoded = decode_lines(b"\n".join(lines), symbols)
    reasons = {line: _NOT_A_TICK for line, _ in decoded.events} | {line: str(why) for line, why in decoded.rejects}
    columns = (decoded.ticks.ts.tolist(), decoded.ticks.symbol.tolist(), decoded.ticks.price.tolist())
    ticks = dict(zip(decoded.tick_lines.tolist(), zip(*columns, strict=True), strict=True))
    for line in range(len(lines)):
        if line in reasons or line not in ticks:
            yield reasons.get(line, _NOT_A_TICK)
        else:
            ts, symbol, price = ticks[line]
            yield TRADES if price else QUOTES, aliases.canonical(symbols.names[symbol], day_of(ts).year).encode()
