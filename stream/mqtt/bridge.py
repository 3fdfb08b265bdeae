"""Brings ticks from MQTT into the input topics. A message is acknowledged only once Kafka has it."""

import asyncio
import logging

import aiomqtt

from engines.model.symbols import Aliases
from stream.base.errors import Failure
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.topics import QUOTES, REJECTS, TRADES
from stream.kafka.writer import Writer
from stream.mqtt.link import Link
from stream.mqtt.routing import Payload, route
from stream.mqtt.session import ANSWER_S, acknowledge, session
from stream.settings import Settings

log = logging.getLogger(__name__)

BATCH = 1000
MAX_WAITING_BYTES = 32 << 20
_OVERHEAD = 500  # of one waiting message
_TOPICS = (TRADES, QUOTES, REJECTS)


class Bridge:
    def __init__(self, settings: Settings, link: Link, aliases: Aliases) -> None:
        self._settings, self._link, self._aliases = settings, link, aliases
        self._has_subscribed = False

    async def attempt(self) -> None:
        """Until something fails. The session outlasts the connection, so the broker keeps ticks meanwhile."""
        options = {"clean_session": False, "queue_type": bounded_queue(self._link)}
        async with Cluster(self._settings, _TOPICS) as cluster:
            writer = await Writer(cluster).start()
            async with session(self._settings, "bridge", self._link, **options) as client:
                if self._has_subscribed and not self._link.has_session:
                    self._link.lost_sessions += 1
                    log.error("MQTT bridge: the broker has lost the session, and with it the ticks sent meanwhile")
                await self._subscribe(client)
                self._has_subscribed = True
                while True:
                    messages = [await anext(client.messages)]
                    messages += [await anext(client.messages) for _ in range(min(len(client.messages), BATCH - 1))]
                    await self._write(cluster, writer, messages)
                    for message in messages:
                        acknowledge(client, message)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topic = f"{self._settings.mqtt_root}/in/#"
        async with asyncio.timeout(ANSWER_S):
            (granted,) = await client.subscribe(topic, qos=1)
        if getattr(granted, "is_failure", False):
            raise Failure(f"the broker refuses the subscription to {topic}")
        log.info("MQTT bridge: taking ticks from %s", topic)

    async def _write(self, cluster: Cluster, writer: Writer, messages: list[aiomqtt.Message]) -> None:
        # A retained message is an old tick, which the broker repeats at every subscription.
        payloads = [Payload(message.topic.value, message.payload) for message in messages if not message.retain]
        counts = {topic: cluster.count(topic) for topic in _TOPICS}
        records, ticks, rejected = route(payloads, self._aliases, counts, cluster.max_bytes)
        await writer.write({partition: pack_pairs(pairs, cluster.max_bytes) for partition, pairs in records.items()})
        self._link.messages += ticks
        self._link.rejected += rejected
        if rejected:
            log.warning("MQTT bridge: rejected %d lines; see %s%s", rejected, cluster.prefix, REJECTS)


def bounded_queue(link: Link) -> type[asyncio.Queue[aiomqtt.Message]]:
    """The broker limits what is unacknowledged at QoS 1. At QoS 0 nothing does, so a full queue drops and counts."""

    class Bounded(asyncio.Queue[aiomqtt.Message]):
        size = 0

        def put_nowait(self, message: aiomqtt.Message) -> None:
            if message.qos or self.size < MAX_WAITING_BYTES:
                self.size += len(message.payload) + _OVERHEAD
                super().put_nowait(message)
            else:
                link.dropped += 1
                log.warning("MQTT bridge: Kafka is too slow, and a message at QoS 0 was dropped")

        def get_nowait(self) -> aiomqtt.Message:
            message = super().get_nowait()
            self.size -= len(message.payload) + _OVERHEAD
            return message

    return Bounded
