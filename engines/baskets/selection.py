"""What both selections share: the pool's stocks, ranking them, and the outcome."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from engines.basics.errors import MissingData
from engines.baskets.standing import Figures
from engines.baskets.terms import Review
from engines.method.views import Rows
from engines.model.events import Member


class Stock:
    """A member of the pool on a selection day."""

    def __init__(self, member: Member) -> None:
        texts = member.texts()
        self.member, self.symbol = member, member.symbol
        self.sector, self.currency = texts.get("sector"), texts.get("currency")

    @cached_property
    def figures(self) -> Figures:
        return self.member.numbers()


@dataclass
class Selection:
    side: str
    review: Review
    weights: dict[str, Decimal]  # of the chosen stocks
    table: Rows
    fields: dict[str, Decimal] = field(default_factory=dict)  # more for the `composition`


class Scorecard:
    """Every stock's scores and ranks for one side, and the first reason that put it out."""

    def __init__(self, side: str, day: date, stocks: Iterable[Stock], columns: Iterable[str]) -> None:
        self._side, self._day = side, day
        blank = dict.fromkeys(("selected", "reason", "rank", *columns))
        head = {"date": day.isoformat(), "side": side}
        self._rows = {s.symbol: {**head, "symbol": s.symbol, "sector": s.sector, **blank} for s in stocks}

    def note(self, column: str, values: dict[str, Any]) -> None:
        for symbol, value in values.items():
            self._rows[symbol][column] = value if value is None or isinstance(value, int) else round(float(value), 10)

    def keep(self, stocks: Iterable[Stock], passes: Callable[[Stock], object], otherwise: str) -> list[Stock]:
        kept = []
        for stock in stocks:
            if passes(stock):
                kept.append(stock)
            else:
                self._rows[stock.symbol].update(selected=False, reason=otherwise)
        return kept

    def choose(self, ranks: dict[str, int], count: int, best: str) -> list[str]:
        """The first `count` of the final ranking."""
        if len(ranks) < count:
            raise MissingData(
                f"on {self._day} only {len(ranks)} of {len(self._rows)} members are eligible for the {self._side} "
                f"basket, which needs {count}{self._exclusions()}"
            )
        for symbol, rank in ranks.items():
            reason = f"{'' if rank <= count else 'not '}among the {count} {best}"
            self._rows[symbol].update(rank=rank, selected=rank <= count, reason=reason)
        return sorted(symbol for symbol, rank in ranks.items() if rank <= count)

    def table(self) -> Rows:
        """By rank, and then the unranked by symbol."""
        return sorted(self._rows.values(), key=lambda row: row["rank"] or len(self._rows) + 1)

    def _exclusions(self) -> str:
        symbols = defaultdict(list)
        for symbol, row in self._rows.items():
            if row["reason"]:
                symbols[row["reason"]].append(symbol)
        more = {reason: f" and {len(out) - 1} more" if len(out) > 1 else "" for reason, out in symbols.items()}
        return "".join(f"; {reason}: {out[0]}{more[reason]}" for reason, out in symbols.items())


def ranked(keys: dict[str, Any]) -> dict[str, int]:
    """The smallest key is rank 1. Equal keys go by symbol."""
    return {symbol: rank for rank, symbol in enumerate(sorted(sorted(keys), key=keys.__getitem__), 1)}


def by_sector(stocks: Iterable[Stock], figure: str) -> Iterable[dict[str, Decimal]]:
    """Each sector's values of a figure. Stocks with no sector make one together."""
    sectors: dict[str | None, dict[str, Decimal]] = defaultdict(dict)
    for stock in stocks:
        if (value := stock.figures.get(figure)) is not None:
            sectors[stock.sector][stock.symbol] = value
    return sectors.values()


def equal_weights(symbols: list[str]) -> dict[str, Decimal]:
    return dict.fromkeys(symbols, 1 / Decimal(len(symbols)))
