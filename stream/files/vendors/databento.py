"""Databento's CSV, and the rules that it shares with DBN."""

from engines.basics.errors import InputError, shown
from engines.basics.numbers import parse_price
from engines.basics.times import day_of, parse_instant
from engines.model.rows import BadRow, is_spread
from stream.files.layout import Layout, Row, TableHead
from stream.files.reader import Settlement

NO_PRICE, NO_TIME = 2**63 - 1, 2**64 - 1
SETTLEMENT_PRICE, DELETE = 3, 2  # a statistic's type, and its update action
SAMPLED = (192, 193, 195, 196)  # the record types of the book at the end of each second or minute
NO_TICKS = "of Databento's schemas, those with trades, the best bid and offer, or statistics are read"

_FINAL, _INTRADAY = 1, 8  # of a settlement's flags
_ACTIONS = {"t": "both", **dict.fromkeys("acmrfn", "quote")}


def recognise(table: TableHead) -> Layout | None:
    """With or without `pretty_px`, `pretty_ts` and `map_symbols`."""
    if not table.has("ts_event", "rtype", "instrument_id") or table.has("open"):  # bars are as anyone's
        return None
    fields = table.columns(ts="ts_event", symbol="symbol", price="price", bid="bid_px_00", ask="ask_px_00")
    layout = Layout("Databento CSV", fields, decimal=".", absent=(str(NO_PRICE), str(NO_TIME)))
    prices = [text for name in ("price", "bid", "ask") if name in fields for text in table.values(fields[name])]
    if not any("." in text for text in prices) and all(len(text) > 6 or text == "0" for text in prices):
        layout.places = 0
    if "symbol" not in fields:
        if not table.settings.symbol:
            raise InputError("it has no symbol column: download it with map_symbols, or give one with --symbol")
        layout.fixed["symbol"] = table.settings.symbol
    if table.has("stat_type"):
        fields |= table.columns(kind="stat_type", ts_ref="ts_ref", update="update_action", flags="stat_flags")
        layout.row_parser = _statistic
    elif "price" not in fields or table.has("order_id"):
        raise InputError(NO_TICKS)
    elif table.has("action"):
        fields |= table.columns(type="action")
        layout.types = _ACTIONS
    elif any(text in map(str, SAMPLED) for text in table.values(table.columns(rtype="rtype")["rtype"])):
        fields |= table.columns(ts="ts_recv")
    return layout


def settlement(symbol: str, price: object, ts_ref: int | None, sent: int, flags: int) -> Settlement | None:
    """`ts_ref` is midnight UTC of the trading day. Raises ValueError."""
    is_intraday = flags & _INTRADAY and flags != 0xFF  # Databento sets all bits when there are no flags
    if ts_ref is None or is_spread(symbol) or is_intraday:
        return None
    return Settlement(date=day_of(ts_ref), symbol=symbol, close=parse_price(price), rank=(bool(flags & _FINAL), sent))


def _statistic(row: Row) -> Settlement | None:
    if row["kind"] != str(SETTLEMENT_PRICE) or row.get("update") == str(DELETE) or not row["price"]:
        return None
    try:
        day = parse_instant(row["ts_ref"]) if row.get("ts_ref") else None
        return settlement(row["symbol"], row["price"], day, parse_instant(row["ts"]), int(row.get("flags") or 0))
    except ValueError as error:
        raise BadRow(f"settlement of {shown(row['symbol'])}: {error}", dated=True) from None
