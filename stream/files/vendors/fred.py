"""FRED's series of interest rates."""

import re
from collections.abc import Mapping
from functools import partial

from engines.basics.errors import InputError
from engines.model.events import Event
from engines.model.rows import from_row
from stream.files.headings import find_fields
from stream.files.layout import Layout, Row, TableHead

SYMBOLS = {"DFF": "FEDFUNDS", "EFFR": "FEDFUNDS", "USDONTD156N": "USDONFSR="}  # others keep FRED's name


def recognise(table: TableHead) -> Layout | None:
    """A date, and a column for each series. A day with no value has `.` or nothing."""
    headings = {column: text.strip() for column, text in enumerate(table.headings) if text.strip()}
    dates = table.columns(date="observation_date") or table.columns(date="DATE")
    if not dates or len(find_fields(table.headings, {})) > 1:
        return None
    heading = headings.pop(dates["date"])
    names = {column: table.name if text == "VALUE" else text for column, text in headings.items()}
    series = {column: name.upper() for column, name in names.items() if name.upper() in (*SYMBOLS, "FEDFUNDS")}
    if heading in ("DATE", "observation_date") and (series or not any(n != n.upper() for n in names.values())):
        series |= {column: name for column, name in names.items() if re.fullmatch(r"[A-Z][A-Z0-9_]+", name)}
    if not series:
        return None
    days = list(table.values(dates["date"]))
    if "FEDFUNDS" in series.values() and len(days) > 1 and all(day.endswith("-01") for day in days):
        raise InputError("FRED's series FEDFUNDS is a monthly average; the daily rate is DFF")
    symbols = {f"rate {column}": SYMBOLS.get(name, name) for column, name in series.items()}
    if len(symbols) == 1:
        symbols = {key: table.settings.symbol_or(symbol) for key, symbol in symbols.items()}
    fields = dates | {f"rate {column}": column for column in series}
    used = {"symbol"} if table.settings.symbol in symbols.values() else set()
    return Layout("FRED", fields, row_parser=partial(_rates, symbols), used=used)


def _rates(symbols: Mapping[str, str], row: Row) -> list[Event]:
    rates = ({"symbol": symbol, "rate": row[key]} for key, symbol in symbols.items() if row[key])
    return [from_row({"type": "rate", "date": row["date"], **rate}) for rate in rates]
