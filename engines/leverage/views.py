"""How leverage indices stand, for operators."""

from collections.abc import Iterator, Sequence
from datetime import date

from engines.basics.times import BEGINNING, day_of
from engines.leverage.day import PARTS
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.method.market import Market
from engines.method.views import Status


def statuses(indices: Sequence[Index], kernel: KernelState | None, market: Market, now: int) -> Iterator[Status]:
    today = day_of(now, indices[0].definition.terms.timezone) if now > BEGINNING else None
    readings = kernel.peek(now) if kernel else [(0.0, None, 0, 0, 0)] * len(indices)
    for index, (level, mark_status, barrier, price, set_at) in zip(indices, readings, strict=True):
        status = _last_fixing(index)
        if today and status.phase != "terminated":
            _add_schedule(status, index, market, today)
        if mark_status:
            status.level, status.status = level, mark_status
        if price:
            status.price, status.price_ts = price / PARTS, set_at
        if barrier:
            status.barrier = barrier / PARTS
            status.distance = (
                max(0.0, (price - barrier) / price * (1 if index.terms.leverage > 0 else -1)) if price else None
            )
        if index.day and index.day.date == today:
            status.restrikes = len(index.day.restrikes)
            if index.day.restrikes and not index.terms.marks_in_window:
                status.no_marks_until = index.day.restrikes[-1].until
            if window := index.day.window:
                status.window_end, status.distance = window.until, 0.0
        yield status


def _last_fixing(index: Index) -> Status:
    status = index.cycle.status(index.id)
    status.symbol = index.definition.terms.underlying
    if fixed := index.cycle.standing:
        status.level, status.fixed_level, status.fixed_flags = float(fixed.level), fixed.level, fixed.flags
        before = fixed if index.open_day else index.cycle.before
        status.start_level = float(before.carry) if before else None
        status.fixed_date, status.fixed_ts = fixed.day, index.definition.hours(fixed.day).fixing
    return status


def _add_schedule(status: Status, index: Index, market: Market, today: date) -> None:
    terms = index.definition.on(today)
    symbol, key = index.rules.held(today)
    status.symbol = symbol or terms.underlying
    if today not in terms.business_days:
        return
    (status.open_ts, status.fixing_ts, status.last_ts), status.interval_s = terms.hours(today), terms.interval_s
    if (fixed := index.cycle.standing) and fixed.day < today:
        rate_day = terms.rate_day(fixed.day)
        rate = rate_day and market.rate(terms.rate, rate_day)
        lacks = {
            "close": market.closes.get(today, key) is None,
            "rate": rate_day and not (rate and rate.date == rate_day),
        }
        status.lacks = tuple(what for what, lacking in lacks.items() if lacking)
