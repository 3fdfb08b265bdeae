"""The symbol in a file's name, for a table that has no column for it."""

import re

from engines.basics.errors import InputError
from stream.files.layout import Layout, TableHead

_COMMON = re.compile(
    r"((tick|trade|quote|price|close|settle(ment)?|rate|dividend|split|bar|download|export|sample|test|book|sheet)s?"
    r"|data|daily|weekly|monthly|history|historical|input|file|frame|market|copy|part|stdin|adjusted|intraday|stock"
    r"|ohlcv?|klines|candles|minutes?)+\d*|\d+(m|min|mins|h|d|wk|mo)?",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"[MHD]\d\d?|us|d|day|eod")  # these may be tickers in another case
_TICKER = re.compile(r"\^?[A-Z0-9]+([-.=][A-Z0-9]{1,4}){0,2}")  # as Yahoo names its files: BRK-B, ^GSPC, 7203.T
_NO_SYMBOL = "no column holds the symbol: give it with --symbol, or name the column with --column symbol=HEADING"


def symbol_of(table: TableHead, layout: Layout, *, of_bars: bool) -> str:
    """Bars are downloaded one symbol to a file, so their name is trusted further."""
    name, settings = re.sub(r" ?\(\d+\)$", "", table.name), table.settings
    if of_bars and _TICKER.fullmatch(name) and not re.search(r"-\d", name):
        return settings.symbol_or(name)
    if settings.symbol:
        return settings.symbol
    parts = re.split(r"[_ ,()]+|-(?![A-Za-z]\b|[A-Z](?:_|$))", name)  # BRK-B stays whole
    words = [word for word in parts if word and not _COMMON.fullmatch(word)]
    words = words[:1] + [word for word in words[1:] if not _PERIOD.fullmatch(word)]
    if of_bars and len(words) > 1:
        words = [re.sub(r"[-_ ](daily|1d|history|historical|data|prices?)\b.*", "", name, flags=re.IGNORECASE)]
    if len(words) != 1 or (layout.is_dated and not of_bars and not words[0].isupper()):
        raise InputError(_NO_SYMBOL)
    symbol = words[0].upper() if of_bars or words[0].islower() else words[0]
    layout.warn(f"no column holds the symbol, so it is {symbol} as in the file's name; if not, use --symbol")
    return symbol
