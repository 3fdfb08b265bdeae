"""The codecs of record batches. Unpacking has a limit, since a few kilobytes can hold gigabytes."""

import struct
import threading
from collections.abc import Callable
from functools import lru_cache

import cramjam
import numpy as np
from aiokafka import codec

from stream.base.arrays import Bytes

MAX_UNPACKED = 32 << 20  # bytes of one batch
CODECS = ("none", "gzip", "snappy", "lz4", "zstd")  # by their number in a batch's attributes

_ENCODERS: dict[str, Callable[[bytes], bytes]] = {
    "gzip": lambda body: codec.gzip_encode(body, 1),
    "snappy": codec.snappy_encode,
    "lz4": lambda body: codec.lz4_encode(body, 1),
    "zstd": lambda body: codec.zstd_encode(body, 1),
}
_XERIAL, _XERIAL_HEADER = b"\x82SNAPPY\x00", 16  # Java's framing of snappy
_BLOCK_LENGTH = struct.Struct(">I")


def compressed(body: bytes, name: str) -> bytes:
    return body if name == "none" else _ENCODERS[name](body)


def unpacked(body: memoryview, number: int) -> bytes:
    """Raises ValueError."""
    if number >= len(CODECS):
        raise ValueError(f"its compression has the unknown number {number}")
    name, room = CODECS[number], _room(threading.get_ident())
    try:
        size = _snappy(body, room.data) if name == "snappy" else getattr(cramjam, name).decompress_into(body, room)
    except (cramjam.DecompressionError, struct.error):
        raise ValueError(
            f"its {name} data is damaged, or is over the limit of {MAX_UNPACKED >> 20} MiB unpacked"
        ) from None
    return room[:size].tobytes()


@lru_cache(maxsize=4)
def _room(thread: int) -> Bytes:
    """One for each thread that reads, since mapping it anew takes longer than unpacking a small batch."""
    return np.empty(MAX_UNPACKED, np.uint8)  # only the pages that are written take memory


def _snappy(body: memoryview, room: memoryview) -> int:
    if body[: len(_XERIAL)] != _XERIAL:
        return int(cramjam.snappy.decompress_raw_into(body, room))
    at, size = _XERIAL_HEADER, 0
    while at < len(body):
        start = at + _BLOCK_LENGTH.size
        at = start + _BLOCK_LENGTH.unpack_from(body, at)[0]
        size += cramjam.snappy.decompress_raw_into(body[start:at], room[size:])
    return size
