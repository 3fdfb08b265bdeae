"""A market for the leverage indices: futures or stocks, with ticks, closes, rates and a fixing to start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engines.basics.numbers import BILLION
from engines.basics.times import SECOND, at
from engines.catalog.definitions import built_in, parse_definitions
from engines.leverage.terms import FuturesTerms, LeverageTerms
from engines.model.symbols import Symbols
from engines.model.terms import Definition
from engines.model.ticks import Ticks
from stream.simulate.scenario import Scenario, TradingDay

_BATCH = 500_000
_STEP = 10 * SECOND  # prices walk on this grid, and ticks scatter round the line between
_CLOSE = time(16, 0)
# The crash: the part of the day from the open to the close, and the move by then.
_CRASH = ((0.0, 0.60, 0.72, 0.80, 0.86, 0.93, 1.0), (0.0, -0.012, -0.045, -0.082, -0.108, -0.085, -0.094))


@dataclass(frozen=True)
class _MarketProfile:
    method: str
    keys: str  # for the indices of added underlyings
    first_price: float
    tick_size: int  # billionths
    volatility: float  # daily
    crash: float  # times `_CRASH`
    false_action: str | None = None


FUTURES = _MarketProfile("futures-leverage", 'rate = "SOFR"\n', 42_000.0, BILLION, 0.009, 1.0)
STOCKS = _MarketProfile("stock-leverage", "", 80.0, BILLION // 100, 0.02, 2.8, "split")


def leverage(
    profile: _MarketProfile,
    *,
    seed: int,
    start: date,
    days: int,
    underlyings: int,
    indices: int,
    ticks_per_day: int,
    crash: bool,
) -> Scenario:
    """The built-in underlyings come first. Each further one gets `indices` indices. A crash comes on the last day."""
    own = [definition for definition in built_in() if definition.terms.method == profile.method]
    roots = list(dict.fromkeys(definition.terms.family for definition in own))[:underlyings]
    added = _definitions(profile, [f"SIM{number:03}" for number in range(len(roots) + 1, underlyings + 1)], indices)
    everyone = [d for d in own if d.terms.family in roots] + (parse_definitions(added) if added else [])
    leaders = list({definition.terms.family: definition for definition in everyone}.values())

    calendar = leaders[0].terms.business_days
    dates = [calendar.shift(calendar.following(start), -1)]
    for _ in range(days):
        dates.append(calendar.shift(dates[-1], 1))
    market = _UnderlyingSimulator(profile, leaders, np.random.default_rng(seed))  # type: ignore[arg-type]
    scenario = Scenario({}, (), market.symbols, added, false_action=profile.false_action)
    hours = ((day, leaders[0].hours(day)) for day in dates[1:])
    scenario.days = [TradingDay(day, each.open, each.last, each.fixing) for day, each in hours]

    def ticks() -> Iterator[Ticks]:
        market.settle(dates[0])
        for day in dates[1:]:
            yield from market.trade(day, ticks_per_day, crash=crash and day == dates[-1])
        series = sorted({terms.rate for d in market.leaders for terms in (d.on(dates[0]), *map(d.on, dates))})
        rates = (4 + market.random.normal(0, 0.01, len(dates)).cumsum()).round(2).tolist()
        scenario.tables |= {
            "closes": pl.DataFrame(market.closes, ["date", "symbol", "close"], orient="row"),
            "rates": pl.concat(pl.DataFrame({"date": dates, "symbol": name, "rate": rates}) for name in series),
            "fixings": pl.DataFrame({"date": dates[0], "index": [d.id for d in everyone], "level": 1000}),
        }

    scenario.ticks = ticks()
    return scenario


def _definitions(profile: _MarketProfile, underlyings: Sequence[str], count: int) -> str:
    text = f'version = 1\n\n[family]\nmethod = "{profile.method}"\n{profile.keys}' if underlyings else ""
    for underlying in underlyings:
        for number in range(count):
            series, size = divmod(number // 2, 15)
            size += 2
            index = f"{underlying}-{size}{'LS'[number % 2]}{f'-{series}' if series else ''}"
            text += f'\n[[index]]\nid = "{index}"\nunderlying = "{underlying}"\n'
            text += f"leverage = {-size if number % 2 else size}\nthreshold_pct = {80 / size + series / 1000:.3f}\n"
    return text


class _UnderlyingSimulator:
    def __init__(
        self, profile: _MarketProfile, leaders: Sequence[Definition[LeverageTerms]], random: np.random.Generator
    ) -> None:
        """`leaders` has one index for each underlying."""
        self._profile, self.leaders, self.random = profile, leaders, random
        self._prices = (
            profile.first_price * BILLION / profile.tick_size * random.uniform(0.95, 1.05, len(leaders))
        )  # in ticks
        self.symbols = Symbols()
        self.closes: list[tuple[date, str, float]] = []

    def settle(self, day: date) -> None:
        for definition, price in zip(self.leaders, self._prices.round().tolist(), strict=True):
            terms = definition.on(day)
            following = terms.business_days.shift(day, 1) if isinstance(terms, FuturesTerms) else day
            for symbol in dict.fromkeys((terms.held(day, {}), terms.held(following, {}))):
                self.closes.append((day, symbol, price * self._profile.tick_size / BILLION))

    def trade(self, day: date, count: int, *, crash: bool) -> Iterator[Ticks]:
        terms = self.leaders[0].on(day)
        opening, _, last = terms.hours(day)
        close = (at(day, _CLOSE, terms.timezone) - opening) // _STEP
        steps = (last - opening) // _STEP + 2
        moves = self.random.normal(0, self._profile.volatility / np.sqrt(close), (len(self.leaders), steps)).cumsum(
            axis=1
        )
        if crash:
            moves += np.log1p(self._profile.crash * np.interp(np.arange(steps) / close, *_CRASH))
        paths = np.maximum(self._prices[:, None] * np.exp(moves), 10)
        numbers = np.array([self.symbols.number(d.on(day).held(day, {})) for d in self.leaders], np.int32)
        for first in range(0, count, _BATCH):
            size, milliseconds = min(_BATCH, count - first), (last - opening) // 10**6
            since, until = milliseconds * first // count, milliseconds * (first + size) // count
            offsets = np.sort(self.random.integers(since, max(until, since + 1), size)) * 10**6
            yield self._ticks(opening, offsets, paths, numbers)
        self._prices = paths[:, close]
        self.settle(day)

    def _ticks(
        self, opening: int, offsets: NDArray[np.int64], paths: NDArray[np.float64], numbers: NDArray[np.int32]
    ) -> Ticks:
        size, tick = len(offsets), self._profile.tick_size
        which = self.random.integers(0, len(numbers), size)
        step, part = np.divmod(offsets, _STEP)
        middle = paths[which, step] + (paths[which, step + 1] - paths[which, step]) * part / _STEP
        bid = np.maximum(np.floor(middle + self.random.normal(0, 0.4, size)), 1).astype(np.int64) * tick
        is_trade = self.random.random(size) < 1 / 3
        price = (bid + self.random.integers(0, 2, size) * tick) * is_trade
        return Ticks(opening + offsets, numbers[which], price, bid * ~is_trade, (bid + tick) * ~is_trade)
