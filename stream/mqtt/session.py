"""One connection to the MQTT broker.

It reaches the paho client inside aiomqtt's, so run the tests when either changes. In aiomqtt 2.5 with paho-mqtt 2.2:
- A client never reconnects, and keeps state from its last connection. So each attempt has a new one.
- `publish` does not notice a disconnection, so a second task reads `messages`. Each call scans all that are pending.
- Its time limits use `wait_for`, which in Python 3.11 can swallow a cancellation.
- Connecting blocks a thread of the loop's pool, and may hand the loop a closed socket. So MQTT has a loop of its own.
- It acknowledges a message on arrival, discards from a full queue, and does not say if the broker had a session.
- A refused subscription is a result, and no error.
"""

import asyncio
import logging
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt

from stream.base.errors import Failure
from stream.base.tls import certificate_refusal
from stream.mqtt.link import Link
from stream.settings import Settings

log = logging.getLogger(__name__)
# aiomqtt warns of every tenth message in flight, and of what we report ourselves.
logging.getLogger("mqtt").setLevel(logging.CRITICAL)

ANSWER_S = 10
KEEPALIVE_S = 10
IN_FLIGHT = 100


@asynccontextmanager
async def session(settings: Settings, role: str, link: Link, **options: Any) -> AsyncIterator[aiomqtt.Client]:
    """Calls on the client have no time limit: give each an `asyncio.timeout`, which cannot lose a cancellation."""
    broker = settings.mqtt_broker()
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=settings.mqtt_tls(),
        identifier=settings.prefix + role,  # the same in every copy, so the broker drops the one that was replaced
        protocol=aiomqtt.ProtocolVersion.V311,
        timeout=math.inf,
        keepalive=KEEPALIVE_S,
        max_inflight_messages=IN_FLIGHT,
        **options,
    )
    client._client.manual_ack_set(True)
    on_connect: Any = client._client.on_connect

    def note_session(paho: object, userdata: object, flags: Any, *rest: object) -> None:
        link.has_session = bool(flags.session_present)
        on_connect(paho, userdata, flags, *rest)

    client._client.on_connect = note_session
    try:
        await _connect(client, settings)
        link.connected, link.trouble = True, None
        if link.logged:
            link.logged.note(None)
        log.info("MQTT %s: connected to %s", role, broker)
        yield client
    finally:
        link.connected = False
        # Close with no DISCONNECT: that cannot hang on a frozen broker, and makes the broker send the last will.
        client._client._sock_close()


async def _connect(client: aiomqtt.Client, settings: Settings) -> None:
    try:
        async with asyncio.timeout(ANSWER_S):
            await client.__aenter__()
    except (aiomqtt.MqttError, OSError):
        broker, context = settings.mqtt_broker(), settings.mqtt_tls()
        if context and (refusal := await asyncio.to_thread(certificate_refusal, broker.host, broker.port, context)):
            raise Failure(f"{refusal}; see --mqtt-tls-cert") from None
        raise


def acknowledge(client: aiomqtt.Client, message: aiomqtt.Message) -> None:
    """Until then the broker keeps the message, and sends it again on the next connection."""
    client._client.ack(message.mid, message.qos)
