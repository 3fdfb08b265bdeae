"""Finds a table's layout: a vendor's, or one from its headings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from itertools import chain, islice

from engines.basics.errors import InputError, shown
from engines.model.rows import DATED_TYPES, FIELDS_OF, TELLING_FIELDS, TICK_TYPES, parse_row, type_of
from stream.files import daily_rows, qualifiers, spelling, stamps
from stream.files.file_names import symbol_of
from stream.files.file_options import Sought
from stream.files.headings import (
    BAR_FIELDS,
    CANCEL_ONLY,
    DATES,
    INSTANTS,
    NUMBERS,
    find_fields,
    folded,
    says_utc,
    undecorated,
)
from stream.files.layout import Layout, TableHead
from stream.files.vendors import VENDORS

MOST_SEARCHED = 200_000  # rows that are searched for the order of day and month, or for the decimal mark

CellRows = Iterable[Sequence[str]]


class Unrecognised(InputError):
    """Not a table of events, as far as can be told."""


def recognise(table: TableHead, format: str) -> Layout:
    """`format` names a table that is no vendor's."""
    settings = table.settings
    mapped = table.columns(**{name: heading for name, heading in settings.column.items() if heading})
    layout = None if mapped or settings.sought else next(filter(None, (vendor(table) for vendor in VENDORS)), None)
    if layout and layout.row_parser is parse_row and not layout.is_dated:
        _add_fields(table, layout, ["arrived"])
    layout = layout or (
        _as_sought(table, settings.sought, format) if settings.sought else _from_headings(table, format)
    )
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
    if not table.columns(**table.settings.column):
        table = replace(table, headings=undecorated(table.headings))
    layout = Layout(format, find_fields(table.headings, table.settings.column))
    fields = layout.fields
    qualifiers.check_book(table, layout)
    if not fields.keys() & {"ts", "date"} and (column := _unnamed_times(table)) is not None:
        fields["ts"] = column
    if of_bars := bool(columns := _bar_columns(table, fields)):
        _as_bars(table, layout, columns)
    else:
        _as_events(table, layout)
    if "ts" in fields and says_utc(table.headings[fields["ts"]]):
        layout.timezone = UTC
    if "date" in fields and "ts" not in fields:
        stamps.read_as_days(stamps.written(table, layout), table, layout, of_bars=of_bars)
    if "type" not in fields and type_of(dict.fromkeys(fields) | layout.fixed) in ("close", None):
        daily_rows.read_side_by_side(table, layout, of_bars=of_bars)
    if "symbol" not in fields and "index" not in fields and not _only_clocks(table, fields):
        layout.fixed["symbol"] = symbol_of(table, layout, of_bars=of_bars)
    if table.settings.column.get("mark"):
        layout.marks = qualifiers.ANY_MARK
    qualifiers.qualify(table, layout)
    return layout


def _as_events(table: TableHead, layout: Layout) -> None:
    fields, actions = layout.fields, daily_rows.action_fields(table, layout.fields)
    only_actions = "type" not in fields and not fields.keys() & TELLING_FIELDS and bool(actions)
    if "type" not in fields and table.settings.row_type:
        layout.fixed["type"] = table.settings.row_type
    elif only_actions:
        layout.fixed["type"] = daily_rows.ACTIONS[actions[0]]
    if "type" in fields or layout.fixed.get("type") == "cancel":
        _add_fields(table, layout, CANCEL_ONLY)
    _sort_out_times(table, layout)
    if not _has_time(table, layout) or len(fields) < 2 or not _says_type(layout):
        raise Unrecognised(_lack(table, layout))
    if only_actions and len(actions) > 1 and not table.settings.row_type:
        del layout.fixed["type"]  # a row may be a split, a dividend or both


def _bar_columns(table: TableHead, fields: dict[str, int]) -> dict[str, int]:
    """Those of the open, high and low, if the rows are bars. Ticks too may have such columns, for the day so far."""
    chosen = table.settings.column
    columns = table.columns(**{name: f"{name} price" for name in BAR_FIELDS})
    columns |= table.columns(**{name: chosen.get(name, name) for name in BAR_FIELDS if chosen.get(name) != ""})
    has_types = "type" in fields and any(word.lower() in FIELDS_OF for word in table.values(fields["type"]))
    is_told_otherwise = fields.keys() & chosen.keys() & {"price", "bid", "ask"} or "pool" in fields
    if len(columns) < 3 or has_types or is_told_otherwise or not fields.keys() & {"ts", "date"}:
        return {}
    if "price" not in fields or ("close" in fields and folded(table.headings[fields["close"]]) == "close"):
        return columns if "close" in fields else {}
    opens_once = len(table.sample) > 2 and len(set(table.values(columns["open"]))) == 1
    return {} if fields.keys() & {"close", "bid", "ask"} or opens_once else columns


def _as_bars(table: TableHead, layout: Layout, columns: dict[str, int]) -> None:
    """Those of days give closes, and shorter ones ticks."""
    fields = layout.fields
    close = fields.get("close", fields.get("price"))
    assert close is not None
    for name in fields.keys() - {"ts", "date", "symbol", "suffix", "currency", *daily_rows.ACTIONS}:
        del fields[name]
    stamps.join_day_and_clock(table, layout)
    if stamps.are_daily(stamps.written(table, layout), table):
        is_known_time = fields.keys() >= {"ts", "date"} and folded(table.headings[fields["ts"]]) == "ts"
        if not is_known_time:
            fields["date"] = next(fields[name] for name in ("day", "date", "ts") if name in fields)
            for name in ("day", "ts"):
                fields.pop(name, None)
        fields["close"], layout.format = close, f"{layout.format}, daily bars"
        return
    if actions := [table.headings[fields[name]] for name in daily_rows.action_fields(table, fields)]:
        layout.warn(f"{shown(', '.join(actions))} are not read from intraday bars; give them with the daily closes")
    fields.setdefault("ts", fields.get("date", 0))
    for name in ("date", "currency", *daily_rows.ACTIONS):
        fields.pop(name, None)
    layout.absent = ("NaN", "nan")  # as frames write a minute with no trade
    fields["price"], layout.bar_columns, layout.format = close, columns, f"{layout.format}, intraday bars"


def _unnamed_times(table: TableHead) -> int | None:
    """A column of them with no heading, as pandas writes a frame's index."""
    unnamed = ((n, list(table.values(n))) for n, heading in enumerate(table.headings) if not heading.strip())
    return next((column for column, values in unnamed if values and all(map(spelling.is_stamp, values))), None)


def _as_sought(table: TableHead, sought: Sought, format: str) -> Layout:
    if not (fields := sought.find_fields(table.headings, table.settings.column)):
        advice = "name a column with --column FIELD=HEADING"
        raise Unrecognised(f"no line has the headings of {sought.description}; {advice}")
    layout = Layout(format, fields, row_parser=lambda row: [row], is_sought=True)  # type: ignore[list-item]
    if "date" in fields and not any(map(spelling.has_time, days := list(table.values(fields["date"])))):
        stamps.read_as_days(days, table, layout, of_bars=False)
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


def _sort_out_times(table: TableHead, layout: Layout) -> None:
    """Headings do not tell dates from times, so the values decide."""
    fields = layout.fields
    times = list(table.values(fields["ts"])) if "ts" in fields else []
    days = list(table.values(fields["date"])) if "date" in fields else []
    ticking = "date" not in fields and fields.keys() & {"price", "bid", "ask"} and any(map(spelling.is_instant, times))
    if ticking and "close" in fields and folded(table.headings[fields["close"]]) != "close":
        del fields["close"]  # the day before's settlement, beside each tick
    if "type" in fields:
        is_dated = False
    elif "type" in layout.fixed:
        is_dated = layout.fixed["type"] not in (*TICK_TYPES, "cancel", "lost_ticks")  # those need no date
    else:
        is_dated = type_of(dict.fromkeys(chain(fields, ["ts"]))) in DATED_TYPES
    ts_holds_days = is_dated or (times and all(map(spelling.is_date, times)))
    if "ts" in fields and "date" in fields:
        if stamps.join_day_and_clock(table, layout) and is_dated:
            fields["date"] = fields.pop("day")
            del fields["ts"]
    elif "date" in fields and not is_dated and any(map(spelling.is_instant, days)):
        fields["ts"] = fields.pop("date")
    elif "ts" in fields and "coupon_pct" not in fields and ts_holds_days:
        fields["date"] = fields.pop("ts")
    may_be_rights = fields.keys() & {"ratio", "amount"} - set(daily_rows.action_fields(table, fields))
    only_daily_price = "ts" not in fields and "price" in fields and not may_be_rights
    if only_daily_price and not _says_type(layout):
        fields["close"] = fields.pop("price")


def _only_clocks(table: TableHead, fields: dict[str, int]) -> bool:
    return "type" in fields and all(word.lower() == "clock" for word in table.values(fields["type"]))


def _lack(table: TableHead, layout: Layout) -> str:
    headings = f"the headings {shown(', '.join(table.headings))}"
    if table.has("from", "to") and not _says_type(layout):
        return f"{headings} do not show what the rows are: add a type column, or say it, as in --row-type cancel"
    if not layout.fields.keys() & {"ts", "date"}:
        return f"{headings} name no time and no date: name the column with --column ts=HEADING or date=HEADING"
    if layout.fields.keys() & {"amount", "ratio"}:
        return f"{headings} do not show what the rows are: add a type column, or say it with --row-type"
    return f"{headings} name no price, close, rate or type: name one, as in --column close=HEADING, or use --row-type"
