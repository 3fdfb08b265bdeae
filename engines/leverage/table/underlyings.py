"""Turns what the market knows of an underlying into the numbers that an index sees: a reference price and a close.

Rolls and corporate actions are worked out here, exactly, and once for all the indices that they concern alike.
"""

from collections.abc import Iterable, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.figures import NONE, Codes
from engines.basics.numbers import PARTS, SHOWN_PLACES, is_possible_price, shown_price
from engines.basics.table import Groups, Ints, Mask, Rows, each_once, once_each, places
from engines.leverage import formulas
from engines.leverage.conventions import DividendRule
from engines.leverage.table.state import Days, Standings
from engines.leverage.terms import UNKNOWN, CashTerms, FuturesTerms, LeverageTerms
from engines.method.instruments import Instruments
from engines.method.keys import Keys
from engines.method.protocol import Context
from engines.method.timetable import day_from
from engines.model.events import Action, Delisting, Dividend, Insolvency, Rights, Split
from engines.model.symbols import identify, underlying_of

MILLION = 10**SHOWN_PLACES


class Adjustments(NamedTuple):
    """A day's corporate actions as figures, in the order in which they apply."""

    splits: list[Fraction]
    rights: list[tuple[Fraction, Fraction]]  # ratio and price
    dividends: list[Fraction]

    @classmethod
    def of(cls, actions: Sequence[Action]) -> "Adjustments":
        return cls(
            [Fraction(each.ratio) for each in actions if isinstance(each, Split)],
            sorted((Fraction(each.ratio), Fraction(each.price)) for each in actions if isinstance(each, Rights)),
            [Fraction(each.amount) for each in actions if isinstance(each, Dividend)],
        )


class Underlyings:
    def __init__(self, keys: Keys[LeverageTerms], codes: Codes, context: Context) -> None:
        self._keys, self._codes, self._market = keys, codes, context.market
        self.are_futures = isinstance(keys.variants[0], FuturesTerms)
        self.instruments = Instruments(keys.variants[0].key_of, context)
        self._stocks = self.instruments.numbers(() if self.are_futures else (each.underlying for each in keys.versions))
        numbers = self.numbers = dict[str, int]()  # by the key of a stock, or of a root
        own = np.array([numbers.setdefault(terms.underlying_key, len(numbers)) for terms in keys.versions])
        pairs = each_once(keys.rows_of_versions * len(numbers) + own)
        self.unknown = len(numbers)  # the number of whatever no index follows
        self.followers = Groups(pairs % len(numbers), pairs // len(numbers), self.unknown + 1)
        self.follows_several: Mask = np.bincount(self.followers.members) > 1  # by row, if it has been amended so

    def numbers_of(self, keys: Iterable[str]) -> Ints:
        """Return the underlying that each key of an instrument belongs to."""
        find, unknown = self.numbers.get, self.unknown
        names = map(underlying_of, keys) if self.are_futures else keys
        return np.array([find(name, unknown) for name in names], np.int64)

    def number_of_spelling(self, symbol: str, year: int) -> int:
        name, contract = identify(symbol, year)
        return self.numbers.get(underlying_of(contract or "") if self.are_futures else name, self.unknown)

    def held(self, rows: Rows, days: Ints) -> Ints:
        """Return the instrument that each row holds on its day."""
        if not self.are_futures:
            return self._stocks[self._keys.versions_on(rows, days)]
        return once_each(self._contract, self._keys.on(rows, days), days)  # type: ignore[no-any-return]

    def key_held(self, row: int, day: date) -> str:
        terms = self._keys.definitions[row].on(day)
        return (symbol := terms.held(day, self._market.notices)) and terms.key_of(symbol)

    def require_contract(self, row: int, day: date) -> None:
        if self.key_held(row, day) == UNKNOWN:
            root = self._keys.definitions[row].on(day).underlying
            raise MissingData(
                f"no contract of {root} to hold on {day}: send the next one's First Notice Date as a contract"
            )

    def actions(self, symbol: int, after: int, until: int) -> list[Action]:
        return self._market.actions(self.instruments.keys[symbol], day_from(after), day_from(until))

    def have_actions(self, symbols: Ints, after: Ints, until: Ints) -> Mask:
        return once_each(lambda *which: bool(self.actions(*which)), symbols, after, until, kind=np.bool_)  # type: ignore[no-any-return]

    def have_rolled(self, rows: Rows, symbols: Ints, previous: Standings) -> Mask:
        """Return which rows hold another contract than on the day before."""
        return symbols != self._held_before(rows, previous) if self.are_futures else np.zeros(len(rows), np.bool_)

    def last_closes(self, rows: Rows, symbols: Ints, previous: Standings, has_rolled: Mask) -> Ints:
        """Return the close that the previous fixing used; after a roll, the new contract's settlement on that day."""
        if not np.count_nonzero(looks_up := has_rolled | previous.is_given):
            return previous.close
        held = np.where(has_rolled, symbols, self._held_before(rows, previous))
        official = self.instruments.closes(held, previous.day)
        return np.where(has_rolled | (looks_up & (official != NONE)), official, previous.close)

    def reference(
        self, symbol: int, previous_day: int, day: int, last_close: int, variant: int, has_rolled: bool
    ) -> tuple[int, int]:
        """Return the codes of a day's reference price, and of a dividend that is added to its prices.

        After a roll, `variant` is that of the roll day. It raises `MissingData` if there is no such price.
        """
        codes, name, terms = self._codes, self.instruments.symbols[symbol], self._keys.variants[variant]
        if last_close == NONE:
            raise MissingData(
                f"no close of {name} for {day_from(previous_day)}, which is the reference price of {day_from(day)}"
            )
        reference = close = codes.number(last_close, PARTS)
        added = Fraction(0)
        if isinstance(terms, CashTerms):
            splits, rights, dividends = Adjustments.of(self.actions(symbol, previous_day, day))
            dividend = formulas.net_dividend(self._keys.exact(variant), dividends)
            reference = formulas.adjusted(close, splits, rights) - dividend
            added = dividend if terms.dividend is DividendRule.PRICE else added
        elif has_rolled:
            reference = formulas.rolled(self._keys.exact(variant), close)
        if not is_possible_price(reference):
            cause = "it closed at 0" if not close else f"its actions make its close of {shown_price(close)} impossible"
            cause = f"a dividend is not below its close of {shown_price(close)}" if reference <= 0 < close else cause
            raise MissingData(f"{name} has no reference price on {day_from(day)}: {cause}")
        return codes.of_number(reference + added, PARTS), codes.of_number(added, PARTS)

    def check_currencies(self, symbol: int, previous_day: int, day: int) -> None:
        """A dividend must be in the currency of the close that it is taken from, as far as both name one."""
        own = self._market.currencies.get(key := self.instruments.keys[symbol])
        for action in self.actions(symbol, previous_day, day) if own else ():
            if isinstance(action, Dividend) and action.currency not in (None, own):
                raise MissingData(
                    f"the dividend of {key} on {action.date} is in {action.currency}, but its close is in {own}: "
                    f"cancel it, and send its amount in {own}"
                )

    def closes(self, days: Days) -> tuple[Ints, Mask]:
        """Return the codes of the official closes, or of what stands in for them; and which are such substitutes."""
        closes = self.instruments.closes(days.symbol, days.day)
        if not np.count_nonzero(lacks := closes == NONE):
            return closes, lacks
        if self.are_futures:
            return np.where(lacks, days.last_close, closes), lacks  # the most recent settlement price
        substitutes = np.where(days.last_trade > 0, days.last_trade, self.expected(days))[lacks]
        closes[lacks] = np.where(once_each(self._is_insolvent, days.symbol[lacks], days.day[lacks]), 0, substitutes)
        return closes, lacks

    def expected(self, days: Days) -> Ints:
        """Return the codes of the market prices at which nothing has moved."""
        codes, prices = self._codes, days.reference.copy()
        for place in places(days.dividend != 0):
            net = codes.number(days.reference.item(place), PARTS) - codes.number(days.dividend.item(place), PARTS)
            prices[place] = codes.of_number(net, PARTS)
        return prices

    def are_delisted(self, symbols: Ints, previous_days: Ints, days: Ints) -> Mask:
        def is_delisted(*which: int) -> bool:
            return any(isinstance(action, Delisting) for action in self.actions(*which))

        return once_each(is_delisted, symbols, previous_days, days, kind=np.bool_)  # type: ignore[no-any-return]

    def shown(self, prices: Ints) -> Ints:
        """Return the codes of prices as messages show them."""
        per_millionth, codes = PARTS // MILLION, self._codes
        shown: Ints = (prices - per_millionth // 2) // per_millionth + 1  # halves up, with no overflow
        for place in places(prices < 0):
            code = prices.item(place)
            shown[place] = NONE if code == NONE else codes.of_rounded(codes.number(code, PARTS), SHOWN_PLACES)
        return shown

    def _held_before(self, rows: Rows, previous: Standings) -> Ints:
        """A given fixing may be older than the notices."""
        if not np.count_nonzero(previous.is_given):
            return previous.symbol
        return np.where(previous.is_given, self.held(rows, previous.day), previous.symbol)

    def _contract(self, variant: int, day: int) -> int:
        symbol = self._keys.variants[variant].held(day_from(day), self._market.notices)
        return int(self.instruments.numbers([symbol])[0])

    def _is_insolvent(self, symbol: int, day: int) -> bool:
        return any(isinstance(action, Insolvency) for action in self.actions(symbol, 1, day))
