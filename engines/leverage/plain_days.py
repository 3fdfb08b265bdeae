"""Takes an index through a run of plain days at once, when no input is due for weeks, as in a history of closes.

A plain day has no ticks, action, roll or doubt, and it has its close, the one before and a rate. Any other day is left
to the life cycle, and so is one on which the index ends, or a reverse split is set or due.
"""

from bisect import bisect_left
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import lcm

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.numbers import BILLION, shown_price, to_billionths, trimmed
from engines.leverage import formulas, opening
from engines.leverage.day import LeverageStanding
from engines.leverage.fixing import is_stale_rate
from engines.leverage.index import Index
from engines.leverage.ratios import Ratios, rounded
from engines.leverage.routine import MOST_UNITS, Fixings, with_levels
from engines.method.doubts import is_far
from engines.method.protocol import Context
from engines.model.messages import FIXING


class PlainDays:
    """A cohort's Business Days after one, as far as they are closed to news by an instant."""

    def __init__(self, index: Index, after: date, until: int, context: Context) -> None:
        self._context, definition = context, index.definition
        self._days, self._finals, self._fixings = list[date](), list[int](), list[Fixings | None]()
        self._figures: list[tuple[int, int, int, int]] = []  # close, reference and rate in billionths; calendar days
        day = definition.next_day(previous := after)
        while (final_at := index.rules.final_at(following := definition.next_day(day))) <= until:
            self._days.append(day)
            self._finals.append(final_at)
            self._add(index, previous, day)
            previous, day = day, following
        self._odd = [number for number, each in enumerate(self._fixings) if each is None] + [len(self._days)]
        self._moves = np.array([close / reference for close, reference, _, _ in self._figures])
        self._rows = np.zeros(len(self._days), FIXING)
        for number, each in enumerate(self._fixings):
            if each:
                self._rows[number] = each.variant(False, 0, None)[0], each.ts, each.ordinal, 0, 0, 0, 0, 0, 0

    def run(self, index: Index) -> None:
        """From the fixing that it has just had."""
        cycle, fixed = index.cycle, index.cycle.standing
        assert fixed is not None
        first, ratios = bisect_left(self._days, index.definition.next_day(fixed.day)), index.ratios_on(fixed.day)
        stops = [day for day, _ in index.definition.amendments if day > fixed.day] + [fixed.split_due or date.max]
        end = min(self._odd[bisect_left(self._odd, first)], bisect_left(self._days, min(stops)))
        end = min(end, bisect_left(self._finals, cycle.end + 1))
        carry = Fraction(fixed.carry) * 10**ratios.carry_places
        if end <= first or fixed.close != Fraction(self._figures[first][1], BILLION) or carry.denominator > 1:
            return
        if (shared := self._fixings[first]) is None or shared.fixed.symbol != fixed.symbol:
            return
        least = 1 if fixed.split_due else ratios.least_carry
        levels, carries = _levels(ratios, int(carry), self._figures[first:end], least)
        if not levels:
            return
        rows, beyond = self._rows[first : first + len(levels)].copy(), self._beyond(ratios, first, first + len(levels))
        rows["index"], rows["level"], rows["carry"] = self._context.numbers[index.id], levels, carries
        rows["level_places"], rows["carry_places"] = places = ratios.level_places, ratios.carry_places
        for row in {*(range(len(rows)) if fixed.split_due else beyond), max(len(rows) - 2, 0), len(rows) - 1}:
            rows["template"][row] = self._variant(first + row, row in beyond, fixed.split_due)[0]
        self._context.out.fixings.append(rows)
        for row in range(len(rows))[-2:]:
            _, shape = self._variant(first + row, row in beyond, fixed.split_due)
            cycle.leap_to(with_levels(shape, levels[row], places[0], carries[row], places[1]))
        index.rules.day = None

    def _variant(self, number: int, is_beyond: bool, split_due: date | None) -> tuple[int, LeverageStanding]:
        shared = self._fixings[number]
        assert shared is not None
        return shared.variant(is_beyond, 0, split_due)

    def _beyond(self, ratios: Ratios, first: int, end: int) -> set[int]:
        """The rows whose close is beyond the barrier. Floats clear nearly all."""
        gaps = (self._moves[first:end] - ratios.barrier[0] / ratios.barrier[1]) * ratios.for_slot[0]
        near = ((row, *self._figures[first + row]) for row in np.flatnonzero(gaps < 1e-9).tolist())
        return {row for row, close, reference, _, _ in near if ratios.is_beyond((1, 1, reference, 1, 0, 1), close, 1)}

    def _add(self, index: Index, previous: date, day: date) -> None:
        market, terms, days = self._context.market, index.definition.on(day), (day - previous).days
        symbol, key = index.rules.held(day)
        close, reference = market.closes.get(day, key), market.closes.get(previous, key)
        self._fixings.append(None)
        self._figures.append((1, 1, 0, days))
        if (
            not (close and reference)
            or index.rules.held(previous).symbol != symbol
            or market.actions(key, previous, day)
        ):
            return
        if key in market.lost_ticks or is_far(close, reference, terms.jump_doubt_pct):
            return
        try:
            rate, rate_date = opening.rate_of(terms, market, previous, day)
        except MissingData:
            return
        whole_rate, over = (rate or 0).as_integer_ratio()
        if BILLION % over or not terms.business_days.knows(day.year):
            return
        fixed = LeverageStanding(day, close, close, symbol, Fraction(close), reference=shown_price(reference))
        fixed.rate = None if rate is None else trimmed(rate)
        fixed.flags = ("stale_rate",) * is_stale_rate(terms, previous, rate_date)
        self._fixings[-1] = Fixings(fixed, days, terms.hours(day).fixing, (), self._context.out)
        self._figures[-1] = to_billionths(close), to_billionths(reference), whole_rate * BILLION // over, days


def _levels(
    ratios: Ratios, carry: int, figures: list[tuple[int, int, int, int]], least: int
) -> tuple[list[int], list[int]]:
    """Each day's level and carry, up to a carry under `least`, or one too large for the columns."""
    at_0, at_1 = (formulas.financing(ratios.terms, ratios.terms, Decimal(rate), 1) for rate in (0, 1))
    parts = Fraction(*ratios.leverage), at_0, (at_1 - at_0) / BILLION  # financing is linear in the rate and the days
    over = lcm(*(part.denominator for part in parts))
    leverage, fixed_cost, per_rate = (int(part * over) for part in parts)
    shift, levels, carries = ratios.level_places - ratios.carry_places, list[int](), list[int]()
    for close, reference, rate, days in figures:
        exact = carry * (reference * (over + days * (fixed_cost + per_rate * rate)) + leverage * (close - reference))
        below = reference * over
        carry = (2 * exact + below) // (2 * below)
        if not least <= carry < MOST_UNITS:
            break
        if shift:
            if (level := rounded((exact, below * 10**ratios.carry_places), ratios.level_places)) >= MOST_UNITS:
                break
            levels.append(level)
        carries.append(carry)
    return levels if shift else carries, carries
