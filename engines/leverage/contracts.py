"""Which futures contract is held when (US 30 Futures Leverage, sections 2.2 and 3)."""

from datetime import date
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from engines.basics.calendars import Calendar, third_friday


class Contract(NamedTuple):
    year: int
    month: int
    roll_day: date  # the last day on which it is held


def last_trade_date(calendar: Calendar, year: int, month: int) -> date:
    """Stands for the guideline's First Notice Date, which a cash-settled contract does not have."""
    return calendar.preceding(third_friday(year, month))


@lru_cache(maxsize=1024)
def held_contract(calendar: Calendar, roll_days: int, day: date) -> Contract:
    """The nearest quarterly contract whose Futures Roll Day has not passed."""
    contracts = (_contract(calendar, roll_days, quarter) for quarter in count(4 * day.year + (day.month - 1) // 3))
    return next(contract for contract in contracts if contract.roll_day >= day)


@lru_cache(maxsize=1024)
def _contract(calendar: Calendar, roll_days: int, quarter: int) -> Contract:
    year, month = quarter // 4, 3 * (quarter % 4 + 1)
    return Contract(year, month, calendar.shift(last_trade_date(calendar, year, month), -roll_days))
