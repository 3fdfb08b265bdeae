"""Publishes fixings and restrikes as columns. Only the rare sequels of a fixing are objects."""

from decimal import Decimal
from typing import Any

import numpy as np

from engines.basics.figures import NONE, Codes
from engines.basics.numbers import SHOWN_PLACES, trimmed
from engines.basics.table import Ints, Mask, Rows, once_each, places, places_among
from engines.basics.times import rfc3339
from engines.leverage.daily.fixing import reverse_splits
from engines.leverage.table.indices import Indices
from engines.leverage.table.state import SET, flag_names
from engines.method.progress import Progress, doubt_names
from engines.method.timetable import NO_DAY, day_from, day_or_none
from engines.model.messages import ROW, Cell, Message, Template


def publish_fixings(indices: Indices, rows: Rows, times: Ints, progress: Progress, with_decisions: set[int]) -> None:
    """Publish the standings of some rows, each with its reverse splits and its termination."""
    codes, out, fixed = indices.codes, indices.context.out, indices.standing.take(rows)
    for place, row in places_among(rows, with_decisions):
        if (indices.ids[row], day_from(fixed.day[place])) in indices.context.market.set_levels:
            fixed.flags[place] |= SET
    endings = dict(places_among(rows, progress.ending))
    if endings and not indices.context.legacy:
        fixed.split_due[list(endings)] = NO_DAY

    def template(*shared: int) -> int:
        day, previous_day, rate, restrikes, flags, split_due, doubts, dividend, *figures = shared
        level, level_places, carry, carry_places, close, reference = figures  # 0 where the row has its own
        fields: dict[str, Any] = {
            "date": day_from(day),
            "level": codes.decimal(level, level_places) if level else Cell.LEVEL,
            "carry": codes.decimal(carry, carry_places) if carry else Cell.CARRY,
            "symbol": Cell.SYMBOL,
            "close": shown_price_of(codes, close) if close else Cell.PRICE,
            "reference": shown_price_of(codes, reference) if reference else Cell.REFERENCE,
            "rate": indices.rates.value(rate),
            "days": day - previous_day if previous_day else 0,
            "restrikes": restrikes,
            "flags": list(flag_names(flags)),
            "split_due": day_or_none(split_due),
        }
        rare = {"dividend": shown_price_of(codes, dividend), "doubts": list(doubt_names(doubts))}
        fields |= {name: value for name, value in rare.items() if value} | {"rev": Cell.REV}
        return out.add_template(Template("fixing", fields, indices.instruments.symbols))

    closes, new = indices.underlyings.shown(fixed.close), np.zeros(len(rows), ROW)
    days = fixed.day, indices.before.day[rows]
    facts = fixed.rate, fixed.restrikes, fixed.flags, fixed.split_due, progress.doubts[rows], fixed.dividend
    levels = _aside(fixed.level), fixed.level_places, _aside(fixed.carry), fixed.carry_places
    new["template"] = once_each(template, *days, *facts, *levels, _aside(closes), _aside(fixed.reference))
    new["ts"], new["day"], new["index"], new["symbol"] = times, fixed.day, indices.numbers[rows], fixed.symbol
    new["level"], new["level_places"], new["price"] = fixed.level, fixed.level_places, closes
    new["carry"], new["carry_places"], new["reference"] = fixed.carry, fixed.carry_places, fixed.reference
    out.rows.append(new)

    for place in {*endings, *places(fixed.splits != NONE)}:
        index, ts, day = indices.ids[rows[place]], times.item(place), day_from(fixed.day[place])
        for factor, level in reverse_splits(indices, fixed.splits.item(place)):
            is_whole = factor == int(factor) and factor < 2**63
            fields = {"date": day, "factor": int(factor) if is_whole else trimmed(factor), "level": level}
            out.messages.append(Message("reverse_split", index, ts, day, fields))
        if place in endings:
            reason = progress.ending[endings[place]][index]
            out.messages.append(Message("terminated", index, ts, day, {"date": day, "reason": reason}))


def publish_restrikes(indices: Indices, rows: Rows, events: Ints, numbers: Ints, are_ends: Mask) -> None:
    """Publish the start or the end of some restrikes at their own times. All four arguments are paired."""
    codes, out, days, own = indices.codes, indices.context.out, indices.days, indices.restrikes.events.take(events)
    shown, is_first = indices.underlyings.shown, numbers == 1
    prices = shown(np.where(are_ends, own.extreme, own.price))
    references = shown(np.where(is_first, days.reference[rows], indices.restrikes.events.extreme[own.earlier]))
    dividends = np.where(is_first & (days.dividend[rows] != 0), shown(days.dividend[rows]), NONE)
    decimals = indices.keys.column("decimals")[days.variant[rows]]

    def template(
        is_end: bool, number: int, until: int, price: int, reference: int, dividend: int, level: int, level_places: int
    ) -> int:
        own_price = shown_price_of(codes, price) if price else Cell.PRICE
        if is_end:
            fields = end_fields(number, own_price, codes.decimal(level, level_places) if level else Cell.LEVEL)
            return out.add_template(Template("restrike_end", fields))
        own_reference = shown_price_of(codes, reference) if reference else Cell.REFERENCE
        fields = start_fields(number, own_price, own_reference, until, shown_price_of(codes, dividend))
        return out.add_template(Template("restrike_start", fields))

    new, figures = np.zeros(len(rows), ROW), (_aside(prices), _aside(references), dividends, _aside(own.rounded_level))
    new["template"] = once_each(template, are_ends, numbers, own.until, *figures, decimals)
    new["ts"], new["day"], new["index"] = np.where(are_ends, own.until, own.ts), days.day[rows], indices.numbers[rows]
    new["price"], new["reference"], new["level"], new["level_places"] = prices, references, own.rounded_level, decimals
    out.rows.append(new)


def start_fields(
    number: int, price: Decimal | Cell | None, reference: Decimal | Cell | None, until: int, dividend: Decimal | None
) -> dict[str, Any]:
    fields = {"n": number, "price": price, "reference": reference, "until": rfc3339(until)}
    return fields | {"dividend": dividend} if dividend else fields


def end_fields(number: int, price: Decimal | Cell | None, level: Decimal | Cell | None) -> dict[str, Any]:
    return {"n": number, "price": price, "level": level}


def shown_price_of(codes: Codes, code: int) -> Decimal | None:
    return None if code == NONE else trimmed(codes.decimal(code, SHOWN_PLACES))


def _aside(codes: Ints) -> Ints:
    """Return the codes that are no counts, which a template has to spell out, and 0 for the others."""
    return np.minimum(codes, 0)
