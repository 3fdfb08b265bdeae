"""The options as they apply to one file."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from fnmatch import fnmatchcase
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from engines.basics.errors import InputError, shown
from engines.model.events import parse_name
from engines.model.rows import DATED_TYPES, TICK_TYPES
from stream.files.headings import FIELDS
from stream.files.options import ReadOptions


@dataclass(frozen=True)
class FileOptions:
    symbol: str | None = None
    symbol_is_aimed: bool = False  # the user gave it for this file, by a glob or as the only file
    timezone: tzinfo | None = None
    column: Mapping[str, str] = field(default_factory=dict)  # the heading of each field; empty to leave it out
    row_type: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    decimal: str | None = None  # the mark itself

    def symbol_or(self, own: str) -> str:
        """The file's own symbol, unless the user gave one for this file in particular."""
        return self.symbol if self.symbol and self.symbol_is_aimed else own


class OptionResolver:
    """Checks the options once, and gives each file its share."""

    def __init__(self, options: ReadOptions, labels: Sequence[str], *, check: bool = True) -> None:
        self._alone = sum(not label.lower().endswith(".toml") for label in labels) == 1
        self._given = {name: [_split(name, text) for text in getattr(options, name)] for name in _PARSERS}
        for name, given in self._given.items():
            given.sort(key=lambda setting: bool(setting[1]))
            for _, glob in given:
                if check and glob and not any(_fits(label, glob) for label in labels):
                    raise InputError(f"{_flag(name)}: no file matches {shown(glob)}")

    def settings(self, label: str) -> FileOptions:
        fitting = {name: [s for s in given if not s[1] or _fits(label, s[1])] for name, given in self._given.items()}
        values = {name: given[-1][0] for name, given in fitting.items() if given}
        values["column"] = dict(value for value, _ in fitting["column"])
        return FileOptions(symbol_is_aimed=self._alone or any(glob for _, glob in fitting["symbol"]), **values)


def _split(name: str, text: str) -> tuple[Any, str]:
    value, _, glob = text.rpartition("@")
    value, glob = (value, glob) if value else (text, "")
    try:
        return _PARSERS[name](value), glob
    except ValueError as error:
        raise InputError(f"{_flag(name)} is {shown(value)}: {error}") from None


def _fits(label: str, glob: str) -> bool:
    """A glob may name the file, or a folder or archive above it."""
    path, glob = (text.replace("\\", "/").lower().removeprefix("./").strip("/") for text in (label, glob))
    return fnmatchcase(f"/{path}/", f"*/{glob}/*") or f"/{glob}/" in f"/{path}/"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _zone(name: str) -> tzinfo | None:
    if re.fullmatch(r"[+-]\d\d:?\d\d", name):
        return datetime.strptime(name, "%z").tzinfo
    try:
        return ZoneInfo("UTC" if name.lower() == "utc" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("not a time zone, such as America/New_York, UTC or +02:00") from None


def _column(text: str) -> tuple[str, str]:
    name, equals, heading = text.partition("=")
    if not equals or name.strip().lower() not in FIELDS:
        raise ValueError("should be a field of an event and a heading, such as close=PX_LAST")
    return name.strip().lower(), heading.strip()


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise ValueError("not an encoding, such as cp1252 or shift_jis") from None
    return name


def _choice(words: Iterable[str], values: Iterable[str] = ()) -> Callable[[str], str]:
    choices = dict(zip(words, values or words, strict=True))

    def choose(word: str) -> str:
        if word.lower() not in choices:
            raise ValueError(f"should be one of {', '.join(choices)}")
        return choices[word.lower()]

    return choose


_PARSERS: dict[str, Callable[[str], Any]] = {
    "symbol": parse_name,
    "timezone": _zone,
    "column": _column,
    "row_type": _choice([*sorted(TICK_TYPES), *DATED_TYPES]),
    "encoding": _encoding,
    "date_order": _choice(["dmy", "mdy"]),
    "decimal": _choice(["point", "comma"], ".,"),
}
