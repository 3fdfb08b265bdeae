"""Starts a copy of the service as a process: its inputs, its signals, and the tasks that run beside it."""

import asyncio
import gc
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any

from engines.catalog.definitions import combine
from stream.base.process import on_signal
from stream.files import read_definitions
from stream.files.state import SavedState
from stream.live.service import Service
from stream.monitor.monitor import Monitor
from stream.monitor.peers import send_views
from stream.mqtt.link import Link
from stream.settings import Settings
from stream.sources.catalog import Sources

# Starts before the service has found its broker, and is cancelled when the service ends. If it raises, both end.
SideTask = Callable[[], Coroutine[Any, Any, None]]


def side_tasks_of(service: Service) -> list[SideTask]:
    """What runs beside the service. MQTT and HTTP are slow to import, so only if they are wanted."""
    settings, links, side_tasks = service.settings, dict[str, Link](), list[SideTask]()
    if settings.mqtt:
        from stream.mqtt.supervisor import serve_mqtt

        settings.mqtt_tls()  # as for Kafka, a certificate that cannot be read is bad input
        links = {role: Link() for role in (("mirror", "bridge") if settings.mqtt_bridge else ("mirror",))}
        side_tasks.append(partial(serve_mqtt, service, links))
    monitor = Monitor(service, links)
    side_tasks += [monitor.run, partial(send_views, monitor)]
    if settings.http != "off":
        from stream.monitor.server import serve_http

        side_tasks.append(partial(serve_http, monitor))
    return side_tasks


def launch(settings: Settings) -> None:
    settings.client_options()  # a certificate that cannot be read is bad input, not trouble to wait out
    Sources(settings.source).check(settings.prefix)
    definitions = combine(read_definitions(settings.definitions), settings.index)
    service = Service(settings, definitions, SavedState(settings.state).snapshot if settings.state else None)
    side_tasks = side_tasks_of(service)
    gc.freeze()  # or each full garbage collection would visit every definition, and delay a mark
    asyncio.run(serve(service, side_tasks))


async def serve(service: Service, side_tasks: Sequence[SideTask] = ()) -> None:
    on_signal(service.stop)
    tasks = [asyncio.create_task(side_task()) for side_task in side_tasks]
    for task in tasks:
        task.add_done_callback(service.stop_on_error)
    try:
        await service.run()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
