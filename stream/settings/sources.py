"""A `[[source]]` of the config file: topics that a firm already has, and how their records become events."""

import re
from decimal import Decimal
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, field_validator, model_validator

from engines.basics.decimals import WIDE
from engines.basics.errors import shown
from engines.model.events import Instant, Positive
from engines.model.rows import DATED_TYPES, FIELDS, TELLING_FIELDS, TICK_TYPES

EVENT_TYPES = frozenset((*TICK_TYPES, *DATED_TYPES, "clock"))

_PATH = re.compile(r"@timestamp|@header\..+|(@key|[^@.][^.]*)(\.[^.]+)*")
_SCALE_DIGITS, _SCALE_PLACES = 9, 18
_DATED_FIELDS = {"date", *(field for field, kind in TELLING_FIELDS.items() if kind not in TICK_TYPES)}


def _wanted_texts(table: object, above: str = "") -> object:
    """TOML reads a dotted key as tables. Values are compared as JSON spells them, less the quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, wanted in table.items():
        if isinstance(inner := _wanted_texts(wanted, f"{above}{key}."), dict):
            flat |= inner
            continue
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        if not values or not all(isinstance(value, str | int) for value in values):
            raise ValueError(f"{key} should be text, a whole number, true or false, or a list of those")
        flat[above + key] = [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
    return flat


class TopicSource(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    pattern: re.Pattern[str] | None = None
    format: Literal["json", "avro"] = "json"
    fields: dict[str, str] = {}  # their path, by our name
    where: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_wanted_texts)] = {}
    type: str | None = None
    price_scale: Positive = Decimal(1)
    since: Instant | None = None
    registry: str | None = None
    registry_username: str | None = None
    registry_password: SecretStr | None = None
    registry_password_file: Path | None = None
    registry_tls_ca: Path | None = None

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    @property
    def name(self) -> str:
        return self.pattern.pattern if self.pattern else self.topic or ""

    @cached_property
    def fingerprint(self) -> str:
        """It changes with how records are read."""
        reading = self.model_dump_json(include={"topic", "pattern", "format", "fields", "where", "type", "price_scale"})
        return sha256(reading.encode()).hexdigest()[:12]

    @property
    def is_dated(self) -> bool:
        return self.type in DATED_TYPES if self.type else not _DATED_FIELDS.isdisjoint(self.fields)

    def reads(self, topic: str) -> bool:
        return bool(self.pattern.fullmatch(topic)) if self.pattern else topic == self.topic

    @field_validator("price_scale")
    @classmethod
    def _short(cls, scale: Decimal) -> Decimal:
        _, digits, exponent = Decimal(format(scale.normalize(WIDE), "f")).as_tuple()
        if len(digits) > _SCALE_DIGITS or -int(exponent) > _SCALE_PLACES:
            raise ValueError(f"should have at most {_SCALE_DIGITS} digits and {_SCALE_PLACES} places")
        return scale

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.topic is None) == (self.pattern is None):
            raise ValueError("needs topic or else pattern")
        if (self.format == "avro") != (self.registry is not None):
            raise ValueError('format = "avro" and registry need each other')
        if self.registry and not re.fullmatch(r"https?://[^\s/@?#]+(/[!-~]*)?", self.registry):
            raise ValueError("registry should be an https:// address, with no user or password in it")
        if bool(self.registry_username) != bool(self.registry_password):
            raise ValueError("signing in needs registry_username, and RESTRIKE_REGISTRY_PASSWORD or its file")
        if self.type is not None and self.type not in EVENT_TYPES:
            raise ValueError(f"type is {shown(self.type)}: should be one of {', '.join(sorted(EVENT_TYPES))}")
        for name in self.fields.keys() - FIELDS:
            raise ValueError(f"fields: no event has a field {shown(name)}. Our name goes on the left")
        for path in (*self.fields.values(), *self.where):
            if not _PATH.fullmatch(path):
                raise ValueError(f"{shown(path)} should be a dotted path, @key, @timestamp or @header.NAME")
        return self
