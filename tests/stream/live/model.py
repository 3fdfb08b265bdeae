"""Stands where Kafka does, for tests of a shard's logic: logs in memory, and transactions that are all or nothing."""

import orjson

from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream import journal
from stream.journal.archive import ticks_between
from stream.journal.entries import header_of
from stream.kafka.batches import pack_pairs, unpack
from stream.kafka.topics import Fetched, Partition, partition_of
from stream.live.counters import Counters
from stream.live.sequencer import Timing
from stream.live.shard import Shard
from tests.stream.live.harness import topic_of
from tests.stream.live.market import lines_of

EVENT, WALL = Timing(wall=False), Timing()


class Logs:
    def __init__(self, trades=1, quotes=1, reference=1):
        self.counts = {"trades": trades, "quotes": quotes, "reference": reference}
        self.values = {Partition(topic, n): [] for topic, count in self.counts.items() for n in range(count)}

    def send(self, *rows, to=None):
        for row in rows:
            if not (partition := to):
                topic = topic_of(row)
                partition = Partition(topic, partition_of(row["symbol"].encode(), self.counts[topic]))
            self.values[partition].append(row if isinstance(row, bytes) else orjson.dumps(row))

    def clock(self, ts):
        for partition in self.values:
            self.send({"type": "clock", "ts": ts}, to=partition)

    def fetch(self, partition, offset, now, limit=1000, arrival=0):
        values = self.values[partition][offset : offset + limit]
        records, position = None, offset + len(values)
        if values:
            (batch,) = pack_pairs([(b"", value) for value in values])
            records, _ = unpack(batch.sealed(0, 0, 0, 0, transactional=False), 0)
            records = records._replace(offsets=records.offsets + offset, arrivals=records.arrivals + arrival)
        return Fetched(partition, records, position, len(self.values[partition]) - position, now)


class Model:
    """One shard, and what it has committed. It is also the archive, which keeps next to no ticks in memory."""

    in_memory = 10

    def __init__(self, logs, plan, timing, number=0, state=None):
        self.logs, self.plan, self.timing, self.number, self.state = logs, plan, timing, number, state
        self.entries, self.snapshot, self.published, self.rejects, self.alerts = [], None, [], [], []
        self.counters = Counters()
        self.restart()

    def restart(self):
        self.shard = Shard(self.number, self.plan, self.timing, rebase=False, counters=self.counters)
        if self.snapshot:
            count, data = self.snapshot
            self.shard.recover(data, self.entries[count:], self)
        else:
            self.shard.begin(self.state, self)
        self.shard.watch(self.logs.counts)
        self.commit()

    def keep(self, span, ticks):
        return bool(self.entries) and span[1] <= header_of(self.entries[-1])["time"]

    def read(self, span):
        symbols = self.shard.symbols
        later = (data for data in self.entries if header_of(data)["time"] > span[0])
        return Ticks.joined([ticks_between(journal.decode(data, symbols), *span, symbols) for data in later])

    def forget(self, until):
        pass

    def step(self, now, partitions=None, **limits):
        cursors = self.shard.sequencer.cursors
        chosen = cursors if partitions is None else partitions
        self.shard.step([self.logs.fetch(each, cursors[each].offset or 0, now, **limits) for each in chosen], now)

    def commit(self, *, snapshot=False):
        checkpoint = self.shard.checkpoint(snapshot=snapshot)
        self.entries.append(checkpoint.entry)
        if checkpoint.snapshot:
            self.snapshot = len(self.entries), checkpoint.snapshot
        self.published += lines_of(checkpoint.outputs)
        self.rejects += checkpoint.rejects
        self.alerts += [alert for output in checkpoint.outputs for alert in output.alerts]

    def settle(self, now):
        """Read all that there is, and stay for a second."""
        for instant in (now, now + 10**9):
            while self.shard.busy or self._behind():
                self.step(now)
            self.step(instant)
        while self.shard.busy:
            self.step(now)
        self.commit()

    def applied(self):
        """The ticks and the dated events, as the journal has them."""
        symbols = Symbols()
        parts = [journal.decode(data, symbols).applied for data in self.entries]
        ticks = [tick for part in parts for tick in part.columns.listed(symbols)]
        return ticks, [known.event for part in parts for known in part.events]

    def messages(self, kind):
        return [message for message in map(orjson.loads, self.published) if message["type"] == kind]

    def _behind(self):
        cursors = self.shard.sequencer.cursors
        return any((cursor.offset or 0) < len(self.logs.values[each]) for each, cursor in cursors.items())
