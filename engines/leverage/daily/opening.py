"""Opens a Business Day: its reference price, its rate, and the fixing that it starts from."""

from functools import lru_cache

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.table import Ints, Mask, Rows, places
from engines.leverage.daily.corrections import Corrections
from engines.leverage.table.indices import Indices
from engines.leverage.table.rates import LACKING
from engines.leverage.table.state import Days, Standings
from engines.method.rules import Lacks
from engines.method.timetable import day_from


def open_days(indices: Indices, corrections: Corrections, rows: Rows, dates: Ints, previous: Standings) -> Lacks:
    """Open a day with the best rate and all the corporate actions that are known.

    A day that is open already keeps its previous close and its restrikes, unless those have to be found again.
    """
    days, is_legacy = indices.days, indices.context.legacy
    symbols, is_same_date = indices.underlyings.held(rows, dates), days.day[rows] == dates
    was_open = is_same_date & ~days.is_void[rows]
    is_known = was_open & (days.symbol[rows] == symbols)  # a First Notice Date may have changed the contract
    was_fixed = is_known & days.is_fixed[rows]
    new, lacks = _opened(indices, rows, dates, symbols, previous, is_known)
    days.may_have_actions[rows] |= new.may_have_actions
    goes_on = np.ones(len(rows), np.bool_)
    goes_on[list(lacks)] = False
    if is_legacy:  # in 0.1.0, news counted only until the fixing, and an impossible action was ignored
        goes_on &= ~was_fixed
        lacks = {place: lack for place, lack in lacks.items() if not is_known[place]}
    for place in lacks:  # no barrier is tested while it waits
        days.is_unwatched[rows[place]] |= was_open[place] and not was_fixed[place]
    if np.count_nonzero(is_new := goes_on & ~is_known):
        corrections.begin_day(fresh := rows[is_new], is_same_date[is_new])
        days.put(fresh, new, is_new.nonzero()[0])
        indices.derive_days(fresh)
        indices.restrikes.recalculate(fresh)
    if np.count_nonzero(is_known := goes_on & is_known):
        _update(indices, corrections, rows, new, is_known)
    return {rows.item(place): lack for place, lack in lacks.items()}


def _opened(
    indices: Indices, rows: Rows, dates: Ints, symbols: Ints, previous: Standings, is_known: Mask
) -> tuple[Days, dict[int, MissingData]]:
    """Return the days as they would open now, and by place what they lack."""
    underlyings, keys, new, lacks = indices.underlyings, indices.keys, Days(len(rows)), {}
    new.day[:], new.symbol[:], new.is_unwatched[:] = dates, symbols, True
    new.previous_day[:], new.carry[:], new.carry_places[:] = previous.day, previous.carry, previous.carry_places
    has_rolled, variants = underlyings.have_rolled(rows, symbols, previous), keys.on(rows, dates)
    last_closes = underlyings.last_closes(rows, symbols, previous, has_rolled)
    new.last_close[:] = np.where(is_known, indices.days.last_close[rows], last_closes)
    new.reference[:], new.may_have_actions[:] = new.last_close, underlyings.have_actions(symbols, previous.day, dates)

    # Most days start from the last close as it is. The others are worked out exactly, once for all that are alike.
    if adjusted := places(has_rolled | new.may_have_actions | (new.last_close <= 0) | (symbols == 0)):
        reference = lru_cache(maxsize=None)(underlyings.reference)
        in_force = np.where(has_rolled, keys.on(rows, previous.day), variants)
        for place in adjusted:
            symbol, previous_day, day = span = symbols.item(place), previous.day.item(place), dates.item(place)
            try:
                if not indices.context.legacy:
                    underlyings.check_currencies(symbol, previous_day, day)
                underlyings.require_contract(rows.item(place), day_from(day))
                figures = new.last_close.item(place), in_force.item(place), has_rolled.item(place)
                new.reference[place], new.dividend[place] = reference(*span, *figures)
            except MissingData as lack:
                lacks[place] = lack

    new.rate[:], new.rate_day[:] = indices.rates.of(variants, previous.day)
    for place in places(new.rate_day == LACKING):
        lacks.setdefault(place, indices.rates.lack(variants[place], previous.day[place], dates[place]))
    return new, lacks


def _update(indices: Indices, corrections: Corrections, rows: Rows, new: Days, which: Mask) -> None:
    """Give days that are open the start that they have now."""
    days = indices.days
    days.rate_day[rows[which]] = new.rate_day[which]
    has_moved = which & ((days.reference[rows] != new.reference) | (days.dividend[rows] != new.dividend))
    if not np.count_nonzero(differs := has_moved | (which & (days.rate[rows] != new.rate))):
        return
    corrections.hold(rows[has_moved])
    changed = rows[differs]
    days.reference[changed], days.dividend[changed] = new.reference[differs], new.dividend[differs]
    days.rate[changed] = new.rate[differs]
    # The rate moves no barrier. It matters only if it decides whether a restrike reaches 0, which ends them.
    wiped_out_otherwise = indices.restrikes.recalculate(changed)
    if not indices.context.legacy:
        days.is_unwatched[rows[has_moved]] = days.is_unwatched[wiped_out_otherwise] = True
