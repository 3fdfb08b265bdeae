"""The bytes of a snapshot: a versioned header, then JSON and the raw columns that it points to, compressed."""

import zlib
from base64 import b64decode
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
_SPAN = " bytes"  # only a contract's key begins with a space too, and that ends with digits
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
    """`state` may hold bytes anywhere. They follow the JSON, which has their span in their place."""
    parts, ends = [], [0]

    def span(part: bytes | memoryview) -> JsonObject:
        parts.append(part)
        ends.append(ends[-1] + len(part))
        return {_SPAN: ends[-2:]}

    text = orjson.dumps(state, default=span) + b"\n"
    compressor = zstandard.ZstdCompressor(1, write_checksum=True).compressobj(len(text) + ends[-1])
    return b"".join((b"%b%d\n" % (_MAGIC, VERSION), *map(compressor.compress, (text, *parts)), compressor.flush()))


def unpack(snapshot: bytes) -> JsonObject:
    """What was packed, and under `version` the format that it has."""
    header, _, body = snapshot.partition(b"\n")
    version = header.removeprefix(_MAGIC)
    if version == header or not version.isdigit():
        raise InputError("not a Restrike snapshot")
    if int(version) > VERSION:
        raise InputError(f"the snapshot has format {int(version)}, and this release reads up to {VERSION}: upgrade")
    try:
        content = (zlib if int(version) < 3 else zstandard).decompress(body)
        end = content.find(b"\n") if int(version) > 3 else len(content)
        state: JsonObject = orjson.loads(memoryview(content)[:end])
    except (zlib.error, zstandard.ZstdError, orjson.JSONDecodeError) as error:
        raise InputError(f"the snapshot is damaged or cut short ({error})") from None
    if end < len(content):
        _put_back(state, memoryview(content)[end + 1 :])
    return state | {"version": int(version)}


def _put_back(value: Any, columns: memoryview) -> None:
    """Replace each span within a JSON value by its bytes."""
    if type(value) is list and {list, dict}.isdisjoint(map(type, value)):
        return
    for key, item in value.items() if type(value) is dict else enumerate(value):
        if type(item) is dict and _SPAN in item:
            value[key] = columns[slice(*item[_SPAN])]
        elif type(item) in (list, dict):
            _put_back(item, columns)


def dump(value: object) -> Any:
    """A dataclass of dates, decimals, fractions and the like, as JSON values."""
    return adapter(type(value)).dump_python(value, mode="json")


def load(kind: type[T], dumped: Any) -> T:
    value: T = adapter(kind).validate_python(dumped)
    return value


def dump_integers(array: NDArray[np.integer[Any]]) -> bytes:
    return array.astype("<i8", copy=False).tobytes()


def load_integers(dumped: bytes | str) -> NDArray[np.int64]:
    """Up to format 3, the bytes were spelled in base 64."""
    return np.frombuffer(b64decode(dumped) if isinstance(dumped, str) else dumped, "<i8").astype(np.int64)


def dump_column(cells: NDArray[Any]) -> list[Any]:
    """Return a column of whole numbers as its length, its least cell, and the others' distances from that.

    The distances take as few bytes as the largest needs, so a column of equal cells takes none.
    """
    cells = np.ascontiguousarray(cells, np.int64)
    least, most = (int(cells.min()), int(cells.max())) if len(cells) else (0, 0)
    width = np.min_scalar_type(most - least).itemsize if most > least else 0
    return [len(cells), least, width, (cells - least).astype(f"<u{width}").tobytes() if width else None]


def load_column(dumped: list[Any]) -> NDArray[np.int64]:
    size, least, width, data = dumped
    distances = np.frombuffer(data, f"<u{width}") if width else np.zeros(size, np.uint8)
    cells: NDArray[np.int64] = distances.astype(np.int64) + least
    return cells


def adapter(kind: Any) -> TypeAdapter[Any]:
    """Pydantic's reader and writer for a type, built on first use."""
    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(kind)
    return _ADAPTERS[kind]
