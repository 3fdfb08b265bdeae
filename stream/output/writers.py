"""Writes outputs to a file or a pipe. A file appears whole or not at all."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from engines.basics.errors import InputError
from engines.basics.numbers import from_billionths, trimmed
from engines.basics.times import rfc3339
from engines.model.messages import Output, to_json
from stream.codec.encode import JSON_LINES, Encoder, LineFormat
from stream.output.csv import CSV, HEADER

Write = Callable[[Output], None]


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends well."""
    path = path.resolve()
    if path.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    if path.exists() and not path.is_file():  # a device or a named pipe cannot be replaced
        with path.open("wb") as file:
            yield file
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        opened = partial.open("wb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with opened as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def refuse_overlap(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Output is valid input, so a second run would start from the first one's last fixing and then overwrite it."""
    for output in outputs:
        if output.is_file() and any(output.resolve().is_relative_to(path.resolve()) for path in inputs):
            raise InputError(f"{output}: it is among the input and would be overwritten; remove it or write elsewhere")


@contextmanager
def file_writer(path: Path) -> Iterator[Write]:
    """The format follows from the name."""
    suffix = path.suffix.lower()
    if suffix not in (".jsonl", ".csv", ".parquet"):
        raise InputError(f"{path}: the name of an output file ends in .jsonl, .csv or .parquet")
    with whole_file(path) as file:
        if suffix == ".csv":
            file.write(HEADER)
        line_format = CSV if suffix == ".csv" else JSON_LINES
        with _parquet_writer(file) if suffix == ".parquet" else line_writer(file, line_format) as write:
            yield write


@contextmanager
def line_writer(file: BinaryIO, line_format: LineFormat = JSON_LINES) -> Iterator[Write]:
    """Writes one output on another thread while the next is calculated and encoded."""
    encoder = Encoder(line_format)
    pending: Future[int] | None = None

    def write(output: Output) -> None:
        nonlocal pending
        if len(output):
            text = encoder.encode(output).text
            if pending:
                pending.result()
            pending = thread.submit(file.write, text.data)

    with ThreadPoolExecutor(1) as thread:
        yield write
        if pending:
            pending.result()
    file.flush()


@contextmanager
def dropped_writer(path: Path) -> Iterator[Write]:
    """Each tick that a guard dropped, as an event with the guard's name."""

    def write(output: Output) -> None:
        for tick in output.dropped:
            prices = {"price": tick.price, "bid": tick.bid, "ask": tick.ask}
            given = {key: trimmed(from_billionths(price)) for key, price in prices.items() if price}
            file.write(to_json({"ts": rfc3339(tick.ts), "symbol": tick.symbol, **given, "guard": tick.guard}) + b"\n")

    with whole_file(path) as file:
        yield write


@contextmanager
def _parquet_writer(file: BinaryIO) -> Iterator[Write]:
    """polars cannot append to a Parquet file, so parts go to disk first and memory stays bounded."""
    import polars as pl

    from stream.output.frames import Framer

    parts: list[Path] = []

    def save_part(frame: pl.DataFrame) -> None:
        parts.append(Path(folder, f"{len(parts)}.parquet"))
        frame.write_parquet(parts[-1], compression="lz4")

    with TemporaryDirectory() as folder:
        framer = Framer(save_part)
        yield framer.add
        framer.flush()
        pl.scan_parquet(parts, glob=False).sink_parquet(file)
