"""Which field a column's heading stands for."""

import re
from collections.abc import Mapping, Sequence
from unicodedata import normalize

from engines.basics.errors import InputError
from engines.model.events import MEMBER_NUMBERS
from engines.model.rows import FIELDS

BAR_FIELDS = ("open", "high", "low")
# What `--column` can name beside those: a share class, and a mark that says whether a trade was cancelled.
OTHER_FIELDS = frozenset((*BAR_FIELDS, "suffix", "mark"))
CANCEL_ONLY = ("from", "to", "what")  # everyday words, which count only in a table that can hold cancels
INSTANTS = ("ts", "arrived", "from", "to")
DATES = frozenset(("date", "issue_date", "maturity", "split_due"))
NUMBERS = frozenset(
    {"price", "bid", "ask", "close", "rate", "amount", "ratio", "level", "carry", "factor"}
    | {name for name in FIELDS if name.endswith("_pct")}
    | MEMBER_NUMBERS
)

# Usual names, the most trusted first. The field's own name comes before them all.
_USUAL = {
    "ts": "timestamp date_time ts_event event_time trade_time quote_time time local_time time_m "
    "window_start open_time bar_time start_time",
    "date": "trade_date trading_date business_date ex_date ex_dividend_date effective_date price_date as_of_date "
    "as_of observation_date selection_date day",
    "symbol": "ticker ticker_symbol ric sym contract instrument security code isin cusip sym_root rate_type",
    "type": "event_type event kind",
    "price": "last last_price trade_price trade last_trade px",
    "bid": "bid_price bid_px best_bid px_bid",
    "ask": "ask_price ask_px best_ask px_ask offer offer_price",
    "close": "settle settlement settle_price settlement_price px_settle official_close close_price closing_price "
    "close_last px_last",
    "rate": "rate_pct rate_percent interest_rate",
    "amount": "dividend dividends dividend_amount div_cash ex_dividend cash_dividend divamt",
    "ratio": "split_ratio split_coefficient split_factor stock_splits split splits",
    "index": "index_id",
    "level": "index_level",
    "currency": "ccy",
    "coupon_pct": "coupon",
    "ytw_pct": "ytw yield_to_worst",
    "maturity": "maturity_date",
}
_LETTERS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close"}
_UTC = re.compile(r"(?:utc|gmt)(time|timestamp|datetime)|(ts|time|timestamp|datetime)(?:utc|gmt)")


def folded(heading: str) -> str:
    """Without case, spaces and punctuation: `Bid Price` and `bid_price` are one heading."""
    return "".join(filter(str.isalnum, normalize("NFKC", heading).lower().replace("%", "pct")))


_KNOWN = {folded(name): (field, rank) for field, names in _USUAL.items() for rank, name in enumerate(names.split(), 1)}
_KNOWN |= {folded(field): (field, 0) for field in FIELDS.difference(CANCEL_ONLY)}


def is_known(heading: str) -> bool:
    return folded(heading) in _KNOWN


def undecorated(headings: Sequence[str]) -> list[str]:
    """Those of bars as `open` and so on, where they are written `o`, `1. open` or `MSFT.Open`."""
    plain = [re.sub(r"^\d\. |^.+\.(?=[A-Z][a-z]+$)", "", heading.strip()) for heading in headings]
    if set("ohlc") <= set(plain):
        plain = [_LETTERS.get(heading, heading) for heading in plain]
    return plain if [folded(heading) for heading in plain].count("open") == 1 else list(headings)


def says_utc(heading: str) -> bool:
    """As `Time (UTC)` does."""
    return bool(_UTC.fullmatch(folded(heading)))


def find_fields(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The column of each field. `chosen` gives the user's heading for a field, which counts if the table has it."""
    keys = [folded(heading) for heading in headings]
    fields = {name: keys.index(folded(text)) for name, text in chosen.items() if text and folded(text) in keys}
    candidates: dict[str, list[tuple[int, int]]] = {}
    for column, key in enumerate(keys):
        name, rank = _KNOWN.get(_UTC.sub(lambda match: match[1] or match[2], key), ("", 0))
        settled_by_user = name in fields or column in fields.values() or chosen.get(name) == ""
        if name and not settled_by_user:
            candidates.setdefault(name, []).append((rank, column))
    for name, found in candidates.items():
        (rank, column), *others = sorted(found)
        if name == "close" and "settle" in "".join(keys[other] for _, other in others):
            column = next(other for _, other in others if "settle" in keys[other])  # a future's official close
        elif others and others[0][0] == rank:
            raise InputError(f"columns {column + 1} and {others[0][1] + 1} are both {name}: rename one")
        fields[name] = column
    return fields
