"""A market for the USD High Yield Low Beta index, with every kind of event.

The market has a fixed number of places. When a bond ends, its issuer brings out another in the same place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.times import at
from engines.bonds.terms import HighYieldTerms
from stream.simulate.scenario import Scenario, TradingDay

MIN_BONDS = 120  # under half of them are selected, and the cap needs 34 issuers

_TERMS = HighYieldTerms(id="simulated", method="high-yield")
_SECTORS = ("Communications", "Consumer", "Energy", "Financials", "Health Care", "Industrials")
_DAY_COUNTS = ("30/360", "Act/Act", "30/360", "Act/360", "ISMA 30/360", "Act/365")
_RATINGS = (("BB+", "Ba1"), ("BB", "Ba2"), ("BB-", "Ba3"), ("B+", "B1"), ("B", "B2"), ("B-", "B3"), ("CCC+", "Caa1"))
_ENDS = ("call", "maturity", "exchange", "flat", "default", "distressed_exchange")
_ODDS = (0.6, 0.15, 0.07, 0.05, 0.08, 0.05)
_CREDIT_EVENTS = ("flat", "default")
_MEAN_LIFE = 1200  # Business Days
_LINGER = 25  # how many of them a bond is still evaluated for after a credit event
_RECOVERY = 0.45


@dataclass
class _Issue:
    """A bond's time in its place. Days are positions in the run's Business Days."""

    symbol: str
    place: int
    first: int  # its first evaluation
    end: int  # the day of its last event, which may lie past the run
    ending: str
    issue_date: date
    maturity: date
    coupon_pct: float
    amount: int

    @property
    def stop(self) -> int:
        """The first day of its successor."""
        return self.end + _LINGER * (self.ending in _CREDIT_EVENTS)


def high_yield(*, seed: int, start: date, days: int, bonds: int, crash: bool) -> Scenario:
    """`bonds` bonds over `days` Business Days from `start`. The index starts at the month's end on or before it."""
    if bonds < MIN_BONDS:
        raise InputError(f"{bonds} bonds are too few for the 3% issuer cap: simulate at least {MIN_BONDS}")
    random = np.random.default_rng(seed)
    dates, opening = _dates(start, days)
    spreads = random.uniform(0, 4, bonds)
    spreads[: len(_ENDS)] = 0  # low yields, so that the index holds the bonds that show each kind of ending
    issues = list(_issues(random, dates, opening, spreads))
    yields = _yields(random, len(dates), spreads, (opening + len(dates)) // 2 if crash else None)
    return Scenario(
        {
            "bonds": _terms(issues, dates),
            "members": _members(issues, dates, spreads),
            "evaluations": _evaluations(random, issues, dates, yields),
            "bond_actions": _actions(issues, dates),
        },
        days=[_trading_day(day) for day in dates[len(dates) - days :]],
        false_action="default",
    )


def _trading_day(day: date) -> TradingDay:
    """News comes from the morning on, though the index has only its fixing."""
    fixing = _TERMS.hours(day).fixing
    return TradingDay(day, at(day, time(9), _TERMS.timezone), fixing, fixing)


def _dates(start: date, days: int) -> tuple[list[date], int]:
    """The Business Days from the first yield window on, and the position of the index's start among them."""
    calendar = _TERMS.business_days
    first = calendar.following(start)
    opening = first if first == _TERMS.adjustment_day(first) else calendar.shift(first.replace(day=1), -1)
    dates, last = _TERMS.yield_window(_TERMS.selection_day(opening)), calendar.shift(first, max(days - 1, 0))
    while dates[-1] < last:
        dates.append(calendar.shift(dates[-1], 1))
    return dates, dates.index(opening)


def _issues(
    random: np.random.Generator, dates: list[date], opening: int, spreads: NDArray[np.float64]
) -> Iterator[_Issue]:
    count = 0
    for place, spread in enumerate(spreads.tolist()):
        first = 0
        while first < len(dates):
            if first == 0 and place < len(_ENDS):  # one of each kind, in the index's first weeks
                ending, end = _ENDS[place], opening + 1 + 2 * place % max(len(dates) - opening - 1, 1)
            else:
                ending = _ENDS[random.choice(len(_ENDS), p=_ODDS)]
                end = max(first, opening) + 1 + int(random.exponential(_MEAN_LIFE))
            last_day = dates[end] if end < len(dates) else dates[-1] + timedelta(2 * (end - len(dates)) + 1)
            maturity = last_day if ending == "maturity" else (last_day + timedelta(int(random.integers(400, 2000))))
            issue_date = dates[first] if first else dates[0] - timedelta(int(random.integers(30, 1500)))
            coupon = 0.0 if count % 47 == 11 else round((4.5 + spread + random.uniform(-1, 1)) * 8) / 8
            amount = int(random.integers(8, 30)) * 50_000_000 * (8 if place % 100 == 7 else 1)
            maturity = min(maturity, dates[-1] + timedelta(3650))
            yield (issue := _Issue(f"HY{count:05}", place, first, end, ending, issue_date, maturity, coupon, amount))
            first, count = issue.stop, count + 1


def _yields(random: np.random.Generator, days: int, spreads: NDArray[np.float64], crash: int | None) -> NDArray[Any]:
    """By day and place: a market factor and each place's own, both of which revert to their means."""
    market, own = random.normal(0, 0.04, days), random.normal(0, 0.03, (days, len(spreads)))
    if crash is not None:
        market[crash : crash + 8] += 0.7
    for day in range(1, days):
        market[day] += 0.985 * market[day - 1]
        own[day] += 0.995 * own[day - 1]
    sectors = 0.2 * (np.arange(len(spreads)) % len(_SECTORS))
    yields: NDArray[Any] = np.maximum(4 + sectors + spreads + own + market[:, None] * (0.7 + spreads / 6), 0.25)
    return yields


def _terms(issues: list[_Issue], dates: list[date]) -> pl.DataFrame:
    rows = []
    for number, issue in enumerate(issues):
        step_day = max(issue.issue_date, dates[0]) + timedelta(20)
        steps = f"{step_day}={issue.coupon_pct + 0.5}" if number % 23 == 9 and issue.coupon_pct else None
        # Past the first places, issuers have several bonds, and the first issuer enough of them to be capped.
        issuer = issue.place if issue.place < 2 * MIN_BONDS else 7 if issue.place % 12 == 7 else issue.place // 3
        rows.append(
            {
                "symbol": issue.symbol,
                "issuer": f"Issuer {issuer}",
                "coupon_pct": issue.coupon_pct,
                "frequency": (2, 2, 4, 2, 1)[number % 5] if issue.coupon_pct else 0,
                "day_count": _DAY_COUNTS[number % len(_DAY_COUNTS)],
                "issue_date": issue.issue_date,
                "maturity": issue.maturity,
                "ex_days": 7 if number % 7 == 3 else None,
                "steps": steps,
            }
        )
    return pl.DataFrame(rows, infer_schema_length=None)


def _members(issues: list[_Issue], dates: list[date], spreads: NDArray[np.float64]) -> pl.DataFrame:
    rows = []
    for number, issue in enumerate(issues):
        notch = int(spreads[issue.place] * 1.5)
        row = {
            "symbol": issue.symbol,
            "sector": None if issue.place % 59 == 58 else _SECTORS[issue.place % len(_SECTORS)],
            "amount": issue.amount,
            "parent": None,
            "rating_sp": _RATINGS[notch][0],
            "rating_moodys": _RATINGS[notch + number % 2][1],
            "rating_fitch": _RATINGS[notch][0] if number % 3 else None,
            "first": issue.first,
            "end": issue.end,
        }
        rows.append(row)
        if number % 31 == 13:
            rows.append(row | {"symbol": f"{issue.symbol}T", "parent": issue.symbol, "amount": issue.amount // 4})
    listed = pl.DataFrame(rows, infer_schema_length=None)
    days = [(position, day) for position, day in enumerate(dates) if day == _TERMS.selection_day(day)]
    return pl.concat(
        listed.filter(pl.col("first") <= position, pl.col("end") > position).select(
            pl.lit(day).alias("date"), pl.lit(_TERMS.pool).alias("pool"), pl.exclude("first", "end")
        )
        for position, day in days
        if position >= _TERMS.yield_days - 1
    )


def _evaluations(
    random: np.random.Generator, issues: list[_Issue], dates: list[date], yields: NDArray[np.float64]
) -> pl.DataFrame:
    occupant, recovery = np.empty(yields.shape, np.int32), np.ones(yields.shape)
    for number, issue in enumerate(issues):
        occupant[issue.first : issue.stop, issue.place] = number
        recovery[issue.end : issue.stop, issue.place] = _RECOVERY
    days = np.array(dates, "datetime64[D]")
    maturities = np.array([issue.maturity for issue in issues], "datetime64[D]")
    years = (maturities[occupant] - days[:, None]).astype(np.float64) / 365.25
    annuity = (1 - (1 + yields / 100) ** -years) / (yields / 100)
    bids = (100 + (np.array([issue.coupon_pct for issue in issues])[occupant] - yields) * annuity) * recovery

    # Now and then an evaluation is missing, but never a bond's first, nor for those that show each ending.
    given = random.random(yields.shape) > 0.0005
    given[[issue.first for issue in issues], [issue.place for issue in issues]] = True
    given[:, : len(_ENDS)] = True
    return pl.DataFrame(
        {
            "date": np.broadcast_to(days[:, None], yields.shape)[given],
            "symbol": pl.Series([issue.symbol for issue in issues]).gather(occupant[given]),
            "bid": bids[given].round(3),
            "ask": (bids[given] + 0.375).round(3),
            "ytw_pct": (yields / recovery)[given].round(3),
        }
    )


def _actions(issues: list[_Issue], dates: list[date]) -> pl.DataFrame:
    rows: list[dict[str, Any]] = []
    for number, issue in enumerate(issues):
        if issue.end >= len(dates) or issue.ending == "maturity":
            continue
        row = {"date": dates[issue.end], "symbol": issue.symbol, "type": issue.ending}
        if issue.ending == "call":
            row["price"] = 100 + number % 4 * 0.75
        elif issue.ending == "exchange":
            row |= {"share_pct": 96, "into": issues[number + 1].symbol}
            rows.append(row | {"date": dates[issue.end - 1], "share_pct": 60})  # a first offer, which too few took
        elif issue.ending == "distressed_exchange":
            row["share_pct"] = 94
        rows.append(row)
    schema = {"date": pl.Date, "symbol": pl.String, "type": pl.String}
    figures = {"price": pl.Float64, "share_pct": pl.Int64, "into": pl.String}
    return pl.DataFrame(rows, schema=schema | figures).sort("date", "symbol")
