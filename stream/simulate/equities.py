"""Stock markets for the two long/short families, with every kind of corporate action.

A market has a fixed number of places. When a stock is delisted or fails, a new one takes its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.times import at
from engines.baskets.corporate_leverage.terms import CorporateLeverageTerms
from engines.baskets.euro_premia.scores import VALUE_RATIOS
from engines.baskets.euro_premia.terms import EuroPremiaTerms
from engines.baskets.terms import BasketTerms
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.base.arrays import Floats
from stream.simulate.scenario import Scenario, TradingDay

MIN_STOCKS = 150  # fewer may not fill the baskets, after the screens

_SECTORS = ("Consumer", "Energy", "Finance", "Health", "Industry", "Materials", "Technology", "Utilities")
_EXIT_ODDS, _RIGHTS_ODDS, _GAP_ODDS = 1 / 8000, 1 / 5000, 1 / 2000  # for a stock, each day
_CRASH = -0.22

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class _Venue:
    prefix: str
    timezone: str
    opens: time
    closes: time
    dividend_days: int  # between two of a stock's dividends


def corporate_leverage(*, seed: int, start: date, days: int, stocks: int, ticks_per_day: int, crash: bool) -> Scenario:
    """`days` Business Days from `start`. The family starts on the last adjustment day before them."""
    terms = CorporateLeverageTerms(id="simulated", method="corporate-leverage")
    venue = _Venue("US", "America/New_York", time(9, 30), time(16), dividend_days=63)
    market = _StockSimulator(terms, venue, seed, start, days, stocks, history=0, crash=crash)
    random, shape = market.random, (len(market.selections), stocks)
    debt = 0.3 * market.sectors + random.normal(1, 1.2, stocks) + random.normal(0, 0.4, shape)
    fees = np.where(market.places % 11 == 5, random.uniform(1, 6, shape), random.uniform(0.25, 0.6, shape))
    figures = {
        "leverage_ratio": _with_gaps(random, debt.round(2)),
        "borrow_fee_pct": _with_gaps(random, fees.round(2)),
        "withholding_pct": np.where(market.places % 9 == 4, 15.0, np.nan),
    }
    return market.scenario(figures, {}, ticks_per_day)


def euro_premia(*, seed: int, start: date, days: int, stocks: int, ticks_per_day: int, crash: bool) -> Scenario:
    """Like `corporate_leverage`, with the half year of closes that the first selection reads, and Euribor."""
    terms = EuroPremiaTerms(id="simulated", method="euro-premia")
    venue = _Venue("EU", "Europe/Berlin", time(9), time(17, 30), dividend_days=252)
    market = _StockSimulator(terms, venue, seed, start, days, stocks, history=terms.merton_days + 5, crash=crash)
    random, shape = market.random, (len(market.selections), stocks)
    caps = random.lognormal(23, 1, stocks) * random.lognormal(0, 0.08, shape)
    figures: Columns = {
        "currency": np.where(market.places % 8 == 3, "GBP", "EUR"),
        "withholding_pct": np.array([0, 15, 26.375])[market.places % 3],
        "adv": (caps * random.lognormal(-6, 0.3, shape)).astype(np.int64),
        "float_shares": (caps * random.uniform(0.5, 1, stocks) / market.closes[market.selections]).astype(np.int64),
        "market_cap": caps.astype(np.int64),
    }
    for ratio, typical in zip(VALUE_RATIOS, (0.5, 0.06, 0.07, 0.1, 0.05), strict=True):
        values = typical * (random.lognormal(0, 0.4, stocks) + random.normal(0, 0.15, shape))
        figures[ratio] = _with_gaps(random, values.round(4))
    three_months = (2 * np.sin(np.arange(len(market.dates)) / 600 + seed % 7) + 1.5).round(3)
    series = {terms.rate: three_months, terms.merton_rate: (three_months + 0.15).round(3)}
    rates = pl.concat(pl.DataFrame({"date": market.dates, "symbol": s, "rate": rate}) for s, rate in series.items())
    return market.scenario(figures | _accounts(random, caps), {"rates": rates.sort("date", "symbol")}, ticks_per_day)


def _accounts(random: np.random.Generator, caps: Floats) -> Columns:
    """Each figure is a part of the total assets, which are those of this year and the two before."""
    assets = caps * random.lognormal(0, 0.6, caps.shape[1])

    def figure(part: float, spread: float = 0.1) -> NDArray[np.int64]:
        return (assets * part * random.normal(1, spread, caps.shape)).astype(np.int64)

    parts = {"total_assets": 1, "long_term_debt": 0.22, "current_assets": 0.3, "current_liabilities": 0.2}
    parts |= {"gross_income": 0.25, "sales": 0.7}
    figures: Columns = {"total_assets_2": figure(1), "long_term_liabilities": figure(0.35)}
    figures["operating_cash_flow"] = figure(0.07, 0.7)
    for year in ("", "_1"):
        figures |= {name + year: figure(part) for name, part in parts.items()}
        figures |= {f"net_income{year}": figure(0.04, 1), f"shares{year}": figure(0.02, 0.03)}
    return figures


def _with_gaps(random: np.random.Generator, values: Floats) -> Floats:
    return np.where(random.random(values.shape) < 0.02, np.nan, values)


class _StockSimulator:
    """Prices and actions by day and place."""

    def __init__(
        self,
        terms: BasketTerms,
        venue: _Venue,
        seed: int,
        start: date,
        days: int,
        stocks: int,
        *,
        history: int,
        crash: bool,
    ) -> None:
        if stocks < MIN_STOCKS:
            raise InputError(f"{stocks} stocks are too few to fill the baskets: simulate at least {MIN_STOCKS}")
        self.random, self._terms, self._venue = np.random.default_rng(seed), terms, venue
        self.places = np.arange(stocks)
        self.sectors = self.random.integers(len(_SECTORS), size=stocks)
        self.dates = _dates(terms, start, days, history)
        self.selections = [
            row for row, day in enumerate(self.dates) if row >= history and terms.next_review(day).selection == day
        ]
        self._first = len(self.dates) - days  # the row of `start`
        self._names = [f"{venue.prefix}{place:04}" for place in range(stocks)]
        self._actions: list[dict[str, Any]] = []
        shape = len(self.dates), stocks
        self._occupants = np.empty(shape, np.int32)  # into `_names`
        self._opens, self.closes = np.empty(shape), np.empty(shape)  # an open is the theoretical price
        self._live(self._growth(crash))

    def scenario(self, figures: Columns, tables: dict[str, pl.DataFrame], ticks_per_day: int) -> Scenario:
        names, symbols = pl.Series(self._names), Symbols()
        for name in self._names:
            symbols.number(name)
        quoted = self.random.random(self.closes.shape) > _GAP_ODDS
        closes = self._table(names, slice(None), {"close": self.closes}).filter(quoted.ravel())
        labels = {"pool": np.array(self._terms.pool), "sector": np.array(_SECTORS)[self.sectors]}
        members = self._table(names, self.selections, labels | figures)
        schema = {"date": pl.Date, "symbol": pl.String, "type": pl.String}
        actions = pl.DataFrame(self._actions, schema | dict.fromkeys(("amount", "ratio", "price"), pl.Float64))
        ticks = self._ticks(ticks_per_day) if ticks_per_day else ()
        tables = {"closes": closes, "members": members, "actions": actions, **tables}
        days = [self._trading_day(day) for day in self.dates[self._first :]]
        return Scenario(tables, ticks, symbols, days=days, false_action="split")

    def _trading_day(self, day: date) -> TradingDay:
        opens, closes = (at(day, clock, self._venue.timezone) for clock in (self._venue.opens, self._venue.closes))
        return TradingDay(day, opens, closes, self._terms.fixes_at(day))

    def _growth(self, crash: bool) -> Floats:
        """A market factor, a sector's and the stock's own."""
        random, (days, stocks) = self.random, self.closes.shape
        market = random.normal(0.0002, 0.009, days)
        if crash:
            market[(self._first + days) // 2] = _CRASH
        sectors = random.normal(0, 0.004, (days, len(_SECTORS)))[:, self.sectors]
        risk = random.uniform(0.6, 1.5, stocks)
        growth: Floats = np.exp(risk * (market[:, None] + random.normal(0, 0.011, (days, stocks))) + sectors)
        return growth

    def _live(self, growth: Floats) -> None:
        prices, occupants = self._listing_prices(len(self.places)), self.places.copy()
        for row in range(len(self.dates)):
            self._occupants[row] = occupants
            draws = self.random.random(len(prices))
            if row == self._first + 2:
                draws[:2] = 1  # so that a short run too has an insolvency and a delisting
            if row:
                self._go_ex(row, prices, draws)
            self._opens[row] = prices
            self.closes[row] = prices = np.maximum(prices * growth[row], 0.01).round(2)
            for place in np.flatnonzero(draws > 1 - _EXIT_ODDS).tolist() if row >= self._first else ():
                self._act(row, place, "delisting" if occupants[place] % 4 else "insolvency")
                prices[place], occupants[place] = self._listing_prices(1)[0], len(self._names)
                self._names.append(f"{self._venue.prefix}{len(self._names):04}")

    def _go_ex(self, row: int, prices: Floats, draws: Floats) -> None:
        """Splits keep the prices between 2 and 400."""
        for place in np.flatnonzero((prices > 400) | (prices < 2)).tolist():
            ratio = 4 if prices[place] > 400 else 0.1
            self._act(row, place, "split", ratio=ratio)
            prices[place] /= ratio
        for place in np.flatnonzero(draws < _RIGHTS_ODDS).tolist():
            price = round(0.7 * prices[place], 2)
            self._act(row, place, "rights", ratio=0.25, price=price)
            prices[place] = (prices[place] + 0.25 * price) / 1.25
        period = self._venue.dividend_days
        for place in range(row * 11 % period, len(prices), period):
            amount = max(0.01, round(prices[place] * 0.025 * period / 252, 2))
            self._act(row, place, "dividend", amount=amount)
            prices[place] -= amount

    def _act(self, row: int, place: int, kind: str, **figures: float) -> None:
        symbol = self._names[self._occupants[row, place]]
        self._actions.append({"date": self.dates[row], "symbol": symbol, "type": kind, **figures})

    def _listing_prices(self, count: int) -> Floats:
        return self.random.uniform(15, 395, count).round(2)

    def _table(self, names: pl.Series, rows: slice | list[int], columns: Columns) -> pl.DataFrame:
        occupants = self._occupants[rows]
        days = np.array(self.dates, "datetime64[D]")[rows].repeat(len(self.places))
        flat = {name: np.broadcast_to(values, occupants.shape).ravel() for name, values in columns.items()}
        return pl.DataFrame({"date": days, "symbol": names.gather(occupants.ravel()), **flat}, nan_to_null=True)

    def _ticks(self, count: int) -> Iterator[Ticks]:
        """Trades that drift from the open to the close."""
        random, none = self.random, np.zeros(count, np.int64)
        for row in range(self._first, len(self.dates)):
            _, opens, closes, _ = self._trading_day(self.dates[row])
            elapsed, places = np.sort(random.random(count)), random.integers(len(self.places), size=count)
            first, last = self._opens[row, places], self.closes[row, places]
            noise = random.normal(0, 0.002, count) * np.sqrt(elapsed * (1 - elapsed))
            cents = np.maximum(100 * first * (last / first) ** elapsed * np.exp(noise), 1).round().astype(np.int64)
            ts = opens + (elapsed * ((closes - opens) // 10**6)).astype(np.int64) * 10**6
            yield Ticks(ts, self._occupants[row, places], cents * 10**7, none, none)


def _dates(terms: BasketTerms, start: date, days: int, history: int) -> list[date]:
    """From `history` Business Days before the first selection."""
    calendar = terms.business_days
    first = calendar.following(start)
    reviews = terms.reviews(calendar.shift(first, -100))
    opening = next(reviews)
    while (review := next(reviews)).adjustment < first:
        opening = review
    dates, last = [calendar.shift(opening.selection, -history)], calendar.shift(first, days - 1)
    while dates[-1] < last:
        dates.append(calendar.shift(dates[-1], 1))
    return dates
