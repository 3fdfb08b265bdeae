"""A family as people see it: its status, its tables, and how a level came about."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, Literal

import orjson

from engines.basics.errors import MissingData
from engines.basics.times import SECOND, day_of, midnight
from engines.baskets.arithmetic import readable, weights_of
from engines.baskets.currencies import Converter
from engines.baskets.day import BasketDay
from engines.baskets.listing import Listing
from engines.baskets.marks import Intraday
from engines.baskets.rules import FamilyRules
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import SIDES
from engines.baskets.trail import Trail
from engines.method.family import Family
from engines.method.views import Explanation, Input, Rows, Status

Cycle = Family[BasketStanding]


def statuses(cycle: Cycle, rules: FamilyRules, now: int) -> Iterator[Status]:
    today = day_of(now, rules.definition.terms.timezone)
    terms, standing = rules.definition.on(today), cycle.standing
    intraday = _begun(cycle, rules, now)
    trades = intraday.trades() if intraday else {}
    traded = max((ts for ts, _ in trades.values()), default=None)
    levels = intraday.levels() if intraday and trades else None
    lacks = ("close",) if intraday and not intraday.day.closes_of(intraday.day.standing.prices) else ()
    for index, listing in rules.listings.items():
        status = cycle.status(index)
        status.symbol, status.price_ts = terms.pool, traded
        if today in terms.business_days:
            (status.open_ts, status.fixing_ts, status.last_ts), status.interval_s = terms.hours(today), terms.interval_s
        if standing and _has_last_fixing(cycle, index):
            status.fixed_date, status.fixed_ts = standing.day, standing.fixed_at
            status.fixed_flags, fixed_terms = (*listing.flags(standing),), rules.definition.on(standing.day)
            status.fixed_level = listing.shown(standing.levels[listing.role], cycle.before, fixed_terms)
            if (before := standing if levels else cycle.before) and before.started:
                status.start_level = float(listing.shown(before.levels[listing.role], standing, terms))
            if status.phase != "terminated":
                status.level = float(listing.shown((levels or standing.levels)[listing.role], standing, terms))
        status.lacks = () if status.phase == "terminated" else lacks
        if status.phase == "running" and traded is not None and now >= terms.opens_at(today):
            status.status = "stale" if now - traded > terms.stale_after_s * SECOND else "live"
        yield status


def _has_last_fixing(cycle: Cycle, index: str) -> bool:
    """Whether an index took part in its family's last fixing."""
    return bool(cycle.standing and cycle.standing.started) and index not in cycle.ended


def _begun(cycle: Cycle, rules: FamilyRules, now: int) -> Intraday | None:
    """The next day, from its midnight on, as far as it can be opened."""
    standing, day = cycle.standing, cycle.next_day
    if not (standing and standing.started and day) or now < midnight(day, rules.definition.terms.timezone):
        return None
    try:
        return Intraday(rules.opened(standing, day), rules.last_prices)
    except (MissingData, ArithmeticError):
        return None  # the life cycle says so at the open


def tables(cycle: Cycle, rules: FamilyRules, role: str, now: int) -> dict[str, Rows]:
    sides, standing, spelled = (role,) if role in SIDES else SIDES, cycle.standing, rules.market.spelled
    chosen = [row for side in sides for row in orjson.loads(rules.memory.selections.get(side, "[]"))]
    columns = dict.fromkeys(column for row in chosen for column in row)
    found = {"selection": [columns | row for row in chosen]} if chosen else {}
    if standing and standing.started:
        converter = Converter(rules.definition.on(standing.day), rules.market, standing.day, standing.spots)
        if not cycle.is_waiting and (intraday := _begun(cycle, rules, now)):
            standing, converter = intraday.day.standing, intraday.day.converter  # after that day's actions
        found["holdings"] = [row for side in sides for row in _holdings(standing, converter, side)]
    return {name: [row | {"symbol": spelled(row["symbol"])} for row in rows] for name, rows in found.items()}


def _holdings(standing: BasketStanding, converter: Converter, side: str) -> Rows:
    basket = standing.baskets[side]
    values = basket.values(converter.converted(standing.prices))
    weights = weights_of(values) if any(values.values()) else values
    states = dict.fromkeys(standing.delisted, "delisted") | dict.fromkeys(standing.insolvent, "insolvent")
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
            "state": states.get(symbol, "listed"),
        }
        for symbol, shares in sorted(basket.shares.items())
    ]


def explain_fixing(cycle: Cycle, rules: FamilyRules, index: str, now: int) -> Explanation | None:
    """The day is done once more, with a trail."""
    standing, listing = cycle.standing, rules.listings[index]
    if not standing or now != cycle.published_at or not _has_last_fixing(cycle, index):
        return None
    day = rules.closed(cycle.before, standing.day, Trail(rules.day_type.guideline))
    level = standing.levels[listing.role]
    if not day.before.started:
        day.trail.step(listing.role, "base level", "1.2", "base_level", level, base_level=day.terms.base_level)
    prices = {s: Input(f"close of {s}", "close", s, close, day.date) for s, close in day.closes.items()}
    explanation = _explanation(listing, "fixing", now, day, day.converter, prices, level)
    explanation.flags = (*listing.flags(standing),)
    return explanation


def explain_level(cycle: Cycle, rules: FamilyRules, index: str, now: int) -> Explanation | None:
    today = day_of(now, rules.definition.terms.timezone)
    terms, listing = rules.definition.on(today), rules.listings[index]
    is_fixed = cycle.standing is not None and cycle.standing.day == today
    before = cycle.before if is_fixed else cycle.standing
    if not (before and before.started and rules.definition.next_day(before.day) == today):
        return None
    has_ended = index in cycle.ended or (index in cycle.ending and not is_fixed)
    is_mark = terms.next_mark(today, now - 1) == now <= terms.fixes_at(today)
    if has_ended or not is_mark or index in rules.market.suspended:
        return None
    try:
        intraday = Intraday(rules.opened(before, today, Trail(rules.day_type.guideline)), rules.last_prices)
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
    for decision in listing.rescalings(before):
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
