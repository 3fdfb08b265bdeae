"""A market small enough to follow by hand, in which one bad quote wipes a leverage index out."""

TOML = """
[family]
method = "stock-leverage"
underlying = "S"
threshold_pct = 20
rate_spread_pct = 0
interval_s = 1800
decimals = 2
[[index]]
id = "LONG"
leverage = 2
[[index]]
id = "SHORT"
leverage = -2
"""
BAD = "2025-01-07T16:00:00Z,S,1,1\n"
TICKS = f"""ts,symbol,bid,ask
2025-01-07T15:00:00Z,S,100,102
{BAD}2025-01-07T16:00:01Z,S,104,104
2025-01-08T14:00:00Z,S,80,
2025-01-08T14:00:02Z,S,,80
2025-01-08T14:05:00Z,S,77,77
2025-01-08T19:00:00Z,S,88,88
2025-01-10T15:00:00Z,S,90,90
"""
CLOSES = "date,symbol,close\n2025-01-06,S,100\n2025-01-07,S,110\n2025-01-08,S,88\n2025-01-10,S,96.8\n"
FILES = {
    "indices_toml": TOML,
    "rates_csv": "date,symbol,rate\n2025-01-06,FEDFUNDS,0\n",
    "closes_csv": CLOSES,
    "ticks_csv": TICKS,
}
CLEAN = FILES | {"ticks_csv": TICKS.replace(BAD, "")}
CANCEL = "type,symbol,from,to,reason\ncancel,S,2025-01-07T16:00:00Z,2025-01-07T16:00:00Z,a stray quote\n"
