"""From paths to the files that they hold: in folders, in archives, and under compression."""

import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import NamedTemporaryFile
from typing import IO

from engines.basics.errors import InputError
from stream.base.logs import escaped
from stream.files import streams

MAX_LAYERS = 3  # of compression and archives, one inside another
MAX_MEMBERS = 100_000  # of one archive

_PACKED = (".gz", ".gzip", ".zst", ".zstd", ".zip")
_DATA = (".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".pq", ".dbn", ".xlsx", ".xlsm")
_NO_DATA = re.compile(
    r"[.~].*|__macosx|__pycache__|recording\.json|thumbs\.db|desktop\.ini|makefile"
    r"|(readme|licen[cs]e|notice|changelog)(\.(txt|md|rst))?|(metadata|manifest|condition|symbology)\.json"
    r"|.*\.(md|rst|pdf|html?|docx?|png|jpe?g|gif|svg|py|ipynb|sh|ya?ml|md5|sha256)|.*~",
    re.IGNORECASE,
)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass
class SourceFile:
    """One file, or one member of an archive."""

    label: str  # its path, for messages
    size: int  # before any gzip or zstd is undone
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    named: bool  # the user gave this very file
    path: Path | None = None  # if it is a file of its own
    read: int = 0  # of `size`

    def __post_init__(self) -> None:
        self.label = escaped(self.label)

    @property
    def name(self) -> str:
        """With no folder, and no extension of compression."""
        name = PurePosixPath(self.label)
        while name.suffix.lower() in _PACKED:
            name = name.with_suffix("")
        return name.name

    @property
    def stem(self) -> str:
        return re.sub(r"\.[A-Za-z]{2,7}$", "", self.name)

    @property
    def is_definitions(self) -> bool:
        return self.name.lower().endswith(".toml")

    @property
    def must_be_data(self) -> bool:
        """If not, and it cannot be recognised, it is passed over with a warning."""
        return self.named or (self.name.lower().endswith(_DATA) and self.name != "symbology.csv")

    def blocks(self) -> Iterator[bytes]:
        """Its content, with all compression undone."""
        blocks, size = self._stored(), 0
        for _ in range(MAX_LAYERS + 1):
            start, blocks = streams.peek(blocks, 4)
            if not start.startswith((streams.GZIP, streams.ZSTD, streams.ZSTD_SKIPPABLE)):
                break
            blocks = streams.gunzipped(blocks) if start.startswith(streams.GZIP) else streams.unzstd(blocks)
        else:
            raise InputError(f"it is compressed more than {MAX_LAYERS} times over, which is past the limit")
        for block in blocks:
            size += len(block)
            streams.check_expansion(size, self.read)
            yield block

    def start(self, size: int) -> bytes:
        return streams.peek(self.blocks(), size)[0]

    @contextmanager
    def as_file(self, magic: bytes) -> Iterator[Path]:
        """For libraries that seek: the file itself if it starts with `magic`, and else an unpacked copy."""
        if self.path and next(self._stored()).startswith(magic):
            yield self.path
            return
        with NamedTemporaryFile(prefix="restrike-") as copy:
            copy.writelines(self.blocks())
            copy.flush()
            yield Path(copy.name)

    def _stored(self) -> Iterator[bytes]:
        done = 0
        try:
            with self.open() as file:
                while block := file.read(streams.BLOCK):
                    done += len(block)
                    self.read = done
                    yield block
        except OSError as error:
            raise InputError(error.strerror or str(error)) from None
        except _ZIP_FAULTS as error:
            raise InputError(f"it cannot be unpacked ({error})") from None


def find_sources(paths: Sequence[Path], stack: ExitStack) -> list[SourceFile]:
    """In the order of the paths, and by name within a folder or an archive. Each file counts once."""
    sources, seen = list[SourceFile](), set[Path]()
    for given in paths:
        try:
            for path in _walk(given, seen):
                sources += _members(file_source(path, stack, named=path == given), stack)
        except OSError as error:
            raise InputError(f"{error.filename or given}: {error.strerror}") from None
    return sources


def file_source(path: Path, stack: ExitStack, *, named: bool = True) -> SourceFile:
    label = str(path)
    try:
        with path.open("rb") as file:
            if not path.is_file():  # a pipe can be read only once
                copy = stack.enter_context(NamedTemporaryFile(prefix="restrike-"))  # noqa: SIM115
                shutil.copyfileobj(file, copy)
                copy.flush()
                path = Path(copy.name)
    except OSError as error:
        raise InputError(f"{label}: {error.strerror}") from None
    return SourceFile(label, path.stat().st_size, lambda: path.open("rb", 0), named, path)


def _walk(path: Path, seen: set[Path]) -> Iterator[Path]:
    if (real := Path(os.path.realpath(path))) in seen:
        return
    seen.add(real)
    if not path.is_dir():
        yield path
        return
    for name in _naturally(child.name for child in path.iterdir() if not _NO_DATA.fullmatch(child.name)):
        if (child := path / name).is_file() or child.is_dir() or not child.exists():
            yield from _walk(child, seen)


def _members(source: SourceFile, stack: ExitStack, depth: int = 1) -> list[SourceFile]:
    """An archive's files. Anything else, a workbook included, stands for itself."""
    with source.open() as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [source]
    try:
        path = stack.enter_context(source.as_file(b"PK"))
        with zipfile.ZipFile(path) as archive:
            entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        streams.check_expansion(sum(entry.file_size for entry in entries.values()), source.size)
        if depth > MAX_LAYERS or len(entries) > MAX_MEMBERS:
            raise InputError(f"the limit is {MAX_MEMBERS:,} files in an archive, and archives {MAX_LAYERS} deep")
    except _ZIP_FAULTS:
        raise InputError(f"{source.label}: the archive is truncated or damaged") from None
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None
    if "[Content_Types].xml" in entries or "mimetype" in entries:
        return [source]
    names = _naturally(name for name in entries if not any(map(_NO_DATA.fullmatch, name.split("/"))))
    named, reader = source.named and len(names) == 1, _Archive(path, keep=stack if len(names) > 100 else None)
    try:
        members = [
            SourceFile(f"{source.label}/{n}", entries[n].file_size, partial(reader.open, n), named) for n in names
        ]
        return [inner for member in members for inner in _members(member, stack, depth + 1)]
    except _ZIP_FAULTS as error:
        raise InputError(f"{source.label}: it cannot be unpacked ({error})") from None


class _Archive:
    """A large archive stays open, since opening it takes long. Small ones do not, since there may be thousands."""

    def __init__(self, path: Path, keep: ExitStack | None) -> None:
        self._path, self._kept = path, keep.enter_context(zipfile.ZipFile(path)) if keep else None

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with ExitStack() as stack, (self._kept or stack.enter_context(zipfile.ZipFile(self._path))).open(name) as file:
            yield file


def _naturally(names: Iterable[str]) -> list[str]:
    """With part-2 before part-10."""
    return sorted(names, key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name))
