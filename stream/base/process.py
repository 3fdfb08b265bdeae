"""What the long-running commands share: a log on standard error, and signals."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from engines.basics.errors import InputError
from stream.base.errors import Failure
from stream.base.logs import FloodLimitingHandler, JsonLines, TextLines


def log_to_stderr(style: str = "text") -> None:
    handler = FloodLimitingHandler()
    handler.setFormatter(JsonLines() if style == "json" else TextLines())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("stream").setLevel(logging.INFO)


@contextmanager
def errors_logged() -> Iterator[None]:
    """The error that ends a command goes to the log, for a reader that takes only the log's own format."""
    try:
        yield
    except Exception as error:
        logging.getLogger(__name__).critical("%s", error, exc_info=not isinstance(error, InputError | Failure))
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def on_signal(stop: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)


def exit_on_signal() -> None:
    """Exit with status 0 on SIGTERM until the event loop handles it. There is nothing to save yet."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
