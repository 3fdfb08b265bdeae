"""Files of JSON Lines."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from engines.model.rows import DATED_TYPES, FIELDS, BadRow, type_of
from engines.model.symbols import Symbols
from stream.codec import scan
from stream.codec.chunk import Malformed, ParsedRow, Scanner, decode, reworded
from stream.codec.lines import parse_object
from stream.files import bars, qualifiers, streams
from stream.files.delimited import OpenText, describe, line_jobs
from stream.files.file_options import FileOptions
from stream.files.header import SAMPLE
from stream.files.headings import find_fields, folded
from stream.files.layout import Layout, Row, TableHead
from stream.files.reader import Job, TableReader
from stream.files.recognise import Unrecognised, infer_spelling, recognise

FORMAT = "JSON Lines"


@dataclass(frozen=True)
class _Objects:
    """The grammar of one file."""

    layout: Layout
    keys: Mapping[str, str] | None  # by field, where they are not the documented ones
    dated: bool  # its first rows are all dated events, so a line that cannot be read was one too

    @property
    def constants(self) -> Mapping[int, str]:
        return {}

    def meaning(self, cell: int, word: str) -> tuple[int, int]:
        if self.keys is not None:
            raise ValueError("the scanner knows only the documented keys")
        return self.layout.meaning(cell, word)

    def read(self, line: bytes) -> ParsedRow:
        try:
            row = parse_object(line)
        except Malformed as error:
            error.dated |= self.dated
            raise
        if row is None:
            return None
        if self.keys is not None:
            row = {
                name: str(v) if type(v := row[key]) in (int, bool) else v
                for name, key in self.keys.items()
                if key in row
            }
        try:
            return self.layout.interpret(row)
        except BadRow as error:
            if line.decode("utf-8", "ignore").encode() == line:
                raise
            raise reworded(error, f"{error}; the line is not UTF-8 (see --encoding)") from None


def read_json_lines(
    text: OpenText, name: str, settings: FileOptions, symbols: Symbols, *, certain: bool
) -> TableReader:
    """Unless it is `certain` to be data, its first lines must show it."""
    sample = []
    for line in streams.peek(text(), streams.BLOCK)[0].split(b"\n", SAMPLE)[:SAMPLE]:
        with suppress(BadRow):
            sample.append(parse_object(line) or {})
    sample = list(filter(None, sample))
    if not certain and not sample:
        raise Unrecognised("it is not JSON Lines, with one event to a line")
    keys = list(dict.fromkeys(key for row in sample for key in row))
    cells = [[str(row.get(key) or "") for key in keys] for row in sample]
    table = TableHead(name, keys, cells, settings)
    has_own_keys = any(map(_is_documented, sample)) and not table.columns(**settings.column)
    if is_documented := not sample or (has_own_keys and ("type" in keys or not _changes_meaning(keys))):
        layout = Layout(FORMAT, {key: column for column, key in enumerate(keys) if key in FIELDS})
        layout = replace(layout, timezone=settings.timezone, date_order=settings.date_order)
        qualifiers.check_book(table, layout)
        qualifiers.check_venues(table, layout)
    else:
        layout = recognise(table, FORMAT)
    layout.decimal = "."
    infer_spelling(layout, table, ",", lambda: cells)
    reader = describe(layout, table, iter(()), 1)
    if is_documented:
        layout.fields = {"type": 0, "ts": 1}  # any event may follow, whatever the first lines are
    dated = bool(sample) and not layout.bar_columns and all(type_of(row) in DATED_TYPES for row in sample)
    scanner: Scanner = scan.scan_json

    def jobs_of(layout: Layout) -> Iterator[Job]:
        renamed = None if is_documented else {field: keys[column] for field, column in layout.fields.items()}
        grammar = _Objects(layout, renamed, dated)
        return line_jobs(
            text(), partial(decode, scanner=scanner, grammar=grammar, symbols=symbols, from_file=True), False
        )

    reader.jobs = bars.jobs(table, layout, jobs_of, symbols)
    return reader


def _changes_meaning(keys: list[str]) -> bool:
    """Whether a key that is none of ours makes bars, actions, another class or a cancelled trade of a row."""
    others = [key for key in keys if key not in FIELDS]
    telling = set(map(folded, ("open", *qualifiers.SUFFIXES, *qualifiers.MARKS)))
    return any(folded(key) in telling or find_fields([key], {}).keys() & {"ratio", "amount"} for key in others)


def _is_documented(row: Row) -> bool:
    kind = type_of(row)
    named = kind == "clock" or "symbol" in row or "index" in row
    has_its_time = kind in ("bond", "decision", "cancel") or "ts" in row or "date" in row  # those need none
    return kind is not None and named and has_its_time
