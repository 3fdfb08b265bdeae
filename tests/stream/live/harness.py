"""Runs the real commands against a real broker.

    with Rig(kafka.address, prefix, tmp_path) as rig:
        copy = rig.start("--clock", "event", "--definitions", folder / "indices.toml")
        rig.feed(folder)
        rig.expect(replayed(folder))
        copy.kill()

Topics are read and written with aiokafka's own consumer and producer, so that the service's Kafka code is judged by
other code than itself.
"""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from stream.kafka.topics import INPUTS
from tests import commands
from tests.servers import Process, wait_until

RESTRIKE = [sys.executable, "-m", "stream"]
DEADLINE = 180  # generous: kernels may have to be compiled, on a loaded machine


def environment(**more):
    """Sessions are short, so that tests need not wait long for a take-over."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("RESTRIKE_")}
    return inherited | {"RESTRIKE_SESSION_S": "2", "RESTRIKE_HTTP": "off"} | more


def restrike(*arguments, status=0, env=None):
    """Run a command to its end."""
    command = [*RESTRIKE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, env=environment(**env or {}), timeout=DEADLINE, check=False)
    assert done.returncode == status, done.stderr.decode()
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return done


def replayed(*arguments):
    """The lines of `restrike replay`."""
    return restrike("replay", *arguments).stdout.splitlines()


def topic_of(row):
    return {"trade": "trades", "quote": "quotes"}.get(row["type"], "reference")


def by_index(lines):
    indices = defaultdict(list)
    for line in lines:
        indices[orjson.loads(line)["index"]].append(line)
    return dict(indices)


def assert_same(published, expected):
    """The same bytes for each index, in the same order."""
    published, expected = by_index(published), by_index(expected)
    assert published.keys() == expected.keys()
    for index, lines in expected.items():
        for number, (ours, theirs) in enumerate(zip(published[index], lines, strict=False)):
            assert ours == theirs, f"message {number} of {index} is {ours}, not {theirs}"
        assert len(published[index]) == len(lines), f"{index} has {len(published[index])} messages, not {len(lines)}"


class Copy(Process):
    """A running command, usually `restrike run`. `output` is its log."""

    def wait_for(self, text, count=1):
        wait_until(lambda: self.output.count(text) >= count or not self.running, DEADLINE, repr(text))
        assert self.output.count(text) >= count, f"it ended without {text!r}:\n{self.output}"
        return self

    def freeze(self):
        self.send(signal.SIGSTOP)

    def thaw(self):
        self.send(signal.SIGCONT)


class Rig:
    """Copies of the service under one prefix. Leaving the `with` block kills them, and shows their logs on failure."""

    def __init__(self, brokers, prefix, folder):
        self.brokers, self.prefix, self.folder = brokers, prefix, Path(folder)
        self.flags = ["--brokers", brokers, "--prefix", prefix]
        self.copies = []
        self._records = defaultdict(list)
        self._positions = {}

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        for number, copy in enumerate(self.copies):
            copy.kill()
            if error:
                print(f"--- copy {number}\n{copy.output[-6000:]}")

    def spawn(self, command, *arguments, env=None):
        """Start a command that takes the cluster's flags, and leave it running."""
        log = self.folder / f"{self.prefix}{command}-{len(self.copies)}.log"
        self.copies.append(Copy([*RESTRIKE, command, *self.flags, *map(str, arguments)], log, environment(**env or {})))
        return self.copies[-1]

    def start(self, *arguments, ready=True, env=None):
        """A copy of the service."""
        copy = self.spawn("run", *arguments, env=env)
        return copy.wait_for("ready") if ready else copy

    def run(self, command, *arguments, status=0, env=None):
        return restrike(command, *self.flags, *arguments, status=status, env=env)

    def call(self, command, *arguments, status=0):
        """Like `run`, but in this process, which is quicker."""
        return commands.restrike(command, *self.flags, *arguments, status=status)

    def feed(self, *arguments):
        return self.run("feed", *arguments)

    def send(self, topic, *values, partition=0, key=None):
        """Each value is bytes, or a dict to write as JSON."""

        async def produce():
            async with AIOKafkaProducer(bootstrap_servers=self.brokers, enable_idempotence=True) as producer:
                encoded = [value if isinstance(value, bytes) else orjson.dumps(value) for value in values]
                sent = [await producer.send(self.prefix + topic, value, key, partition) for value in encoded]
                await asyncio.gather(*sent)

        asyncio.run(produce())

    def play(self, rows, clock=None):
        """Send events as any producer would, keyed by symbol, and then a clock to every partition."""

        async def produce():
            async with AIOKafkaProducer(bootstrap_servers=self.brokers, enable_idempotence=True) as producer:
                sent = []
                for row in rows:
                    key = row.get("symbol", row.get("index")).encode()
                    sent.append(await producer.send(self.prefix + topic_of(row), orjson.dumps(row), key))
                for topic in [self.prefix + topic for topic in INPUTS] if clock else ():
                    for partition in await producer.partitions_for(topic):
                        value = orjson.dumps({"type": "clock", "ts": clock})
                        sent.append(await producer.send(topic, value, partition=partition))
                await asyncio.gather(*sent)

        asyncio.run(produce())

    def admin(self, work):
        """Call `work` with an admin client, and wait for its result."""

        async def call():
            client = AIOKafkaAdminClient(bootstrap_servers=self.brokers)
            try:
                await client.start()
                return await work(client)
            finally:
                await client.close()

        return asyncio.run(call())

    def records(self, topic):
        """All that a `read_committed` subscriber has been shown by now."""
        asyncio.run(self._read_on(topic))
        return list(self._records[topic])

    def read(self, topic="levels"):
        return [record.value for record in self.records(topic)]

    def messages(self, topic="levels"):
        return list(map(orjson.loads, self.read(topic)))

    def wait_for(self, condition, topic="levels", seconds=DEADLINE):
        """Returns a topic's values once `condition` holds for them. It rides out a broker that is down."""
        deadline = time.monotonic() + seconds
        while True:
            with contextlib.suppress(KafkaError, TimeoutError):
                if condition(values := self.read(topic)):
                    return values
            assert time.monotonic() < deadline, f"{topic} has {len(self._records[topic])} records after {seconds} s"
            time.sleep(0.2)

    def expect(self, expected, seconds=DEADLINE):
        """Wait for these lines in `levels`, and all but the levels among them in `fixings`."""
        assert expected
        others = [line for line in expected if not line.startswith(b'{"type":"level"')]
        for topic, lines in (("levels", expected), ("fixings", others)):
            assert_same(self.wait_for(lambda got, lines=lines: len(got) >= len(lines), topic, seconds), lines)

    def assert_no_rev_twice(self):
        keys = [(m["index"], m["date"], m["rev"]) for m in self.messages("fixings") if m["type"] == "fixing"]
        assert len(set(keys)) == len(keys) > 0

    def assert_recording_repeats(self):
        self.call("record", self.folder / "recording")
        self.expect(commands.restrike("replay", self.folder / "recording").out.encode().splitlines(), seconds=10)

    async def _read_on(self, topic):
        name = self.prefix + topic
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 50, "request_timeout_ms": 5000}
        consumer = AIOKafkaConsumer(bootstrap_servers=self.brokers, auto_offset_reset="earliest", **options)
        try:
            async with asyncio.timeout(30):
                await consumer.start()
                known = await consumer._client.fetch_all_metadata()  # asking for it by name would create it
                partitions = [TopicPartition(name, number) for number in known.partitions_for_topic(name) or ()]
                if partitions:
                    consumer.assign(partitions)
                    await self._drain(consumer, topic, await consumer.end_offsets(partitions))
        finally:
            with contextlib.suppress(asyncio.CancelledError):  # it lets out that of a fetch which it cancels
                await consumer.stop()

    async def _drain(self, consumer, topic, ends):
        for partition in ends.keys() & self._positions.keys():
            consumer.seek(partition, self._positions[partition])
        while any([await consumer.position(partition) < end for partition, end in ends.items()]):
            for partition, records in (await consumer.getmany(timeout_ms=50)).items():
                self._records[topic] += records
                self._positions[partition] = records[-1].offset + 1
