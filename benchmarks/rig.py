"""A broker, a load of ticks and copies of the service, for the benchmarks that need them."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4
from zoneinfo import ZoneInfo

from benchmarks.measuring import RESTRIKE, ROOT, WORK, Command

TICKS_PER_SECOND = 50_000
PER_UNDERLYING = 20  # indices, half of them long

Process = subprocess.Popen[bytes]


class Live(ExitStack):
    """Indices that are open now, under a steady load."""

    def __init__(self, underlyings: int, interval_s: int, *load_options: object, **instants: int) -> None:
        """`instants` are the seconds since 1970 of keys such as `open`."""
        super().__init__()
        self.prefix, self.indices = f"{uuid4().hex[:8]}.", PER_UNDERLYING * underlyings
        timezone = f"Etc/GMT{datetime.now(UTC).hour - 12:+}"  # where it is about noon
        toml = f'[family]\nmethod = "stock-leverage"\ncalendar = "every-day"\ntimezone = "{timezone}"\n'
        toml += f"interval_s = {interval_s}\n"
        for key, instant in instants.items():
            toml += f'{key} = "{datetime.fromtimestamp(instant, ZoneInfo(timezone)).time()}"\n'
        toml += "window_s = 10\nthreshold_pct = 3\n" if instants else "threshold_pct = 8\n"
        for number in range(self.indices):
            toml += f'[[index]]\nid = "I{number}"\nunderlying = "S{number // PER_UNDERLYING}"\n'
            toml += f"leverage = {(-1) ** number * (2 + number % PER_UNDERLYING // 2)}\n"
        WORK.mkdir(parents=True, exist_ok=True)
        (WORK / "live.toml").write_text(toml)
        self._load = [timezone, underlyings, TICKS_PER_SECOND, *load_options]

    def __enter__(self) -> "Live":
        self.brokers = self.enter_context(broker()).address
        self.enter_context(
            started([sys.executable, "-m", "benchmarks.load", self.brokers, self.prefix, *self._load], "load")
        )
        return self

    def start(self, name: str = "run") -> Process:
        flags = ["--brokers", self.brokers, "--prefix", self.prefix, "--definitions", WORK / "live.toml"]
        return self.enter_context(started([*RESTRIKE, "run", *flags, "--index", "I*", "--http", "127.0.0.1:0"], name))

    def marks(self, count: int, warm_up_s: float = 30) -> Iterator[float]:
        """For each mark: how long after its time its last level was read."""
        from benchmarks.subscriber import follow

        return follow(self.brokers, f"{self.prefix}levels", self.indices, count, warm_up_s)


def broker() -> AbstractContextManager[Any]:
    from tests.servers import Kafka

    return Kafka(options=["--java-option=-XX:TieredStopAtLevel=4"])


@contextmanager
def started(command: Command, name: str = "run") -> Iterator[Process]:
    with (WORK / f"{name}.log").open("w") as log:
        process = subprocess.Popen(list(map(str, command)), cwd=ROOT, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def megabytes(process: Process, figure: str) -> float:
    found = re.search(rf"{figure}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    if not found:
        raise SystemExit(f"the service has ended; see {WORK / 'run.log'}")
    return int(found[1]) / 1024


def cpu_seconds(process: Process) -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
