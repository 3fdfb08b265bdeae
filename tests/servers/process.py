"""Child processes that cannot outlive the tests."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from tests.servers.system import HOST, free_port, wait_until


class Process:
    """A running command whose output is appended to a log file."""

    def __init__(self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self._child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env, start_new_session=True
            )
        self.pid = self._child.pid
        # The guard's input closes when this process ends, even by SIGKILL, which no exit handler would see.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", f"read _; kill -s KILL -- -{self.pid} 2>/dev/null"],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def output(self) -> str:
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    def send(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def wait(self, seconds: float) -> int:
        status = self._child.wait(seconds)
        if self._guard.returncode is None:
            self._guard.communicate()  # it also ends whatever the command left behind
        return status

    def stop(self, seconds: float = 60) -> int:
        """End it with SIGTERM, or with SIGKILL if that takes too long. Return its exit status."""
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(seconds)
        return self.kill()

    def kill(self) -> int:
        if self.running:
            os.killpg(self.pid, signal.SIGKILL)
        return self.wait(60)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


class Server(ABC):
    """A server that keeps its port and its folder across restarts."""

    ready_line: str

    def __init__(self, folder: Path | None = None) -> None:
        self._owns_folder = folder is None
        self.folder = folder or Path(tempfile.mkdtemp(prefix=f"restrike-{type(self).__name__.lower()}-"))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self.host = HOST
        self.port = free_port()
        self.address = f"{self.host}:{self.port}"
        self.process: Process | None = None

    @abstractmethod
    def command(self) -> list[str | Path]: ...

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.running

    def start(self, *, wait: bool = True) -> Self:
        if not self.running:
            self.kill()
            self.process = Process(self.command(), self.log)
        if wait:
            self.wait_ready()
        return self

    def wait_ready(self, seconds: float = 240) -> None:
        process = self.process
        assert process is not None, "start it first"
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: self.ready_line in process.output or not process.running, seconds, "start-up")
        if not process.running or self.ready_line not in process.output:
            process.kill()
            raise RuntimeError(f"{type(self).__name__} did not start. {self.log} ends:\n{process.output[-4000:]}")

    def stop(self) -> None:
        if self.process:
            self.process.stop()

    def kill(self) -> None:
        if self.process:
            self.process.kill()

    def restart(self) -> None:
        self.stop()
        self.start()

    def freeze(self) -> None:
        """Stop answering but keep the connections open, as a hung machine does."""
        assert self.process is not None, "start it first"
        self.process.send(signal.SIGSTOP)

    def thaw(self) -> None:
        assert self.process is not None, "start it first"
        self.process.send(signal.SIGCONT)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, error: object, *_: object) -> None:
        self.kill()
        if self._owns_folder and error is None:
            shutil.rmtree(self.folder)
