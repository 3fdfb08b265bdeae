"""How leverage indices stand, for operators."""

from collections.abc import Iterator
from datetime import date

from engines.basics.numbers import PARTS
from engines.basics.times import BEGINNING, day_of
from engines.leverage.live.live_day import LiveDay
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import flag_names
from engines.method.life_cycle import LifeCycle
from engines.method.progress import OPEN
from engines.method.timetable import day_from, ordinal
from engines.method.views import Status
from engines.model.messages import STATUSES


def statuses(indices: Indices, cycle: LifeCycle, live: LiveDay | None, now: int) -> Iterator[Status]:
    today, days = day_of(now, indices.timezone) if now > BEGINNING else None, indices.days
    readings = [(0.0, -1, 0.0, 0, 0)] * len(indices.ids)
    if live:
        prices = (live.books.rows[name][live.books.book_of] for name in ("price", "set_at"))
        readings = list(zip(*(column.tolist() for column in (*live.slots.peek(now), *prices)), strict=True))
    counts = (days.restrikes * (days.day == ordinal(today))).tolist()
    for row, (level, mark_status, barrier, price, set_at) in enumerate(readings):
        status = _last_fixing(indices, cycle, row)
        if today and status.phase != "terminated":
            _add_schedule(status, indices, row, today)
        if mark_status >= 0:
            status.level, status.status = level, STATUSES[mark_status]
        if price:
            status.price, status.price_ts = price / PARTS, set_at
        terms = indices.keys.variants[days.variant.item(row)]
        if barrier:
            status.barrier = barrier / PARTS
            status.distance = max(0.0, (price - barrier) / price * (1 if terms.is_long else -1)) if price else None
        if counts[row]:
            status.restrikes, until = counts[row], indices.restrikes.events.until.item(days.last_restrike[row])
            status.no_marks_until = None if terms.marks_in_window else until
            if days.in_window[row]:
                status.window_end, status.distance = until, 0.0
        yield status


def _last_fixing(indices: Indices, cycle: LifeCycle, row: int) -> Status:
    definition, fixed, decimal = indices.definitions[row], indices.standing, indices.codes.decimal
    status = cycle.status(row, definition.id)
    status.symbol = definition.terms.underlying
    if day := fixed.day.item(row):
        status.fixed_level = decimal(fixed.level.item(row), fixed.level_places.item(row))
        status.level, status.fixed_flags = float(status.fixed_level), flag_names(fixed.flags.item(row))
        before = fixed if cycle.progress.state.item(row) == OPEN else indices.before
        if before.day.item(row):
            status.start_level = float(decimal(before.carry.item(row), before.carry_places.item(row)))
        status.fixed_date, status.fixed_ts = day_from(day), definition.hours(day_from(day)).fixing
    return status


def _add_schedule(status: Status, indices: Indices, row: int, today: date) -> None:
    terms, market = indices.definitions[row].on(today), indices.context.market
    symbol = terms.held(today, market.notices)
    status.symbol = symbol or terms.underlying
    if today not in terms.business_days:
        return
    (status.open_ts, status.fixing_ts, status.last_ts), status.interval_s = terms.hours(today), terms.interval_s
    if status.fixed_date and status.fixed_date < today:
        rate_day = terms.rate_day(status.fixed_date)
        rate = rate_day and market.rate(terms.rate, rate_day)
        lacks = {
            "close": market.closes.get(today, symbol and terms.key_of(symbol)) is None,
            "rate": rate_day and not (rate and rate.date == rate_day),
        }
        status.lacks = tuple(what for what, lacking in lacks.items() if lacking)
