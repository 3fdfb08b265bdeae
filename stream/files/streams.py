"""Streams of bytes: unpacked, put into UTF-8, and cut at the ends of lines. Each is an iterator of blocks."""

import codecs
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from engines.basics.errors import InputError
from stream.codec.scan import LONGEST_QUOTED, PADDING

BLOCK = 1 << 20
MAX_LINE = BLOCK
MAX_EXPANSION = 250  # market data packs about tenfold
FREE_EXPANSION = 100 << 20  # up to this size, any ratio will do

GZIP, ZSTD, ZSTD_SKIPPABLE = b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8")),
)
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(0x80, 0xA0)}
GUESSED = "it is not UTF-8, and its labels are read as Windows-1252; if that is wrong, use --encoding"


class LongLine(InputError):
    def __init__(self) -> None:
        super().__init__(f"the line is longer than the limit of {MAX_LINE:,} bytes")


def peek(blocks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first bytes, and the whole stream."""
    blocks, taken = iter(blocks), list[bytes]()
    while sum(map(len, taken)) < size and (block := next(blocks, None)) is not None:
        taken.append(block)
    return b"".join(block[:size] for block in taken)[:size], chain(taken, blocks)


def after(blocks: Iterable[bytes], count: int) -> Iterator[bytes]:
    """The stream without its first `count` bytes."""
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(count - len(block), 0)


def gunzipped(blocks: Iterable[bytes]) -> Iterator[bytes]:
    return _inflated(blocks, lambda: zlib.decompressobj(31), 1 << 15, zlib.error)


def unzstd(blocks: Iterable[bytes]) -> Iterator[bytes]:
    import zstandard

    return _inflated(blocks, zstandard.ZstdDecompressor().decompressobj, 1 << 11, zstandard.ZstdError)


def check_expansion(size: int, packed: int) -> None:
    if size > max(FREE_EXPANSION, packed * MAX_EXPANSION):
        raise InputError(
            f"it expands more than {MAX_EXPANSION} times, which is past the limit; if it is sound, unpack it"
        )


def encoding_of(start: bytes, given: str | None) -> str:
    """A byte-order mark, or the zero bytes of UTF-16, override the `given` encoding."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    for name, zeros, letters in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if zeros.count(0) > len(zeros) * 0.7 and not letters.count(0):
            return name
    return codecs.lookup(given or "utf-8").name


def in_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """With no byte-order mark, and with a line feed at each line's end."""
    if encoding != "utf-8":
        blocks = _transcoded(blocks, encoding)
    start, blocks = peek(regrouped(blocks), 1 << 16)
    if start.startswith(codecs.BOM_UTF8):
        blocks = chain([next(blocks)[len(codecs.BOM_UTF8) :]], blocks)
    if start.count(b"\r") > 2 * start.count(b"\n"):
        blocks = (block.replace(b"\r", b"\n") for block in blocks)
    return blocks


def as_text(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess. Different bytes never give the same text."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(_WINDOWS), True


def whole_lines(blocks: Iterable[bytes], *, quoted: bool = False) -> Iterator[tuple[bytes, bool]]:
    """Lines in bulk, padded for a scanner, and whether the last of them was ended. Blocks are BLOCK bytes at most."""
    rest = b""
    for block in blocks:
        end = _outside_quotes(rest, block) if quoted else block.rfind(b"\n") + 1
        if len(rest) + (block.find(b"\n") if end else len(block)) > MAX_LINE:
            raise LongLine
        if end:
            yield b"".join((rest, memoryview(block)[:end], PADDING)), True
        rest = block[end:] if end else rest + block
    if rest:
        yield b"".join((rest.removesuffix(b"\n"), b"\n", PADDING)), rest.endswith(b"\n")


def _outside_quotes(rest: bytes, block: bytes) -> int:
    """The end of the last line that is not in the middle of a quoted cell."""
    last = end = block.rfind(b"\n") + 1
    floor = max(last - 2 * LONGEST_QUOTED, 0)
    if block.find(b'"', floor, last) < 0:
        return last
    quotes = rest.count(b'"') + block.count(b'"', 0, last)
    while quotes % 2 and end > floor:
        start = block.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - block.count(b'"', start, end), start
    return last if quotes % 2 else end


def regrouped(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of BLOCK bytes, but for the last."""
    parts, size = list[bytes](), 0
    for block in blocks:
        parts.append(block)
        size += len(block)
        if size >= BLOCK:
            joined, full = b"".join(parts), size - size % BLOCK
            yield from (joined[start : start + BLOCK] for start in range(0, full, BLOCK))
            parts, size = [joined[full:]] if size > full else [], size - full
    if size:
        yield b"".join(parts)


def _transcoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        yield from (text.encode() for text in codecs.iterdecode(blocks, encoding))
    except UnicodeError as error:
        raise InputError(f"it is cut short, or not in {encoding} (see --encoding): {error}") from None


def _inflated(blocks: Iterable[bytes], start: Callable[[], Any], step: int, fault: type[Exception]) -> Iterator[bytes]:
    """Decompress in small steps, to bound memory. The libraries' file objects are slower, or miss a truncation."""
    frame = None
    for block in blocks:
        for at in range(0, len(block), step):
            data = block[at : at + step]
            while data := data if frame else data.lstrip(b"\0"):
                frame = frame or start()
                try:
                    yield frame.decompress(data)
                except fault as error:
                    raise InputError(f"the compressed data is damaged ({error})") from None
                frame, data = (None, frame.unused_data) if frame.eof else (frame, b"")
    if frame:
        raise InputError("the file is truncated: its compressed data ends too early")
