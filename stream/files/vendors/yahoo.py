"""Yahoo Finance's daily bars, from its site or from yfinance."""

import re
from decimal import Decimal
from functools import partial

import numpy as np

from engines.model.rows import parse_row
from stream.codec.chunk import ParsedRow
from stream.files.headings import find_fields
from stream.files.layout import Layout, Row, TableHead

_ACTIONS = "its dividends and splits are not read, since Yahoo's closes already allow for splits"
_ADJUSTED = "with no Adj Close column, yfinance's closes allow for dividends too; download with auto_adjust=False"


def recognise(table: TableHead) -> Layout | None:
    """The symbol is the file's name, or stands under the header."""
    fields = table.columns(date="Date", close="Close")
    below = {row[0]: row for row in table.sample[:2]}
    if "Ticker" in below and table.has("Price", "Close") and table.headings.count("Close") == 1:
        fields["date"] = 0  # yfinance writes three lines of header
    has_bars = len(fields) >= 2 and table.has("Open", "High", "Low")
    if not has_bars or table.has("Time") or table.has("Settle"):
        return None
    layout = Layout("Yahoo daily bars", fields)
    layout.row_parser = partial(_close, layout, table.has("Adj Close"))
    if (column := find_fields(table.headings, {}).get("symbol")) is not None:
        fields["symbol"] = column
        return layout if any(text != without_noise(text) for text in table.values(fields["close"])) else None
    name = re.sub(r" ?\(\d+\)$|[-_ ](daily|1d|history|historical|data|prices?)\b.*", "", table.name, flags=re.I)
    name = below["Ticker"][fields["close"]] if "Ticker" in below else name
    settings = table.settings
    layout.fixed["symbol"] = settings.symbol_or(name) if name.isupper() else settings.symbol or name.upper()
    fields |= table.columns(dividends="Dividends", splits="Stock Splits")
    if "Ticker" in below:
        layout.absent = ("Ticker", "Date", name)
    return layout


def without_noise(text: str) -> str:
    """`10.8` for `10.800000190734863` or `10.800001`: Yahoo holds prices in 32 bits and prints more than they hold."""
    if not re.fullmatch(r"\d{1,9}\.\d{5,20}", text):
        return text
    single, given = np.float32(text), Decimal(text)
    slack = max(Decimal(5).scaleb(int(given.as_tuple().exponent) - 1), given.scaleb(-14))
    return np.format_float_positional(single, trim="-") if abs(Decimal(float(single)) - given) <= slack else text


def _close(layout: Layout, unadjusted: bool, row: Row) -> ParsedRow:
    for key, warning in (("splits", _ACTIONS), ("dividends", _ACTIONS if unadjusted else _ADJUSTED)):
        if str(row.get(key) or "").strip("0."):
            layout.warn(warning)
    if not row["close"]:
        return None
    return parse_row({"date": row["date"], "symbol": row["symbol"], "close": without_noise(str(row["close"]))})
