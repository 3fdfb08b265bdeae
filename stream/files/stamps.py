"""What a table's column of times holds: instants, or days that may be written as instants."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time
from itertools import pairwise
from statistics import median_low

from engines.basics.times import DAY, SECOND, parse_instant
from stream.files import spelling
from stream.files.layout import Layout, TableHead

SHORTEST_DAY = 20 * 3600 * SECOND  # between two days' stamps, whatever clock changes and early closes do


def join_day_and_clock(table: TableHead, layout: Layout) -> bool:
    """If `ts` is a time of day, `date` becomes its day."""
    fields = layout.fields
    clocks = list(table.values(fields["ts"])) if fields.keys() >= {"ts", "date"} else []
    layout.compact_clocks = _are_compact(clocks)
    if joins := layout.compact_clocks or any(map(spelling.is_clock, clocks)):
        fields["day"] = fields.pop("date")
    return joins


def written(table: TableHead, layout: Layout) -> list[str]:
    """The stamps of the first rows."""
    fields = layout.fields
    if "day" not in fields:
        return list(table.values(fields["ts"] if "ts" in fields else fields["date"]))
    pairs = ((row[fields["day"]].strip(), row[fields["ts"]].strip()) for row in table.sample)
    return [f"{day} {spelling.with_colons(clock) if layout.compact_clocks else clock}" for day, clock in pairs]


def are_daily(stamps: list[str], table: TableHead) -> bool:
    """Whether they are mostly whole days, or as a rule a day or more apart."""
    timed = [stamp for stamp in stamps if spelling.is_instant(stamp)]
    whole, timed_days = set(stamps) - set(timed), {stamp[:10] for stamp in timed}
    is_next_day = timed_days.isdisjoint(stamp[:10] for stamp in whole)
    if 2 * len(timed) <= len(stamps) and len(timed_days) <= 1 and (len(whole) > 1 or is_next_day):
        return True  # but for a row that was saved during trading
    instants = sorted(_instants(stamps, table))
    if len(instants) == 1:
        return not instants[0] % DAY or _is_midnight(instants[0], table)
    return bool(instants) and median_low(b - a for a, b in pairwise(instants)) >= SHORTEST_DAY


def read_as_days(stamps: list[str], table: TableHead, layout: Layout, *, of_bars: bool) -> None:
    """Tell the layout how to take those of its days that have a time."""
    timed = [stamp for stamp in stamps if spelling.is_instant(stamp)]
    if 2 * len(timed) <= len(stamps):
        layout.skips_live_rows = of_bars
    elif are_daily(stamps, table):
        layout.stamped_days = True
        instants = _instants(timed, table)
        if not any(instant % DAY for instant in instants):
            layout.timezone = UTC
        elif not all(_is_midnight(instant, table) for instant in instants):
            layout.warn("its days have a time of day, and each row is taken for the day on which that time falls")


def _is_midnight(instant: int, table: TableHead) -> bool:
    return datetime.fromtimestamp(instant // SECOND, table.settings.timezone or UTC).time() == time()


def _instants(stamps: list[str], table: TableHead) -> set[int]:
    """Good for their steps only: the zone and the order of day and month may not be known yet."""
    order = table.settings.date_order or next(filter(None, map(spelling.order_of, stamps)), "dmy")
    found = set()
    for stamp in stamps:
        with suppress(ValueError):
            text = f"{stamp} 00:00" if spelling.is_date(stamp) else stamp
            found.add(parse_instant(spelling.read_instant(text, order, UTC)))
    return found


def _are_compact(clocks: list[str]) -> bool:
    """As `093500` and `0935` are. Five digits alone may be seconds since midnight."""
    return bool(clocks) and (
        all(re.fullmatch(r"[0-2]\d[0-5]\d", clock) for clock in clocks)
        or (
            all(re.fullmatch(r"[0-2]?\d[0-5]\d[0-5]\d", clock) for clock in clocks)
            and any(len(clock) == 6 or int(clock) > 86_400 for clock in clocks)
        )
    )
