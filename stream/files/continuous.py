"""Vendors' symbols for a chain of futures that they roll by their own rule."""

import re

from engines.model.symbols import Aliases

# YMc1, YMcv1 (LSEG); YM=F (Yahoo); YM.c.0 (Databento); YM1! (TradingView); @YM#C (IQFeed); YM1 Index (Bloomberg);
# YM ##-## (NinjaTrader); CME_YM1 (Nasdaq Data Link)
_CONTINUOUS = re.compile(
    r"(?:\w+:)?@?([A-Z0-9]+?)(?:c[mv]?\d+|=F|\.[cnv]\.\d+|\d!|#C?|\d (?:Index|Comdty)| ##-##)"
    r"|(?:CHRIS/)?CME_([A-Z0-9]+)\d"
)


def refusal(symbol: str, aliases: Aliases) -> str | None:
    """Why a symbol cannot be used. A chain that no index follows is just another symbol to skip."""
    match = _CONTINUOUS.fullmatch(symbol)
    if not match or symbol in aliases.stocks:
        return None
    name = match[1] or match[2]
    root = next((root for root in (name, name.removeprefix("1")) if root in aliases.roots), None)
    return root and (
        f"{symbol} is a continuous symbol: its vendor rolls it on other days than the guideline does. "
        f"Give the prices of the contracts themselves, such as {root}H25"
    )
