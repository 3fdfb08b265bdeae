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
from stream.files.formats import open_source
from stream.files.reading import Job, Reading
from stream.files.recognise import Unrecognised
from stream.files.settings import Chooser
from stream.files.sources import Source

T = TypeVar("T")

WORKERS = min(os.cpu_count() or 1, 4)  # one thread reads for them all, and cannot serve more


def chunks(
    sources: Sequence[Source], chooser: Chooser, symbols: Symbols, finish: Callable[[Chunk], T]
) -> Generator[tuple[Source, Reading, T | InputError], None, None]:
    """What `finish` makes of each chunk. Every table has at least one, and an error is the last of its file."""
    pending: deque[tuple[Source, Reading, Future[T | InputError]]] = deque()

    def run(job: Job) -> T | InputError:
        try:
            return finish(job())
        except InputError as error:
            return error

    with ThreadPoolExecutor(WORKERS, "read") as pool:
        for source in sources:
            for reading, job in _jobs(source, chooser, symbols):
                pending.append((source, reading, pool.submit(run, job)))
                while pending and (len(pending) > 2 * WORKERS or pending[0][2].done()):
                    first = pending.popleft()
                    yield first[0], first[1], first[2].result()
        yield from ((source, reading, future.result()) for source, reading, future in pending)


def prefetched(items: Iterable[T]) -> Iterator[T]:
    """Makes the next item on another thread while the caller works on this one."""
    items = iter(items)
    with ThreadPoolExecutor(1, "merge") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def _jobs(source: Source, chooser: Chooser, symbols: Symbols) -> Iterator[tuple[Reading, Job]]:
    reading, nothing = Reading("not read", iter(())), partial(Chunk, 0)
    try:
        for reading in open_source(source, chooser.settings(source.label), symbols):
            yield from ((reading, job) for job in reading.jobs)
            yield reading, nothing
    except InputError as error:
        if isinstance(error, Unrecognised) and not source.must_be_data:
            reading.warnings.append(f"skipped: {error}")
            yield reading, nothing
        else:
            yield reading, partial(_fail, error)


def _fail(error: InputError) -> Chunk:
    raise error
