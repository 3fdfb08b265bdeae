"""Tables as text: CSV, with any usual separator."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from engines.basics.errors import InputError, shown
from engines.model.rows import BadRow
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec import scan
from stream.codec.chunk import Chunk, Malformed, ParsedRow, Scanner, composed, decode, reworded
from stream.files import spelling, streams
from stream.files.file_options import FileOptions
from stream.files.headings import FIELDS, find_fields, folded
from stream.files.layout import AmbiguousRow, Layout, Row, TableHead
from stream.files.reader import Job, TableReader
from stream.files.recognise import Unrecognised, infer_spelling, recognise
from stream.files.vendors import lean

OpenText = Callable[[], Iterator[bytes]]  # opens a stream of UTF-8 at its start

MAX_TITLE = 50  # lines above the header
SAMPLE = 200  # rows
WORKBOOK = "Excel"

_SEPARATORS = {",": "", ";": "semicolons", "\t": "tabs", "|": "bars"}
_OUR_OUTPUT = ["type", "index", "ts", "seq"]
_GUARDED = re.compile(r"'[=+\-@'\t\r]")
_KEYS = ("symbol", "index", "pool", "into", "id")  # identifiers, whose encoding must not be guessed

csv.field_size_limit(max(csv.field_size_limit(), streams.MAX_LINE))


@dataclass
class RowGrammar:
    """The grammar of one table."""

    layout: Layout
    table: TableHead
    separator: str

    def __post_init__(self) -> None:
        headings = self.table.headings
        self.least = max((n for n, text in enumerate(headings, 1) if text.strip()), default=0)
        self.least = max(self.least, *(column + 1 for column in self.layout.fields.values()))
        self._guarded = list(headings[: len(_OUR_OUTPUT)]) == _OUR_OUTPUT

    @property
    def constants(self) -> Mapping[int, str]:
        return self.layout.constants

    def meaning(self, cell: int, word: str) -> tuple[int, int]:
        return self.layout.meaning(cell, word)

    def scanner(self) -> Scanner:
        layout = self.layout
        dialect = scan.Dialect(ord(self.separator), ord(layout.decimal or "\0"), layout.places, self.least)
        roles = np.array(layout.roles(len(self.table.headings)), np.int64)
        return partial(scan.scan_csv, roles=roles, dialect=dialect, absent=scan.packed(*spelling.ABSENT))

    def read(self, line: bytes) -> ParsedRow:
        text = composed(line.rstrip(b"\r\n").decode("utf-8", "surrogateescape")).removeprefix("\ufeff")
        try:
            cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True, strict=True), [])
        except csv.Error as error:
            raise self._malformed(text, f"its quotes or line ends are amiss ({error})") from None
        if not "".join(cells).strip(" \t\u00a0\x1a") or (text.startswith("#") and len(cells) < self.least):
            return None
        width = len(self.table.headings)
        if len(cells) < self.least or "".join(cells[width:]).strip():
            raise self._malformed(text, f"it has {len(cells)} cells, and the header has {width}", cells)
        if cells == self.table.headings:  # files that were joined end to end
            return None
        row = {name: cells[column] for name, column in self.layout.fields.items()}
        if self._guarded:
            row = {name: cell[1:] if _GUARDED.match(cell) else cell for name, cell in row.items()}
        return self.layout.interpret(row) if text.isascii() else self._interpret_foreign(row)

    def _malformed(self, text: str, cause: str, cells: Sequence[str] | None = None) -> BadRow:
        fields = self.layout.fields
        mixed = {"type", "date"} <= fields.keys()
        dated = self.layout.is_dated or (mixed and not re.search(r"\b(trade|quote|level)\b", text.lower()))
        dated |= "from" in fields and bool(re.search(r"\bcancel\b", text.lower()))
        whole = (cells or text.replace('"', "").split(self.separator))[:-1]  # the last may have been cut
        row = {name: whole[column] for name, column in fields.items() if column < len(whole)}
        return self.layout.identified(Malformed(f"{shown(text)}: {cause}", dated=dated), row)

    def _interpret_foreign(self, row: Row) -> ParsedRow:
        """A wrong guess at a code page does no harm to a label, as long as it is the same in every row."""
        texts = {name: streams.as_text(cell.encode("utf-8", "surrogateescape")) for name, cell in row.items()}
        try:
            item = self.layout.interpret({name: text for name, (text, _) in texts.items()})
        except BadRow as error:
            hint = "; the line is not UTF-8 (see --encoding)" * any(guessed for _, guessed in texts.values())
            raise reworded(error, f"{error}{hint}") from None
        for name, (text, guessed) in texts.items():
            is_key = name in _KEYS and hasattr(item, name)
            if guessed and is_key and not text.strip().isascii():
                reason = f"{name} is not UTF-8: give the file's encoding with --encoding, such as cp1252"
                raise AmbiguousRow(reason, dated=not isinstance(item, Tick))
            if guessed and item and any(letter.isalpha() and not letter.isascii() for letter in text):
                self.layout.warn(streams.GUESSED)
        return item


def read_table(text: OpenText, name: str, settings: FileOptions, symbols: Symbols, format: str = "CSV") -> TableReader:
    """`name` is the file's, with no folder and no extension."""
    top = streams.peek(text(), streams.MAX_LINE + 1)[0]
    lines = top.split(b"\n", MAX_TITLE + SAMPLE)
    if len(lines[0]) > streams.MAX_LINE:
        raise streams.LongLine
    lines = lines[:-1] if len(top) > streams.MAX_LINE or len(lines) > MAX_TITLE + SAMPLE else lines
    above, rows = _find_header([_text(line) for line in lines], name, settings, format)
    layout, skipped = rows.layout, sum(len(line) + 1 for line in lines[:above])
    infer_spelling(
        layout, rows.table, rows.separator, lambda: _split(_lines(streams.after(text(), skipped)), rows.separator)
    )
    if format == WORKBOOK:  # numeric cells do not show which decimal mark the text cells use
        layout.decimal = settings.decimal
    jobs = line_jobs(
        streams.after(text(), skipped),
        partial(decode, scanner=rows.scanner(), grammar=rows, symbols=symbols, daily_columns=True),
        True,
    )
    reader = describe(layout, rows.table, jobs, above + 1)
    reader.details[:0] = filter(None, [_SEPARATORS[rows.separator], f"header on line {above}" if above > 1 else ""])
    return reader


def line_jobs(blocks: Iterable[bytes], decoder: Callable[[bytes], Chunk], quoted: bool) -> Iterator[Job]:
    try:
        for data, ended in streams.whole_lines(blocks, quoted=quoted):
            yield partial(decoder, data) if ended else partial(_last_line, decoder, data)
    except streams.LongLine as error:
        yield partial(Chunk, 1, rejects=[(0, BadRow(str(error), dated=True))])


def describe(layout: Layout, table: TableHead, jobs: Iterator[Job], first_line: int) -> TableReader:
    details = [
        f"{name} from {table.headings[column].strip()}"
        for name, column in layout.fields.items()
        if name in FIELDS and table.headings[column].strip() and folded(table.headings[column]) != folded(name)
    ]
    details += [f"all rows are {layout.fixed['type']}"] if "type" in layout.fixed else []
    details += ["decimal comma"] if layout.decimal == "," else []
    details += ["day first" if layout.date_order == "dmy" else "month first"] if layout.date_order else []
    zone = str(layout.timezone) if layout.timezone and not layout.is_dated else None
    return TableReader(layout.format, jobs, first_line, timezone=zone, details=details, warnings=layout.warnings)


def _last_line(decoder: Callable[[bytes], Chunk], data: bytes) -> Chunk:
    chunk = decoder(data)
    if chunk.rejects and chunk.rejects[-1][0] == chunk.line_count - 1 and isinstance(chunk.rejects[-1][1], Malformed):
        line, error = chunk.rejects.pop()
        chunk.rejects.append((line, BadRow(f"the file is truncated in its last line: {error}", dated=True)))
    return chunk


def _find_header(lines: Sequence[str], name: str, settings: FileOptions, format: str) -> tuple[int, RowGrammar]:
    """How many lines come before the rows, and the grammar."""
    if found := lean.recognise(name, lines[0], settings):
        return 0, RowGrammar(*found, ",")
    best: tuple[int, InputError] = (0, Unrecognised("no header: it is not a format that can be read"))
    for number, line in enumerate(lines[:MAX_TITLE]):
        for separator in sorted(filter(line.__contains__, _SEPARATORS), key=line.count, reverse=True):
            headings = next(_split([line], separator), [])
            sample = (row for row in _split(lines[number + 1 :], separator) if len(row) >= len(headings) - 1)
            table = TableHead(name, headings, [[*row, ""] for row in islice(sample, SAMPLE)], settings)
            try:
                return number + 1, RowGrammar(recognise(table, format), table, separator)
            except Unrecognised as error:
                best = max(best, (len(find_fields(headings, {})) + 1, error), key=lambda found: found[0])
            except InputError as error:
                raise InputError(f"line {number + 1}: {error}") from None
    raise best[1]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Line by line, so that a stray quote spoils only its own."""
    for line in lines:
        if '"' not in line or "\r" in line:
            yield [cell.lstrip(" ") for cell in line.split(separator)]
        else:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    return (line for data, _ in streams.whole_lines(blocks) for line in _text(data).split("\n"))


def _text(line: bytes) -> str:
    return composed(streams.as_text(line.rstrip(b"\r\n"))[0]).removeprefix("\ufeff")
