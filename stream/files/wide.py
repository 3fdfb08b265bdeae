"""Tables with columns for each symbol. They are stacked, so that the rest of the reader sees a symbol to a row."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from stream.codec.chunk import Chunk, DailyColumnsWithLines
from stream.files import spelling
from stream.files.file_options import FileOptions
from stream.files.headings import find_fields, folded
from stream.files.reader import Job

_FIGURES = frozenset(("close", "adjclose", "open", "high", "low", "bid", "ask"))


@dataclass(frozen=True)
class Wide:
    """Its first column holds the times."""

    header_lines: int
    width: int
    figures: Sequence[str]
    columns: dict[str, list[int | None]]  # of each symbol's figures

    @property
    def headings(self) -> list[str]:
        return ["date", "symbol", *self.figures]

    def stacked(self, rows: Iterable[Sequence[str]], separator: str) -> Iterator[list[str]]:
        """A row for each symbol, which is empty if the symbol has no figures. A malformed row stays malformed."""
        for row in rows:
            if len(row) < self.width or "".join(row[self.width :]).strip():
                yield from ([] for _ in range(len(self.columns) - 1))
                yield [separator.join(row)]
                continue
            for symbol, columns in self.columns.items():
                cells = ["" if column is None else row[column] for column in columns]
                yield [row[0], symbol, *cells] if any(cell.strip() not in ("", "NaN") for cell in cells) else []

    def unstacked(self, job: Job) -> Chunk:
        """With the lines of the file."""
        chunk, count = job(), len(self.columns)
        return replace(
            chunk,
            line_count=-(-chunk.line_count // count),
            tick_lines=chunk.tick_lines // count,
            events=[(line // count, event) for line, event in chunk.events],
            daily_columns=[DailyColumnsWithLines(columns, lines // count) for columns, lines in chunk.daily_columns],
            rejects=[(line // count, error) for line, error in chunk.rejects],
        )


def recognise(rows: Sequence[Sequence[str]], settings: FileOptions) -> Wide | None:
    """A row of figures' names and one of symbols, in either order, as pandas writes the columns of yfinance."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]) or spelling.is_stamp(rows[1][0].strip()):
        return None
    for figures, symbols in (rows[:2], rows[1::-1]):
        names = [cell.strip() for cell in symbols[1:]]
        is_named = all(name and spelling.has_letters(name) and folded(name) not in _FIGURES for name in names)
        if _FIGURES.intersection(map(folded, figures[1:])) and is_named and spelling.is_stamp(rows[-1][0].strip()):
            lines = 2 + (not spelling.is_stamp(rows[2][0].strip()))  # the name of the index stands on a third
            if len(set(names)) == 1:
                names = [settings.symbol_or(names[0])] * len(names)
            elif len(set(zip(figures[1:], names, strict=True))) != len(set(names)) * len(set(figures[1:])):
                continue  # a row of units, say
            return _wide(lines, figures[1:], names)
    return None


def of_one_figure(headings: Sequence[str], settings: FileOptions) -> Wide | None:
    """A time and a column for each symbol. Only the user can say what the figures are."""
    names = [heading.strip() for heading in headings[1:]]
    has_times = not headings[0].strip() or find_fields(headings[:1], {}).keys() & {"date", "ts"}
    if settings.row_type in ("close", "rate") and has_times and all(names) and len(set(names)) == len(names):
        return _wide(1, [settings.row_type] * len(names), names)
    return None


def _wide(header_lines: int, figures: Sequence[str], symbols: Sequence[str]) -> Wide:
    places = {pair: column for column, pair in enumerate(zip(symbols, figures, strict=True), 1)}
    names = list(dict.fromkeys(figures))
    columns = {symbol: [places.get((symbol, name)) for name in names] for symbol in symbols}
    return Wide(header_lines, len(figures) + 1, names, columns)
