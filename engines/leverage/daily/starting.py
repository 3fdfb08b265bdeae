"""The day on which an index starts."""

from datetime import date

from engines.basics.errors import MissingData
from engines.leverage.table.indices import Indices
from engines.method.timetable import day_from


def first_day(indices: Indices, row: int) -> date | None:
    """Return the day of a given fixing, else the base date, else the first day with a close."""
    definition, market = indices.definitions[row], indices.context.market
    if fixing := market.fixings.get(definition.id):
        return fixing.date
    if not any(market.has_closes(terms.underlying_key) for terms in definition.versions()):
        return None
    base_date = definition.terms.base_date
    if base_date and _has_close(indices, row, base_date):
        return base_date
    since = day_from(indices.watch.since[row])
    day = next((day for day in market.closes.days() if day >= since and _has_close(indices, row, day)), None)
    if day is None and indices.underlyings.are_futures:
        indices.underlyings.require_contract(row, max(market.closes.last_days().values()))
    if day and base_date and not indices.context.rebase:
        raise MissingData(f"no fixing to start from, and no close for its base date {base_date}; see --rebase")
    return day


def _has_close(indices: Indices, row: int, day: date) -> bool:
    """On a roll day, the close that the index goes on from is the next contract's."""
    calendar = indices.definitions[row].terms.business_days
    held_on = calendar.shift(day, 1) if indices.underlyings.are_futures else day
    return day in calendar and bool(indices.context.market.closes.get(day, indices.underlyings.key_held(row, held_on)))
