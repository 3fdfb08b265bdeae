"""Reads definitions from TOML, and holds the built-in ones."""

import re
import tomllib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from importlib.resources import files
from operator import itemgetter
from typing import Any

import orjson
from pydantic import ValidationError

from engines.basics.decimals import standard_decimals
from engines.basics.errors import InputError, describe, shown
from engines.basics.stored import JsonObject
from engines.basics.times import parse_date
from engines.catalog.methods import METHODS, terms_of
from engines.model.symbols import Aliases
from engines.model.terms import OWN_KEYS, Definition, Terms

VERSION = 1
MAX_INDICES = 1_000_000

Definitions = Sequence[Definition[Terms]]


@standard_decimals
def parse_definitions(text: str, source: str = "definitions") -> list[Definition[Terms]]:
    """The indices of one TOML document. `source` names it in errors."""
    try:
        document = tomllib.loads(text.removeprefix("\ufeff"), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {error}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply") from None
    except (ValueError, ArithmeticError):  # Python will not read it, and does not say where it stands
        raise InputError(f"{source}: {_overlong(text)} is too large") from None
    return from_tables(document, source)


@standard_decimals
def from_tables(document: Mapping[str, Any], source: str) -> list[Definition[Terms]]:
    """The same from a parsed document."""
    if unknown := sorted(set(document) - {"version", "family", "index"}):
        raise InputError(f"{source}: unknown key {unknown[0]}; keys belong under [family] or [[index]]")
    if document.get("version", VERSION) != VERSION:
        raise InputError(f"{source}: version is {shown(document['version'])}, and this release reads {VERSION}")
    family, tables = document.get("family", {}), document.get("index")
    if not isinstance(family, dict):
        raise InputError(f"{source}: family should be one [family] table")
    if not tables or not _are_tables(tables):
        raise InputError(f"{source}: each index needs an [[index]] table, with double brackets")
    if len(tables) > MAX_INDICES:
        raise InputError(f"{source}: more than {MAX_INDICES:,} indices")
    definitions: dict[str, Definition[Terms]] = {}
    for position, table in enumerate(tables, 1):
        try:
            definition = _definition(family, table, source)
            if definitions.setdefault(definition.id, definition) is not definition:
                raise ValueError("this id is defined twice")
        except ValueError as error:
            raise InputError(f"{source}: index {shown(table.get('id', position))}: {error}") from None
    return list(definitions.values())


def from_index_tables(tables: object, source: str) -> list[Definition[Terms]]:
    """Return the definitions in a list of `[[index]]` tables, which may be empty."""
    return from_tables({"index": tables}, source) if tables else []


def definitions_in(state: JsonObject) -> Definitions:
    """The definitions that an unpacked snapshot was taken with."""
    return from_index_tables(tables_in(state), "the saved state")


def tables_in(state: JsonObject) -> list[JsonObject]:
    """Return the definitions in an unpacked snapshot of any format, as unparsed `[[index]]` tables."""
    if state["version"] <= 3:
        return orjson.loads(state["definitions"]) if state["version"] == 3 else state["definitions"]  # type: ignore[no-any-return]
    tables = []
    for part in map(orjson.loads, state["definitions"]):
        for number, *values in zip(part["shape"], *(part[key] for key in OWN_KEYS), strict=True):
            shape = part["shapes"][number]
            tables.append(shape | {key: value for key, value in zip(OWN_KEYS, values, strict=True) if key in shape})
    return sorted(tables, key=lambda table: table["id"])


def tables_of(definitions: Iterable[Definition[Terms]]) -> bytes:
    """As a JSON array."""
    return b"[%b]" % b",".join(definition.json() for definition in definitions)


def packed(definitions: Definitions) -> str:
    """Return definitions as the JSON that a snapshot holds.

    Definitions that differ only in their `OWN_KEYS` share one table, so that a large book stays small.
    """
    numbers, shapes, column = dict[Hashable, int](), list[JsonObject](), []
    for definition in definitions:
        shape: Hashable = definition.shapes
        if definition.amendments:
            own = [[vars(terms).get(key) for key in OWN_KEYS] for terms in definition.versions()]
            days = tuple(day for day, _ in definition.amendments)
            shape = shape, days, definition.id if own.count(own[0]) < len(own) else None
        column.append(number := numbers.setdefault(shape, len(numbers)))
        if number == len(shapes):
            shapes.append(definition.table())
    values = [tuple(map(vars(definition.terms).get, OWN_KEYS)) for definition in definitions]
    own_keys = {key: list(map(itemgetter(place), values)) for place, key in enumerate(OWN_KEYS)}
    return orjson.dumps({"shapes": shapes, "shape": column, **own_keys}).decode()


@cache
def built_in() -> tuple[Definition[Terms], ...]:
    """The indices of the five guidelines."""
    documents = sorted((path for path in (files("engines.catalog") / "builtin").iterdir()), key=lambda path: path.name)
    return tuple(
        definition
        for path in documents
        if path.name.endswith(".toml")
        for definition in parse_definitions(path.read_text("utf-8"), f"built-in {path.name}")
    )


def combine(own: Iterable[Definition[Terms]], globs: Sequence[str] = ()) -> list[Definition[Terms]]:
    """The built-in indices and the user's own, which replace those of the same id; cut down to `globs`, if any."""
    added: dict[str, Definition[Terms]] = {}
    for definition in own:
        other = added.setdefault(definition.id, definition)
        if (other.terms, other.amendments) != (definition.terms, definition.amendments):
            raise InputError(f"{definition.source}: index {definition.id} is defined otherwise in {other.source}")
    known = {definition.id: definition for definition in built_in()} | added
    if len(known) > MAX_INDICES:
        raise InputError(f"more than {MAX_INDICES:,} indices")
    chosen = set() if globs else set(known)
    for glob in globs:
        matches = [glob] if glob in known else [name for name in known if fnmatchcase(name, glob)]
        if not matches:
            raise InputError(f"no index matches {shown(glob)}{_suggestion(glob, known)}")
        chosen.update(matches)
    return [known[name] for name in sorted(chosen)]


def aliases_of(definitions: Definitions) -> Aliases:
    versions = [terms for definition in definitions for terms in definition.versions()]
    return Aliases.of((terms.stock for terms in versions), (terms.contract_root for terms in versions))


def _definition(family: dict[str, Any], table: dict[str, Any], source: str) -> Definition[Terms]:
    keys = {key: value for key, value in (family | table).items() if key != "amendment"}
    method = keys.get("method")
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method is {shown(method) if method else 'missing'}: should be one of {', '.join(METHODS)}")
    kind = terms_of(method)
    first, amended = _terms(kind, keys), {}
    for day, changes in sorted((*_amendments(family), *_amendments(table)), key=lambda amendment: amendment[0]):
        try:
            if permanent := sorted(kind.permanent.intersection(changes)):
                raise ValueError(f"{permanent[0]} cannot be amended")
            keys = kind.amended(keys, changes)
            amended[day] = _terms(kind, keys)
        except ValueError as error:
            raise ValueError(f"amendment from {day}: {error}") from None
    return Definition(first, tuple(amended.items()), source)


def _amendments(table: dict[str, Any]) -> Iterable[tuple[date, dict[str, Any]]]:
    amendments = table.get("amendment", [])
    if not _are_tables(amendments):
        raise ValueError("each amendment needs its own table, with double brackets")
    for amendment in amendments:
        try:
            day = parse_date(amendment.get("from"))
        except ValueError as error:
            raise ValueError(f"an amendment's from is {shown(amendment.get('from', 'missing'))}: {error}") from None
        yield day, {key: value for key, value in amendment.items() if key != "from"}


def _terms(kind: type[Terms], keys: dict[str, Any]) -> Terms:
    if unknown := sorted(keys.keys() - kind.model_fields.keys()):
        raise ValueError(f"unknown key {unknown[0]}{_suggestion(unknown[0], kind.model_fields)}")
    try:
        terms = kind.model_validate(keys)
    except ValidationError as error:
        raise ValueError(describe(error)) from None
    # In a large book, each index's own copies of these would be half of its memory.
    vars(terms).update({key: _decimal(str(value)) for key in keys if type(value := vars(terms)[key]) is Decimal})
    object.__setattr__(terms, "__pydantic_fields_set__", _shared(frozenset(terms.model_fields_set)))
    return terms


_decimal = lru_cache(maxsize=1024)(Decimal)


@lru_cache(maxsize=256)
def _shared(keys: frozenset[str]) -> set[str]:
    return set(keys)


def _overlong(text: str) -> str:
    """Names the line with the longest run of digits."""
    start = max(re.finditer(r"[0-9_]+", text), key=lambda digits: len(digits[0])).start()
    *before, line = text[:start].split("\n")
    return f"line {len(before) + 1}: the number for {shown(line.partition('=')[0].strip())}"


def _are_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _suggestion(word: str, words: Iterable[str]) -> str:
    return "".join(f" (did you mean {near}?)" for near in get_close_matches(word, list(words), 1))
