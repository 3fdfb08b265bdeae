"""Many dataclasses of one kind as a list for each field, fit for JSON. Thousands are saved in milliseconds."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import repeat
from operator import attrgetter
from types import GenericAlias
from typing import Any, get_args, get_type_hints

from pydantic import TypeAdapter

from engines.basics.stored import JsonObject, adapter

_PLAIN = (int, bool, str, int | None, str | None)


def dump(kind: Any, values: Sequence[object]) -> JsonObject:
    """A field with `stored=False` in its metadata is left out, and is None when it is loaded."""
    present = [value for value in values if value is not None]
    columns: JsonObject = {
        "absent": [n for n, value in enumerate(values) if value is None] if len(present) < len(values) else []
    }
    stored = _stored_fields(kind)
    by_field = zip(*map(attrgetter(*stored), present), strict=True) if present else [()] * len(stored)
    for (name, (hint, inner)), column in zip(stored.items(), by_field, strict=True):
        if inner:
            columns[name] = dump(inner, column)
        elif _orjson_writes(hint):
            columns[name] = column
        elif hint is Decimal:
            columns[name] = list(map(str, column))
        else:  # many share one object
            ids = list(map(id, column))
            distinct = dict(zip(ids, column, strict=True))
            dumped = _list_adapter(hint).dump_python([*distinct.values()], mode="json")
            columns[name] = list(map(dict(zip(distinct, dumped, strict=True)).__getitem__, ids))
    return columns


def load(kind: Any, columns: JsonObject) -> list[Any]:
    stored = _stored_fields(kind)
    arguments = (
        _column(columns[each.name], *stored[each.name]) if each.name in stored else repeat(None)
        for each in fields(kind)
    )
    present, absent = list(map(kind, *arguments)), set(columns["absent"])
    rest = iter(present)
    return [None if n in absent else next(rest) for n in range(len(present) + len(absent))] if absent else present


def _column(column: Any, hint: Any, inner: type | None) -> Any:
    if inner:
        return load(inner, column)
    if hint in _PLAIN:
        return column
    reader = _list_adapter(hint)
    try:
        texts = list(set(column))  # what is written as text does not change, so equal ones may be one object
    except TypeError:
        return reader.validate_python(list(column))
    return list(map(dict(zip(texts, reader.validate_python(texts), strict=True)).__getitem__, column))


@cache
def _stored_fields(kind: Any) -> dict[str, tuple[Any, type | None]]:
    """Each one's type, and the dataclass that it holds, if so."""
    hints, found = get_type_hints(kind, include_extras=True), dict[str, tuple[Any, Any]]()
    for each in fields(kind):
        hint = hints[each.name]
        options = get_args(hint) if type(None) in get_args(hint) else (hint,)
        if each.metadata.get("stored", True):
            found[each.name] = hint, next((option for option in options if is_dataclass(option)), None)
    return found


def _orjson_writes(hint: Any) -> bool:
    return hint not in (Decimal, Fraction) and not is_dataclass(hint) and all(map(_orjson_writes, get_args(hint)))


def _list_adapter(hint: Any) -> TypeAdapter[Any]:
    return adapter(GenericAlias(list, hint))
