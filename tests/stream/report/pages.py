"""Small markets, and their reports."""

import base64
import json
import re
import zlib

from engines.basics.times import parse_instant
from stream.playback.replay import ReplayRequest, open_replay
from stream.report import report_writer

FAMILY = """
[family]
method = "stock-leverage"
underlying = "ACME"
threshold_pct = 10
rate_spread_pct = 0
open = "09:00"
fixing = "16:00"
last = "16:00"
interval_s = 60
"""
LONG_AND_SHORT = FAMILY + '[[index]]\nid = "LONG"\nleverage = 2\n[[index]]\nid = "SHORT"\nleverage = -2\n'


def quote(ts, price, symbol="ACME"):
    return {"ts": ts, "symbol": symbol, "bid": price, "ask": price}


def close(date, price, symbol="ACME"):
    return {"date": date, "symbol": symbol, "close": price}


def cancel(tick, ts):
    return {"type": "cancel", "symbol": tick["symbol"], "from": tick["ts"], "to": tick["ts"], "ts": ts}


# The long index restrikes twice on Friday, and the short one once on Monday, after New York has changed its clocks.
WEEKEND = [
    {"date": "2025-03-06", "symbol": "FEDFUNDS", "rate": 0},
    close("2025-03-06", 100),
    quote("2025-03-07T09:00:00-05:00", 100),
    quote("2025-03-07T10:00:30.25-05:00", 89),
    quote("2025-03-07T10:05:00-05:00", 88),
    quote("2025-03-07T13:00:00-05:00", 77),
    quote("2025-03-07T13:30:00-05:00", 80),
    close("2025-03-07", 80),
    quote("2025-03-10T09:00:00-04:00", 80),
    quote("2025-03-10T11:00:00-04:00", 90),
    close("2025-03-10", 90),
]
# One quote wipes the long index out, and is cancelled after its termination.
BAD_PRINT = [
    *WEEKEND[:3],
    _BAD := quote("2025-03-07T10:00:00-05:00", 40),
    quote("2025-03-07T10:00:01-05:00", 101),
    close("2025-03-07", 101),
    cancel(_BAD, "2025-03-07T18:00:00-05:00"),
]
# A cancel moves its restrike by half an hour, and the close is in doubt.
MOVED = [
    *WEEKEND[:3],
    _EARLY := quote("2025-03-07T10:00:00-05:00", 89),
    quote("2025-03-07T10:30:00.000000001-05:00", 88),
    cancel(_EARLY, "2025-03-07T12:00:00-05:00"),
    close("2025-03-07", 135),
]


def market(folder, rows=WEEKEND, toml=LONG_AND_SHORT, name="events.jsonl"):
    folder = folder / "input"
    folder.mkdir()
    (folder / "indices.toml").write_text(toml, "utf-8")
    (folder / name).write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return folder


def write_report(folder, path, *, until=None, save_state=None, **options):
    request = ReplayRequest([folder], until=until and parse_instant(until), resumable=bool(save_state), **options)
    with open_replay(request) as replay, report_writer(path, replay) as write:
        for output in replay.outputs():
            write(output)
        if save_state:
            save_state.write_bytes(replay.runs[0].calculator.snapshot())
    return path


def indices_of(path):
    """What the page holds on each index, unpacked."""
    content = json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    return {
        row["index"]: row | {"detail": json.loads(zlib.decompress(base64.b64decode(row["detail"])))}
        for row in content["indices"]
    }
