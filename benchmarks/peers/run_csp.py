"""Calculate the US 30 indices as a csp graph, in simulated time."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import csp
import orjson
from csp import ts
from csp.impl.pulladapter import PullInputAdapter
from csp.impl.wiring import py_pull_adapter_def
from dated import Run, read_run
from files import json_lines, parse_arguments
from rules import Calculator, Event

EPOCH = datetime.fromtimestamp(0, UTC).replace(tzinfo=None)  # csp's times are naive UTC
MICROSECOND = timedelta(microseconds=1)


def timed_ticks(path: Path, end: int) -> Iterator[tuple[datetime, Event]]:
    with path.open("rb") as lines:
        for tick in map(orjson.loads, lines):
            if tick["ts"] >= end:
                break
            yield EPOCH + MICROSECOND * (tick["ts"] // 1000), tick
    yield EPOCH + MICROSECOND * (end // 1000), {"type": "clock", "ts": end}


class TickReader(PullInputAdapter):
    def __init__(self, path: Path, end: int) -> None:
        self._ticks = timed_ticks(path, end)
        super().__init__()

    def next(self) -> tuple[datetime, Event] | None:
        return next(self._ticks, None)


read_ticks = py_pull_adapter_def("read_ticks", TickReader, ts[object], path=Path, end=int)


@csp.node(memoize=False)
def calculate(tick: ts[object], run: object) -> ts[object]:
    with csp.state():
        s_on_tick = Calculator(run).on_tick

    messages = s_on_tick(tick)
    if messages:
        csp.output(messages)


@csp.node
def write(messages: ts[object], out: object) -> None:
    out.write(json_lines(messages))


@csp.graph(memoize=False)
def indices(path: Path, run: Run, out: object) -> None:
    write(calculate(read_ticks(path, run.days[-1].fixing + 1), run), out)


def main() -> None:
    folder, out_path = parse_arguments(__doc__)
    run = read_run(folder)
    end = EPOCH + MICROSECOND * (run.days[-1].fixing // 1000 + 1)
    with out_path.open("wb") as out:
        csp.run(indices, folder / "ticks.jsonl", run, out, starttime=EPOCH, endtime=end)


if __name__ == "__main__":
    main()
