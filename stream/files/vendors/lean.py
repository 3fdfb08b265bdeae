"""LEAN's ticks of US stocks."""

import re
from zoneinfo import ZoneInfo

from stream.files.file_options import FileOptions
from stream.files.layout import Layout, TableHead

_NAME = re.compile(r"(\d{8})_(.+)_(trade|quote)_tick", re.IGNORECASE)
_FIELDS = {"trade": {"millis": 0, "price": 1}, "quote": {"millis": 0, "bid": 1, "ask": 3}}


def recognise(name: str, first_line: str, settings: FileOptions) -> tuple[Layout, TableHead] | None:
    """There is no header. The name, as in `20131009_ibm_Trade_Tick.csv`, gives the day, the symbol and the type.

    Times are milliseconds since midnight in New York, and prices are in ten-thousandths.
    """
    if not (match := _NAME.fullmatch(name)) or not re.match(r"[\d.]+,\d+,\d", first_line):
        return None
    kind = match[3].lower()
    fixed = {"day": match[1], "symbol": settings.symbol_or(match[2].upper()), "type": kind}
    layout = Layout("LEAN ticks", dict(_FIELDS[kind]), fixed, ZoneInfo("America/New_York"), decimal=".", places=5)
    return layout, TableHead(name, [""] * (first_line.count(",") + 1 + (kind == "quote")), [], settings)
