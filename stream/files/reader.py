"""What every format's reader gives: a description, and jobs that any thread may run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from engines.model.events import Close
from stream.codec.chunk import Chunk

Job = Callable[[], Chunk]


@dataclass
class TableReader:
    """One table. The chunks of its jobs follow each other, from `first_line` on."""

    format: str
    jobs: Iterator[Job]
    first_line: int = 1
    part: str = ""  # a workbook's sheet
    timezone: str | None = None  # of times that have no offset
    details: list[str] = field(default_factory=list)  # what else was found out or given
    warnings: list[str] = field(default_factory=list)  # jobs may add to them
    used: set[str] = field(default_factory=set)  # the options that applied, as `timezone` or `column close`; likewise
    actions_beside_closes: bool = False  # its splits and dividends give way to those that have rows of their own

    def label(self, path: str) -> str:
        return f"{path} [{self.part}]" if self.part else path


@dataclass(frozen=True, slots=True, kw_only=True)
class Settlement(Close):
    """A close that the exchange may revise. Of those for one day, the one of the highest rank is the close."""

    rank: tuple[bool, int] = (False, 0)  # whether it is final, and when it was sent
