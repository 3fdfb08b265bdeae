"""The restrikes of each index's day, and the strike that they leave in force."""

from typing import NamedTuple

import numpy as np

from engines.basics.estimates import Cells, Estimates
from engines.basics.figures import NONE, POWERS, Codes, Figures, calculate, whole_figures
from engines.basics.numbers import BILLION, MAX_PRICE, PARTS, PLACES
from engines.basics.table import Ints, Mask, Rows, Table, column, flag, places
from engines.leverage import formulas
from engines.leverage.formulas import Strike
from engines.leverage.table.state import Days
from engines.leverage.terms import FuturesTerms, LeverageTerms
from engines.method.keys import Keys


class Events(Table):
    """Intraday Restrike Events with their Observation Periods. Number 0 is blank, and stands for none."""

    ts: Ints = column()
    price: Ints = column()  # that triggered it
    until: Ints = column()
    extreme: Ints = column()  # a code: the worst price so far, and in the end the new reference price
    extreme_at: Ints = column()
    said_level: Ints = column(NONE)  # a code: the level that its end was published with

    earlier: Ints = column(stored=False)  # the day's restrike before it
    # The level after it, once it has ended. That follows a rate which arrives late.
    level: Cells = column(stored=False, kind=np.complex128)
    rounded_level: Ints = column(NONE, stored=False)  # a code
    is_wiped_out: Mask = flag(stored=False)

    CODES = ("extreme", "said_level", "rounded_level")


class Saved(NamedTuple):
    """Some rows' restrikes."""

    events: Events  # by row, and then by time
    counts: Ints
    in_window: Mask


class Restrikes:
    def __init__(self, days: Days, keys: Keys[LeverageTerms], codes: Codes) -> None:
        self._days, self._keys, self._codes = days, keys, codes
        are_futures = isinstance(keys.variants[0], FuturesTerms)
        self.financing = formulas.futures_financing if are_futures else formulas.cash_financing
        self.events, self._used = Events(64), 1
        self._exact: dict[int, Strike] = {}  # by event: a cache, so that a long chain is worked through only once

    def terms(self, rows: Rows) -> Figures:
        return self._keys.figures(self._days.variant[rows])

    def strike(self, rows: Rows) -> Figures:
        """Return the strike in force. An open window has not changed it yet."""
        return self._strike_after(rows, self._last_ended(rows))

    def have_barrier(self, rows: Rows) -> Mask:
        """There is none without a threshold, or once a restrike has reached 0."""
        has_threshold: Mask = self._keys.column("has_barrier")[self._days.variant[rows]]
        return has_threshold & ~self.events.is_wiped_out[self._last_ended(rows)]

    def are_beyond(self, rows: Rows, prices: Ints) -> Mask:
        figures = self.terms(rows), self.strike(rows), self._codes.figures(prices, PARTS)
        return calculate(formulas.overshoot, *figures).is_above_zero() & self.have_barrier(rows)

    def begin(self, rows: Rows, now: int, prices: Ints, until: Ints | int) -> None:
        days, new = self._days, self._allocate(len(rows))
        events = self.events
        events.ts[new], events.price[new], events.until[new] = now, prices, until
        events.extreme[new], events.extreme_at[new], events.earlier[new] = prices, now, days.last_restrike[rows]
        days.last_restrike[rows], days.in_window[rows] = new, True
        days.restrikes[rows] += 1

    def end_windows(self, rows: Rows) -> None:
        self._days.in_window[rows] = False
        self._work_out(rows, self._days.last_restrike[rows])

    def restrike_at_barriers(self, rows: Rows, now: int, prices: Ints) -> None:
        """Restrike with no window, once for each barrier that a price is beyond."""
        days, codes = self._days, self._codes
        while len(rows):
            billionths = codes.rounded(calculate(formulas.barrier, self.terms(rows), self.strike(rows)), PLACES)
            references, last = billionths * (PARTS // BILLION), days.last_restrike[rows]
            for place in places((billionths < 0) | (billionths >= MAX_PRICE * BILLION)):
                references[place] = codes.of_number(codes.number(billionths.item(place), BILLION), PARTS)
            moves = references != np.where(last, self.events.extreme[last], days.reference[rows])
            if not len(rows := rows[moves]):  # prices have too few places for another step
                return
            self.begin(rows, now, prices := prices[moves], now)
            self.events.extreme[days.last_restrike[rows]] = references[moves]
            self.end_windows(rows)
            goes_on = self.are_beyond(rows, prices)
            rows, prices = rows[goes_on], prices[goes_on]

    def recalculate(self, rows: Rows) -> Rows:
        """Work the day out from its start. Return the rows for which that changes whether a restrike reaches 0."""
        days = self._days
        days.financing[rows] = calculate(self.financing, *self._financing_inputs(rows)).estimates.cells
        if not len(rows := rows[days.restrikes[rows] > days.in_window[rows]]):
            return rows
        self._exact.clear()
        counts, chain = days.restrikes[rows], self.chain(rows)
        firsts = counts.cumsum() - counts
        ended = counts - days.in_window[rows]
        were_wiped_out = self.events.is_wiped_out[chain]
        for number in range(ended.max()):
            self._work_out(rows[ended > number], chain[firsts[ended > number] + number])
        return np.unique(rows.repeat(counts)[were_wiped_out != self.events.is_wiped_out[chain]])

    def chain(self, rows: Rows, counts: Ints | None = None) -> Ints:
        """Return the events of some rows, or the last few of each, by row and then by time."""
        left = self._days.restrikes[rows] if counts is None else counts
        found, ends, events = np.empty(left.sum(), np.int64), left.cumsum(), self._days.last_restrike[rows]
        while np.count_nonzero(goes_on := left > 0):
            left, ends, events = left[goes_on] - 1, ends[goes_on] - 1, events[goes_on]
            found[ends], events = events, self.events.earlier[events]
        return found

    def last_sure_instants(self, rows: Rows, instants: Ints) -> Ints:
        """Return the latest up to each instant for which the restrikes tell how things stood.

        A window keeps only its extreme, so it tells nothing of the time before that.
        """
        events, (last, _) = self.events, self._begun_by(rows, instants)
        return np.where(instants < events.extreme_at[last], events.ts[last] - 1, instants)

    def forget_after(self, rows: Rows, instants: Ints) -> None:
        days, (last, later) = self._days, self._begun_by(rows, instants)
        days.last_restrike[rows], days.in_window[rows] = last, self.events.until[last] > instants
        days.restrikes[rows] -= later
        self._exact.clear()

    def save(self, rows: Rows) -> Saved:
        return Saved(self.events.take(self.chain(rows)), self._days.restrikes[rows], self._days.in_window[rows])

    def replace(self, rows: Rows, saved: Saved) -> None:
        days, new, has_some = self._days, self._allocate(len(saved.events)), saved.counts > 0
        self.events.put(new, saved.events)
        ends = saved.counts.cumsum()[has_some]
        self.events.earlier[new] = new - 1
        self.events.earlier[new[ends - saved.counts[has_some]]] = 0
        days.restrikes[rows], days.in_window[rows], days.last_restrike[rows] = saved.counts, saved.in_window, 0
        days.last_restrike[rows[has_some]] = new[ends - 1]

    def _financing_inputs(self, rows: Rows) -> tuple[Figures, ...]:
        days, keys, previous_days = self._days, self._keys, self._days.previous_day[rows]
        previous_terms, rates = keys.figures(keys.on(rows, previous_days)), self._codes.figures(days.rate[rows], 1)
        return self.terms(rows), previous_terms, rates, whole_figures(days.day[rows] - previous_days)

    def _last_ended(self, rows: Rows) -> Ints:
        last = self._days.last_restrike[rows]
        return np.where(self._days.in_window[rows], self.events.earlier[last], last) if np.count_nonzero(last) else last

    def _begun_by(self, rows: Rows, instants: Ints) -> tuple[Ints, Ints]:
        """Return each row's last event up to an instant, and how many came later."""
        last, later = self._days.last_restrike[rows], np.zeros(len(rows), np.int64)
        while np.count_nonzero(is_later := (self.events.ts[last] > instants) & (last > 0)):
            last, later = np.where(is_later, self.events.earlier[last], last), later + is_later
        return last, later

    def _strike_after(self, rows: Rows, last: Ints) -> Figures:
        """Return the strike that some events leave, or the day's first where there is no event."""
        days, events, codes = self._days, self.events, self._codes
        level = codes.figures(days.carry[rows], POWERS.take(days.carry_places[rows], mode="clip")).estimates
        reference, financing, dividend = days.reference[rows], days.financing[rows], days.dividend[rows]
        if np.count_nonzero(has := last > 0):
            level.cells[has], reference[has] = events.level[last[has]], events.extreme[last[has]]
            financing[has] = dividend[has] = 0
        reference, dividend = (codes.figures(prices, PARTS).estimates for prices in (reference, dividend))
        strike = Strike(level, reference, Estimates(financing), dividend)
        return Figures(strike, lambda place: self._exact_after(rows.item(place), last.item(place)))

    def _exact_after(self, row: int, last: int) -> Strike:
        unknown = []
        while last and last not in self._exact:
            unknown.append(last)
            last = self.events.earlier.item(last)
        strike = self._exact[last] if last else self._exact_first(row)
        terms = self._keys.exact(self._days.variant.item(row))
        for event in reversed(unknown):
            strike = formulas.restruck(terms, strike, self._codes.number(self.events.extreme.item(event), PARTS))
        if unknown:
            self._exact.pop(last, None)
            self._exact[unknown[0]] = strike
        return strike

    def _exact_first(self, row: int) -> Strike:
        days, number = self._days, self._codes.number
        financing = self.financing(*(each.exact(0) for each in self._financing_inputs(np.array([row]))))
        carry = number(days.carry.item(row), 10 ** days.carry_places.item(row))
        return Strike(carry, number(days.reference.item(row), PARTS), financing, number(days.dividend.item(row), PARTS))

    def _work_out(self, rows: Rows, ended: Ints) -> None:
        events, codes = self.events, self._codes
        before, extremes = self._strike_after(rows, events.earlier[ended]), codes.figures(events.extreme[ended], PARTS)
        level = calculate(lambda *given: formulas.restruck(*given).level, self.terms(rows), before, extremes)
        events.level[ended], events.is_wiped_out[ended] = level.estimates.cells, ~level.is_above_zero()
        events.rounded_level[ended] = codes.rounded(level, self._keys.column("decimals")[self._days.variant[rows]])

    def _allocate(self, count: int) -> Ints:
        """Return the numbers of some blank events. When none is left, those of past days make room."""
        if self._used + count > len(self.events):
            kept = self.save(rows := self._days.restrikes.nonzero()[0])
            self.events, self._used = Events(2 * (len(kept.events) + count) + len(self._days) // 8 + 64), 1
            self._exact.clear()
            self.replace(rows, kept)
        self._used += count
        return np.arange(self._used - count, self._used)
