"""Converts prices and dividends into the index's currency."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

from engines.basics.calendars import ONE_DAY
from engines.basics.errors import MissingData
from engines.baskets.arithmetic import ONE, rounded
from engines.baskets.terms import BasketTerms
from engines.method.market import Market

SEARCH_DAYS = 366  # how far back a pair's first close is looked for


@dataclass(frozen=True)
class Spot:
    """A currency pair's price."""

    price: Decimal
    ts: int  # a close counts as of its day's fixing
    date: dt.date | None = None  # a close's


@dataclass(frozen=True)
class Converter:
    """Converts at `spots`. A pair that they lack is looked for among the closes up to `day`."""

    terms: BasketTerms
    market: Market
    day: dt.date
    spots: dict[str, Spot]

    def after_ticks(self, ticks: Mapping[str, Spot]) -> "Converter":
        news = {pair: spot for pair, spot in ticks.items() if pair not in self.spots or spot.ts > self.spots[pair].ts}
        return replace(self, spots=self.spots | news)

    def after_closes(self, day: dt.date, pairs: Iterable[str]) -> "Converter":
        later = replace(self, day=day)
        closes = {pair: spot for pair in pairs if (spot := later._last_close(pair))}
        return replace(later, spots=self.spots | closes)

    def currency_of(self, symbol: str) -> str:
        return self.market.currencies.get(symbol, self.terms.currency)

    def foreign(self, symbols: Iterable[str]) -> dict[str, str]:
        """The currency of each stock that needs converting."""
        known, own = self.market.currencies, self.terms.currency
        return {symbol: currency for symbol in symbols if (currency := known.get(symbol, own)) != own} if known else {}

    def pairs(self, currency: str) -> tuple[str, str]:
        """The direct pair and its inverse."""
        return currency + self.terms.currency, self.terms.currency + currency

    def spot(self, currency: str, symbol: str) -> tuple[str, Spot]:
        """The pair with the later price. `symbol` is the stock that needs it."""
        direct, inverse = pairs = self.pairs(currency)
        found = [(pair, spot) for pair in pairs if (spot := self.spots.get(pair) or self._last_close(pair))]
        if not found:
            raise MissingData(f"{symbol} needs a price of {direct} or {inverse} on or before {self.day}")
        return max(found, key=lambda item: item[1].ts)

    def rate(self, currency: str, symbol: str) -> Decimal:
        """What one unit of a currency is worth."""
        if currency == self.terms.currency:
            return ONE
        pair, spot = self.spot(currency, symbol)
        rate = rounded(spot.price if pair.startswith(currency) else 1 / spot.price, self.terms.price_decimals)
        if not rate:
            raise MissingData(f"{symbol} needs {pair} on {self.day}, and {spot.price:f} gives a rate that rounds to 0")
        return rate

    def converted(self, prices: dict[str, Decimal]) -> dict[str, Decimal]:
        foreign = self.foreign(prices)
        return prices | {symbol: prices[symbol] * self.rate(currency, symbol) for symbol, currency in foreign.items()}

    def _last_close(self, pair: str) -> Spot | None:
        """Unless what is known is later."""
        day, known = self.day, self.spots.get(pair)
        for _ in range(SEARCH_DAYS):
            if known and self.terms.fixes_at(day) < known.ts:
                break
            if close := self.market.closes.get(day, pair):
                return Spot(close, self.terms.fixes_at(day), day)
            day -= ONE_DAY
        return None
