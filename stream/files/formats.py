"""Tells a file's format from its first bytes."""

import re
from collections.abc import Iterator
from functools import partial

from engines.model.symbols import Symbols
from stream.files import streams
from stream.files.delimited import read_table
from stream.files.file_options import FileOptions
from stream.files.jsonl import read_json_lines
from stream.files.reader import TableReader
from stream.files.recognise import Unrecognised
from stream.files.sources import SourceFile

_UNPACK = "unpack it first; gzip, zstd and zip are read as they are"
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "it is an old or locked Excel workbook: save it as .xlsx with no password, or as CSV",
    rb"BZh[1-9]|\xfd7zXZ|7z\xbc\xaf|Rar!|.{257}ustar": _UNPACK,
    rb"ARROW1": "it is an Arrow file: save it as Parquet",
    rb"restrike snapshot ": "it is a saved state, which belongs after --state",
    rb"\s*<(!doctype|html)": "it is a web page, as a failed download leaves",
    rb"version https://git-lfs": "it is a Git LFS pointer: fetch the file with git lfs pull",
}


def open_source(source: SourceFile, settings: FileOptions, symbols: Symbols) -> Iterator[TableReader]:
    """Its tables. Each one's jobs must be taken before the next is asked for."""
    start = source.start(4096)
    if start.startswith(b"PAR1"):
        from stream.files.parquet import read_parquet

        yield from read_parquet(source, settings, symbols)
    elif start.startswith(b"PK\x03\x04"):
        from stream.files.workbook import read_workbook

        yield from read_workbook(source, settings, symbols)
    elif re.match(rb"DBN[\x01-\x08]", start):
        from stream.files.vendors.dbn import read_dbn

        yield read_dbn(source.blocks(), settings, symbols)
    else:
        for pattern, cause in _FOREIGN.items():
            if re.match(pattern, start, re.DOTALL | re.IGNORECASE):
                raise Unrecognised(cause)
        encoding = streams.encoding_of(start, settings.encoding)
        reader = _read_text(source, encoding, settings, symbols)
        reader.details[:0] = [encoding.upper()] if encoding != "utf-8" else []
        reader.used |= (
            {"encoding"} if settings.encoding and streams.encoding_of(b"", settings.encoding) == encoding else set()
        )
        yield reader


def _read_text(source: SourceFile, encoding: str, settings: FileOptions, symbols: Symbols) -> TableReader:
    text = partial(_text, source, encoding)
    top = streams.peek(text(), 1 << 16)[0]
    if not top.strip() and not any(block.strip() for block in text()):
        return TableReader("empty", iter(()))
    if top.count(0) > len(top) / 50:
        raise Unrecognised("it is not text, nor a binary format that can be read")
    if re.match(rb"\s*\[\s*\{", top):
        raise Unrecognised("it is one JSON array: write one object to a line, as jq -c '.[]' does")
    if re.match(rb"\s*\{[ \t\r]*\n", top):
        raise Unrecognised("its JSON spans several lines: write one object to a line, as jq -c . does")
    if _looks_like_json_lines(source.name, top):
        return read_json_lines(text, source.stem, settings, symbols, certain=source.must_be_data)
    return read_table(text, source.stem, settings, symbols)


def _looks_like_json_lines(name: str, top: bytes) -> bool:
    if name.lower().endswith((".jsonl", ".ndjson")) and b"{" in top:
        return True
    return bool(re.match(rb"\s*\{", top) or re.search(rb'^\s*\{ *"', top[:4096], re.MULTILINE))


def _text(source: SourceFile, encoding: str) -> Iterator[bytes]:
    return streams.in_utf8(source.blocks(), encoding)
