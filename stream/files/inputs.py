"""All that a run's files hold."""

import csv
import gzip
import io
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from engines.definitions import parse_definitions
from engines.errors import InputError
from engines.events import Clock, Event
from engines.rows import BadRow, parse_row
from engines.symbols import Symbols
from engines.terms import Definition, Terms
from engines.ticks import NO_TICKS, Tick, Ticks
from engines.times import BEGINNING
from stream.files.options import ReadOptions


class Reject(NamedTuple):
    path: str
    line: int
    reason: str

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}: {self.reason}"


@dataclass
class Rejects:
    """Rows that were left out."""

    count: int = 0
    first: list[Reject] = field(default_factory=list)


@dataclass
class Inputs:
    definitions: list[Definition[Terms]] = field(default_factory=list)  # the user's own
    events: list[Event] = field(default_factory=list)
    last_ticks: dict[str, int] = field(default_factory=dict)
    clock: int = BEGINNING
    tick_count: int = 0
    rejects: Rejects = field(default_factory=Rejects)
    warnings: list[str] = field(default_factory=list)
    _ticks: Ticks = NO_TICKS

    def ticks(self) -> Iterator[Ticks]:
        """Batches in time order. All ticks of one instant are in one batch."""
        if self._ticks.size:
            yield self._ticks


def read_definitions(paths: Sequence[Path]) -> list[Definition[Terms]]:
    return [each for path in paths for each in parse_definitions(path.read_text("utf-8"), str(path))]


@contextmanager
def read_inputs(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    definitions: Sequence[Path] = (),
    symbols: Symbols,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[Inputs]:
    files = [file for path in paths for file in (sorted(path.rglob("*.*")) if path.is_dir() else [path])]
    inputs = Inputs(read_definitions([*(file for file in files if file.suffix == ".toml"), *definitions]))
    ticks = []
    for file in files:
        if file.suffix in (".toml", ".md") or file.name == "recording.json":
            continue
        for line, row in _rows(file):
            try:
                item = parse_row(row)
            except BadRow as error:
                reject = Reject(str(file), line, str(error))
                if error.dated or options.strict:
                    raise InputError(str(reject)) from None
                inputs.rejects.count += 1
                inputs.rejects.first.append(reject)
                continue
            if isinstance(item, Tick):
                ticks.append(item)
                inputs.last_ticks[item.symbol] = max(item.ts, inputs.last_ticks.get(item.symbol, 0))
            elif isinstance(item, Clock):
                inputs.clock = max(inputs.clock, item.ts)
            elif item:
                inputs.events.append(item)
    inputs._ticks, inputs.tick_count = Ticks.of(ticks, symbols).in_order(), len(ticks)
    yield inputs


def _rows(file: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    data = file.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    if data.startswith(b"PAR1"):
        import polars

        return enumerate(polars.read_parquet(data).iter_rows(named=True), 1)
    if data.startswith(b"{"):
        return enumerate((json.loads(line, parse_float=Decimal) for line in data.splitlines()), 1)
    return enumerate(csv.DictReader(io.StringIO(data.decode())), 2)
