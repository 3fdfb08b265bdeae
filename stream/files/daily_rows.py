"""Rows that hold a day's close, split and dividend side by side, as vendors' downloads do."""

import re
from decimal import Decimal
from functools import partial

import numpy as np

from engines.basics.decimals import WIDE
from engines.basics.errors import shown
from engines.model.events import Event
from engines.model.rows import parse_row
from stream.files.headings import folded
from stream.files.layout import Layout, NoValue, Row, TableHead

ACTIONS = {"ratio": "split", "amount": "dividend"}  # by the field of their figure

_HEADINGS = {"ratio": re.compile("split"), "amount": re.compile("div")}
_NOTHING = {
    "ratio": re.compile(r"|nan|1:1|[$€£¥ ]*[01]([.,]0*)?[$€£¥ ]*", re.IGNORECASE),
    "amount": re.compile(r"|nan|[$€£¥ ]*0([.,]0*)?[$€£¥ ]*", re.IGNORECASE),
}
_CHANGES_CLOSES = re.compile(r"split|dividend(?!yield)|capitalgain|adj.*factor|cfacpr")
_YAHOO_SPLITS = "stocksplits"


def action_fields(table: TableHead, fields: dict[str, int]) -> list[str]:
    """Those of `ratio` and `amount` whose heading says that they are splits or dividends."""
    headings = {name: folded(table.headings[fields[name]]) for name in ACTIONS if name in fields}
    return [name for name, text in headings.items() if _HEADINGS[name].search(text) or name in table.settings.column]


def read_side_by_side(table: TableHead, layout: Layout, *, of_bars: bool) -> None:
    """Have a table of closes, or one of splits and dividends, give all that its rows hold."""
    fields = layout.fields
    actions = [name for name in action_fields(table, fields) if _holds_actions(table, fields, name)]
    left_out = {name: cause for name in actions if (cause := _already_in_closes(table, fields, name))}
    for name in ACTIONS.keys() - actions:
        fields.pop(name, None)
    for column, heading in enumerate(table.headings):
        is_unread = column not in fields.values() and _CHANGES_CLOSES.search(folded(heading))
        if is_unread and any(not _NOTHING["ratio"].fullmatch(text) for text in table.values(column)):
            layout.warn(f"the column {shown(heading)} is not read; give splits and dividends as rows of their own")
    closes = list(table.values(fields["close"])) if "close" in fields else []
    from_yahoo = of_bars and ("symbol" not in fields or any(text != without_noise(text) for text in closes))
    if actions or from_yahoo:
        layout.row_parser = partial(_events, layout, left_out, from_yahoo)
        layout.actions_beside_closes = "close" in fields


def without_noise(text: str) -> str:
    """`10.8` for `10.800000190734863` or `10.800001`: Yahoo holds prices in 32 bits and prints more than they hold."""
    if not re.fullmatch(r"\d{1,9}\.\d{5,20}", text):
        return text
    single, given = np.float32(text), Decimal(text)
    slack = max(Decimal(5).scaleb(int(given.as_tuple().exponent) - 1, WIDE), given.scaleb(-14, WIDE))
    noise = WIDE.subtract(Decimal.from_float(float(single)), given).copy_abs()
    return np.format_float_positional(single, trim="-") if noise <= slack else text


def _holds_actions(table: TableHead, fields: dict[str, int], name: str) -> bool:
    """A figure on most days is no action, but a yearly dividend or a running factor."""
    given = [text for text in table.values(fields[name]) if not _NOTHING[name].fullmatch(text)]
    return "close" not in fields or len(given) <= max(2, len(table.sample) // 2)


def _already_in_closes(table: TableHead, fields: dict[str, int], name: str) -> str | None:
    """Why an action would count twice."""
    if "close" not in fields:
        return None
    if "adj" in folded(heading := table.headings[fields["close"]]):
        return f"its {ACTIONS[name]}s are not read, since the closes in {shown(heading)} are adjusted"
    if not table.has(_YAHOO_SPLITS):
        return None
    if name == "ratio":
        return "its splits are not read, since Yahoo's closes already allow for them"
    if not table.has("Adj Close"):
        return "with no Adj Close column, yfinance's closes allow for dividends too; download with auto_adjust=False"
    return None


def _events(layout: Layout, left_out: dict[str, str], from_yahoo: bool, row: Row) -> list[Event]:
    rows = []
    if close := str(row.get("close") or ""):
        rows.append({"type": "close", "close": without_noise(close) if from_yahoo else close})
    for name, kind in ACTIONS.items():
        if _NOTHING[name].fullmatch(str(row.get(name) or "")):
            continue
        if name in left_out:
            layout.warn(left_out[name])
        else:
            rows.append({"type": kind, name: row[name]})
    if "close" in row and not rows:
        raise NoValue
    shared = {name: row.get(name) for name in ("date", "ts", "symbol", "currency")}
    return [event for each in rows if isinstance(event := parse_row(shared | each), Event)]
