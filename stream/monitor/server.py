"""Serves the status page, its JSON, the metrics and the probes. Nothing here changes anything."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from importlib.resources import files
from importlib.resources.abc import Traversable

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import generate_latest
from pydantic import ValidationError

from engines.basics.errors import describe
from stream.base.errors import Failure
from stream.monitor.chart import Charts
from stream.monitor.metrics import registry_of
from stream.monitor.monitor import Monitor
from stream.monitor.overview import Query, overview
from stream.monitor.peers import Peers
from stream.monitor.watch import between_marks
from stream.settings import parse_address

log = logging.getLogger(__name__)
# A client that does not speak HTTP gets an error, which is not worth a line in the log.
logging.getLogger("aiohttp.server").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)

Handler = Callable[[web.Request], Awaitable[web.Response]]

_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


async def serve_http(monitor: Monitor) -> None:
    """Runs beside the service until it is cancelled."""
    settings, site = monitor.service.settings, _Site(monitor)
    runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        host, port = parse_address(settings.http)
        try:
            await web.TCPSite(runner, host or None, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            text = f"cannot serve the status page and metrics on {settings.http}: {cause}"
            if "http" in settings.model_fields_set:
                raise Failure(text) from None
            log.warning("%s; going on without them. Give this copy an --http of its own", text)
            return
        host, port, *_ = runner.addresses[0]
        log.info("the status page is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        await asyncio.Event().wait()
    finally:
        site.peers.close()
        await runner.cleanup()


class _Site:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._settings = monitor, monitor.service.settings
        self.peers = Peers(monitor)
        self._registry, self._charts = registry_of(monitor), Charts(monitor, self.peers)
        self._queue = asyncio.Lock()

    def application(self) -> web.Application:
        handlers = {f"/{file.name}": _static(file) for file in (files(__package__) / "static").iterdir()}
        handlers["/"] = handlers.pop("/index.html")
        handlers |= {"/status.json": self._status, "/chart.json": self._chart, "/metrics": self._metrics}
        handlers |= {"/healthz": self._health, "/readyz": self._readiness}
        application = web.Application()
        application.add_routes([web.get(path, handler) for path, handler in handlers.items()])
        return application

    async def _turn(self) -> None:
        """One request at a time, so that a crowd of them cannot run on into the next mark."""
        async with self._queue:
            await between_marks(self._settings)

    async def _status(self, request: web.Request) -> web.Response:
        try:
            query = Query.model_validate(dict(request.query))
        except ValidationError as error:
            return _json({"error": describe(error)}, 400)
        await self.peers.refresh()
        await self._turn()
        return _json(overview(self._monitor, self.peers, query))

    async def _chart(self, request: web.Request) -> web.Response:
        await self._turn()
        chart = await self._charts.of(request.query.get("index", ""))
        return _json(chart) if chart else _json({"error": "there is no such index"}, 404)

    async def _metrics(self, _: web.Request) -> web.Response:
        await self._turn()
        return _answer(generate_latest(self._registry), "text/plain; version=0.0.4")

    async def _health(self, _: web.Request) -> web.Response:
        """Fails only for what waiting does not cure, so not for a broker that is down."""
        for shard, watch in self._monitor.watches.items():
            if watch.stuck or watch.worker.hidden:
                cause = f": {watch.worker.hidden}" if watch.worker.hidden else ""
                return _answer(f"shard {shard} is stuck{cause}\n".encode(), status=503)
        return _answer(b"alive\n")

    async def _readiness(self, _: web.Request) -> web.Response:
        return _answer(f"{self._monitor.state}\n".encode(), status=200 if self._monitor.service.ready else 503)


def _static(file: Traversable) -> Handler:
    body, kind = file.read_bytes(), _KINDS.get(file.name.rpartition(".")[2], "text/plain")

    async def handler(_: web.Request) -> web.Response:
        return _answer(body, kind)

    return handler


def _json(value: object, status: int = 200) -> web.Response:
    return _answer(orjson.dumps(value), "application/json", status)


def _answer(body: bytes, kind: str = "text/plain", status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, headers=_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"})
