"""Finds where a text table's rows begin, and what its columns are called."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple

from engines.basics.errors import InputError
from stream.files import spelling, wide
from stream.files.file_options import FileOptions
from stream.files.headings import folded, is_known
from stream.files.layout import Layout, TableHead
from stream.files.recognise import Unrecognised, recognise
from stream.files.vendors import lean
from stream.files.wide import Wide

MAX_TITLE = 50  # lines above the header
SAMPLE = 200  # rows
SEPARATORS = {",": "", ";": "semicolons", "\t": "tabs", "|": "bars"}

_BAR = ["open", "high", "low", "close"]


class Header(NamedTuple):
    lines: int  # before the rows
    layout: Layout
    table: TableHead
    separator: str
    wide: Wide | None = None


def find_header(lines: Sequence[str], name: str, settings: FileOptions, format: str) -> Header:
    def header(above: int, headings: Sequence[str], separator: str, stack: Wide | None = None) -> Header:
        rows = split(lines[above:], separator)
        rows = stack.stacked(rows, separator) if stack else rows
        sample = (row + [""] * (len(headings) - len(row)) for row in rows if _is_row(row, len(headings)))
        table = TableHead(name, headings, list(islice(sample, SAMPLE * (len(stack.columns) if stack else 1))), settings)
        try:
            return Header(above, recognise(table, format), table, separator, stack)
        except InputError as error:
            raise error if isinstance(error, Unrecognised) else InputError(f"line {above or 1}: {error}") from None

    if not settings.sought and (found := lean.recognise(name, lines[0], settings)):
        return Header(0, *found, ",")
    separator = max(SEPARATORS, key=lines[0].count)
    if headings := _for_no_header(list(split(lines[:SAMPLE], separator)), settings):
        with suppress(Unrecognised):
            made = header(0, headings, separator)
            if "open" in headings:
                made.layout.warn(f"it has no header, and its columns are taken as {', '.join(filter(None, headings))}")
            return made
    best: tuple[int, InputError] = (0, Unrecognised("no header: it is not a format that can be read"))
    for number, line in enumerate(lines[:MAX_TITLE], 1):
        for separator in sorted(filter(line.__contains__, SEPARATORS), key=line.count, reverse=True):
            top = list(split(lines[number - 1 : number + 2], separator))
            if not settings.sought and (stack := wide.recognise(top, settings)):
                with suppress(Unrecognised):
                    return header(number - 1 + stack.header_lines, stack.headings, separator, stack)
            headings = _without_notes(top[0])
            try:
                return header(number, headings, separator)
            except Unrecognised as error:
                if not settings.sought and (stack := wide.of_one_figure(headings, settings)):
                    return header(number, stack.headings, separator, stack)
                is_data = number == 1 and any(map(spelling.is_stamp, headings))
                cause = Unrecognised("it has no header: name its columns by number, as in --column ts=1")
                best = max(best, (sum(map(is_known, headings)) + 1, cause if is_data else error), key=lambda f: f[0])
    raise best[1]


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Line by line, so that a stray quote spoils only its own."""
    for line in lines:
        if '"' not in line or "\r" in line:
            yield [cell.lstrip(" ") for cell in line.split(separator)]
        else:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _is_row(row: Sequence[str], width: int) -> bool:
    return len(row) >= width - 1 and sum(bool(cell.strip()) for cell in row) > 1


def _without_notes(headings: list[str]) -> list[str]:
    """Beyond an empty column, a heading that repeats an earlier one or ends in a colon belongs to a note."""
    gap = next((n for n, pair in enumerate(pairwise(headings), 1) if pair[0].strip() and not pair[1].strip()), None)
    if gap is None or gap < 2:
        return headings
    taken = set(map(folded, headings[:gap]))
    return headings[:gap] + ["" if folded(text) in taken or text.endswith(":") else text for text in headings[gap:]]


def _for_no_header(rows: Sequence[Sequence[str]], settings: FileOptions) -> list[str] | None:
    """Numbers, if the user names columns by them. Else those of bars, if a time is followed by what only bars are."""
    first = [cell.strip() for cell in rows[0]]
    if not any(map(spelling.is_stamp, first)):
        return None
    if any(heading.isdigit() for heading in settings.column.values()):
        return [str(number) for number in range(1, len(first) + 1)]
    start = next(number for number, cell in enumerate(first) if spelling.is_stamp(cell))
    has_clock = len(first) > start + 1 and spelling.is_clock(first[start + 1])
    headings = [*["symbol"] * start, *(["date", "time"] if has_clock else ["time"])]
    bars = [row[len(headings) : len(headings) + 4] for row in rows if len(row) == len(first)]
    if start > 1 or settings.sought or sum(map(_is_bar, bars)) < 0.8 * len(bars):
        return None
    return [*headings, *_BAR, *[""] * (len(first) - len(headings) - 4)]


def _is_bar(cells: Sequence[str]) -> bool:
    try:
        first, high, low, last = (float(cell.replace(",", ".")) for cell in cells)
    except ValueError:
        return False
    return low <= min(first, last) and max(first, last) <= high < 10 * low
