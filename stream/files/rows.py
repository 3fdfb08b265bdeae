"""Reads a table of corrections or published levels, which are no events, as rows under our field names."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import cast

from engines.basics.errors import InputError, shown
from engines.model.symbols import Symbols
from stream.files import ReadOptions, streams
from stream.files.file_options import FileOptions, OptionResolver, Sought
from stream.files.formats import open_source
from stream.files.layout import Note, Row
from stream.files.sources import SourceFile, find_sources


def read_rows(path: Path, options: ReadOptions, sought: Sought) -> Iterator[tuple[str, Row]]:
    """Each row with its place. Values are in the documented spelling."""
    with ExitStack() as stack:
        sources = find_sources([path], stack)
        resolver = OptionResolver(options, [source.label for source in sources], check=False)
        for source in sources:
            settings = replace(resolver.settings(source.label), sought=sought)
            try:
                yield from (_objects if _holds_objects(source, settings) else _tables)(source, settings)
            except InputError as error:
                raise InputError(f"{source.label}: {error}") from None


def _tables(source: SourceFile, settings: FileOptions) -> Iterator[tuple[str, Row]]:
    for reader in open_source(source, settings, Symbols()):
        first, footer = reader.first_line, None
        for chunk in (job() for job in reader.jobs):
            for line, item in sorted([*chunk.events, *chunk.rejects], key=lambda lined: lined[0]):
                if isinstance(item, Note):
                    footer = footer or InputError(f"line {first + line}: {item}")
                elif footer or isinstance(item, InputError):
                    raise footer or InputError(f"line {first + line}: {item}")
                else:
                    yield f"{reader.label(source.label)}, line {first + line}", _by_value(cast(Row, item))
            first += chunk.line_count


def _by_value(row: Row) -> Row:
    """Headings do not tell a day from an instant, so the value decides."""
    times = [row.pop(name) for name in ("date", "ts") if name in row]
    row |= {"date" if isinstance(time, date) else "ts": str(time) for time in times if time}
    return {name: value for name, value in row.items() if value != ""}


def _text(source: SourceFile, settings: FileOptions) -> Iterator[bytes]:
    return streams.in_utf8(source.blocks(), streams.encoding_of(source.start(4096), settings.encoding))


def _holds_objects(source: SourceFile, settings: FileOptions) -> bool:
    is_binary = source.start(4).startswith((b"PAR1", b"PK"))
    return not is_binary and streams.peek(_text(source, settings), 4096)[0].lstrip().startswith(b"{")


def _objects(source: SourceFile, settings: FileOptions) -> Iterator[tuple[str, Row]]:
    """They are ours, so their keys and spellings stand."""
    lines = streams.as_text(b"".join(_text(source, settings)))[0].split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            row = json.loads(line.removeprefix("\ufeff"), parse_float=Decimal)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise InputError(f"line {number}: {shown(line)} is not a JSON object")
        yield f"{source.label}, line {number}", row
