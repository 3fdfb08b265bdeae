"""Read the dated inputs of a run, and lay out its Business Days."""

import csv
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import holidays

SECOND = 10**9
NEW_YORK = ZoneInfo("America/New_York")
NYSE = holidays.financial_holidays("XNYS")
FIRST_SOFR_DAY = date(2023, 7, 3)


@dataclass(frozen=True)
class Day:
    date: date
    midnight: int
    open: int
    fixing: int
    days: int
    rate: Fraction
    reference: Fraction
    close: Fraction
    flags: tuple[str, ...]


@dataclass(frozen=True)
class Run:
    """From the day after the starting fixings to the last day with a close."""

    symbol: str
    starts: dict[str, dict[str, str]]
    days: list[Day]


def business_day(day: date, steps: int) -> date:
    for _ in range(abs(steps)):
        step = timedelta(days=1 if steps > 0 else -1)
        day += step
        while day.weekday() > 4 or day in NYSE:
            day += step
    return day


def contract_held(day: date) -> str:
    for year in (day.year, day.year + 1):
        for month, code in zip((3, 6, 9, 12), "HMUZ", strict=True):
            third_friday = date(year, month, 15 + (4 - date(year, month, 15).weekday()) % 7)
            last_trade = business_day(third_friday + timedelta(days=1), -1)
            if business_day(last_trade, -10) >= day:
                return f"YM{code}{year % 100:02}"
    raise AssertionError("next year's contracts roll after any day of this one")


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return sorted(csv.DictReader(file), key=lambda row: row["date"])


def _latest(rows: list[dict[str, str]], symbol: str, field: str, day: date) -> tuple[date, Fraction]:
    for row in reversed(rows):
        if row["symbol"] == symbol and row["date"] <= day.isoformat():
            return date.fromisoformat(row["date"]), Fraction(row[field])
    raise SystemExit(f"no {field} for {symbol} by {day}")


def _instant(day: date, hour: int, minute: int) -> int:
    return int(datetime.combine(day, time(hour, minute), NEW_YORK).timestamp()) * SECOND


def read_run(folder: Path) -> Run:
    closes, rates, fixings = (_rows(folder / f"{name}.csv") for name in ("closes", "rates", "fixings"))
    starts = {row["index"]: row for row in fixings if row["date"] == fixings[-1]["date"]}
    previous = date.fromisoformat(fixings[-1]["date"])
    symbol = contract_held(business_day(previous, 1))
    days = []
    while (today := business_day(previous, 1)).isoformat() <= closes[-1]["date"]:
        if contract_held(today) != symbol:
            raise SystemExit(f"the peers do not roll, and {symbol} is no longer held on {today}")
        rate_date, rate = _latest(rates, "SOFR" if today >= FIRST_SOFR_DAY else "USDONFSR=", "rate", previous)
        close_date, close = _latest(closes, symbol, "close", today)
        flags = {"no_close": close_date < today, "stale_rate": (previous - rate_date).days > 7}
        days.append(
            Day(
                date=today,
                midnight=_instant(today, 0, 0),
                open=_instant(today, 2, 0),
                fixing=_instant(today, 17, 15),
                days=(today - previous).days,
                rate=rate,
                reference=_latest(closes, symbol, "close", previous)[1],
                close=close,
                flags=tuple(flag for flag, raised in flags.items() if raised),
            )
        )
        previous = today
    if not days:
        raise SystemExit("no close follows the starting fixings")
    return Run(symbol, starts, days)
