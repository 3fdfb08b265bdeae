"""Ticks between reading and calculating: packed in sorted runs, which are merged by time in bounded memory.

A tick's time here is when it became known.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from tempfile import SpooledTemporaryFile, gettempdir
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import fused, kernel
from engines.basics.times import BEGINNING, NEVER
from engines.model.ticks import Ticks
from stream.base.arrays import Integers
from stream.base.errors import Failure
from stream.base.intrinsics import LOW_BYTES, Pointer, high_zeros, load, pointer, store

IN_MEMORY = 8 << 20  # bytes, beyond which the spool is a temporary file
PAGE = 256  # ticks; a run can be read from the start of any page
BATCH = 1 << 17  # ticks, roughly

_WIDEST, _WIDEST_DELAY = 2 + 5 * 8, 1 + 8  # bytes of a tick, and those that a late one adds
_LATE = 1 << 15  # among a tick's sizes
_ON_TIME = np.empty(0, np.int64)  # in place of a column of own times, where they are the same
_SIZES = np.array([0, 1, 2, 3, 4, 5, 6, 8])


class Packed(NamedTuple):
    """Ticks in time order."""

    data: NDArray[np.uint8]
    size: int
    times: Integers  # of the first tick of each page, and then of the last tick
    starts: Integers  # of each page, and then the end
    has_late: bool


class _SortedRun(NamedTuple):
    offset: int
    size: int
    times: Integers
    starts: Integers
    has_late: bool


@dataclass
class FileRuns:
    """The runs of one file."""

    runs: list[_SortedRun] = field(default_factory=list)
    newest_first: bool = False  # then the ticks of one instant are in reverse too


def pack(ticks: Ticks) -> Packed:
    """Sort and compress ticks. It is safe on any thread."""
    ticks, has_late = ticks.in_order(), ticks.arrived is not None
    columns = (ticks.known, ticks.symbol, ticks.price, ticks.bid, ticks.ask, ticks.ts if has_late else _ON_TIME)
    data, times, starts = _pack(*map(np.ascontiguousarray, columns))
    return Packed(data, ticks.size, times, starts.astype(np.int32), has_late)


class Spool:
    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(IN_MEMORY, prefix="restrike-")  # noqa: SIM115
        self._size, self._lock = 0, Lock()
        self._files: list[FileRuns] = []

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def add_file(self) -> FileRuns:
        """Ticks of one instant come out in the order in which their files were added."""
        self._files.append(FileRuns())
        return self._files[-1]

    def add(self, file_runs: FileRuns, packed: Packed) -> None:
        try:
            self._file.seek(self._size)
            self._file.write(packed.data.data)
            self._file.flush()
        except OSError as error:
            raise Failure(
                f"ticks cannot be kept in {gettempdir()}: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        file_runs.runs.append(_SortedRun(self._size, packed.size, packed.times, packed.starts, packed.has_late))
        self._size += len(packed.data)

    def read(self, file_runs: FileRuns) -> Ticks:
        """All that was added for one file."""
        return self._batch([(run, file_runs.newest_first) for run in file_runs.runs], BEGINNING, NEVER)

    def batches(self) -> Iterator[Ticks]:
        """Each holds all the ticks of a span of time."""
        runs = [(run, s.newest_first) for s in self._files for run in (s.runs[::-1] if s.newest_first else s.runs)]
        if not runs:
            return
        firsts, lasts = (np.array([run.times[end] for run, _ in runs]) for end in (0, -1))
        pages = np.sort(np.concatenate([run.times[:-1] for run, _ in runs]))
        after = BEGINNING
        for until in [*np.unique(pages[BATCH // PAGE :: BATCH // PAGE]).tolist(), NEVER]:
            chosen = [runs[number] for number in np.flatnonzero((firsts <= until) & (lasts > after)).tolist()]
            if (batch := self._batch(chosen, after, until)).size:
                yield batch
            after = until

    def _batch(self, runs: list[tuple[_SortedRun, bool]], after: int, until: int) -> Ticks:
        spans = [run.times[:-1].searchsorted((after, until), "right").tolist() for run, _ in runs]
        most = sum(end - start + 1 for start, end in spans) * PAGE
        known, price, bid, ask = np.empty((4, most), np.int64)
        own = np.empty(most, np.int64) if any(run.has_late for run, _ in runs) else _ON_TIME
        symbol, count = np.empty(most, np.int32), 0
        room = known, symbol, price, bid, ask, own
        for (run, newest_first), (start, end) in zip(runs, spans, strict=True):
            start, before = max(start - 1, 0), count
            with self._lock:
                self._file.seek(run.offset + int(run.starts[start]))
                data = np.frombuffer(self._file.read(int(run.starts[end] - run.starts[start]) + 8), np.uint8)
            count = _unpack(data, min(end * PAGE, run.size) - start * PAGE, after, until, count, *room)
            if newest_first:
                for column in room:
                    column[before:count] = column[before:count][::-1]
        ticks = Ticks(known, symbol, price, bid, ask)
        if (own[:count] < known[: min(count, len(own))]).any():
            ticks = ticks._replace(ts=own, arrived=known)
        return ticks.rows(slice(count)).in_order()


@kernel
def _pack(
    ts: Integers, symbol: NDArray[np.int32], price: Integers, bid: Integers, ask: Integers, own: Integers
) -> tuple[NDArray[np.uint8], Integers, Integers]:
    """A tick is two bytes of sizes, and five numbers with no leading zero bytes. Times are steps within a page.

    A late one goes on with a byte for the size of its delay, and the delay.
    """
    data = np.empty(len(ts) * _WIDEST + len(own) * _WIDEST_DELAY + 16, np.uint8)
    pages = (len(ts) + PAGE - 1) // PAGE
    times, starts = np.empty(pages + 1, np.int64), np.empty(pages + 1, np.int64)
    out, at, last = pointer(data, 0), 0, 0
    for row in range(len(ts)):
        if row % PAGE == 0:
            times[row // PAGE], starts[row // PAGE], last = ts[row], at, 0
        values = (ts[row] - last, np.int64(symbol[row]), price[row], bid[row], ask[row])
        head, sizes, at, last = at, 0, at + 2, ts[row]
        for column in range(5):
            size, at = _put(out, at, int(values[column]))
            sizes |= size << 3 * column
        if len(own) and own[row] < ts[row]:
            size, end = _put(out, at + 1, ts[row] - own[row])
            out[at], at, sizes = size, end, sizes | _LATE
        out[head], out[head + 1] = sizes & 255, sizes >> 8
    times[pages], starts[pages] = last, at
    store(out, at, np.uint64(0))  # so that the last number can be loaded
    return data[: at + 8], times, starts


@kernel
def _unpack(
    data: NDArray[np.uint8],
    rows: int,
    after: int,
    until: int,
    count: int,
    ts: Integers,
    symbol: NDArray[np.int32],
    price: Integers,
    bid: Integers,
    ask: Integers,
    own: Integers,
) -> int:
    """Put the ticks of a span of time behind the `count` that the columns hold. Returns the new count."""
    text, at, time = pointer(data, 0), 0, 0
    for row in range(rows):
        sizes, place = np.int64(load(text, at)), np.uint64(count)
        step, at = _number(text, at + 2, sizes)
        time = step + (time if row % PAGE else 0)
        if time > until:
            break
        ts[place] = time
        symbol[place], at = _number(text, at, sizes >> 3)
        price[place], at = _number(text, at, sizes >> 6)
        bid[place], at = _number(text, at, sizes >> 9)
        ask[place], at = _number(text, at, sizes >> 12)
        if len(own):
            own[place] = time
            if sizes & _LATE:
                delay, at = _number(text, at + 1, np.int64(text[at]))
                own[place] -= delay
        count += time > after
    return count


@fused
def _put(out: Pointer, at: int, value: int) -> tuple[int, int]:
    """Returns the number's code in `_SIZES`, and its end."""
    size = min((71 - high_zeros(np.uint64(value))) >> 3, 7)
    store(out, at, np.uint64(value))
    return size, at + size + (size == 7)


@fused
def _number(text: Pointer, at: int, sizes: np.int64) -> tuple[int, int]:
    size = _SIZES[sizes & 7]
    return int(np.int64(load(text, at) & LOW_BYTES[size])), at + size
