"""Copies the committed messages of the topic `levels` to MQTT, in order and at least once."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator

import aiomqtt
import orjson

from engines.model.events import MAX_NAME
from engines.model.messages import MESSAGE_TYPES
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.reader import Reader
from stream.kafka.topics import LEVELS, Partition, RecordColumns
from stream.mqtt.bookmark import Bookmark
from stream.mqtt.link import Link
from stream.mqtt.oversize import Oversize
from stream.mqtt.session import ANSWER_S, IN_FLIGHT, session
from stream.mqtt.topics import topic_level
from stream.settings import Settings

log = logging.getLogger(__name__)

SAVE_S = 1.0  # between saves of the offsets, which bounds what is sent again after a crash

Publication = tuple[str, bytes, bool]  # the topic below the root, the payload, and whether to retain it


class Mirror:
    """It holds a fetch or two at most. The backlog stays in Kafka."""

    def __init__(self, settings: Settings, link: Link) -> None:
        self._settings, self._link = settings, link
        self._bookmark, self._saved_at = Bookmark(), 0.0
        self._oversize = Oversize()
        self._fixed: dict[str, str] = {}  # by index, the date of the fixing that is retained
        self._levels: dict[str, object] = {}  # by index, the level that is retained, or None once it is removed

    async def attempt(self) -> None:
        """Until something fails."""
        self._levels.clear()  # the broker may not have got the last ones
        self._oversize.reconnected()
        status = f"{self._settings.mqtt_root}/status"
        will = aiomqtt.Will(status, "offline", qos=1, retain=True)
        async with Cluster(self._settings, [LEVELS]) as cluster:
            await self._bookmark.load(cluster)
            await self._bookmark.save(cluster)  # fix the starting offsets now, in case MQTT is down for long
            try:
                async with session(self._settings, "mirror", self._link, will=will, clean_session=True) as client:
                    await self._serve(cluster, client, status)
            finally:
                with contextlib.suppress(*TRANSIENT_ERRORS):
                    async with asyncio.timeout(1):
                        await self._bookmark.save(cluster)

    async def _serve(self, cluster: Cluster, client: aiomqtt.Client, status: str) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._listen(client))
            async with asyncio.timeout(ANSWER_S):
                await client.subscribe(f"{self._settings.mqtt_root}/fixing/+")
                await client.publish(status, "online", qos=1, retain=True)
            await self._copy(cluster, client)

    async def _listen(self, client: aiomqtt.Client) -> None:
        """Learn which fixings an earlier copy has retained. Unlike a publication, this raises on a disconnection."""
        async for message in client.messages:
            if message.retain and (fixing := _parsed(message.payload)):
                self._is_latest(str(fixing.get("index")), str(fixing.get("date")))

    async def _copy(self, cluster: Cluster, client: aiomqtt.Client) -> None:
        offsets, lags = self._bookmark.offsets, {}
        async with Reader(cluster, accept_gaps=True) as reader:
            while True:
                if cluster.count(LEVELS) > len(offsets):
                    await self._bookmark.load(cluster)
                reader.positions = offsets | reader.positions
                for answer in await reader.poll():
                    lags[answer.partition] = answer.lag + (len(answer.records.offsets) if answer.records else 0)
                    self._link.lag = sum(lags.values())
                    if answer.records:
                        await self._send(client, answer.partition, answer.records)
                    offsets[answer.partition] = answer.position
                    if time.monotonic() - self._saved_at > SAVE_S:
                        await self._bookmark.save(cluster)
                        self._saved_at = time.monotonic()

    async def _send(self, client: aiomqtt.Client, partition: Partition, records: RecordColumns) -> None:
        window: list[Publication] = []
        for record, offset in enumerate(records.offsets.tolist()):
            for publication in self._publications(records.value(record)):
                size = len(publication[0].encode()) + len(publication[1])
                if not self._oversize.is_untried(size):
                    window.append(publication)
                    continue
                if not self._oversize.is_too_large(size):
                    await self._flush(client, window, partition, offset)
                    self._oversize.sending(size)
                if self._oversize.is_too_large(size):
                    self._link.skipped += 1
                    log.error("MQTT mirror: skipping %s: the broker hangs up on %d bytes", publication[0], size)
                else:
                    await self._flush(client, [publication], partition, offset)
                    self._oversize.taken(size)
            if len(window) >= IN_FLIGHT - 1 or record + 1 == len(records.offsets):
                await self._flush(client, window, partition, offset + 1)

    async def _flush(self, client: aiomqtt.Client, window: list[Publication], partition: Partition, upto: int) -> None:
        """Empties the window. All before the offset `upto` has then been sent."""
        # Order is kept: tasks start in the order of their creation, and each sends before it first waits.
        async with asyncio.timeout(ANSWER_S), asyncio.TaskGroup() as tasks:
            for topic, payload, retain in window:
                tasks.create_task(self._publish(client, topic, payload, retain=retain))
        window.clear()
        self._bookmark.offsets[partition] = upto

    async def _publish(self, client: aiomqtt.Client, topic: str, payload: bytes, *, retain: bool) -> None:
        await client.publish(f"{self._settings.mqtt_root}/{topic}", payload, qos=1, retain=retain)
        self._link.messages += bool(payload)

    def _publications(self, value: bytes) -> Iterator[Publication]:
        match row := _parsed(value):
            case {"type": str(kind), "index": str(index)} if kind in MESSAGE_TYPES and len(index) <= MAX_NAME:
                retain = kind == "level" or (kind == "fixing" and self._is_latest(index, str(row.get("date"))))
                if kind == "level":
                    self._levels[index] = row.get("level")
                elif retain and row.get("rev") and self._outdates_level(index, row.get("level")):
                    yield f"level/{topic_level(index)}", b"", True
                yield f"{kind}/{topic_level(index)}", value, retain
            case _:
                log.warning("MQTT mirror: skipping a record that is not a message: %.100r", value)

    def _outdates_level(self, index: str, revised: object) -> bool:
        """A revision may come after the day's last mark, and the wrong level would then be retained all night."""
        if index in self._levels and self._levels[index] in (None, revised):
            return False
        self._levels[index] = None
        return True

    def _is_latest(self, index: str, day: str) -> bool:
        """An earlier day's fixing that is restated must not displace the last one."""
        self._fixed[index] = max(day, self._fixed.get(index, ""))
        return self._fixed[index] == day


def _parsed(value: bytes) -> dict[str, object]:
    try:
        row = orjson.loads(value)
    except orjson.JSONDecodeError:
        return {}
    return row if isinstance(row, dict) else {}
