"""A family as people see it: its status, its tables, and how a level came about."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any, Literal

import orjson

from engines.basics.errors import MissingData
from engines.basics.times import SECOND, day_of, midnight
from engines.baskets.arithmetic import readable, weights_of
from engines.baskets.currencies import Converter
from engines.baskets.day import BasketDay
from engines.baskets.family import Family
from engines.baskets.last_prices import LastPrices
from engines.baskets.listing import Listing
from engines.baskets.marks import Intraday
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import SIDES, BasketTerms, Review
from engines.baskets.trail import Trail
from engines.method.market import Market
from engines.method.views import Explanation, Input, Rows, Status


def statuses(family: Family, intraday: Intraday | None, start: Review | None, market: Market, now: int) -> list[Status]:
    today = day_of(now, family.definition.terms.timezone)
    terms, standing, before = family.definition.on(today), family.standing, family.before
    trades = intraday.trades() if intraday else {}
    traded = max((ts for ts, _ in trades.values()), default=None)
    levels = intraday.levels() if intraday and trades else None
    lacks = ("close",) if intraday and not intraday.day.closes_of(intraday.day.standing.prices) else ()
    found = []
    for listing in family.listings:
        status = Status(listing.id, "running", symbol=terms.pool, price_ts=traded, lacks=lacks)
        if today in terms.business_days:
            status.open_ts, status.interval_s = terms.opens_at(today), terms.interval_s
            status.fixing_ts = status.last_ts = terms.fixes_at(today)
        if standing and before and standing.started and not listing.ended(before):
            status.fixed_date, status.fixed_ts, status.fixed_flags = (
                standing.day,
                standing.fixed_at,
                (*listing.flags(standing),),
            )
            status.fixed_level = listing.shown(
                standing.levels[listing.role], before, family.definition.on(standing.day)
            )
            status.level = float(listing.shown((levels or standing.levels)[listing.role], standing, terms))
        if standing and (reason := listing.ended(standing)):
            status.phase, status.reason, status.level, status.lacks = "terminated", reason, None, ()
        elif family.record.lacks:
            status.phase, status.reason = "waiting", family.record.lacks
        elif not (standing and standing.started):
            status.phase, status.reason = "idle", _not_started(family, start, market, today)
        elif listing.id in market.suspended:
            status.phase = "suspended"
        elif traded is not None and now >= terms.opens_at(today):
            status.status = "stale" if now - traded > terms.stale_after_s * SECOND else "live"
        found.append(status)
    return found


def _not_started(family: Family, start: Review | None, market: Market, today: date) -> str:
    terms, baskets = family.definition.terms, family.standing.baskets.values() if family.standing else ()
    if days := [basket.order.effective for basket in baskets if basket.order] or (start and [start.adjustment]):
        return f"it starts with the closes of {days[0]} of the members of pool {terms.pool}"
    if days := market.member_days(terms.pool):
        following = family.definition.on(days[0]).next_review(days[0]).selection
        return f"pool {terms.pool} has member rows for {days[0]}, but none for a selection day, such as {following}"
    return f"no member rows of pool {terms.pool}"


def tables(family: Family, role: str, now: int) -> dict[str, Rows]:
    sides = (role,) if role in SIDES else SIDES
    chosen = [row for side in sides for row in orjson.loads(family.record.selections.get(side, "[]"))]
    columns = dict.fromkeys(column for row in chosen for column in row)
    found = {"selection": [columns | row for row in chosen]} if chosen else {}
    if day := _present(family, now):
        found["holdings"] = [row for side in sides for row in _holdings(*day, side)]
    return found


def _present(family: Family, now: int) -> tuple[BasketStanding, Converter] | None:
    """The standing after the last fixing, or after the next day's actions once that day has begun."""
    if not (standing := family.standing) or not standing.started:
        return None
    following = family.definition.terms.business_days.shift(standing.day, 1)
    if now >= midnight(following, family.definition.terms.timezone) and family.running() and not family.record.lacks:
        try:
            day = family.open(standing, following)
            return day.standing, day.converter
        except MissingData:
            pass  # it will say so at the open
    return standing, Converter(family.definition.on(standing.day), family.market, standing.day, standing.spots)


def _holdings(standing: BasketStanding, converter: Converter, side: str) -> Rows:
    basket = standing.baskets[side]
    values = basket.values(converter.converted(standing.prices))
    weights = weights_of(values) if any(values.values()) else values
    return [
        {
            "date": standing.day.isoformat(),
            "side": side,
            "symbol": symbol,
            "shares": readable(shares),
            "price": readable(standing.prices[symbol]),
            "currency": converter.currency_of(symbol),
            "value": readable(values[symbol]),
            "weight": readable(weights[symbol]),
            "divisor": readable(basket.divisor),
            "state": "insolvent"
            if symbol in standing.insolvent
            else "delisted"
            if symbol in standing.delisted
            else "listed",
        }
        for symbol, shares in sorted(basket.shares.items())
    ]


def explain_fixing(family: Family, listing: Listing, now: int) -> Explanation | None:
    """The day is done once more, with a trail."""
    before, standing, record = family.before, family.standing, family.record
    if not (before and standing and now == record.published_at and "fixing" in record.published.get(listing.id, ())):
        return None
    day = family.closed(before, standing.day, record.pair_ticks, Trail(family.day_type.guideline))
    level = standing.levels[listing.role]
    if not before.started:
        day.trail.step(listing.role, "base level", "1.2", "base_level", level, base_level=day.terms.base_level)
    prices = {s: Input(f"close of {s}", "close", s, close, day.date) for s, close in day.closes.items()}
    explanation = _explanation(listing, "fixing", now, day, day.converter, prices, level)
    explanation.flags = (*listing.flags(standing),)
    return explanation


def explain_level(family: Family, listing: Listing, tape: LastPrices, now: int) -> Explanation | None:
    today = day_of(now, family.definition.terms.timezone)
    terms: BasketTerms = family.definition.on(today)
    standing = family.before if family.standing and family.standing.day == today else family.standing
    if not (standing and standing.started and terms.business_days.shift(standing.day, 1) == today) or listing.ended(
        standing
    ):
        return None
    if terms.next_mark(today, now - 1) != now or now > terms.fixes_at(today) or listing.id in family.market.suspended:
        return None
    try:
        intraday = Intraday(family.open(standing, today, Trail(family.day_type.guideline)), tape)
    except MissingData:
        return None
    day, trades = intraday.day, intraday.trades().items()
    prices = {s: Input(f"last trade of {s}", "tick", s, readable(day.price(p)), ts=ts) for s, (ts, p) in trades}
    if not prices:
        return None
    return _explanation(listing, "level", now, day, intraday.converter(), prices, intraday.levels()[listing.role])


def _explanation(
    listing: Listing,
    what: Literal["level", "fixing"],
    now: int,
    day: BasketDay[Any, Any],
    converter: Converter,
    prices: Mapping[str, Input],
    level: Decimal,
) -> Explanation:
    """Cuts the trail down to what the index rests on."""
    role, trail, before, roles = listing.role, day.trail, day.before, day.terms.roles
    for side, basket in day.standing.baskets.items():
        for symbol in filter(prices.__contains__, basket.shares):
            trail.input(side, prices[symbol])
        for currency, symbol in {c: s for s, c in converter.foreign(basket.shares).items()}.items():
            day.note_currency(side, currency, symbol, converter)
    shown = listing.shown(level, before, day.terms)
    for decision in listing.decided(before.fixed_at, "rescale"):
        trail.input(role, Input("rescaling", "decision", listing.id, decision.factor, ts=decision.ts))
    if (scale := listing.scale(before)) != 1:
        trail.step(role, "rescaled level", "1.6", "level × factor", shown, level=level, factor=scale)
    needed = (role,) if role in SIDES else roles[: roles.index(role) + 1]
    inputs = [used for own, used in trail.inputs if own in needed]
    return Explanation(
        index=listing.id,
        type=what,
        ts=now,
        day=day.date,
        level=shown,
        terms=listing.definition.on(day.date).model_dump(mode="json"),
        inputs=list(dict.fromkeys(inputs)),
        steps=[step for needs in needed for own, step in trail.steps if own == needs],
    )
