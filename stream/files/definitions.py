"""Definitions files, however they were saved."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from engines.basics.errors import InputError
from engines.catalog.definitions import parse_definitions
from engines.model.terms import Definition, Terms
from stream.codec.chunk import composed
from stream.files import streams
from stream.files.sources import SourceFile, file_source

MAX_SIZE = 256 << 20


def read_definitions(paths: Sequence[Path]) -> list[Definition[Terms]]:
    with ExitStack() as stack:
        return [definition for path in paths for definition in read_toml(file_source(path, stack), None, [])]


def read_toml(source: SourceFile, encoding: str | None, warnings: list[str]) -> list[Definition[Terms]]:
    try:
        blocks = streams.in_utf8(source.blocks(), streams.encoding_of(source.start(4096), encoding))
        data = streams.peek(blocks, MAX_SIZE + 1)[0]
        if len(data) > MAX_SIZE:
            raise InputError(f"it is larger than the limit of {MAX_SIZE >> 20} MB")
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None
    text, guessed = streams.as_text(data)
    definitions = parse_definitions(composed(text).replace("\u00a0", " "), source.label)
    # A wrong guess does no harm in a comment, and little in a name.
    for definition in definitions if guessed else ():
        for terms in definition.versions():
            if garbled := [key for key, value in terms if key != "name" and not str(value).isascii()]:
                raise InputError(
                    f"{source.label}: the {garbled[0]} of an index is not UTF-8: save the file as UTF-8, or give its "
                    "encoding with --encoding, such as cp1252"
                )
    if guessed and not all((definition.terms.name or "").isascii() for definition in definitions):
        warnings.append(f"{source.label}: {streams.GUESSED}")
    return definitions
