"""Tables as text: CSV, with any usual separator."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from engines.basics.errors import shown
from engines.model.rows import FIELDS, BadRow
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec import scan
from stream.codec.chunk import Chunk, Malformed, ParsedRow, Scanner, composed, decode, reworded
from stream.files import bars, spelling, streams
from stream.files.file_options import FileOptions
from stream.files.header import MAX_TITLE, SAMPLE, SEPARATORS, find_header, split
from stream.files.headings import INSTANTS, NUMBERS, OTHER_FIELDS, folded
from stream.files.layout import AmbiguousRow, Layout, Note, NoValue, Row, TableHead
from stream.files.reader import Job, TableReader
from stream.files.recognise import infer_spelling
from stream.files.wide import Wide

OpenText = Callable[[], Iterator[bytes]]  # opens a stream of UTF-8 at its start

WORKBOOK = "Excel"

_PROSE = re.compile(r"[(*©]|.*: |(\S+ +){3}\S")
_CUT_DATE = re.compile(r"(\w{3,9},? )?[A-Za-z]{0,9}[-/. ]*[\d,/.: -]*")  # as `Mar 2` is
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
        self._guarded = list(headings[: len(_OUR_OUTPUT)]) == _OUR_OUTPUT or self.layout.is_sought

    @property
    def constants(self) -> Mapping[int, str]:
        return self.layout.constants

    def meaning(self, cell: int, word: str) -> tuple[int, int]:
        return self.layout.meaning(cell, word)

    def scanner(self) -> Scanner:
        layout = self.layout
        dialect = scan.Dialect(ord(self.separator), ord(layout.decimal or "\0"), layout.places, self.least)
        roles = np.array(layout.roles(len(self.table.headings)), np.int64)
        scanner = partial(scan.scan_csv, roles=roles, dialect=dialect, absent=scan.packed(*spelling.ABSENT))
        copies = layout.copies(roles.tolist())
        return partial(_scan_and_copy, scanner, copies) if copies else scanner

    def read(self, line: bytes) -> ParsedRow:
        text = composed(line.rstrip(b"\r\n").decode("utf-8", "surrogateescape")).removeprefix("\ufeff")
        try:
            cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True, strict=True), [])
        except csv.Error as error:
            raise self._malformed(text, f"its quotes or line ends are amiss ({error})") from None
        if not "".join(cells).strip(" \t\u00a0\x1a") or (text.startswith("#") and len(cells) < self.least):
            return None
        try:
            return self._row(text, cells)
        except BadRow as error:
            if self._is_note(cells) and not isinstance(error, NoValue):
                raise Note(str(error), dated=error.dated, symbol=error.symbol) from None
            raise

    def _is_note(self, cells: Sequence[str]) -> bool:
        """Whether it has words where a row has its time, or a sentence, and neither a time nor a figure."""
        own = {name: cells[column].strip() for name, column in self.layout.fields.items() if column < len(cells)}
        times = [text for name, text in own.items() if name in ("date", "day", *INSTANTS)]
        figures = [text for name, text in own.items() if name in NUMBERS and text and not spelling.has_letters(text)]
        first = next(filter(None, map(str.strip, cells)), "")
        if any(map(spelling.is_stamp, times)) or not spelling.has_letters(first):
            return False
        return bool(_PROSE.match(first)) or (
            first in times and not figures and (first.endswith(":") or not _CUT_DATE.fullmatch(first))
        )

    def _row(self, text: str, cells: Sequence[str]) -> ParsedRow:
        width = len(self.table.headings)
        if len(cells) < self.least or "".join(cells[width:]).strip():
            raise self._malformed(text, f"it has {len(cells)} cells, and the header has {width}", cells)
        if cells == self.table.headings:  # files that were joined end to end
            return None
        row = {name: cells[column] for name, column in self.layout.fields.items()}
        if not "".join(row.values()).strip() and not cells[0].strip():  # only a note beside the table
            return None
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
    above, layout, table, separator, wide = find_header([_text(line) for line in lines], name, settings, format)
    skipped = sum(len(line) + 1 for line in lines[:above])

    def all_rows() -> Iterable[Sequence[str]]:
        rows = split(_lines(streams.after(text(), skipped)), separator)
        return wide.stacked(rows, separator) if wide else rows

    def jobs_of(layout: Layout) -> Iterator[Job]:
        rows = RowGrammar(layout, table, separator)
        decoder = partial(decode, scanner=rows.scanner(), grammar=rows, symbols=symbols, from_file=True)
        blocks = streams.after(text(), skipped)
        return line_jobs(blocks, (lambda data: decoder(_stacked(data, wide, separator))) if wide else decoder, True)

    infer_spelling(layout, table, separator, all_rows)
    if format == WORKBOOK:  # numeric cells do not show which decimal mark the text cells use
        layout.decimal = settings.decimal
    jobs = bars.jobs(table, layout, jobs_of, symbols)
    reader = describe(layout, table, (partial(wide.unstacked, job) for job in jobs) if wide else jobs, above + 1)
    reader.details[:0] = filter(None, [SEPARATORS[separator], f"header on line {above}" if above > 1 else ""])
    reader.used |= {"decimal", *(["symbol", "row_type"] if wide else [])}
    return reader


def _stacked(data: bytes, wide: Wide, separator: str) -> bytes:
    lines = data.removesuffix(scan.PADDING).decode("utf-8", "surrogateescape").replace("\r", "").split("\n")[:-1]
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(
        wide.stacked(split(lines, separator), separator)
    )
    return text.getvalue().encode("utf-8", "surrogateescape") + scan.PADDING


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
        if name in FIELDS | OTHER_FIELDS and folded(table.headings[column]) not in ("", folded(name))
    ]
    details += [f"all rows are {layout.fixed['type']}"] if "type" in layout.fixed else []
    details += ["decimal comma"] if layout.decimal == "," else []
    details += ["day first" if layout.date_order == "dmy" else "month first"] if layout.date_order else []
    zone = str(layout.timezone) if layout.timezone and not layout.is_dated else None
    reader = TableReader(layout.format, jobs, first_line, timezone=zone, details=details, warnings=layout.warnings)
    reader.used, reader.actions_beside_closes = layout.used, layout.actions_beside_closes
    reader.used |= _options_used(layout, table)
    return reader


def _options_used(layout: Layout, table: TableHead) -> set[str]:
    """As far as the table's top shows. Its rows add the time zone."""
    settings = table.settings
    used = {f"column {name}" for name in table.columns(**settings.column)}
    used |= {"symbol"} if settings.symbol in layout.fixed.values() else set()
    used |= {"row_type"} if settings.row_type == layout.fixed.get("type") else set()
    used |= {"bar_stamp"} if layout.bar_columns else set()
    return used | ({"date_order"} if spelling.needs_order(cell for row in table.sample for cell in row) else set())


def _scan_and_copy(scanner: Scanner, copies: Sequence[tuple[int, int]], *arrays: Any) -> tuple[int, int]:
    count, lines = scanner(*arrays)
    rows = arrays[1][:count]
    for filled, other in copies:
        rows[:, other] = rows[:, filled]
        rows[:, scan.GIVEN] |= (rows[:, scan.GIVEN] >> filled & 1) << other
    return count, lines


def _last_line(decoder: Callable[[bytes], Chunk], data: bytes) -> Chunk:
    chunk = decoder(data)
    if chunk.rejects and chunk.rejects[-1][0] == chunk.line_count - 1 and isinstance(chunk.rejects[-1][1], Malformed):
        line, error = chunk.rejects.pop()
        chunk.rejects.append((line, BadRow(f"the file is truncated in its last line: {error}", dated=True)))
    return chunk


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    return (line for data, _ in streams.whole_lines(blocks) for line in _text(data).split("\n"))


def _text(line: bytes) -> str:
    return composed(streams.as_text(line.rstrip(b"\r\n"))[0]).removeprefix("\ufeff")
