"""Input that an index was probably meant to get, and did not."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property

import numpy as np

from engines.basics.calendars import Calendar
from engines.basics.errors import InputError, listed
from engines.basics.times import day_of, rfc3339
from engines.catalog.definitions import Definitions, aliases_of
from engines.leverage.terms import LeverageTerms
from engines.model.events import Action, Bond, Close, DailyColumns, Exchange, Member, Rate, singly
from engines.model.symbols import Symbols, identify, plain_root, underlying_of, without_exchange
from stream.files import Inputs

_MOST = 20
_DECORATION = re.compile(r"^\w+:|^[$^.]|\.[A-Z]{1,3}$| [A-Z]{2}( EQUITY)?$| EQUITY$")  # NYSE:A, ^A, A.US, A US Equity


class Followed:
    """The symbols that some indices follow, and the kinds of row that the input has of each symbol."""

    def __init__(self, definitions: Definitions, inputs: Inputs) -> None:
        self._inputs, self._aliases = inputs, aliases_of(definitions)
        versions = [terms for definition in definitions for terms in definition.versions()]
        rates = {value for terms in versions for key, value in terms if key.endswith("rate") and isinstance(value, str)}
        self._kinds: dict[str, set[str]] = defaultdict(set)
        for symbol in inputs.last_ticks:
            self._kinds[symbol].add("ticks")
        pooled = set()
        for event in inputs.events:
            if isinstance(event, DailyColumns):
                for symbol in event.names:
                    self._kinds[symbol].add(f"{event.kind}s")
            elif isinstance(event, Close | Rate | Action):
                self._kinds[event.symbol].add("actions" if isinstance(event, Action) else f"{event.type}s")
            if isinstance(event, Member | Bond | Exchange):
                pooled.add(event.into if isinstance(event, Exchange) else event.symbol)
        self._off_calendar: dict[tuple[str, Calendar], list[date]] = {}
        self._usable: dict[str, tuple[bool, bool, int]] = {}
        self._has_pools = bool(pooled)
        self._names = {*self._aliases.stocks, *self._aliases.roots, *rates, *map(without_exchange, pooled)}

    def name_of(self, symbol: str) -> str:
        """As an index would name it: for a contract that one follows, its root."""
        name, contract = identify(symbol, 2000)
        root = contract and underlying_of(contract).lstrip()
        return root if root and root in self._aliases.roots and name not in self._aliases.stocks else name

    def check_figures(self) -> None:
        """Raise for a close, rate or evaluation that could not be read, unless no index uses its symbol."""
        for symbol, reject in self._inputs.rejects.bad_figures.items():
            may_be_a_pair = self._has_pools and len(symbol) == 6 and symbol.isalpha()
            if self.name_of(symbol) in self._names or may_be_a_pair:
                raise InputError(str(reject))

    def near_misses(self) -> list[str]:
        got: dict[str, set[str]] = defaultdict(set)
        for symbol, kinds in self._kinds.items():
            got[self.name_of(symbol)] |= kinds
        alike = {form: name for name in self._names for form in _forms(name)[::-1]}
        plain = {_forms(name)[0]: name for name in self._names}
        warnings = []
        for symbol in sorted(symbol for symbol in self._kinds if self.name_of(symbol) not in self._names):
            whole, bare = _forms(symbol)
            if not (name := alike.get(whole) or plain.get(bare) or plain.get(self.name_of(symbol.upper()))):
                continue
            own = self._kinds[symbol]
            is_another_stock = own & got[name] - {"actions"}
            if missed := own - got[name] - {"actions"} | (set() if is_another_stock else own & {"actions"}):
                rows = " and ".join(sorted(missed))
                warnings.append(f"the {rows} of {symbol} are not used, but an index follows {name}: spell both alike")
        return warnings[:_MOST]

    def lack_of_ticks(self, terms: LeverageTerms, symbols: Symbols, *, is_whole_run: bool) -> str | None:
        """Why an index published no level, if that is worth saying."""
        name, last_ticks = terms.stock or plain_root(terms.contract_root or ""), self._inputs.last_ticks
        own = [symbol for symbol in last_ticks if self.name_of(symbol) == name]
        if not last_ticks:
            has_barrier = terms.threshold_pct is not None
            return "the input has no ticks, so only the closes count" if has_barrier and is_whole_run else None
        if not own:
            return f"no tick is of {name}; the ticks are of {listed(sorted(last_ticks))}"
        price = terms.price
        if name not in self._usable:
            self._usable[name] = _usable(self._inputs, [symbols.number(symbol) for symbol in own])
        trades, quotes, first = self._usable[name]
        if price.takes_trades and not price.takes_quotes and not trades:
            return f'the ticks of {name} have no trades; give trades, or set price = "mid" for its quotes'
        if price.takes_quotes and not price.takes_trades and not quotes:
            return f'the ticks of {name} are not quotes with a bid and an ask; give those, or set price = "last"'
        hours, last = terms.hours(day_of(first, terms.timezone)), max(last_ticks[symbol] for symbol in own)
        cause = (
            f"the ticks of {listed(own)} run from {rfc3339(first)} to {rfc3339(last)}, but they must follow its first "
            f"close, be of what it holds, and lie in its hours, such as {rfc3339(hours.open)} to {rfc3339(hours.last)}"
        )
        return cause if is_whole_run else None

    def closes_off_calendar(self, stock: str, calendar: Calendar) -> list[date]:
        """The days of a stock's closes that are no Business Days."""
        if (stock, calendar) not in self._off_calendar:
            self._off_calendar[stock, calendar] = sorted(day for day in self._close_days[stock] if day not in calendar)
        return self._off_calendar[stock, calendar]

    @cached_property
    def _close_days(self) -> dict[str, set[date]]:
        days = defaultdict(set)
        for event in self._inputs.events:
            if isinstance(event, DailyColumns):
                event = event.rows(
                    np.array([self.name_of(s) in self._aliases.stocks for s in event.names])[event.symbol]
                )
            for close in (each for each in singly(event) if isinstance(each, Close)):
                days[self.name_of(close.symbol)].add(close.date)
        return days


def _forms(symbol: str) -> tuple[str, str]:
    """Without case and punctuation; and also without what vendors put around a ticker."""
    whole, bare = ("".join(filter(str.isalnum, text)) for text in (symbol.upper(), _DECORATION.sub("", symbol.upper())))
    return whole, bare


def _usable(inputs: Inputs, numbers: Iterable[int]) -> tuple[bool, bool, int]:
    """Whether the symbols have a trade, and both sides of a quote; and their first tick's time."""
    found, times = np.zeros(3, np.bool_), []
    for batch in inputs.ticks():
        own = batch.rows(np.isin(batch.symbol, list(numbers)))
        found |= [own.price.any(), own.bid.any(), own.ask.any()]
        times += own.ts[:1].tolist()
    return bool(found[0]), bool(found[1:].all()), min(times)
