"""Runs the mirror and the bridge in the copy that has shard 0, on a thread and an event loop of their own.

They share nothing with the publishing but the interpreter: no connection, no queue and no thread pool.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from aiomqtt import MqttError

from engines.basics.errors import InputError
from engines.catalog.definitions import aliases_of
from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.kafka.cluster import TRANSIENT_ERRORS, Backoff, explained
from stream.live.service import Service
from stream.mqtt.bridge import Bridge
from stream.mqtt.link import Link
from stream.mqtt.mirror import Mirror

log = logging.getLogger(__name__)

LONGEST_PAUSE_S = 5.0
STABLE_S = 60  # a connection that lasts so long starts the pauses afresh
_EXPECTED = (MqttError, Failure, InputError, *TRANSIENT_ERRORS)

Attempt = Callable[[], Awaitable[None]]


async def serve_mqtt(service: Service, links: dict[str, Link]) -> None:
    """Runs beside the service until it is cancelled."""
    stop = threading.Event()
    with ThreadPoolExecutor(1, "mqtt") as thread:
        try:
            await asyncio.wrap_future(thread.submit(lambda: asyncio.run(_follow_shard(service, links, stop))))
        finally:
            stop.set()


async def _follow_shard(service: Service, links: dict[str, Link], stop: threading.Event) -> None:
    # aiomqtt leaves errors that nobody fetches, and callbacks for sockets that have closed.
    asyncio.get_running_loop().set_exception_handler(lambda _, context: log.debug("%s", context["message"]))
    settings, tasks = service.settings, list[asyncio.Task[None]]()
    attempts: dict[str, Attempt] = {"mirror": Mirror(settings, links["mirror"]).attempt}
    if "bridge" in links:
        attempts["bridge"] = Bridge(settings, links["bridge"], aliases_of(service.definitions)).attempt
    while not stop.is_set() or tasks:
        wanted = service.plan is not None and service.plan.first in service.workers and not stop.is_set()
        if wanted and not tasks:
            tasks = [asyncio.create_task(_keep_connected(service, role, links[role], attempts[role])) for role in links]
        elif tasks and not wanted:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=3)
            tasks = [task for task in tasks if not task.done()]
        for link in links.values():
            link.active = wanted
        await asyncio.sleep(0.1)


async def _keep_connected(service: Service, role: str, link: Link, attempt: Attempt) -> None:
    """Nothing that goes wrong here stops the service, not even a wrong password: Kafka's subscribers come first."""
    backoff, link.logged = Backoff(0.25, LONGEST_PAUSE_S), Trouble(log, f"MQTT {role}: it goes on", level=logging.ERROR)
    while True:
        if not service.joined:  # a copy that was replaced must not take the connection from its successor
            await asyncio.sleep(0.1)
            continue
        began = time.monotonic()
        try:
            await attempt()
        except Exception as raised:
            error = _first_cause(raised)
            link.trouble, link.failures = _described(error), link.failures + 1
            text = f"MQTT {role}: {service.settings.mqtt_broker()}: {link.trouble}; trying again"
            link.logged.note(text, None if isinstance(error, _EXPECTED) else error)
        if time.monotonic() - began > STABLE_S:
            backoff.reset()
        await backoff.pause()


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def _described(error: BaseException) -> str:
    if isinstance(error, MqttError | Failure | InputError):
        return str(error).replace("Disconnected during message iteration", "the connection was lost")
    return explained(error)
