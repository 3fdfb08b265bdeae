"""The bytes of a snapshot: a versioned header, then compressed JSON."""

import zlib
from base64 import b64decode, b64encode
from fractions import Fraction
from typing import Annotated, Any, TypeVar

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from engines.basics.errors import InputError

VERSION = 4
_MAGIC = b"restrike snapshot "
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}

JsonObject = dict[str, Any]  # fit for JSON
T = TypeVar("T")

# Stored in hexadecimal, since Python refuses to print a very long integer in decimal.
Exact = Annotated[
    Fraction,
    PlainValidator(lambda text: Fraction(*(int(part, 16) for part in text.split("/")))),
    PlainSerializer(lambda value: f"{value.numerator:x}/{value.denominator:x}"),
]


def pack(state: JsonObject) -> bytes:
    return b"%b%d\n%b" % (
        _MAGIC,
        VERSION,
        zstandard.ZstdCompressor(1, write_checksum=True).compress(orjson.dumps(state)),
    )


def unpack(snapshot: bytes) -> JsonObject:
    """What was packed, and under `version` the format that it has."""
    header, _, body = snapshot.partition(b"\n")
    version = header.removeprefix(_MAGIC)
    if version == header or not version.isdigit():
        raise InputError("not a Restrike snapshot")
    if int(version) > VERSION:
        raise InputError(f"the snapshot has format {int(version)}, and this release reads up to {VERSION}: upgrade")
    try:
        state: JsonObject = orjson.loads((zlib if int(version) < 3 else zstandard).decompress(body))
    except (zlib.error, zstandard.ZstdError, orjson.JSONDecodeError) as error:
        raise InputError(f"the snapshot is damaged or cut short ({error})") from None
    return state | {"version": int(version)}


def dump(value: object) -> Any:
    """A dataclass of dates, decimals, fractions and the like, as JSON values."""
    return adapter(type(value)).dump_python(value, mode="json")


def load(kind: type[T], dumped: Any) -> T:
    value: T = adapter(kind).validate_python(dumped)
    return value


def dump_integers(array: NDArray[np.integer[Any]]) -> str:
    return b64encode(array.astype("<i8").tobytes()).decode()


def load_integers(text: str) -> NDArray[np.int64]:
    return np.frombuffer(b64decode(text), "<i8").astype(np.int64)


def dump_column(cells: NDArray[Any]) -> list[Any]:
    """Return a column of whole numbers as its length, its least cell, and the others' distances from that.

    The distances take as few bytes as the largest needs, so a column of equal cells takes none.
    """
    cells = np.ascontiguousarray(cells, np.int64)
    least, most = (int(cells.min()), int(cells.max())) if len(cells) else (0, 0)
    width = np.min_scalar_type(most - least).itemsize if most > least else 0
    return [len(cells), least, width, b64encode((cells - least).astype(f"<u{width}").data).decode() if width else ""]


def load_column(dumped: list[Any]) -> NDArray[np.int64]:
    size, least, width, text = dumped
    distances = np.frombuffer(b64decode(text), f"<u{width}") if width else np.zeros(size, np.uint8)
    cells: NDArray[np.int64] = distances.astype(np.int64) + least
    return cells


def adapter(kind: Any) -> TypeAdapter[Any]:
    """Pydantic's reader and writer for a type, built on first use."""
    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(kind)
    return _ADAPTERS[kind]
