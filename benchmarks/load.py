"""Sends yesterday's closes, and then ticks of the present, one to a record, until it is stopped."""

import argparse
import asyncio
import time
from dataclasses import replace
from decimal import Decimal

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import BILLION
from engines.basics.times import NEVER, SECOND, day_of
from engines.model.events import Close, Rate
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import Ticks
from stream.feed.schedule import FeedStep, RecordPacker
from stream.kafka import admin
from stream.kafka.cluster import Cluster
from stream.kafka.topics import INPUTS, OUTPUTS
from stream.kafka.writer import Writer
from stream.settings import Connection

BEAT_S = 0.02
GAP_AFTER_S, FILL_AFTER_S = 30, 5
FILL_BEATS = 50  # of the gap, with each beat of the present


async def main(
    brokers: str,
    prefix: str,
    timezone: str,
    underlyings: int,
    per_second: int,
    delay_s: int,
    gap_s: int,
    crash_at: int,
    close_at: int,
) -> None:
    connection, symbols, random = Connection(brokers=brokers, prefix=prefix), Symbols(), np.random.default_rng(1)
    for number in range(underlyings):
        symbols.number(f"S{number}")
    packer, eve = RecordPacker(symbols, Aliases(), 1), day_of(time.time_ns(), timezone) - ONE_DAY
    closes = [Close(date=eve, symbol=name, close=Decimal(100)) for name in symbols.names]
    async with Cluster(connection, (*INPUTS, *OUTPUTS)) as cluster:
        await admin.create_public_topics(cluster, connection)
        writer, counts = await Writer(cluster).start(), {topic: cluster.count(topic) for topic in INPUTS}
        await writer.write(
            packer.batches(FeedStep([*closes, Rate(date=eve, symbol="FEDFUNDS", rate=Decimal(4))]), counts)
        )
        sent_until, held = time.time_ns() - delay_s * SECOND, list[Ticks]()
        gap = range(since := sent_until + GAP_AFTER_S * SECOND, since + gap_s * SECOND)
        while True:
            await asyncio.sleep(BEAT_S)
            ts = np.arange(sent_until, time.time_ns() - delay_s * SECOND, SECOND // per_second)
            sent_until = int(ts[-1]) + SECOND // per_second
            bid, is_trade = random.integers(9900, 10_100, len(ts)) * (BILLION // 100), random.random(len(ts)) < 1 / 3
            bid = np.where(ts >= crash_at * SECOND, bid // 20 * 19, bid)
            if sent_until >= close_at * SECOND:
                today, close_at = [replace(each, date=eve + ONE_DAY, close=Decimal(95)) for each in closes], NEVER
                await writer.write(packer.batches(FeedStep(today), counts))
            which = random.integers(0, underlyings, len(ts), np.int32)
            ticks = Ticks(ts, which, bid * is_trade, bid * ~is_trade, (bid + BILLION // 100) * ~is_trade)
            if sent_until in gap:
                held.append(ticks)
                continue
            await writer.write(packer.batches(FeedStep(ticks=ticks), counts))
            if held and sent_until > gap.stop + FILL_AFTER_S * SECOND:
                fill, held = held[:FILL_BEATS], held[FILL_BEATS:]
                fill += [] if held else [fall(int(fill[-1].ts[-1]) + 1, underlyings)]
                await writer.write(packer.batches(FeedStep(ticks=Ticks.joined(fill)), counts))
                print("" if held else time.time(), end="", flush=True)


def fall(instant: int, underlyings: int) -> Ticks:
    """A quote of each underlying, 10% down."""
    price = np.full(underlyings, 90 * BILLION)
    return Ticks(np.full(underlyings, instant), np.arange(underlyings, dtype=np.int32), 0 * price, price, price)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("brokers", "prefix", "timezone", "underlyings", "per_second"):
        parser.add_argument(name, type=int if name in ("underlyings", "per_second") else str)
    parser.add_argument("--delay-s", type=int, default=0, help="send every tick so late")
    parser.add_argument("--gap-s", type=int, default=0, help="hold back so much, send it later, and print when")
    parser.add_argument("--crash-at", type=int, default=2**32, help="seconds since 1970, from when prices are 5%% down")
    parser.add_argument("--close-at", type=int, default=2**32, help="the same, for sending today's closes")
    asyncio.run(main(**vars(parser.parse_args())))
