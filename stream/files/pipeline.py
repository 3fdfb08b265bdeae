"""Runs the readers' jobs on several cores, and hands out their results in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from engines.basics.errors import InputError
from engines.model.symbols import Symbols
from stream.codec.chunk import Chunk
from stream.files.file_options import OptionResolver
from stream.files.formats import open_source
from stream.files.reader import Job, TableReader
from stream.files.recognise import Unrecognised
from stream.files.sources import SourceFile

T = TypeVar("T")

WORKERS = min(os.cpu_count() or 1, 4)  # one thread reads for them all, and cannot serve more


def chunks(
    sources: Sequence[SourceFile], resolver: OptionResolver, symbols: Symbols, finish: Callable[[Chunk], T]
) -> Generator[tuple[SourceFile, TableReader, T | InputError], None, None]:
    """What `finish` makes of each chunk. Every table has at least one, and an error is the last of its file."""
    pending: deque[tuple[SourceFile, TableReader, Future[T | InputError]]] = deque()

    def run(job: Job) -> T | InputError:
        try:
            return finish(job())
        except InputError as error:
            return error

    with ThreadPoolExecutor(WORKERS, "read") as pool:
        for source in sources:
            for reader, job in _jobs(source, resolver, symbols):
                pending.append((source, reader, pool.submit(run, job)))
                while pending and (len(pending) > 2 * WORKERS or pending[0][2].done()):
                    first = pending.popleft()
                    yield first[0], first[1], first[2].result()
        yield from ((source, reader, future.result()) for source, reader, future in pending)


def prefetched(items: Iterable[T]) -> Iterator[T]:
    """Makes the next item on another thread while the caller works on this one."""
    items = iter(items)
    with ThreadPoolExecutor(1, "merge") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def _jobs(source: SourceFile, resolver: OptionResolver, symbols: Symbols) -> Iterator[tuple[TableReader, Job]]:
    reader, nothing = TableReader("not read", iter(())), partial(Chunk, 0)
    try:
        for reader in open_source(source, resolver.settings(source.label), symbols):
            yield from ((reader, job) for job in reader.jobs)
            yield reader, nothing
    except InputError as error:
        if isinstance(error, Unrecognised) and not source.must_be_data:
            reader.warnings.append(f"skipped: {error}")
            yield reader, nothing
        else:
            yield reader, partial(_fail, error)


def _fail(error: InputError) -> Chunk:
    raise error
