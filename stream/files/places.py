"""Finds the file and line that an input came from, by reading the files again."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from engines.basics.errors import InputError
from engines.model.events import Event, singly
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec.chunk import Chunk
from stream.files.file_options import OptionResolver
from stream.files.options import ReadOptions
from stream.files.pipeline import chunks
from stream.files.sources import find_sources


class Located(NamedTuple):
    path: str
    line: int
    item: Tick | Event


def locate(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    wanted: Callable[[str], bool] = lambda name: True,
    instants: Collection[int] = (),
) -> Iterator[Located]:
    """In the order of files and lines: the ticks whose own time is among the `instants`, and all dated events.

    `wanted` is asked about each symbol as it is spelled, or about the index of an event that has none.
    """
    symbols, current, first_line = Symbols(), None, 0
    with ExitStack() as stack:
        sources = find_sources(paths, stack)
        resolver = OptionResolver(options, [source.label for source in sources], check=False)
        sources = [source for source in sources if not source.is_definitions]
        for source, reader, chunk in stack.enter_context(closing(chunks(sources, resolver, symbols, lambda c: c))):
            if isinstance(chunk, InputError):
                raise InputError(f"{source.label}: {chunk}")
            if reader is not current:
                current, first_line = reader, reader.first_line
            found = [*_ticks(chunk, symbols, wanted, instants), *_events(chunk, wanted)]
            for line, item in sorted(found, key=lambda lined: lined[0]):
                yield Located(reader.label(source.label), first_line + line, item)
            first_line += chunk.line_count


def _ticks(
    chunk: Chunk, symbols: Symbols, wanted: Callable[[str], bool], instants: Collection[int]
) -> Iterator[tuple[int, Tick | Event]]:
    ticks = chunk.ticks
    rows = np.flatnonzero(np.isin(ticks.ts, np.array([*instants], np.int64)))
    numbers = [number for number in np.unique(ticks.symbol[rows]).tolist() if wanted(symbols.names[number])]
    rows = rows[np.isin(ticks.symbol[rows], numbers)]
    return zip(chunk.tick_lines[rows].tolist(), ticks.rows(rows).listed(symbols), strict=True)


def _events(chunk: Chunk, wanted: Callable[[str], bool]) -> Iterator[tuple[int, Tick | Event]]:
    for line, event in chunk.events:
        if isinstance(event, Event) and wanted(getattr(event, "symbol", None) or getattr(event, "index", None) or ""):
            yield line, event
    for columns, lines in chunk.daily_columns:
        rows = np.array([wanted(name) for name in columns.names])[columns.symbol]
        chosen = replace(columns, symbol=columns.symbol[rows], day=columns.day[rows], values=columns.values[rows])
        yield from zip(lines[rows].tolist(), singly(chosen), strict=True)
