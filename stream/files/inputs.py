"""All that a run's files hold.

Every file is read to its end before anything is calculated, so an error comes before any output, and rows may be in
any order. Meanwhile the ticks wait in a spool.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from engines.basics.errors import InputError, listed
from engines.basics.times import BEGINNING, day_of
from engines.catalog.definitions import aliases_of, combine
from engines.model.events import Clock, Close, DailyColumns, Event
from engines.model.symbols import MAX_SYMBOLS, Aliases, Symbols
from engines.model.terms import Definition, Terms
from engines.model.ticks import Ticks
from stream.codec.chunk import Chunk
from stream.files import bars, continuous
from stream.files.dated import DatedEvents, year_of
from stream.files.defined import Keys, complete
from stream.files.definitions import read_toml
from stream.files.file_options import OptionResolver
from stream.files.lost import MOST_LOST, Losses
from stream.files.options import ReadOptions
from stream.files.pipeline import chunks, prefetched
from stream.files.reader import TableReader
from stream.files.rejects import Rejects, RejectSorter
from stream.files.sense import StrayTicks
from stream.files.sources import SourceFile, file_source, find_sources
from stream.files.spool import Packed, Spool, pack
from stream.files.summary import FileSummary, Tally, tally


@dataclass
class Inputs:
    definitions: list[Definition[Terms]] = field(default_factory=list)  # the user's own
    defined: list[str] = field(default_factory=list)  # the ids of those that were given as keys
    events: list[Event] = field(default_factory=list)  # in the order of the input
    last_ticks: dict[str, int] = field(default_factory=dict)  # by symbol, as it is spelled; by their own times
    last_arrivals: dict[str, int] = field(default_factory=dict)  # likewise; of late ticks only
    clock: int = BEGINNING
    tick_count: int = 0
    rejects: Rejects = field(default_factory=Rejects)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # only when inspecting
    files: list[FileSummary] = field(default_factory=list)
    spool: Spool = field(default_factory=Spool)

    def ticks(self) -> Iterator[Ticks]:
        """Batches sorted by `known`. All that became known at once are in one, in the order of their files and rows."""
        return prefetched(self.spool.batches())


@contextmanager
def read_inputs(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    definitions: Sequence[Path] = (),
    symbols: Symbols,
    progress: Callable[[int, int], None] | None = None,
    inspecting: bool = False,
    frames: Sequence[SourceFile] = (),
    defined: Sequence[Keys] = (),
    defers_figures: bool = False,
) -> Iterator[Inputs]:
    """`progress` gets the bytes read and their total.

    When `inspecting`, a file's error ends only that file, and each file's summary lists its symbols. With
    `defers_figures`, the caller decides whether the `bad_figures` among the rejects are errors.
    """
    inputs = Inputs()
    with closing(inputs.spool):
        with ExitStack() as stack:
            sources = [*find_sources(paths, stack), *frames]
            tomls = [*(s for s in sources if s.is_definitions), *(file_source(path, stack) for path in definitions)]
            sources = [source for source in sources if not source.is_definitions]
            resolver = OptionResolver(options, [source.label for source in (*sources, *tomls)])
            for toml in tomls:
                inputs.definitions += read_toml(toml, resolver.settings(toml.label).encoding, inputs.warnings)
            named = complete([keys for keys in defined if "underlying" in keys], ())
            aliases = aliases_of([*inputs.definitions, *named] if defined else combine(inputs.definitions))
            builder = _InputsBuilder(inputs, symbols, aliases, options.strict, inspecting, defers_figures)
            builder.read(sources, resolver, progress or (lambda done, total: None))
            used = [
                *((file.path, file.reader.used) for file in inputs.files),
                *((t.label, {"encoding"}) for t in tomls),
            ]
            inputs.warnings += () if inputs.errors else resolver.unused(used)
        if defined and not inputs.errors:
            added = complete(defined, _priced(inputs))
            inputs.definitions, inputs.defined = [*inputs.definitions, *added], [each.id for each in added]
        yield inputs


def _priced(inputs: Inputs) -> set[str]:
    """The symbols of its ticks and closes."""
    columns = (event for event in inputs.events if isinstance(event, DailyColumns) and event.kind == "close")
    closes = (event.symbol for event in inputs.events if isinstance(event, Close))
    return {*inputs.last_ticks, *closes, *(name for each in columns for name in each.names)}


class _Ready(NamedTuple):
    """A chunk, with the work that any thread can do on it."""

    chunk: Chunk
    ticks: tuple[Tally, Packed] | None


def _made_ready(symbols: Symbols, chunk: Chunk) -> _Ready:
    return _Ready(chunk, (tally(chunk.ticks, symbols), pack(chunk.ticks)) if chunk.ticks.size else None)


class _InputsBuilder:
    """Takes the chunks in order. A row's place is the count of all lines before it, in all files."""

    def __init__(
        self, inputs: Inputs, symbols: Symbols, aliases: Aliases, strict: bool, inspecting: bool, defers: bool
    ) -> None:
        self._inputs, self._symbols, self._aliases = inputs, symbols, aliases
        self._inspecting = inspecting
        self._rejects = RejectSorter(inputs.rejects, self._line, strict=strict, defers_figures=defers)
        self._strays = StrayTicks()
        self._dated = DatedEvents(aliases, self._where)
        self._losses = Losses(aliases)
        self._place = 0  # of the chunk at hand
        self._starts: list[int] = []  # the place of each file
        self._checked: set[str] = set()  # symbols

    def read(
        self, sources: Sequence[SourceFile], resolver: OptionResolver, progress: Callable[[int, int], None]
    ) -> None:
        total, done, current = sum(source.size for source in sources), 0, None
        with closing(chunks(sources, resolver, self._symbols, partial(_made_ready, self._symbols))) as results:
            for source, reader, ready in results:
                if source is not current:
                    done, current = done + (current.size if current else 0), source
                if not self._inputs.files or reader is not self._inputs.files[-1].reader:
                    self._begin(source, reader)
                if not self._file.error:
                    with self._guard(self._file):
                        if isinstance(ready, InputError):
                            raise InputError(f"{self._file.path}: {ready}")
                        self._add(*ready)
                progress(done + source.read, total)
        with self._guard(None):
            self._finish()
        progress(total, total)

    @contextmanager
    def _guard(self, file: FileSummary | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self._inspecting:
                raise
            self._inputs.errors.append(str(error))
            if file:
                file.error = str(error)

    def _begin(self, source: SourceFile, reader: TableReader) -> None:
        self._losses.end_file()
        self._rejects.end_file()
        self._file = FileSummary(reader.label(source.label), reader)
        self._file_runs = self._inputs.spool.add_file()
        self._inputs.files.append(self._file)
        self._place += 1
        self._starts.append(self._place)
        if self._inspecting:
            self._checked.clear()

    def _add(self, chunk: Chunk, ticks: tuple[Tally, Packed] | None) -> None:
        file, inputs = self._file, self._inputs
        if len(self._symbols.names) >= MAX_SYMBOLS:
            raise InputError(f"{file.path}: more than the limit of {MAX_SYMBOLS:,} different symbols")
        self._losses.add(self._place, self._rejects.add(file, self._place, chunk), chunk.tick_lines, chunk.ticks.ts)
        if ticks:
            self._add_ticks(chunk, *ticks)
        for columns, lines in chunk.daily_columns:
            if not self._checked.issuperset(columns.names):
                rows = np.unique(columns.symbol, return_index=True)[1]
                for name, day, line in zip(
                    columns.names, columns.day[rows].tolist(), lines[rows].tolist(), strict=True
                ):
                    self._add_symbol(name, date.fromordinal(day).year, line)
            file.add_event(columns)
            self._dated.add_columns(columns, lines + self._place)
        for line, event in chunk.events:
            file.add_event(event)
            if isinstance(event, Clock):
                inputs.clock = max(inputs.clock, event.ts)
                continue
            if symbol := getattr(event, "symbol", None):
                self._add_symbol(symbol, year_of(event, date.max.year), line)
            self._dated.add(event, self._place + line, is_beside_close=file.reader.actions_beside_closes)
        file.skipped += chunk.skipped
        self._place += chunk.line_count

    def _add_ticks(self, chunk: Chunk, counted: Tally, packed: Packed) -> None:
        file, inputs = self._file, self._inputs
        if not self._checked.issuperset(counted.latest):
            rows = np.unique(chunk.ticks.symbol, return_index=True)[1]
            for tick, line in zip(chunk.ticks.rows(rows).listed(self._symbols), chunk.tick_lines[rows], strict=True):
                self._add_symbol(tick.symbol, day_of(tick.ts).year, line)
        for last, latest in ((inputs.last_ticks, counted.latest), (inputs.last_arrivals, counted.last_arrivals)):
            for name, ts in latest.items():
                last[name] = max(ts, last.get(name, ts))
        file.add_ticks(chunk.ticks, counted, self._symbols)
        self._strays.add(chunk.ticks.ts, chunk.tick_lines, self._place, counted.earliest, max(counted.latest.values()))
        inputs.tick_count += packed.size
        inputs.spool.add(self._file_runs, packed)
        self._file_runs.newest_first = file.newest_first

    def _add_symbol(self, name: str, year: int, line: int) -> None:
        if name in self._checked:
            return
        if reason := continuous.refusal(name, self._aliases):
            raise InputError(f"{self._where(self._place + line)}: {reason}")
        self._checked.add(name)
        if self._inspecting:
            self._file.symbols[name] = year

    def _finish(self) -> None:
        inputs = self._inputs
        inputs.warnings += [f"{file.path}: {warning}" for file in inputs.files for warning in file.reader.warnings]
        inputs.warnings += [f"{file.path}: it has no rows" for file in inputs.files if file.is_blank]
        if of_bars := [file.path for file in inputs.files if bars.GIVEN in file.reader.used]:
            inputs.warnings.append(f"{listed(of_bars)}: {bars.NOTICE}")
        self._rejects.end_file()
        inputs.warnings += self._rejects.warnings()
        self._losses.end_file()
        for event, place in self._losses.events():
            self._dated.add(event, place)
        if self._losses.is_full:
            inputs.warnings.append(f"so many ticks were rejected that only {MOST_LOST:,} of them raise lost_ticks")
        inputs.events, warnings = self._dated.finish()
        last_close = max((file.last_day for file in inputs.files if file.counts["close"]), default=date.min)
        inputs.warnings += [*warnings, *self._strays.warnings(last_close, self._where)]

    def _line(self, place: int) -> tuple[str, int]:
        number = bisect_right(self._starts, place) - 1
        file = self._inputs.files[number]
        return file.path, int(place - self._starts[number] + file.reader.first_line)

    def _where(self, place: int) -> str:
        return "{}, line {}".format(*self._line(place))
