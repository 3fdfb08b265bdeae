"""Reads a table of corrections or published levels, which are no events, as rows under our field names."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from engines.basics.errors import InputError, shown
from stream.files import ReadOptions, spelling, streams
from stream.files.file_options import FileOptions, OptionResolver
from stream.files.headings import DATES, INSTANTS, NUMBERS
from stream.files.layout import Row
from stream.files.sources import SourceFile, find_sources

# From a table's headings and the user's choices, each field's column; nothing if these are not the headings.
FindFields = Callable[[Sequence[str], Mapping[str, str]], dict[str, int]]

_MAX_TITLE = 50


def read_rows(path: Path, options: ReadOptions, find_fields: FindFields, wanted: str) -> Iterator[tuple[str, Row]]:
    """Each row with its place. Values are in the documented spelling. `wanted` describes the headings."""
    with ExitStack() as stack:
        sources = find_sources([path], stack)
        resolver = OptionResolver(options, [source.label for source in sources], check=False)
        for source in sources:
            try:
                for line, row in _rows(source, resolver.settings(source.label), find_fields, wanted):
                    yield f"{source.label}, line {line}", row
            except InputError as error:
                raise InputError(f"{source.label}: {error}") from None


def _rows(source: SourceFile, settings: FileOptions, find_fields: FindFields, wanted: str) -> Iterator[tuple[int, Row]]:
    start = source.start(4096)
    if start.startswith(b"PAR1"):
        return _table(_parquet_lines(source), settings, find_fields, wanted)
    if start.startswith(b"PK\x03\x04"):
        from stream.files.workbook import sheets

        texts = (_lines([file.read()]) for _, file in sheets(source, settings.decimal or ".") if not file.seek(0))
        return _table(next(texts, []), settings, find_fields, wanted)
    lines = _lines(streams.in_utf8(source.blocks(), streams.encoding_of(start, settings.encoding)))
    if next((line for line in lines if line.strip()), "").lstrip().startswith("{"):
        return ((number, _object(number, line)) for number, line in enumerate(lines, 1) if line.strip())
    return _table(lines, settings, find_fields, wanted)


def _lines(blocks: Iterable[bytes]) -> list[str]:
    texts = (streams.as_text(data)[0] for data, _ in streams.whole_lines(blocks))
    return [line.removeprefix("\ufeff").rstrip("\r") for text in texts for line in text.removesuffix("\n").split("\n")]


def _parquet_lines(source: SourceFile) -> list[str]:
    import polars as pl

    try:
        frame = pl.read_parquet(b"".join(source.blocks()))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"it cannot be read as Parquet ({error})") from None
    return frame.select(name for name, kind in frame.schema.items() if not kind.is_nested()).write_csv().split("\n")


def _object(number: int, line: str) -> Row:
    try:
        row = json.loads(line, parse_float=Decimal)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, dict):
        raise InputError(f"line {number}: {shown(line)} is not a JSON object")
    return row


def _header(
    lines: list[str], settings: FileOptions, find_fields: FindFields, wanted: str
) -> tuple[int, str, list[str], dict[str, int]]:
    """Its line, the separator, the headings, and each field's column."""
    for number, line in enumerate(lines[:_MAX_TITLE], 1):
        separator = max(",;\t|", key=line.count)
        if fields := find_fields(headings := _cells(line, separator), settings.column):
            return number, separator, headings, fields
    raise InputError(f"no line has the headings of {wanted}; name a column with --column FIELD=HEADING")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _table(lines: list[str], settings: FileOptions, find_fields: FindFields, wanted: str) -> Iterator[tuple[int, Row]]:
    above, separator, headings, fields = _header(lines, settings, find_fields, wanted)
    rows = []
    for number, line in enumerate(lines[above:], above + 1):
        cells = _cells(line, separator)
        if not "".join(cells).strip() or cells == headings:
            continue
        if len(cells) <= max(fields.values()) or "".join(cells[len(headings) :]).strip():
            raise InputError(f"line {number}: it has {len(cells)} cells, and the header has {len(headings)}")
        rows.append((number, {name: text for name, column in fields.items() if (text := cells[column].strip())}))
    return _respelled(rows, settings, separator)


def _respelled(rows: list[tuple[int, Row]], settings: FileOptions, separator: str) -> Iterator[tuple[int, Row]]:
    def first(shows: Callable[[str], str | None], names: Callable[[str], bool]) -> str | None:
        return next(filter(None, (shows(text) for _, row in rows for name, text in row.items() if names(name))), None)

    def is_number(name: str) -> bool:
        return name.partition(" ")[0] in NUMBERS

    order = settings.date_order or first(spelling.order_of, lambda name: name in DATES or name in INSTANTS)
    mark = settings.decimal or first(spelling.mark_of, is_number) or ("." if separator == "," else None)
    for number, row in rows:
        for name, text in list(row.items()):
            try:
                if name in ("index", "symbol", "reason"):
                    row[name] = text[1:] if text.startswith(("'=", "'+", "'-", "'@", "''")) else text
                elif spelling.is_absent(text):
                    del row[name]
                elif is_number(name):
                    row[name] = spelling.read_number(text, mark)
                elif _holds_a_day(name, text):
                    del row[name]
                    row["date" if name == "ts" else name] = spelling.read_date(text, order).isoformat()
                elif name in INSTANTS or name == "date":
                    del row[name]
                    row["ts" if name == "date" else name] = spelling.read_instant(text, order, settings.timezone)
            except ValueError as error:
                raise InputError(f"line {number}: {name} is {shown(text)}: {error}") from None
        yield number, row


def _holds_a_day(name: str, text: str) -> bool:
    """Headings do not tell a day from an instant, so the value decides."""
    return spelling.is_date(text) if name == "ts" else name in DATES and not spelling.has_time(text)
