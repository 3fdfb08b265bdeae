"""What the long-running commands share: a log on standard error, and signals."""

import asyncio
import logging
import os
import signal
import time
from collections.abc import Callable


def log_to_stderr() -> None:
    formatter = logging.Formatter("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("stream").setLevel(logging.INFO)


def on_signal(stop: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)


def exit_on_signal() -> None:
    """Until the event loop takes over. There is nothing to save yet, so being told to stop is no failure."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
