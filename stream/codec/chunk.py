"""From a scanner's cells to ticks and events."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.times import parse_instant
from engines.model.events import MISSING, Clock, DailyColumns, Event, parse_name
from engines.model.rows import BadRow
from engines.model.symbols import Symbols
from engines.model.ticks import NO_TICKS, Tick, Ticks
from stream.base.arrays import Bytes, Integers
from stream.codec import scan
from stream.codec.classify import IS_CLOSE, IS_EVALUATION, IS_ODD, IS_SKIPPED, UNKNOWN, classify

ParsedRow = Tick | Event | Clock | list[Event] | None
Scanner = Callable[[Bytes, Integers, Integers, NDArray[np.int32]], tuple[int, int]]

MOST_JUNK = 10_000  # lines of one block that are rejected, and have not even a time in them
_TIME = re.compile(rb"\d:\d\d|\d{8}|\d[-/.]\d\d?[-/.]\d")


class Malformed(BadRow):
    """A line that is not even a row. At the end of a file it shows that the file was cut."""


def reworded(error: BadRow, reason: str) -> BadRow:
    return type(error)(reason, dated=error.dated, symbol=error.symbol, ts=error.ts)


def identified(error: BadRow, symbol: object, ts: object) -> BadRow:
    """Note whose tick was rejected, and of when, as far as these values can be read."""
    if not error.dated:
        with suppress(ValueError):
            error.symbol = parse_name(symbol)
            error.ts = parse_instant(ts)
    return error


class Grammar(Protocol):
    """The parts of a format that a compiled scanner leaves to Python."""

    @property
    def constants(self) -> Mapping[int, str]:
        """By cell, the words that hold for every row."""

    def meaning(self, cell: int, word: str) -> tuple[int, int]:
        """As `stream.codec.classify` lists them. Raises ValueError to have the word's rows go to `read`."""

    def read(self, line: bytes) -> ParsedRow:
        """One row, the slow way. Raises BadRow."""


class DailyColumnsWithLines(NamedTuple):
    columns: DailyColumns
    lines: Integers


@dataclass(slots=True)
class Chunk:
    """What a stretch of input holds. Its lines count from 0."""

    line_count: int
    ticks: Ticks = NO_TICKS
    tick_lines: Integers = field(default_factory=lambda: NO_TICKS.ts)
    events: list[tuple[int, Event | Clock]] = field(default_factory=list)
    daily_columns: list[DailyColumnsWithLines] = field(default_factory=list)  # closes and evaluations with no ts
    rejects: list[tuple[int, BadRow]] = field(default_factory=list)
    skipped: int = 0

    def add(self, lines: Sequence[int], rows: Any, read: Callable[[Any], ParsedRow], symbols: Symbols) -> None:
        """Read rows one by one, and put their ticks in line with the others."""
        ticks, tick_lines = [], []
        for line, row in zip(lines, rows, strict=True):
            try:
                item = read(row)
                if isinstance(item, Tick):
                    _register(item, symbols)
            except BadRow as error:
                self.rejects.append((line, reworded(error, str(error))))  # without the traceback
            except InputError as error:
                self.rejects.append((line, BadRow(str(error), dated=False)))
            else:
                if isinstance(item, Tick):
                    ticks.append(item)
                    tick_lines.append(line)
                elif item:
                    self.events += [(line, event) for event in item] if isinstance(item, list) else [(line, item)]
                else:
                    self.skipped += 1
        if ticks:
            all_lines = np.concatenate((self.tick_lines, tick_lines))
            order = all_lines.argsort(kind="stable")
            self.ticks = Ticks.joined([self.ticks, Ticks.of(ticks, symbols)]).rows(order)
            self.tick_lines = all_lines[order]


def decode(data: bytes, scanner: Scanner, grammar: Grammar, symbols: Symbols, *, from_file: bool) -> Chunk:
    """`data` is whole lines and then PADDING.

    A file's closes and evaluations come as columns, and too much junk ends it with an error.
    """
    text = np.frombuffer(data, np.uint8)
    cells, found, slots = scan.allocate(text)
    count, line_count = scanner(text, cells, found, slots)
    rows = cells[:count]
    words, meanings = _words(data, found, rows, grammar)
    kinds, ticks, used, has_late = classify(rows, meanings)
    numbers = np.zeros(len(words), np.int32)
    try:
        for word in used.nonzero()[0].tolist():
            numbers[word] = symbols.number(words[word])
    except InputError:  # too many symbols: find out row by row which ticks that costs
        kinds[:], ticks = IS_ODD, ticks[:, :0]
    ts, symbol, price, bid, ask, lines, known = ticks
    chunk = Chunk(line_count, Ticks(ts, numbers.take(symbol), price, bid, ask, known if has_late else None), lines)
    if chunk.ticks.size < count:
        odd = kinds == IS_ODD
        bulk: dict[int, Literal["close", "evaluation"]] = {IS_CLOSE: "close", IS_EVALUATION: "evaluation"}
        for kind, name in bulk.items():
            if not from_file:
                odd |= kinds == kind
            elif len(chosen := rows[kinds == kind]):
                chunk.daily_columns.append(_daily_columns(name, chosen, words, meanings))
        chunk.skipped = int(np.count_nonzero(kinds == IS_SKIPPED))
        places = odd.nonzero()[0]
        junk = 0
        for part in np.split(places, range(MOST_JUNK, len(places), MOST_JUNK)):
            spans = zip(cells[part, scan.START].tolist(), cells[part + 1, scan.START].tolist(), strict=True)
            texts = dict(zip(cells[part, scan.LINE].tolist(), (data[start:end] for start, end in spans), strict=True))
            before = len(chunk.rejects)
            chunk.add(list(texts), texts.values(), grammar.read, symbols)
            junk += from_file and sum(not _TIME.search(texts[line]) for line, _ in chunk.rejects[before:])
            if junk >= MOST_JUNK:
                line, error = chunk.rejects[0]
                reason = f"{error}. From here on, {MOST_JUNK:,} lines within 1 MiB are no rows, which is past the limit"
                return Chunk(line_count, rejects=[(line, BadRow(reason, dated=True))])
    return chunk


def composed(text: str) -> str:
    """One spelling for an accented letter, which macOS stores as two characters."""
    return text if text.isascii() else normalize("NFC", text)


def _register(tick: Tick, symbols: Symbols) -> None:
    try:
        symbols.number(tick.symbol)
    except InputError as error:
        raise BadRow(str(error), dated=False, symbol=tick.symbol, ts=tick.ts) from None


def _words(data: bytes, found: Integers, rows: Integers, grammar: Grammar) -> tuple[list[str], Integers]:
    spelled = [
        (cell, composed(data[start : start + length].decode("utf-8", "surrogateescape")))
        for cell, start, length in found[1 : found[0, 0] + 1, : scan.WORD_LENGTH + 1].tolist()
    ]
    for cell, word in grammar.constants.items():
        spelled.append((cell, word))
        rows[:, cell] = len(spelled)
        rows[:, scan.GIVEN] |= 1 << cell
    meanings = [UNKNOWN, 0]
    for cell, word in spelled:
        try:
            meanings += grammar.meaning(cell, word)
        except ValueError:
            meanings += (UNKNOWN, 0)
    return ["", *(word.strip() for _, word in spelled)], np.array(meanings, np.int64).reshape(-1, 2)


def _daily_columns(
    kind: Literal["close", "evaluation"], rows: Integers, words: list[str], meanings: Integers
) -> DailyColumnsWithLines:
    given, symbol = rows[:, scan.GIVEN], rows[:, scan.SYMBOL]
    figures = np.array([scan.CLOSE] if kind == "close" else [scan.BID, scan.ASK, scan.YTW])
    used = np.bincount(symbol) > 0
    currencies = {}
    if kind == "close" and (named := np.flatnonzero(given & 1 << scan.CURRENCY)).size:
        last = np.zeros(len(used), np.int64)
        last[symbol[named]] = rows[named, scan.CURRENCY]
        currencies = {words[word]: words[currency] for word, currency in enumerate(last.tolist()) if currency}
    columns = DailyColumns(
        kind=kind,
        names=[words[word] for word in np.flatnonzero(used).tolist()],
        symbol=(used.cumsum(dtype=np.int32) - 1)[symbol],
        day=meanings[rows[:, scan.DATE], 0].astype(np.int32),
        values=np.where(given[:, None] >> figures & 1, rows[:, figures], MISSING),
        currencies=currencies,
    )
    return DailyColumnsWithLines(columns, rows[:, scan.LINE].copy())
