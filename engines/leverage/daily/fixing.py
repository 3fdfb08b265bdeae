"""The fixing, and what follows from it: reverse splits and termination."""

from collections.abc import Sequence, Set
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Self

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.figures import NONE, POWERS, Figures, calculate, whole_figures
from engines.basics.numbers import PARTS, check_level, half_up
from engines.basics.table import Ints, Mask, Rows, once_each, places, places_among
from engines.leverage import formulas
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import (
    BASE,
    BEYOND_BARRIER,
    DELISTING,
    NO_CLOSE,
    REBASED,
    STALE_RATE,
    SUSPENDED,
    ZERO,
    Standings,
)
from engines.method.progress import DecidedColumns
from engines.method.rules import Decided, Lacks, out_of_range
from engines.method.timetable import NO_DAY, day_from, ordinal
from engines.model.events import Fixing


class Fixings:
    """The new standings of some rows, as they are worked out. A row that has a lack has no valid one."""

    def __init__(self, indices: Indices, rows: Rows, dates: Ints) -> None:
        self._indices, self.rows, self._codes, self._keys = indices, rows, indices.codes, indices.keys
        self.new, self.lacks, self._variants = Standings(len(rows)), Lacks(), indices.keys.on(rows, dates)
        self.new.day[:] = dates
        self.new.level_places[:] = self._keys.column("decimals")[self._variants]
        self.new.carry_places[:] = self._keys.column("carry_places")[self._variants]

    def from_day(self, split_due: Ints, decided: DecidedColumns, with_decisions: Set[int]) -> Self:
        """Fix the day that is open, from the strike in force and the close."""
        indices, rows, new, codes = self._indices, self.rows, self.new, self._codes
        days, restrikes, underlyings = indices.days.take(rows), indices.restrikes, indices.underlyings
        closes, are_substitutes = underlyings.closes(days)
        figures = restrikes.terms(rows), restrikes.strike(rows), codes.figures(closes, PARTS)
        level = calculate(formulas.level_at, *figures)
        self._round(level)
        are_beyond = calculate(formulas.overshoot, *figures).is_above_zero() & restrikes.have_barrier(rows)
        new.rate[:], are_stale = indices.rates.as_fixed(days.variant, days.previous_day, days.rate, days.rate_day)
        new.flags[:] = BEYOND_BARRIER * are_beyond | NO_CLOSE * are_substitutes | STALE_RATE * are_stale
        new.symbol[:], new.close[:], new.split_due[:], new.restrikes[:] = days.symbol, closes, split_due, days.restrikes
        new.reference[:] = underlyings.shown(days.reference)
        if np.count_nonzero(has_dividend := days.dividend != 0):
            new.dividend[has_dividend] = underlyings.shown(days.dividend[has_dividend])
        for place, row in places_among(rows, with_decisions):
            if indices.context.market.was_suspended(indices.ids[row], decided.until.item(place)):
                new.flags[place] |= SUSPENDED
        self._finish(self._take_decisions(decided, with_decisions), days.may_have_actions)
        return self

    def from_base(self, decided: DecidedColumns, with_decisions: Set[int]) -> Self:
        """Start at the base level."""
        indices, new = self._indices, self.new
        ones = whole_figures(np.ones(len(new), np.int64))  # they make a column of a key that all share
        base_level = calculate(lambda terms, one: terms.base_level * one, self._keys.figures(self._variants), ones)
        self._round(base_level)
        new.symbol[:] = indices.underlyings.held(self.rows, new.day)
        new.close[:] = indices.instruments.closes(new.symbol, new.day)
        base_dates = once_each(lambda variant: ordinal(self._keys.variants[variant].base_date), self._variants)
        new.flags[:] = np.where((base_dates == NO_DAY) | (base_dates == new.day), BASE, REBASED)
        self._finish(self._take_decisions(decided, with_decisions), np.ones(len(new), np.bool_))
        return self

    def from_given(self, fixings: Sequence[Fixing]) -> Self:
        """Start from `fixing` events."""
        indices, new = self._indices, self.new
        for row, fixing in zip(self.rows.tolist(), fixings, strict=True):
            if fixing.date not in indices.definitions[row].terms.business_days:
                self.lacks[row] = MissingData(f"its fixing is dated {fixing.date}, which is not a Business Day")
        levels = [self._as_given(each.level) for each in fixings]
        carries = [
            level if each.carry is None else self._as_given(each.carry)
            for each, level in zip(fixings, levels, strict=True)
        ]
        (new.level[:], new.level_places[:]) = np.array(levels).T
        (new.carry[:], new.carry_places[:]) = np.array(carries).T
        new.close[:] = [self._codes.of_number(each.close, PARTS) for each in fixings]
        new.split_due[:] = [ordinal(each.split_due) * ((each.split_due or date.min) > each.date) for each in fixings]
        new.symbol[:], new.is_given[:] = indices.underlyings.held(self.rows, new.day), True
        self._schedule_split_or_end(np.ones(len(new), np.bool_))
        return self

    def _round(self, level: Figures) -> None:
        new = self.new
        new.level[:] = new.carry[:] = self._codes.rounded(level, new.level_places)
        if np.count_nonzero(new.carry_places != new.level_places):
            new.carry[:] = self._codes.rounded(level, new.carry_places)

    def _take_decisions(self, decided: DecidedColumns, with_decisions: Set[int]) -> dict[int, list[Decimal]]:
        """Put a level that the committee has set in place, and return by place the factors that it rescales by."""
        market, new, factors = self._indices.context.market, self.new, {}
        for place, row in places_among(self.rows, with_decisions):
            index = self._indices.ids[row]
            if (level := market.set_levels.get((index, day_from(new.day[place])))) is not None:
                new.level[place] = self._codes.of_rounded(level, new.level_places.item(place))
                new.carry[place] = self._codes.of_rounded(level, new.carry_places.item(place))
            factors[place] = [
                each.factor for each in Decided.at(decided, place).on(market, index, "rescale") if each.factor
            ]
        return factors

    def _finish(self, factors: dict[int, list[Decimal]], may_be_delisted: Mask) -> None:
        new = self.new
        for place in places((new.split_due != NO_DAY) & (new.split_due <= new.day) & (new.carry != 0)):
            factors[place] = [self._keys.variants[self._variants[place]].split_factor, *factors.get(place, ())]
            new.split_due[place] = NO_DAY
        for place in {*factors, *places(new.carry < 0)}:
            try:
                self._apply_reverse_splits(place, factors.get(place, ()))
            except OverflowError as error:
                self.lacks[self.rows.item(place)] = out_of_range(day_from(new.day[place]), error)
        self._schedule_split_or_end(may_be_delisted)

    def _apply_reverse_splits(self, place: int, factors: Sequence[Decimal]) -> None:
        new, splits, decimals = self.new, [], self.new.carry_places.item(place)
        check_level(carry := self._codes.decimal(new.carry.item(place), decimals))
        for factor in factors if carry else ():
            check_level(carry := half_up(Fraction(carry) * Fraction(factor), decimals))
            splits.append(f"{factor} {carry:f}")
        if splits:
            new.carry[place] = self._codes.of_rounded(carry, decimals)
            new.splits[place] = self._codes.of_text(",".join(splits))

    def _schedule_split_or_end(self, may_be_delisted: Mask) -> None:
        """Test the carried level: 0 ends the index, and a low one sets a reverse split (Futures, 2.5)."""
        indices, new, keys = self._indices, self.new, self._keys
        if len(some := may_be_delisted.nonzero()[0]) and not indices.underlyings.are_futures:
            previous_days = indices.timetable.preceding(self.rows[some], new.day[some])
            are_delisted = indices.underlyings.are_delisted(new.symbol[some], previous_days, new.day[some])
            new.ending[some[are_delisted]] = DELISTING
        new.ending[new.carry == 0] = ZERO
        may_split = keys.column("may_split")[self._variants] & (new.split_due == NO_DAY) & (new.carry != 0)
        if np.count_nonzero(may_split):
            carry = self._codes.figures(new.carry, POWERS.take(new.carry_places, mode="clip"))
            shortfall = calculate(lambda terms, level: terms.split_below - level, keys.figures(self._variants), carry)
            for place in places(may_split & shortfall.is_above_zero()):
                terms = keys.variants[self._variants[place]]
                due = terms.business_days.shift(day_from(new.day[place]), terms.split_delay_days)
                new.split_due[place] = due.toordinal()

    def _as_given(self, level: Decimal) -> tuple[int, int]:
        """Return the code and the places of a level that keeps all its digits."""
        decimals = max(0, -int(level.as_tuple().exponent))
        return self._codes.of_number(level, 10**decimals), decimals


def reverse_splits(indices: Indices, code: int) -> list[tuple[Decimal, Decimal]]:
    """Return the factor of each of a standing's reverse splits, and the level after it."""
    texts = [] if code == NONE else indices.codes.text(code).split(",")
    return [(Decimal(factor), Decimal(level)) for factor, level in map(str.split, texts)]
