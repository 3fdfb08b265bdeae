"""What becomes of a row that cannot be read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from engines.basics.errors import InputError
from engines.model.rows import BadRow
from stream.codec.chunk import Chunk
from stream.files.layout import AmbiguousRow, BadFigure, Note, NoValue
from stream.files.summary import FileSummary

MOST_REJECTS = 1000  # only so many are kept with their line and reason; the rest are counted
LONGEST_FOOTER = 50  # lines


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
    bad_figures: dict[str, Reject] = field(default_factory=dict)  # each symbol's first, where those are no error yet


class RejectSorter:
    """Takes the chunks in order. A row's place is the count of all lines before it, in all files."""

    def __init__(
        self, rejects: Rejects, line_of: Callable[[int], tuple[str, int]], *, strict: bool, defers_figures: bool
    ) -> None:
        self._rejects, self._line_of, self._strict = rejects, line_of, strict
        self._defers_figures = defers_figures and not strict
        self._left_out: dict[tuple[str, str], list[int]] = {}  # by path and reason: the first place, and a count
        self._footer: list[tuple[int, BadRow]] = []  # notes below the last row so far
        self._footers: list[int] = []  # the place of each file's

    def add(self, file: FileSummary, start: int, chunk: Chunk) -> Sequence[tuple[int, BadRow]]:
        """Raises for a row that a run cannot do without. Returns the chunk's rejected ticks."""
        lines = [*chunk.tick_lines[-1:], *(line for line, _ in chunk.events[-1:])]
        lines += [each.lines[-1] for each in chunk.daily_columns]
        nothing_good = not (file.counts or lines)
        last_row = max([*lines, *(line for line, error in chunk.rejects if not isinstance(error, Note))], default=-1)
        found = [*self._footer, *((start + line, error) for line, error in chunk.rejects)]
        self._footer = [each for each in found if last_row < 0 or each[0] > start + last_row]
        self._footer = self._footer if len(self._footer) <= LONGEST_FOOTER else []
        faults = found[: len(found) - len(self._footer)]
        for place, error in faults:
            self._reject(file, place, error, nothing_good)
        return [(place - start, error) for place, error in faults if not error.dated]

    def end_file(self) -> None:
        self._footers += [place for place, _ in self._footer[:1]]
        self._footer = []

    def warnings(self) -> Iterator[str]:
        for place in self._footers:
            yield str(Reject(*self._line_of(place), "this is taken for a footer, and passed over"))
        for (_, reason), (place, count) in self._left_out.items():
            others = f", like {count - 1:,} more of the file" if count > 1 else ""
            yield str(Reject(*self._line_of(place), f"{reason} and is left out{others}"))

    def _reject(self, file: FileSummary, place: int, error: BadRow, nothing_good: bool) -> None:
        if isinstance(error, NoValue):
            self._left_out.setdefault((file.path, str(error)), [place, 0])[1] += 1
            file.skipped += 1
            return
        reject = Reject(*self._line_of(place), str(error))
        if isinstance(error, BadFigure) and self._defers_figures:
            self._rejects.bad_figures.setdefault(error.symbol or "", reject)
            file.skipped += 1
            return
        needs_an_option = nothing_good and isinstance(error, AmbiguousRow)
        if error.dated or self._strict or needs_an_option:
            raise InputError(str(reject))
        self._rejects.count += 1
        file.rejected += 1
        if len(self._rejects.first) < MOST_REJECTS:
            self._rejects.first.append(reject)
