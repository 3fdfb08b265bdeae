"""What about an index needs a person's attention, judged by its own schedule."""

from collections.abc import Iterator

from engines.basics.times import SECOND
from engines.method.views import Status

CONDITIONS = (
    *("silent", "stale", "stale_after_close", "observing", "at_zero"),
    *("waiting", "fixing_overdue", "fixing_flagged", "terminated"),
)

SILENCE = 15 * SECOND  # allowed beyond an index's interval; long enough for a standby to take over
OVERDUE = 60 * SECOND
HOUR = 3600 * SECOND


def conditions(status: Status, now: int, last_level: int) -> Iterator[str]:
    """`last_level` is the time of its last committed level, or failing that when this copy began to watch."""
    if status.phase == "running" and in_hours(status, now):
        assert status.open_ts is not None and status.interval_s is not None
        if now - max(last_level, status.open_ts, status.no_marks_until or 0) > status.interval_s * SECOND + SILENCE:
            yield "silent"
        if status.status == "stale":
            # Many markets shut before the Fixing Time, and their prices then go stale every day.
            yield "stale" if "close" in status.lacks else "stale_after_close"
    if status.window_end is not None:
        yield "observing"
    if status.phase == "running" and status.level == 0:
        yield "at_zero"
    if status.phase == "terminated" and now - (status.ended_ts or 0) < HOUR:
        yield "terminated"
    if status.phase == "waiting" and _on_duty(status, now):
        yield "waiting"
    if awaits_fixing(status) and now > (status.fixing_ts or 0) + OVERDUE:
        yield "fixing_overdue"
    if status.fixed_flags not in ((), ("base",)) and status.fixed_ts is not None and now - status.fixed_ts < HOUR:
        yield "fixing_flagged"


def in_hours(status: Status, now: int) -> bool:
    """Whether marks are due."""
    if not (status.open_ts and status.last_ts and status.interval_s):  # it has no marks today
        return False
    return status.open_ts <= now <= status.last_ts


def awaits_fixing(status: Status) -> bool:
    """Whether it has started, and today's fixing is still to come."""
    if status.phase in ("idle", "terminated", "left_out") or status.fixing_ts is None or status.fixed_ts is None:
        return False
    return status.fixed_ts < status.fixing_ts


def _on_duty(status: Status, now: int) -> bool:
    """From an hour before its day's first message to an hour after the last."""
    if status.fixing_ts is None:
        return False
    return (status.open_ts or status.fixing_ts) - HOUR <= now <= (status.last_ts or status.fixing_ts) + HOUR
