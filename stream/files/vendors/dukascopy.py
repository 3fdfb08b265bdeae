"""Dukascopy's ticks."""

from datetime import UTC

from stream.files.layout import Layout, TableHead


def recognise(table: TableHead) -> Layout | None:
    """The day comes first. The symbol is in the file's name, as in `EURUSD_Ticks_04.09.2023-05.09.2023.csv`."""
    fields = table.columns(ts="Local time") or table.columns(ts="Gmt time")
    symbol, found, _ = table.name.partition("_Ticks_")
    symbol = table.settings.symbol or (symbol if found else table.name)
    if not fields or not table.has("Ask", "Bid", "AskVolume", "BidVolume"):
        return None
    layout = Layout(
        "Dukascopy ticks", fields | table.columns(bid="Bid", ask="Ask"), {"symbol": symbol}, date_order="dmy"
    )
    layout.timezone = UTC if table.has("Gmt time") else None
    if not found and not table.settings.symbol:
        layout.warnings.append(f"the symbol is taken as {symbol}, from the file's name; if not, use --symbol")
    return layout
