"""What tests need from the machine: programs, ports and time."""

import os
import random
import shutil
import socket
import time
from collections.abc import Callable
from typing import TypeVar

import pytest

HOST = "127.0.0.1"

T = TypeVar("T")

_handed_out: set[int] = set()


def require(program: str, install_command: str) -> str:
    """Return a program's path. Without it the test is skipped, or fails in CI."""
    # Debian puts daemons in sbin, which is not on an ordinary user's PATH.
    path = shutil.which(program) or shutil.which(program, path="/usr/local/sbin:/usr/sbin")
    if path:
        return path
    reason = f"{program} is not installed: {install_command}"
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def free_port() -> int:
    """Return a loopback port that is free and that this process has not handed out before."""
    for _ in range(1000):
        # Below the range of outgoing connections, one of which could take the port while its server restarts.
        port = random.SystemRandom().randrange(12000, 32000)
        if port in _handed_out:
            continue
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        _handed_out.add(port)
        return port
    raise OSError("found no free port")


def wait_until(condition: Callable[[], T | None], seconds: float, what: str) -> T:
    """Return the condition's first true value. This blocks: call it from async code through `asyncio.to_thread`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what}")
        time.sleep(0.05)
    return value
