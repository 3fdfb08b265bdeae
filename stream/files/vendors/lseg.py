"""LSEG (Reuters) Tick History: time and sales."""

from datetime import UTC

from engines.basics.errors import InputError
from stream.files.layout import Layout, TableHead


def recognise(table: TableHead) -> Layout | None:
    """Times are in UTC whatever `GMT Offset` says. Auctions, corrections and the like are no ticks."""
    if not table.has("#RIC", "Type") or not any(map(table.has, ("Date-Time", "Date[G]", "Date[L]"))):
        return None
    has_lseg_heading = table.headings[0].startswith("#") or table.has("GMT Offset") or table.has("Domain")
    if table.has("Date-Time") and not has_lseg_heading:
        return None
    fields = table.columns(symbol="#RIC", type="Type", price="Price", bid="Bid Price", ask="Ask Price")
    if not fields.keys() & {"price", "bid", "ask"}:
        raise InputError("of Tick History's reports only time and sales is read, with Price, Bid Price or Ask Price")
    layout = Layout("LSEG Tick History", fields, types={"trade": "trade", "quote": "quote"})
    if table.has("Date[L]", "Time[L]"):  # in the exchange's zone, which the user gives
        fields |= table.columns(day="Date[L]", ts="Time[L]")
    else:
        fields |= table.columns(ts="Date-Time") or table.columns(day="Date[G]", ts="Time[G]")
        layout.timezone = UTC
    return layout if "ts" in fields else None
