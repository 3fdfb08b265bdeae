"""The Business Days and hours of many rows. Rows that share them are looked up once."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Any

from engines.basics.table import Ints, Rows, once_each
from engines.basics.times import NEVER
from engines.model.terms import Definition, Hours

NO_DAY = 0  # in a column of days, which holds their ordinals
day_from = date.fromordinal


class Timetable:
    def __init__(self, models: Sequence[Definition[Any]], model_of: Ints) -> None:
        """Each row has the days and hours of one of the `models`."""
        self.models, self.model_of = models, model_of
        self._hours, self._following = lru_cache(1024)(self._hours_of), lru_cache(1024)(self._following_of)

    def hours(self, rows: Rows, days: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the first mark, the Fixing Time and the last mark. With no day, all are NEVER."""
        return once_each(self._hours, self.model_of[rows], days)  # type: ignore[no-any-return]

    def following(self, rows: Rows, days: Ints) -> Ints:
        """Return the Business Day after each day."""
        return once_each(self._following, self.model_of[rows], days)  # type: ignore[no-any-return]

    def preceding(self, rows: Rows, days: Ints) -> Ints:
        """Return the Business Day before each day."""
        return once_each(self._preceding_of, self.model_of[rows], days)  # type: ignore[no-any-return]

    def _hours_of(self, model: int, day: int) -> tuple[int, int, int]:
        return tuple(self.models[model].hours(day_from(day)) if day else Hours(NEVER, NEVER, NEVER))  # type: ignore[return-value]

    def _following_of(self, model: int, day: int) -> int:
        return self.models[model].next_day(day_from(day)).toordinal()

    def _preceding_of(self, model: int, day: int) -> int:
        return self.models[model].terms.business_days.shift(day_from(day), -1).toordinal()  # type: ignore[no-any-return]


def ordinal(day: date | None) -> int:
    return NO_DAY if day is None else day.toordinal()


def day_or_none(day: int) -> date | None:
    return day_from(day) if day else None
