"""How one table's rows become events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property, partial
from typing import Any

from engines.basics.errors import shown
from engines.basics.times import SECOND
from engines.model.events import parse_name
from engines.model.rows import DATED_TYPES, FIELDS_OF, SKIPPED_TYPES, BadRow, parse_row, type_of
from engines.model.symbols import without_exchange
from stream.codec import scan
from stream.codec.chunk import ParsedRow, identified
from stream.codec.classify import IS_QUOTE, IS_SKIPPED, IS_TRADE, UNKNOWN
from stream.codec.lines import documented_meaning
from stream.files import spelling
from stream.files.file_options import FileOptions
from stream.files.headings import DATES, INSTANTS, NUMBERS, folded

Row = dict[str, Any]

_CELLS = {"symbol": scan.SYMBOL, "type": scan.TYPE, "day": scan.TS_DAY}
_UNWANTED = {"trade": 1 << scan.BID | 1 << scan.ASK, "quote": 1 << scan.PRICE, "both": 0}
_VALUES = {"close": ("close",), "rate": ("rate",), "evaluation": ("bid", "ask", "ytw_pct")}
_PRICES = {scan.PRICE, scan.BID, scan.ASK, scan.CLOSE}
_NAMES = frozenset(("symbol", "index"))  # NA may be a ticker


class AmbiguousRow(BadRow):
    """A row that needs an option. If a file has no better rows, that is an error."""


class NoValue(BadRow):
    """A day's row that says, as with N/A, that there is no figure for the day. It is left out, with a warning."""

    def __init__(self, reason: str = "the row has no value", **_: object) -> None:
        super().__init__(reason, dated=False)


class BadFigure(BadRow):
    """A day's figure for a `symbol` cannot be read. That matters only if an index uses the symbol."""


class Note(BadRow):
    """A line of words where a row should be. Below the last row it is a footer, and no fault."""


@dataclass(frozen=True)
class TableHead:
    """The top of a table, from which its format is recognised."""

    name: str  # of its file, with no folder and no extension
    headings: Sequence[str]
    sample: Sequence[Sequence[str]]  # its first rows, each as long as the headings
    settings: FileOptions

    def columns(self, **headings: str) -> dict[str, int]:
        """The column of each field whose heading the table has."""
        keys = [folded(heading) for heading in self.headings]
        return {name: keys.index(folded(text)) for name, text in headings.items() if folded(text) in keys}

    def has(self, *headings: str) -> bool:
        return set(map(folded, headings)) <= set(map(folded, self.headings))

    def values(self, column: int) -> Iterator[str]:
        return (text for row in self.sample if (text := row[column].strip()) and not spelling.is_absent(text))


@dataclass
class Layout:
    """`fields` and `fixed` may hold the fields of events, a vendor's own for its `row_parser`, and these.

    `day` is the date of a `ts` that is only a time of day, and of the row's other such times. `millis` stands for
    such a `ts`, counted from midnight. `suffix` is a share class, and `mark` says whether the row stands. `rate 1`,
    `level X` and so on are spelled like `rate` and `level`.
    """

    format: str
    fields: dict[str, int]  # the column of each
    fixed: dict[str, str] = field(default_factory=dict)  # what holds for every row
    timezone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    places: int = 9  # a tick's price times ten to this power is in billionths
    types: Mapping[str, str] | None = None  # a vendor's words for trade, quote or both; its other rows are skipped
    absent: tuple[str, ...] = ()  # the vendor's own spellings of no value
    row_parser: Callable[[Row], ParsedRow] = parse_row  # with any other, Python reads every row
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)  # see `TableReader`
    marks: Mapping[str, bool] = field(default_factory=dict)  # whether a row with each `mark` stands
    compact_clocks: bool = False  # its times of day have no colons
    stamped_days: bool = False  # its days are written as instants
    skips_live_rows: bool = False  # a day that has a time was saved during trading, and has no close yet
    bar_columns: Mapping[str, int] = field(default_factory=dict)  # of intraday bars, whose close is the `price`
    actions_beside_closes: bool = False
    is_sought: bool = False  # its rows are no events, and `row_parser` gets them all

    @property
    def is_dated(self) -> bool:
        """Whether its rows can only be dated events."""
        if "type" in self.fields:
            return not self.fields.keys() & {"ts", "millis"}
        return type_of(dict.fromkeys(self.fields) | self.fixed) in DATED_TYPES or self.row_parser is not parse_row

    @cached_property
    def constants(self) -> Mapping[int, str]:
        return {_CELLS[name]: word for name, word in self.fixed.items() if name in _CELLS}

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def roles(self, width: int) -> list[int]:
        """What the scanner should make of each column."""
        if self.row_parser is not parse_row:
            return [scan.ODD] * width
        roles = scan.ROLES | {"day": scan.TS_DAY, "millis": scan.MILLIS, "suffix": scan.ODD}
        roles["mark"] = scan.TYPE if self._marks_are_types else scan.ODD
        found = [scan.IGNORED] * width
        for name, column in self.fields.items():
            if found[column] == scan.IGNORED:
                found[column] = roles.get(name, scan.IGNORED)
            elif name in roles and not {found[column], roles[name]} <= _PRICES:
                found[column] = scan.ODD
        return found

    def copies(self, roles: Sequence[int]) -> list[tuple[int, int]]:
        """Where a column holds several prices: the cell that the scanner fills, and each other one."""
        pairs = ((roles[column], scan.ROLES.get(name, scan.IGNORED)) for name, column in self.fields.items())
        return [(filled, other) for filled, other in pairs if filled != other and {filled, other} <= _PRICES]

    @property
    def _marks_are_types(self) -> bool:
        """Whether the scanner's cell for the type is free to take them."""
        return "mark" in self.fields and "type" not in self.fields | self.fixed

    def meaning(self, cell: int, word: str) -> tuple[int, int]:
        """What a word that the scanner found means. See `Grammar.meaning`."""
        if cell == scan.DATE:
            return spelling.read_date(word.strip(), self.date_order).toordinal(), 0
        if cell in (scan.TS_DAY, scan.ARRIVED_DAY):
            return self._day_meaning(word, alone=cell == scan.TS_DAY and "day" in (self.fields | self.fixed))
        if cell == scan.TS_ZONE:
            offset = spelling.read_offset(word)
            if offset is None:
                self.used.add("timezone")
            return (0, 1) if offset is None else (_nanoseconds(offset), 0)
        if cell == scan.TYPE and self._marks_are_types:
            return IS_QUOTE if self.marks.get(word.lower()) else UNKNOWN, 0  # as with no type, the prices decide
        if cell == scan.TYPE and self.types is not None:
            kind = self.types.get(parse_name(word).lower())
            return (IS_QUOTE if kind == "quote" else IS_TRADE, _UNWANTED[kind]) if kind else (IS_SKIPPED, 0)
        if cell != scan.SYMBOL and spelling.is_absent(word.strip()):
            return UNKNOWN, 0
        return documented_meaning(cell, word)

    def interpret(self, row: Row) -> ParsedRow:
        """What a row means. It has the layout's fields, as they are written."""
        row = self.fixed | row
        if (mark := str(row.pop("mark", None) or "").strip().lower()) and not self.marks.get(mark):
            if mark in self.marks:
                return None
            raise self.identified(BadRow(f"its mark {shown(mark)} does not say whether it stands", dated=False), row)
        if not self._is_empty(suffix := row.pop("suffix", None)):
            row["symbol"] = _with_class(str(row.get("symbol")).strip(), str(suffix).strip())
        if self.skips_live_rows and spelling.has_time(str(row.get("date")).strip()):
            raise NoValue("the row has a time of day, as one that is saved during trading has,")
        word = "" if self.is_sought else str(row.get("type") or "").strip().lower()
        if self.types is not None and word:
            kind = self.types.get(word)
            if kind is None:
                return None
            row = _as_tick(row, kind)
            if kind == "quote" and all(self._is_empty(row.get(side)) for side in ("bid", "ask")):
                return None  # only a size changed
        elif word in SKIPPED_TYPES:
            return None
        absent = self._tidy(row)
        if absent and self.row_parser is parse_row:
            values = _VALUES.get(type_of({key: value for key, value in row.items() if value}) or type_of(row) or "", ())
            if absent.intersection(values) and all(row.get(name) in ("", None) for name in values):
                raise NoValue
        try:
            return self.row_parser(row)
        except BadRow as error:
            if error.dated and type_of(row) in _VALUES and isinstance(symbol := row.get("symbol"), str) and symbol:
                raise BadFigure(str(error), dated=True, symbol=symbol) from None
            raise

    def identified(self, error: BadRow, row: Row) -> BadRow:
        """For a row that is too malformed to interpret: the error, with what the row shows of its symbol and time."""
        row = self.fixed | row
        with suppress(BadRow, KeyError):
            self._tidy(row)
        return identified(error, row.get("symbol"), row.get("ts"))

    def _is_empty(self, value: object) -> bool:
        text = str(value or "").strip()
        return not text or spelling.is_absent(text) or text in self.absent

    def _tidy(self, row: Row) -> set[str]:
        """Respell a row in place. Returns the fields that said they have no value."""
        absent, faults, readers = set(), {}, self._readers
        plain = NUMBERS if self.decimal == "." and self.places == 9 else ()
        if "day" in row:
            day = row.pop("day")
            clocks = {name: text for name in INSTANTS if spelling.is_clock(text := str(row.get(name)).strip())}
            clocks["ts"] = _clock(row.pop("millis")) if "millis" in row else str(row["ts"]).strip()
            clocks["ts"] = spelling.with_colons(clocks["ts"]) if self.compact_clocks else clocks["ts"]
            row |= {name: f"{day} {clock}" for name, clock in clocks.items()}
        for name, text in row.items():
            if type(text) is not str or not text:
                continue
            if name in plain and text.lstrip("-").replace(".", "", 1).isdigit():  # needs no respelling
                continue
            row[name] = text = text.strip().replace("\u00a0", " ")
            if name not in _NAMES and self._is_empty(text):
                row[name] = ""
                absent.add(name)
            elif name in readers:
                try:
                    row[name] = readers[name](text)
                except ValueError as error:
                    faults[name] = error
        for name, fault in faults.items():
            kind = type_of({key: value for key, value in row.items() if value})
            if self.row_parser is not parse_row or name in FIELDS_OF.get(kind or "", ()):  # others are ignored
                raise identified(self._refusal(row, kind, name, fault), row.get("symbol"), row.get("ts"))
        return absent

    def _refusal(self, row: Row, kind: str | None, name: str, error: ValueError) -> BadRow:
        subject = row.get("index") or row.get("symbol")
        dated = self.is_dated or kind in DATED_TYPES
        where = f"{kind} of {shown(subject)}: " if dated and kind and subject else ""
        reason = f"{where}{name} is {shown(row[name])}: {error}"
        if not isinstance(error, spelling.AmbiguousText):
            return BadRow(reason, dated=dated)
        # A missing offset may concern this row alone. An ambiguous date or number concerns all, so it ends the run.
        return AmbiguousRow(reason, dated=dated or "--timezone" not in reason)

    @cached_property
    def _readers(self) -> dict[str, Callable[[str], object]]:
        readers: dict[str, Callable[[str], object]] = {name: partial(self._number, name) for name in NUMBERS}
        readers |= dict.fromkeys(DATES, lambda text: spelling.read_date(text, self.date_order).isoformat())
        readers |= {name: readers[kind] for name in self.fields if (kind := name.partition(" ")[0]) in NUMBERS}
        readers |= {"maturity": self._maturity, "ratio": partial(spelling.read_ratio, mark=self.decimal)}
        readers |= dict.fromkeys(INSTANTS, self._instant)
        if self.stamped_days and not self.is_sought:
            readers["date"] = lambda text: self._stamped_day(text).isoformat()
        elif self.is_sought:
            readers |= {name: partial(self._day_or_instant, name) for name in ("date", "ts")}
        return readers

    def _instant(self, text: str) -> str:
        if "timezone" not in self.used and spelling.is_local(text):
            self.used.add("timezone")
        return spelling.read_instant(text, self.date_order, self.timezone)

    def _stamped_day(self, text: str) -> date:
        self.used.add("timezone")
        return spelling.read_stamped_day(text, self.date_order, self.timezone)

    def _day_or_instant(self, name: str, text: str) -> date | str:
        if name == "date" and self.stamped_days:
            return self._stamped_day(text)
        is_day = spelling.is_date(text) if name == "ts" else not spelling.is_instant(text)
        return spelling.read_date(text, self.date_order) if is_day else self._instant(text)

    def _number(self, name: str, text: str) -> str:
        of_par = name in ("price", "bid", "ask") and "date" in self.fields
        in_percent = name == "rate" or name.endswith("_pct") or of_par
        if text.endswith("%") and not in_percent:
            raise ValueError("this field is not in percent")
        number = spelling.read_number(text, self.decimal)
        return number if self.places == 9 else f"{number}e{self.places - 9}"

    def _maturity(self, text: str) -> str:
        day = spelling.read_date(text, self.date_order)
        return (day if str(day.year) in text else day.replace(year=2000 + day.year % 100)).isoformat()

    def _day_meaning(self, word: str, *, alone: bool) -> tuple[int, int]:
        """Unless it stands `alone` in its cell, the word ends in what parts it from the time."""
        if not alone:
            word = word[:-1] if word.endswith(("T", "t", " ")) else ""
        if not spelling.is_date(word.strip()):
            return UNKNOWN, 0
        day = spelling.read_date(word.strip(), self.date_order)
        first, last = datetime.combine(day, time.min), datetime.combine(day, time.max)
        offset = spelling.local_offset(first, last, self.timezone) if self.timezone else None
        return int(first.replace(tzinfo=UTC).timestamp()) * SECOND, UNKNOWN if offset is None else _nanoseconds(offset)


def _as_tick(row: Row, kind: str) -> Row:
    unwanted = {"trade": ("bid", "ask"), "quote": ("price",)}.get(kind, ())
    return {name: text for name, text in row.items() if name not in unwanted} | {
        "type": "quote" if kind == "quote" else "trade"
    }


def _with_class(symbol: str, suffix: str) -> str:
    """`BRK.B`; but `DISC-K`, since `.K` names an exchange."""
    dotted = f"{symbol}.{suffix}"
    return dotted if without_exchange(dotted) == dotted else f"{symbol}-{suffix}"


def _clock(millis: str) -> str:
    whole, _, fraction = millis.strip().partition(".")
    if not (whole.isascii() and whole.isdigit() and len(whole) < 9):
        return millis
    seconds, rest = divmod(int(whole), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{rest:03}{fraction}"


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(seconds=1) * SECOND
