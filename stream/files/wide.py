"""Tables with columns for each symbol. They are stacked, so that the rest of the reader sees a symbol to a row."""

from collections import Counter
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
    if len(rows) < 2 or len(rows[0]) != len(rows[1]) or any(spelling.is_stamp(c.strip()) for c in (*rows[0], *rows[1])):
        return None
    for figures, symbols in (rows[:2], rows[1::-1]):
        pairs = [(name.strip(), figure.strip()) for name, figure in zip(symbols[1:], figures[1:], strict=True)]
        names = Counter(name for name, _ in pairs if name)
        if not any(name and folded(figure) in _FIGURES for name, figure in pairs):
            continue
        is_labelled = folded(symbols[0]) in ("ticker", "symbol", "symbols")
        each_has_all = len(pairs) > 1 and set(names.values()) == {len({figure for name, figure in pairs if name})}
        if is_labelled or each_has_all:  # a row of units is neither
            if len(names) == 1:
                pairs = [(name and settings.symbol_or(name), figure) for name, figure in pairs]
            has_third = len(rows) > 2 and not "".join(rows[2][1:]).strip()  # with the name of the index
            return _wide(2 + has_third, pairs)
    return None


def of_one_figure(headings: Sequence[str], settings: FileOptions) -> Wide | None:
    """A time and a column for each symbol. Only the user can say what the figures are."""
    names = [heading.strip() for heading in headings[1:]]
    has_times = not headings[0].strip() or find_fields(headings[:1], {}).keys() & {"date", "ts"}
    if settings.row_type in ("close", "rate") and has_times and all(names) and len(set(names)) == len(names):
        return _wide(1, [(name, settings.row_type) for name in names])
    return None


def _wide(header_lines: int, pairs: Sequence[tuple[str, str]]) -> Wide:
    """`pairs` has the symbol and the figure of each column but the first."""
    places = {pair: column for column, pair in enumerate(pairs, 1) if all(pair)}
    figures = list(dict.fromkeys(figure for _, figure in places))
    columns = {symbol: [places.get((symbol, figure)) for figure in figures] for symbol, _ in places}
    return Wide(header_lines, len(pairs) + 1, figures, columns)
