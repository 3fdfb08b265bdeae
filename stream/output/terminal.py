"""Tables, notices and progress for a person at a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TextIO

from stream.base.logs import escaped

ProgressCallback = Callable[[str, int, int], None]  # the stage, what is done, and the whole


def notice(text: str) -> None:
    print(escaped(text), file=sys.stderr)


def as_lines(lines: Iterable[str]) -> str:
    """For text only: JSON has escapes of its own, and ours would break it."""
    return "\n".join(map(escaped, lines))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], file: TextIO | None = None) -> None:
    """Columns of numbers are set right. No line is folded or cut, so that no digit is lost and `grep` works."""
    table, file = [list(row) for row in rows], file or sys.stdout
    numeric = [any(_is_number(row[column]) for row in table) for column in range(len(headings))]
    cells = [list(headings), *([escaped(text_of(value)) for value in row] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        padded = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric, strict=True))
        line = "  ".join(padded).rstrip()
        print(f"\x1b[1m{line}\x1b[0m" if number == 0 and file.isatty() else line, file=file)


@contextmanager
def progress_bar() -> Iterator[ProgressCallback]:
    """A bar on standard error that is gone at the end; nothing if that is no terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) or (isinstance(value, str) and value.endswith("%"))


def text_of(value: object) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(text_of, value))
    if isinstance(value, Decimal):
        return format(value, "f")
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
