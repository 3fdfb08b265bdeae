"""JSON Schemas of events and messages. Both allow other fields, as readers of either must."""

import dataclasses
from typing import Any, Literal, get_args, get_origin, get_type_hints

from engines.model.events import MAX_NAME
from engines.model.messages import DOUBTS, STATUSES
from engines.model.rows import DATED_TYPES, FIELDS_OF, TELLING_FIELDS
from stream.files.headings import DATES, INSTANTS, NUMBERS

Schema = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_TEXT, _NUMBER, _COUNT = {"type": "string"}, {"type": "number"}, {"type": "integer", "minimum": 0}
_DATE = {"type": "string", "format": "date"}
_TIME = {"type": "string", "format": "date-time"}

# By type: the fields that a message always has, and those that it may have.
_MESSAGES = {
    "correction": ("changes reason restatement author", ""),
    "suspended": ("author reason", ""),
    "resumed": ("author reason", ""),
    "restrike_start": ("n price reference until", "at dividend"),
    "restrike_end": ("n price level", "at"),
    "level": ("level status", "price"),
    "fixing": (
        "date level flags rev",
        "doubts reason restatement carry symbol close reference rate days dividend restrikes split_due",
    ),
    "reverse_split": ("date factor level", ""),
    "terminated": ("date reason", ""),
    "composition": ("date effective symbols weights", ""),
}


def _array(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _or_null(schema: Schema) -> Schema:
    return schema | {"type": [schema["type"], "null"]}


_MESSAGE_FIELDS: dict[str, Schema] = {
    **dict.fromkeys(("index", "symbol", "reason"), _TEXT),
    **dict.fromkeys(("author", "restatement"), _or_null(_TEXT)),
    **dict.fromkeys(("ts", "until", "at"), _TIME),
    **dict.fromkeys(("date", "effective"), _DATE),
    **dict.fromkeys(("seq", "n", "rev", "days", "restrikes"), _COUNT),
    **dict.fromkeys(("level", "price", "carry", "factor", "dividend"), _NUMBER),
    **dict.fromkeys(("close", "reference", "rate"), _or_null(_NUMBER)),
    "split_due": _or_null(_DATE),
    "status": {"enum": list(STATUSES)},
    "flags": _array(_TEXT),
    "doubts": _array({"enum": list(DOUBTS)}),
    "symbols": _array(_TEXT),
    "weights": _array(_NUMBER),
    "changes": _array({"type": "object", "required": ["type", "date", "old", "new"]}),
}


def message_schema() -> Schema:
    def of_type(kind: str, always: str, perhaps: str) -> Schema:
        fields = {name: _MESSAGE_FIELDS[name] for name in (*always.split(), *perhaps.split())}
        return {
            "if": {"properties": {"type": {"const": kind}}},
            "then": {"required": always.split(), "properties": fields},
        }

    common = {"type": _TEXT} | {name: _MESSAGE_FIELDS[name] for name in ("index", "ts", "seq")}
    types = [of_type(kind, *fields) for kind, fields in _MESSAGES.items()]
    top = {"$schema": _DIALECT, "title": "A message of Restrike", "type": "object"}
    return top | {"required": list(common), "properties": common, "allOf": types}


def event_schema() -> Schema:
    """The shape alone. Restrike also checks ranges, and fields that depend on each other."""
    needs = {"trade": ["ts", "symbol", "price"], "quote": ["ts", "symbol"], "clock": ["ts"]}
    needs |= {
        kind: [field.name for field in dataclasses.fields(event) if field.default is dataclasses.MISSING]
        for kind, event in DATED_TYPES.items()
    }
    types = []
    for kind, required in needs.items():
        fields = {name: _event_field(kind, name, name in required) for name in sorted(FIELDS_OF[kind])}
        telling = [name for name, told in TELLING_FIELDS.items() if told == kind]
        telling += ["bid", "ask"] if kind == "evaluation" else []
        shown_by = [{"required": [name]} for name in ("type", *telling)]
        types.append(
            {"title": kind, "required": required, "anyOf": shown_by, "properties": fields | {"type": {"const": kind}}}
        )
    return {"$schema": _DIALECT, "title": "An event for Restrike", "type": "object", "anyOf": types}


def _event_field(kind: str, name: str, is_required: bool) -> Schema:
    hint = get_type_hints(DATED_TYPES[kind]).get(name) if kind in DATED_TYPES else None
    if get_origin(hint) is Literal:
        return {"enum": list(get_args(hint))}
    schema: Schema
    if name in INSTANTS:
        schema = {"type": ["string", "number"], "description": "RFC 3339 with an offset, or a count since 1970"}
    elif name in DATES:
        schema = _DATE | {"type": ["string"]}
    elif name == "ratio":
        schema = {"type": ["number", "string"], "pattern": r"^([-+0-9.eE]*|[0-9.]+ ?(:|/|-?for-?) ?[0-9.]+)$"}
    elif name in NUMBERS or hint is int:
        schema = {"type": ["number", "string"], "pattern": r"^[-+0-9.eE]*$"}
    elif name == "steps":
        schema = {"type": ["array", "object", "string"]}
    else:
        schema = {"type": ["string", "integer"], "maxLength": 2000 if name == "reason" else MAX_NAME}
    return schema if is_required else schema | {"type": [*schema["type"], "null"]}
