"""Finds a table's layout: a vendor's, or one from its headings."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC
from itertools import chain, islice

from engines.basics.errors import InputError, shown
from engines.model.rows import DATED_TYPES, TELLING_FIELDS, TICK_TYPES, parse_row, type_of
from stream.files import spelling
from stream.files.headings import CANCEL_ONLY, DATES, INSTANTS, NUMBERS, find_fields, folded, says_utc
from stream.files.layout import Layout, TableHead
from stream.files.vendors import VENDORS

MOST_SEARCHED = 200_000  # rows that are searched for the order of day and month, or for the decimal mark

CellRows = Iterable[Sequence[str]]

_NOT_SYMBOLS = re.compile(
    r"(tick|trade|quote|price|close|settle(ment)?|rate|dividend|split|bar|download|export|sample|test|book|sheet)s?\d*"
    r"|data|daily|history|historical|input|file|market|copy|part|stdin|\d+"
)


class Unrecognised(InputError):
    """Not a table of events, as far as can be told."""


def recognise(table: TableHead, format: str) -> Layout:
    """`format` names a table that is no vendor's."""
    settings = table.settings
    mapped = table.columns(**{name: heading for name, heading in settings.column.items() if heading})
    layout = None if mapped else next(filter(None, (vendor(table) for vendor in VENDORS)), None)
    if layout and layout.row_parser is parse_row and not layout.is_dated:
        _add_fields(table, layout, ["arrived"])
    layout = layout or _from_headings(table, format)
    layout.timezone = layout.timezone or settings.timezone
    layout.date_order = layout.date_order or settings.date_order
    layout.decimal = settings.decimal or layout.decimal
    return layout


def infer_spelling(layout: Layout, table: TableHead, separator: str, rows: Callable[[], CellRows]) -> None:
    """Settle the order of day and month, and the decimal mark, by the first values that show them.

    If no value shows one of them, the first ambiguous value is refused later.
    """

    def is_cancel(row: Sequence[str]) -> bool:
        column = layout.fields.get("type", len(row))
        return (row[column].strip().lower() if column < len(row) else layout.fixed.get("type")) == "cancel"

    def cells(rows: CellRows, names: Iterable[str]) -> Iterator[str]:
        columns = [(layout.fields[name], name in CANCEL_ONLY) for name in sorted(layout.fields.keys() & names)]
        for row in rows:
            yield from (row[n].strip() for n, cancels in columns if n < len(row) and (not cancels or is_cancel(row)))

    def further(names: Iterable[str]) -> Iterator[str]:
        yield from cells(islice(rows(), MOST_SEARCHED), names)

    dates = DATES | {*INSTANTS, "day"}
    if not layout.date_order and spelling.needs_order(cells(table.sample, dates)):
        layout.date_order = next(filter(None, map(spelling.order_of, further(dates))), None)
    if layout.decimal:
        return
    figures = {name for name in layout.fields if name.partition(" ")[0] in NUMBERS}
    numbers = list(cells(table.sample, figures))
    marks = list(filter(None, map(spelling.mark_of, numbers)))
    doubtful = next((text for text in numbers if spelling.may_be_thousands(text, ",")), None)
    may_be_comma = doubtful or separator != ","
    if not marks and may_be_comma and figures:
        marks = list(islice(filter(None, map(spelling.mark_of, further(figures))), 1))
    in_percent = any(name.startswith("rate") or name.endswith("_pct") for name in figures)
    if marks:
        layout.decimal = max(".,", key=marks.count)
    elif separator != ";" and not doubtful:
        layout.decimal = "."
    elif separator == "," and not in_percent:  # a spreadsheet with a decimal comma writes semicolons
        layout.decimal = "."
        layout.warnings.append(f"the comma in {doubtful} is taken to stand between thousands; if not, --decimal comma")


def _from_headings(table: TableHead, format: str) -> Layout:
    layout = Layout(format, find_fields(table.headings, table.settings.column))
    fields, settings = layout.fields, table.settings
    if "type" not in fields and settings.row_type:
        layout.fixed["type"] = settings.row_type
    elif "type" not in fields and not fields.keys() & TELLING_FIELDS and (kind := _action(table, fields)):
        layout.fixed["type"] = kind
    if "type" in fields or layout.fixed.get("type") == "cancel":
        _add_fields(table, layout, CANCEL_ONLY)
    _sort_out_times(table, layout)
    if not _has_time(table, layout) or len(fields) < 2 or not _says_type(layout):
        raise Unrecognised(_lack(table, layout))
    if "ts" in fields and says_utc(table.headings[fields["ts"]]):
        layout.timezone = UTC
    if "symbol" not in fields and "index" not in fields and not _only_clocks(table, fields):
        layout.fixed["symbol"] = settings.symbol or _symbol_in_name(table, layout)
    return layout


def _add_fields(table: TableHead, layout: Layout, names: Iterable[str]) -> None:
    """Those that have a column under their own name, unless the user said otherwise."""
    found = table.columns(**{name: name for name in names if name not in layout.fields})
    free = {name: column for name, column in found.items() if column not in layout.fields.values()}
    layout.fields |= {name: column for name, column in free.items() if table.settings.column.get(name) != ""}


def _has_time(table: TableHead, layout: Layout) -> bool:
    fields = layout.fields
    kinds = table.values(fields["type"]) if "type" in fields else [layout.fixed.get("type", "")]
    return bool(fields.keys() & {"ts", "date", "coupon_pct"}) or (
        "from" in fields and "cancel" in map(str.lower, kinds)
    )


def _says_type(layout: Layout) -> bool:
    return "type" in layout.fields or type_of(dict.fromkeys(layout.fields) | layout.fixed) is not None


def _action(table: TableHead, fields: dict[str, int]) -> str | None:
    for name, kind in (("amount", "dividend"), ("ratio", "split")):
        if name in fields and kind in folded(table.headings[fields[name]]):
            return kind
    return None


def _sort_out_times(table: TableHead, layout: Layout) -> None:
    """Headings do not tell dates from times, so the values decide."""
    fields = layout.fields
    stamps = list(table.values(fields["ts"])) if "ts" in fields else []
    days = list(table.values(fields["date"])) if "date" in fields else []
    ticking = "date" not in fields and fields.keys() & {"price", "bid", "ask"} and any(map(_is_instant, stamps))
    if ticking and "close" in fields and folded(table.headings[fields["close"]]) != "close":
        del fields["close"]  # the day before's settlement, beside each tick
    if "type" in fields:
        is_dated = False
    elif "type" in layout.fixed:
        is_dated = layout.fixed["type"] not in (*TICK_TYPES, "cancel", "lost_ticks")  # those need no date
    else:
        is_dated = type_of(dict.fromkeys(chain(fields, ["ts"]))) in DATED_TYPES
    ts_holds_days = is_dated or (stamps and all(map(spelling.is_date, stamps)))
    if "ts" in fields and "date" in fields:
        if any(map(spelling.is_clock, stamps)) and is_dated:
            del fields["ts"]
        elif any(map(spelling.is_clock, stamps)):
            fields["day"] = fields.pop("date")
    elif "date" in fields and not is_dated and any(map(_is_instant, days)):
        fields["ts"] = fields.pop("date")
    elif "ts" in fields and "coupon_pct" not in fields and ts_holds_days:
        fields["date"] = fields.pop("ts")
    only_daily_price = "ts" not in fields and "price" in fields and not fields.keys() & {"ratio", "amount"}
    if only_daily_price and not _says_type(layout):
        fields["close"] = fields.pop("price")


def _is_instant(text: str) -> bool:
    return spelling.has_time(text) or (text[:9].isdigit() and len(text) > 8)


def _only_clocks(table: TableHead, fields: dict[str, int]) -> bool:
    return "type" in fields and all(word.lower() == "clock" for word in table.values(fields["type"]))


def _symbol_in_name(table: TableHead, layout: Layout) -> str:
    words = [word for word in re.split(r"[-_ ()]+", table.name) if word and not _NOT_SYMBOLS.fullmatch(word.lower())]
    if len(words) != 1 or (layout.is_dated and not words[0].isupper()):
        raise InputError(
            "no column holds the symbol: give it with --symbol, or name the column with --column symbol=HEADING"
        )
    symbol = words[0] if words[0] != words[0].lower() else words[0].upper()
    layout.warnings.append(f"no column holds the symbol, so it is {symbol} as in the file's name; if not, use --symbol")
    return symbol


def _lack(table: TableHead, layout: Layout) -> str:
    headings = f"the headings {shown(', '.join(table.headings))}"
    if table.has("from", "to") and not _says_type(layout):
        return f"{headings} do not show what the rows are: add a type column, or say it, as in --row-type cancel"
    if not layout.fields.keys() & {"ts", "date"}:
        return f"{headings} name no time and no date: name the column with --column ts=HEADING or date=HEADING"
    if layout.fields.keys() & {"amount", "ratio"}:
        return f"{headings} do not show what the rows are: add a type column, or say it with --row-type"
    return f"{headings} name no price, close, rate or type: name one, as in --column close=HEADING, or use --row-type"
