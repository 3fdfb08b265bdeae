"""What a source makes of one JSON object. `renaming` does the same in compiled code, and must agree."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from engines.basics.decimals import WIDE
from engines.basics.numbers import parse_number
from engines.model.rows import FIELDS
from stream.settings.sources import EVENT_TYPES, TopicSource

Steps = tuple[str, ...]

ABSENT: Any = object()

_PRICES = frozenset(("price", "bid", "ask", "close"))


class FieldMap:
    def __init__(self, source: TopicSource) -> None:
        # A field that goes by another of our names does not go by its own too.
        own = {name: name for name in sorted(FIELDS - set(source.fields.values()) | {"type"})}
        self.paths = {name: steps_of(path) for name, path in (own | source.fields).items()}
        self.where = {steps_of(path): frozenset(values) for path, values in source.where.items()}
        self.scale = source.price_scale
        priced = _PRICES | {"amount"} if source.type in ("dividend", "rights") else _PRICES
        self.scaled = priced if self.scale != 1 else frozenset()
        self.type = source.type
        # Then a type of their own, such as "Q", has served its purpose, and is no error.
        self.overrules_type = bool(source.type) or self.paths["type"] in self.where

    def line(self, record: Mapping[str, Any], metadata: Mapping[Steps, str]) -> bytes:
        """Empty if the source does not want it. `metadata` has the values of the paths that begin with @."""

        def find(steps: Steps) -> Any:
            return metadata.get(steps, ABSENT) if steps[0].startswith("@") else value_at(record, steps)

        if not all(_spelled(find(steps)) in wanted for steps, wanted in self.where.items()):
            return b""
        event = {name: value for name, steps in self.paths.items() if (value := find(steps)) is not ABSENT}
        for name in self.scaled & event.keys():
            event[name] = self._price(event[name])
        if self.overrules_type and _spelled(event.get("type")) not in EVENT_TYPES:
            event.pop("type", None)
            event |= {"type": self.type} if self.type else {}
        return json.dumps(event).encode()

    def _price(self, value: object) -> object:
        try:
            return WIDE.to_sci_string(WIDE.multiply(parse_number(value), self.scale))
        except ValueError:
            return value  # whoever reads the line says what is wrong with it


def steps_of(path: str) -> Steps:
    return tuple(path.split(".", 1 if path.startswith("@header.") else -1))


def place_of(step: str) -> int:
    """The item of an array that a step means, or -1."""
    return int(step) if step.isascii() and step.isdecimal() and len(step) < 9 and str(int(step)) == step else -1


def value_at(value: Any, steps: Steps) -> Any:
    for step in steps:
        if isinstance(value, list) and 0 <= place_of(step) < len(value):
            value = value[place_of(step)]
        elif isinstance(value, dict) and step in value:
            value = value[step]
        else:
            return ABSENT
    return value


def paths_in(value: Any, above: str = "") -> Iterator[str]:
    """Those of all its fields, but of an array's first item alone."""
    inner = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    for step, each in inner:
        yield from list(paths_in(each, f"{above}{step}.")) or [f"{above}{step}"]


def _spelled(value: object) -> str | None:
    return str(value).lower() if isinstance(value, bool) else str(value) if isinstance(value, str | int) else None
