"""Times whole processes. It imports little, since a child's peak memory starts from its parent's."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
WORK = ROOT / "build" / "bench"
RESTRIKE = [str(Path(sys.executable).with_name("restrike"))]

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program has its bytecode

Command = Sequence[object]


@dataclass(frozen=True)
class Plan:
    scale: float  # of all sizes and durations
    runs: int

    def sized(self, full: int) -> int:
        return max(1, round(full * self.scale))


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


class Sample(NamedTuple):
    seconds: float
    megabytes: float


class Timing(list[Sample]):
    @property
    def seconds(self) -> float:
        return median(sample.seconds for sample in self)

    @property
    def megabytes(self) -> float:
        return max(sample.megabytes for sample in self)

    def __str__(self) -> str:
        times = sorted(sample.seconds for sample in self)
        return f"{self.seconds:.2f} s ({times[0]:.2f}–{times[-1]:.2f}), {self.megabytes:,.0f} MB"


def run(command: Command) -> Sample:
    WORK.mkdir(parents=True, exist_ok=True)
    with (WORK / "last.log").open("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=ROOT)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{log.read()[-3000:]}")
    return Sample(elapsed, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def side_by_side(
    commands: Mapping[str, Command], runs: int, before: Callable[[str], object] = str
) -> dict[str, Timing]:
    """In turns, so that a drift in the machine's speed touches all alike."""
    timings = {name: Timing() for name in commands}
    for _ in range(runs):
        for name, command in commands.items():
            before(name)
            timings[name].append(run(command))
            print(f"  {name}: {timings[name][-1].seconds:.2f} s", file=sys.stderr)
    return timings


def simulated(*options: object) -> Path:
    """A folder from `restrike simulate`, which is kept for the next time."""
    folder = WORK / "-".join(str(option).lstrip("-") for option in options)
    if not folder.exists():
        partial = folder.with_name(f"{folder.name}.{os.getpid()}")
        run([*RESTRIKE, "simulate", partial, *options])
        partial.rename(folder)
    return folder


def peer(script: str) -> list[object]:
    """The command of a peer, in the peers' own environment."""
    environment, home = ROOT / "build" / "peers-venv", ROOT / "benchmarks" / "peers"
    if not (environment / ".installed").exists():
        run([sys.executable, "-m", "venv", environment])
        run([environment / "bin" / "python", "-m", "pip", "install", "-r", home / "requirements.txt"])
        (environment / ".installed").touch()
    return [environment / "bin" / "python", home / script]
