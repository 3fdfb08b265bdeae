"""The interest rate of each index's day."""

from datetime import date
from decimal import Decimal

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.figures import NONE, Codes
from engines.basics.numbers import trimmed
from engines.basics.table import Ints, Mask, Rows, each_once, numbered, once_each
from engines.leverage.terms import LeverageTerms
from engines.method.keys import Keys
from engines.method.market import Market
from engines.method.timetable import NO_DAY, day_from, ordinal
from engines.model.events import Rate

STALE_RATE_DAYS = 7
LACKING = -1  # in place of a rate's day


class Rates:
    def __init__(self, keys: Keys[LeverageTerms], codes: Codes, market: Market) -> None:
        self._codes, self._market = codes, market
        # Variants that take the same rate on the same days are looked up once.
        self._kind_of, self._kinds = numbered(keys.variants, lambda t: (t.rate, t.rate_lag_days, t.business_days))
        names, firsts = numbered(keys.variants, lambda terms: terms.rate)
        self.takers: dict[str, Rows] = {  # by a rate's symbol
            terms.rate: each_once(keys.rows_of_versions[names[keys.variant_of] == name])
            for name, terms in enumerate(firsts)
        }

    def of(self, variants: Ints, previous_days: Ints) -> tuple[Ints, Ints]:
        """Return the code and the date of the rate for the Business Day after each of `previous_days`."""
        return once_each(self._rate, self._kind_of[variants], previous_days)  # type: ignore[no-any-return]

    def lack(self, variant: int, previous_day: int, day: int) -> MissingData:
        terms = self._kinds[self._kind_of[variant]]
        return MissingData(
            f"no rate {terms.rate} dated {terms.rate_day(day_from(previous_day))} or earlier, which {day_from(day)} "
            f"needs: give a row with a date, the symbol {terms.rate} and a rate in percent, or define the index with "
            'rate = "none"'
        )

    def as_fixed(self, variants: Ints, previous_days: Ints, rates: Ints, rate_days: Ints) -> tuple[Ints, Ints]:
        """Return the code of each rate as a fixing shows it, and whether it is stale."""
        return once_each(self._as_fixed, self._kind_of[variants], previous_days, rates, rate_days)  # type: ignore[no-any-return]

    def value(self, code: int) -> Decimal | None:
        return None if code == NONE else Decimal(self._codes.text(code))

    def bearing(
        self, rate: Rate, variants: Ints, previous_days: Ints, used: Ints, were_stale: Mask
    ) -> tuple[Mask, Mask]:
        """Return which fixings, or earlier ones, would have used a rate; and which of those are the fixing itself."""

        def bearing(kind: int, previous_day: int, code: int, was_stale: bool) -> tuple[bool, bool]:
            terms = self._kinds[kind]
            if terms.rate != rate.symbol or rate.date > (latest := terms.rate_day(day_from(previous_day)) or date.min):
                return False, False
            if (known := self._market.rate(rate.symbol, latest)) and known.date > rate.date:
                return True, False
            return known != rate or rate.rate != self.value(code) or was_stale, True

        return once_each(bearing, self._kind_of[variants], previous_days, used, were_stale, kind=np.bool_)  # type: ignore[no-any-return]

    def _rate(self, kind: int, previous_day: int) -> tuple[int, int]:
        terms = self._kinds[kind]
        if (latest := terms.rate_day(day_from(previous_day))) is None:
            return NONE, NO_DAY
        rate = self._market.rate(terms.rate, latest)
        return (self._codes.of_text(str(rate.rate)), rate.date.toordinal()) if rate else (NONE, LACKING)

    def _as_fixed(self, kind: int, previous_day: int, code: int, rate_day: int) -> tuple[int, bool]:
        if (rate := self.value(code)) is None:
            return NONE, False
        latest = ordinal(self._kinds[kind].rate_day(day_from(previous_day)))
        return self._codes.of_text(str(trimmed(rate))), latest - rate_day > STALE_RATE_DAYS
