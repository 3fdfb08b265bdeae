"""Columns beside a price that change what it means: a share class, a cancel, a venue, a side of the book."""

from collections import defaultdict

from engines.basics.errors import InputError, shown
from stream.files.headings import folded
from stream.files.layout import Layout, TableHead

SUFFIXES = ("sym_suffix", "symbol_suffix", "ticker_suffix", "suffix")
_CLASSES = ("share_class", "class", "shrcls")  # beside a ticker that may already be that of one class
_VENUES = ("ex", "exch", "exchange", "venue", "mic", "market_center", "exchange_code", "exchange_id", "mmid")
_SIDES = ("side", "book_side", "quote_side")
_BOOK_SIDES = frozenset(("bid", "ask", "offer", "bids", "asks"))
_BOOK_HEADINGS = ("is_snapshot", "level", "depth", "book_level")

# By heading: whether a row with each value stands.
# On the US tapes, 1 and 2 mark a trade that holds its corrected figures. 7 to 9 mark one that was taken back, and 10 to
# 12 are the notices of all these.
_TAPE = {form % code: code <= 2 for code in (0, 1, 2, 7, 8, 9, 10, 11, 12) for form in ("%d", "%02d", "%d.0")}
_FLAG = dict.fromkeys(("0", "n", "no", "f", "false"), True) | dict.fromkeys(("1", "y", "yes", "t", "true"), False)
ANY_MARK = _TAPE | _FLAG  # for a column that the user names
MARKS = {
    **dict.fromkeys(("tr_corr", "corr", "correction", "correction_indicator", "trade_correction_indicator"), _TAPE),
    **dict.fromkeys(("cancelled", "canceled", "is_cancelled", "is_canceled", "cancel", "busted"), _FLAG),
    "qu_cancel": {"a": True, "b": False, "c": True},
}


def qualify(table: TableHead, layout: Layout) -> None:
    """Have the layout use those that can be used."""
    if "symbol" in layout.fields:
        classes = (column for column in _found(table, layout, _CLASSES) if _several_per_symbol(table, layout, column))
        _use(table, layout, "suffix", next(iter(_found(table, layout, SUFFIXES) or classes), None))
    for heading, marks in () if layout.is_dated else MARKS.items():
        for column in _found(table, layout, [heading]):
            if "mark" not in layout.fields and all(text.lower() in marks for text in table.values(column)):
                layout.marks = marks
                _use(table, layout, "mark", column)
            else:
                layout.warn(f"the column {shown(table.headings[column])} is not read, so cancelled rows may count")
    check_venues(table, layout)


def check_venues(table: TableHead, layout: Layout) -> None:
    for column in (
        _found(table, layout, _VENUES) if layout.fields.keys() & {"bid", "ask"} and not layout.is_dated else ()
    ):
        if _several_per_symbol(table, layout, column):
            layout.warn(
                f"the column {shown(table.headings[column])} shows quotes of several venues, and each is taken for "
                "the best of all, so one wide quote can restrike an index; give the best quotes, or one venue's"
            )


def check_book(table: TableHead, layout: Layout) -> None:
    """Refuse the rows of an order book, which look like trades."""
    may_be_trades = layout.fields.keys() & {"price", "bid", "ask", "type"} == {"price"}
    for column in _found(table, layout, _SIDES) if may_be_trades else ():
        if table.settings.row_type == "trade":
            layout.used.add("row_type")
        elif _BOOK_SIDES.intersection(map(str.lower, table.values(column))) or any(map(table.has, _BOOK_HEADINGS)):
            raise InputError(
                f"the column {shown(table.headings[column])} shows that these are rows of an order book, and no "
                "trades: give the best bid and ask, or if they are trades, say so with --row-type trade"
            )
        elif table.has("order_id"):
            layout.warn("its rows are taken for trades, but their order ids suggest an order book")


def _use(table: TableHead, layout: Layout, name: str, column: int | None) -> None:
    if column is not None and name not in layout.fields and table.settings.column.get(name) != "":
        layout.fields[name] = column


def _found(table: TableHead, layout: Layout, headings: tuple[str, ...] | list[str]) -> list[int]:
    wanted = set(map(folded, headings))
    return [n for n, text in enumerate(table.headings) if folded(text) in wanted and n not in layout.fields.values()]


def _several_per_symbol(table: TableHead, layout: Layout, column: int) -> bool:
    values = defaultdict(set)
    for row in table.sample:
        values[row[layout.fields["symbol"]] if "symbol" in layout.fields else ""].add(row[column].strip())
    return any(len(found) > 1 for found in values.values())
