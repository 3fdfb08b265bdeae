"""The ticks of the days that are still open to news, so that such a day can be done again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER
from engines.model.symbols import Symbols
from engines.model.ticks import Router, Ticks, dump_ticks, load_ticks

WITHOUT_ARCHIVE = 10_000_000  # ticks in memory, at 36 bytes each. Older ones are lost
IN_SNAPSHOT = 1_000_000
_SEGMENT, _MAX_PARTS = 200_000, 256

Span = tuple[int, int]


class TicksLost(Exception):
    """Ticks that the log counted on are gone."""


class Archive(Protocol):
    """Where the shell keeps what does not fit in memory. A span is the ticks known after one instant, up to another."""

    in_memory: int  # how many of the latest ticks stay with the log

    def keep(self, span: Span, ticks: Ticks) -> bool:
        """Returns whether it can give them back from now on."""

    def read(self, span: Span) -> Ticks:
        """In the order in which they became known. It may raise `TicksLost`."""

    def forget(self, until: int) -> None: ...


@dataclass(slots=True)
class _Segment:
    known: Span
    size: int
    on_time: Span | None  # the first and last own time of those that were on time,
    late: Span | None  # and of the others
    ticks: Ticks | None = None  # None: in the archive

    @classmethod
    def of(cls, known: Span, ticks: Ticks) -> "_Segment":
        if ticks.arrived is None:
            return cls(known, ticks.size, (int(ticks.ts[0]), int(ticks.ts[-1])), None, ticks)
        is_late = ticks.arrived > ticks.ts
        times = (ticks.ts[:0], ticks.ts) if is_late.all() else (ticks.ts[~is_late], ticks.ts[is_late])
        on_time, late = ((int(ts.min()), int(ts.max())) if len(ts) else None for ts in times)
        return cls(known, ticks.size, on_time, late, ticks)


class TickLog:
    def __init__(self, symbols: Symbols) -> None:
        self.archive: Archive | None = None
        self.is_kept = True  # a shell that knows that no news will be late can spare itself the log
        self.complete_after = BEGINNING  # it has every tick whose own time is later
        self.latest = BEGINNING  # when the last tick became known
        self._symbols, self._segments, self._in_memory = symbols, list[_Segment](), 0
        self._recent, self._recent_size = list[Ticks](), 0  # those after the last segment
        self._sealed_until = self._until = BEGINNING

    def add(self, ticks: Ticks, until: int) -> None:
        """All that became known since the last call, up to an instant."""
        if ticks.size:
            self.latest = int(ticks.known[-1])
            if not self.is_kept:
                self.complete_after = self.latest
                return
            if ticks.size >= _SEGMENT // 4:  # large enough for a segment of its own, which saves copying it
                self._seal()
            if not self._recent:
                self._sealed_until = self._until
            self._recent.append(ticks)
            self._recent_size += ticks.size
        self._until = until
        if max(self._recent_size, 4 * ticks.size) >= _SEGMENT:
            self._seal()
        elif len(self._recent) > _MAX_PARTS:
            self._recent = [Ticks.joined(self._recent)]

    def forget(self, until: int) -> None:
        """No tick up to this instant will be asked for again."""
        if self._recent and self.latest <= until:
            self._recent, self._recent_size = [], 0
        while self._segments and self._segments[0].known[1] <= until:
            self._drop_oldest()

    def read(self, router: Router, after: NDArray[np.int64], until: int, known_by: int, more: Ticks) -> Iterator[Ticks]:
        """Ticks as if they had been on time, in batches that split no instant.

        `after` gives, for each of the router's rows, the instant after which its ticks are wanted. `more` are
        ticks that count as if it had them.
        """
        after = np.append(after, NEVER)  # for the symbols that are routed nowhere, or to a row that is new
        first, segments = int(after.min()), [*self._segments, *self._recent_segment()]
        segments += [_Segment.of((BEGINNING, NEVER), more)] if more.size else []
        # Of two ticks with one time, the one that became known later counts later.
        parts = sorted(
            (span[0], (is_late, number))
            for number, segment in enumerate(segments)
            for is_late, span in enumerate((segment.on_time, segment.late))
            if span and span[1] > first and span[0] <= until
        )
        loaded: dict[tuple[int, int], Ticks] = {}
        for start, (is_late, number) in parts:
            yield from _merged(loaded, start - 1)
            ticks = self._load(segments[number]).cut(known_by)[0]
            wanted = (ticks.ts > after[np.minimum(router.table(), len(after) - 1)][ticks.symbol]) & (ticks.ts <= until)
            if segments[number].on_time and segments[number].late:
                wanted &= (ticks.known > ticks.ts) == is_late
            loaded[is_late, number] = ticks._replace(arrived=None).where(wanted).in_order()
        yield from _merged(loaded, until)

    def snapshot(self, *, ticks: bool) -> JsonObject:
        """With the latest `ticks` themselves, or only with what finds them in an archive."""
        segments, complete_after = [*self._segments, *self._recent_segment()], self.complete_after
        state = {"latest": self.latest, "until": self._until, "segments": [], "ticks": None}
        if not ticks:
            spans = [(segment.known, segment.size, segment.on_time, segment.late) for segment in segments]
            return state | {"complete_after": complete_after, "segments": spans}
        newest, size = list[Ticks](), 0
        while segments and size <= IN_SNAPSHOT:
            try:
                newest.insert(0, self._load(segments.pop()))
            except TicksLost:
                complete_after = self.complete_after
                break
            size += newest[0].size
        kept = Ticks.joined(newest)
        if size > IN_SNAPSHOT:
            complete_after = int(kept.known[size - IN_SNAPSHOT - 1])
            kept = kept.cut(complete_after)[1]
        return state | {"complete_after": complete_after, "ticks": dump_ticks(kept, self._symbols)}

    def restore(self, state: JsonObject) -> None:
        self._segments = [
            _Segment(tuple(known), size, on_time and tuple(on_time), late and tuple(late))
            for known, size, on_time, late in state["segments"]
        ]
        if state["ticks"] and (ticks := load_ticks(state["ticks"], self._symbols)).size:
            self._segments, self._in_memory = (
                [_Segment.of((int(ticks.known[0]) - 1, state["until"]), ticks)],
                ticks.size,
            )
        self.complete_after, self.latest, self._until = state["complete_after"], state["latest"], state["until"]

    def _recent_segment(self) -> list[_Segment]:
        if not self._recent:
            return []
        self._recent = [Ticks.joined(self._recent)]
        return [_Segment.of((self._sealed_until, self.latest), self._recent[0])]

    def _seal(self) -> None:
        if not self._recent:
            return
        self._segments.append(_Segment.of((self._sealed_until, self._until), Ticks.joined(self._recent)))
        self._in_memory += self._recent_size
        self._recent, self._recent_size = [], 0
        while self.archive is None and self._in_memory > WITHOUT_ARCHIVE:
            self._drop_oldest()
        for segment in self._segments:
            if self.archive is None or self._in_memory <= self.archive.in_memory:
                break
            if segment.ticks and self.archive.keep(segment.known, segment.ticks):
                self._in_memory, segment.ticks = self._in_memory - segment.ticks.size, None

    def _drop_oldest(self) -> None:
        segment = self._segments.pop(0)
        self._in_memory -= segment.ticks.size if segment.ticks else 0
        last = max(span[1] for span in (segment.on_time, segment.late) if span)
        self.complete_after = max(self.complete_after, last)
        if self.archive:
            self.archive.forget(segment.known[1])

    def _load(self, segment: _Segment) -> Ticks:
        if segment.ticks is not None:
            return segment.ticks
        try:
            if self.archive is None or (ticks := self.archive.read(segment.known)).size != segment.size:
                raise TicksLost
            return ticks
        except TicksLost:
            while self._segments and self._segments[0].known[1] <= segment.known[1]:
                self._drop_oldest()
            raise


def _merged(loaded: dict[tuple[int, int], Ticks], until: int) -> Iterator[Ticks]:
    """Take all up to an instant out of sorted parts."""
    due = []
    for key in sorted(loaded):
        part, loaded[key] = loaded[key].cut(until)
        due += [part] if part.size else []
        if not loaded[key].size:
            del loaded[key]
    if due:
        yield Ticks.joined(due).in_order()
