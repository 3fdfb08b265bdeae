"""Where a replay of a finite input ends for each index."""

from collections.abc import Mapping
from datetime import date
from typing import TypeVar

from engines.basics.times import SECOND, day_of
from engines.leverage.table.indices import Indices
from engines.method.progress import Progress
from engines.method.protocol import Extent
from engines.model.symbols import underlying_of

Moment = TypeVar("Moment", int, date)


def replay_ends(indices: Indices, progress: Progress, extent: Extent) -> dict[str, int]:
    closes, ticks, found = _latest(extent.last_close), _latest(extent.last_tick), {}
    for row, definition in enumerate(indices.definitions):
        underlyings = {terms.underlying_key for terms in definition.versions()}
        days = [closes[key] for key in underlyings & closes.keys()]
        instants = [ticks[key] for key in underlyings & ticks.keys()]
        if days or (instants and (progress.last_day[row] or progress.next_day[row])):
            end = max([*instants, *(definition.hours(day).last for day in days)])
            found[definition.id] = max(end, _last_news(indices, row, extent, end)) if extent.news else end
    return found


def _last_news(indices: Indices, row: int, extent: Extent, end: int) -> int:
    """Return when the last news for the day on which an index ends has had its effect."""
    definition = indices.definitions[row]
    day = definition.terms.business_days.preceding(day_of(end, indices.timezone))
    terms, deadline = definition.on(day), definition.hours(definition.next_day(day)).open
    last = extent.last_news((indices.underlyings.key_held(row, day), terms.rate), day, deadline + 1)
    return min(last + (terms.hours(day).open - last) % (terms.interval_s * SECOND), deadline) if last > 0 else last


def _latest(by_key: Mapping[str, Moment]) -> dict[str, Moment]:
    """Return each underlying's latest moment, from those of instruments. Any contract of a root counts for it."""
    latest: dict[str, Moment] = {}
    for key, moment in by_key.items():
        underlying = underlying_of(key)
        latest[underlying] = max(latest.get(underlying, moment), moment)
    return latest
