"""The rows of the table of corrections."""

from datetime import date
from typing import Any

from engines.basics.times import day_of, parse_instant
from stream.output.standing import Change, Figures
from stream.output.terminal import text_of
from stream.report.clock import wall_time

_HIDDEN = ("date", "n", "rev", "doubts", "carry", "until", "symbols", "weights")


def change_row(day: date, change: Change, timezone: str) -> dict[str, Any]:
    number = (change.old or change.new or {}).get("n", "")
    return {
        "published": f"{day_of(change.ts, timezone)} {wall_time(change.ts, timezone)}",
        "date": day,
        "message": f"{change.type} {number}".strip(),
        "old": _gist(change.old, change.new, timezone),
        "new": _gist(change.new, change.old, timezone),
        "reason": change.reason,
    }


def _gist(own: Figures | None, other: Figures | None, timezone: str) -> str:
    """A message's level, and the figures in which it differs from the other."""
    if own is None:
        return "none"
    keys = [key for key in own if key not in _HIDDEN and (key == "level" or not other or own[key] != other.get(key))]
    return ", ".join(
        f"at {wall_time(parse_instant(own[key]), timezone)}" if key == "ts" else f"{key} {text_of(own[key]) or 'none'}"
        for key in keys
    )
