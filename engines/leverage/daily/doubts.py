"""The doubts about each index's day. Floats clear nearly all rows, and the others are judged exactly."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from engines.basics.figures import NONE
from engines.basics.numbers import PARTS, from_billionths
from engines.basics.table import Ints, Mask, Rows, places
from engines.basics.times import SECOND
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import Days
from engines.method import doubts
from engines.method.doubts import Doubt, may_be_far
from engines.method.timetable import day_from


def doubts_of(indices: Indices, rows: Rows, judges_close: Mask) -> Iterator[tuple[int, list[Doubt]]]:
    days, keys, lost = indices.days.take(rows), indices.keys, indices.context.market.lost_ticks
    suspect, has_prices = days.may_have_actions | days.is_inexact, days.first > 0
    if not (lost or np.count_nonzero(suspect | has_prices | judges_close)):
        return
    closes, expected = np.full(len(rows), NONE), indices.underlyings.expected(days)
    jump_pct = keys.column("jump_doubt_pct", float)[days.variant]
    if np.count_nonzero(judges_close):
        closes[judges_close] = indices.instruments.closes(days.symbol[judges_close], days.day[judges_close])
        suspect |= (closes != NONE) & may_be_far(closes, expected, jump_pct)
    if np.count_nonzero(has_prices):
        nearest, close_pct = closes.clip(days.lowest, days.highest), keys.column("close_doubt_pct", float)[days.variant]
        suspect |= has_prices & may_be_far(days.first, expected, jump_pct)
        suspect |= has_prices & (closes != NONE) & may_be_far(closes, nearest, close_pct)
        suspect |= days.outside_for >= keys.column("stale_after_s")[days.variant] * SECOND
    if lost:
        suspect |= [indices.instruments.keys[symbol] in lost for symbol in days.symbol.tolist()]
    for place in places(suspect):
        if found := list(_judged(indices, rows.item(place), days, place, closes, expected)):
            yield rows.item(place), found


def _judged(indices: Indices, row: int, days: Days, place: int, closes: Ints, unmoved: Ints) -> Iterator[Doubt]:
    day, number, market = day_from(days.day[place]), days.symbol.item(place), indices.context.market
    terms, symbol = indices.definitions[row].on(day), indices.instruments.symbols[number]
    expected = indices.codes.number(unmoved.item(place), PARTS)
    if first := days.first.item(place):
        yield from doubts.jump(symbol, "first live price", Fraction(first, PARTS), expected, terms.jump_doubt_pct)
    if closes[place] != NONE:
        close, lowest, highest = (Fraction(each.item(place), PARTS) for each in (closes, days.lowest, days.highest))
        yield from doubts.jump(symbol, "close", close, expected, terms.jump_doubt_pct)
        yield from doubts.close_off_market(symbol, close, lowest, highest, terms.close_doubt_pct)
    if (outside_for := days.outside_for.item(place)) >= terms.stale_after_s * SECOND:
        trade, quote = from_billionths(days.outside_trade.item(place)), from_billionths(days.outside_quote.item(place))
        yield doubts.stale_trade(symbol, trade, quote, outside_for // SECOND)
    yield from doubts.second_action(indices.underlyings.actions(number, days.previous_day[place], days.day[place]))
    yield from doubts.lost_on(market, (indices.instruments.keys[number],), day, terms.timezone)
    if days.is_inexact[place]:
        yield doubts.late_data(symbol, day)
