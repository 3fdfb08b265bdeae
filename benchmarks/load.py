"""Sends yesterday's closes, and then ticks of the present, one to a record, until it is stopped."""

import asyncio
import sys
import time
from decimal import Decimal

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import BILLION
from engines.basics.times import SECOND, day_of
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


async def main(brokers: str, prefix: str, timezone: str, underlyings: int, per_second: int) -> None:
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
        sent_until = time.time_ns()
        while True:
            await asyncio.sleep(BEAT_S)
            ts = np.arange(sent_until, time.time_ns(), SECOND // per_second)
            sent_until = int(ts[-1]) + SECOND // per_second
            bid, is_trade = random.integers(9900, 10_100, len(ts)) * (BILLION // 100), random.random(len(ts)) < 1 / 3
            which = random.integers(0, underlyings, len(ts), np.int32)
            ticks = Ticks(ts, which, bid * is_trade, bid * ~is_trade, (bid + BILLION // 100) * ~is_trade)
            await writer.write(packer.batches(FeedStep(ticks=ticks), counts))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:4], int(sys.argv[4]), int(sys.argv[5])))
