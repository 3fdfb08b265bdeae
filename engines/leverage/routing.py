"""Finds the rows that dated events concern."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.basics.table import Rows, each_once, united
from engines.leverage.rules import LeverageRules
from engines.leverage.table.indices import Indices
from engines.method.news import News, by_type
from engines.model.events import Action, Close, DailyColumns, Decision, Event, FirstNotice, Fixing, LostTicks, Rate
from engines.model.symbols import identify


def routed(indices: Indices, rules: LeverageRules, events: Sequence[Event]) -> tuple[Rows, list[News]]:
    """Return the rows that some events concern, and the pairs that the life cycle has to look at."""
    concerned, news, underlyings, last_days = [], list[News](), indices.underlyings, indices.standing.day
    for kind, order in by_type(events).items():
        own: list[Any] = [events[place] for place in order]
        if kind is DailyColumns:
            concerned += [indices.all] * any(event.kind == "close" for event in own)
        elif issubclass(kind, Close | Action | LostTicks | FirstNotice):
            keys = (identify(e.symbol, e.date.year).keys[-1] if kind is FirstNotice else e.symbol for e in own)
            numbers = underlyings.numbers_of(keys)
            concerned.append(rows := each_once(underlyings.followers.pairs(each_once(numbers))[1]))
            if np.count_nonzero(last_days[rows]):  # else they only need to know that there is news, and history is long
                news.append(News(own, order, *underlyings.followers.pairs(numbers)))
        elif kind is Rate:
            for symbol in indices.rates.takers.keys() & {rate.symbol for rate in own}:
                concerned.append(rows := indices.rates.takers[symbol])
                latest, which = last_days[rows].max(), np.zeros(len(rows), np.int64)
                for rate, place in zip(own, order, strict=True):
                    if rate.symbol == symbol and rate.date.toordinal() <= latest:
                        news.append(News([rate], [place], which, rows))
        elif issubclass(kind, Fixing | Decision):
            rows = np.array([rules.row_of.get(event.index, -1) for event in own])
            concerned.append(each_once(rows[rows >= 0]))
            news.append(News(own, order, (rows >= 0).nonzero()[0], rows[rows >= 0]))
    return united(*concerned), news
