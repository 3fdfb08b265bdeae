"""The options as they apply to one file."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from engines.basics.errors import InputError, parsed, shown
from engines.model.events import parse_name
from engines.model.rows import DATED_TYPES, FIELDS, TICK_TYPES
from stream.files.headings import OTHER_FIELDS
from stream.files.options import ReadOptions


class Sought(NamedTuple):
    """A table that holds no events, such as one of published levels."""

    description: str  # of its headings
    # From the headings and the user's choices, each field's column; nothing if these are not the headings.
    find_fields: Callable[[Sequence[str], Mapping[str, str]], dict[str, int]]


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
    bar_stamp: str | None = None
    sought: Sought | None = None

    def symbol_or(self, own: str) -> str:
        """The file's own symbol, unless the user gave one for this file in particular."""
        return self.symbol if self.symbol and self.symbol_is_aimed else own


class OptionResolver:
    """Checks the options once, and gives each file its share."""

    def __init__(self, options: ReadOptions, labels: Sequence[str], *, check: bool = True) -> None:
        self._alone = sum(not label.lower().endswith(".toml") for label in labels) == 1
        self._options = options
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

    def unused(self, used: Sequence[tuple[str, Collection[str]]]) -> Iterator[str]:
        """A warning for each option that applied to no file. `used` has each table's path and `TableReader.used`."""
        for name in _PARSERS:
            for text in getattr(self._options, name):
                value, glob = _split(name, text)
                key = f"column {value[0]}" if name == "column" else name
                leaves_out = name == "column" and not value[1]
                if not leaves_out and not any(key in keys and (not glob or _fits(path, glob)) for path, keys in used):
                    yield f"{_flag(name)} {text} applied to no file: {_NEEDED_BY[name]}"


def _split(name: str, text: str) -> tuple[Any, str]:
    value, _, glob = text.rpartition("@")
    value, glob = (value, glob) if value else (text, "")
    return parsed(_flag(name), _PARSERS[name], value), glob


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
    if not equals or name.strip().lower() not in FIELDS | OTHER_FIELDS:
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
    "bar_stamp": _choice(["start", "end"]),
}
_NEEDED_BY = {
    "symbol": "each names its own symbol",
    "timezone": "no time is in need of a zone",
    "column": "none has that heading",
    "row_type": "each shows what its rows are",
    "encoding": "each shows its own encoding",
    "date_order": "no date is in need of it",
    "decimal": "none is a table of text",
    "bar_stamp": "none holds intraday bars",
}
