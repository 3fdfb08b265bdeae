"""The messages about a day's restrikes, and the correction that takes a subscriber from one set of them to another."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import zip_longest
from typing import Any, NamedTuple

from engines.basics.numbers import half_up, shown_price
from engines.basics.times import rfc3339
from engines.leverage.day import PARTS, LeverageDay
from engines.leverage.terms import LeverageTerms
from engines.model.messages import MessageType


@dataclass(slots=True)
class Shown:
    """A restrike as its two messages show it."""

    ts: int
    price: Decimal
    reference: Decimal
    until: int
    extreme: Decimal | None  # these two once its window has ended
    level: Decimal | None
    dividend: Decimal | None = None  # that was added to the price


class Figures(NamedTuple):
    """One of the two messages."""

    at: int  # its own time
    fields: dict[str, Any]


class Difference(NamedTuple):
    type: MessageType
    old: Figures | None
    new: Figures | None

    @property
    def is_of_level_alone(self) -> bool:
        """The day's rate may come after a restrike has ended. That moves its level, and corrects nothing."""
        old, new = (each and each._replace(fields=each.fields | {"level": 0}) for each in (self.old, self.new))
        return old == new


def shown(day: LeverageDay, terms: LeverageTerms) -> list[Shown]:
    strikes, found = day.strikes(terms), []
    for restrike, before, after in zip_longest(day.restrikes, strikes[: len(day.restrikes)], strikes[1:]):
        price, reference = shown_price(Fraction(restrike.price, PARTS)), shown_price(before.reference)
        extreme, level = (shown_price(after.reference), half_up(after.level, terms.decimals)) if after else (None, None)
        dividend = shown_price(before.dividend) if before.dividend else None
        found.append(Shown(restrike.ts, price, reference, restrike.until, extreme, level, dividend))
    return found


def differences(published: list[Shown], standing: list[Shown]) -> list[Difference]:
    """In the order of their times."""
    found = []
    for number, (old, new) in enumerate(zip_longest(published, standing), 1):
        if old != new:
            found.append(Difference("restrike_start", start(number, old), start(number, new)))
            found.append(Difference("restrike_end", end(number, old), end(number, new)))
    return [each for each in found if each.old != each.new]


def change(difference: Difference, day: LeverageDay) -> dict[str, Any]:
    """An item of a `correction`."""
    old, new = (each and {"ts": rfc3339(each.at), **each.fields} for each in (difference.old, difference.new))
    return {"type": difference.type, "date": day.date, "old": old, "new": new}


def start(number: int, restrike: Shown | None) -> Figures | None:
    if restrike is None:
        return None
    fields = {"n": number, "price": restrike.price, "reference": restrike.reference, "until": rfc3339(restrike.until)}
    return Figures(restrike.ts, fields | {"dividend": restrike.dividend} if restrike.dividend else fields)


def end(number: int, restrike: Shown | None) -> Figures | None:
    if restrike is None or restrike.extreme is None:
        return None
    return Figures(restrike.until, {"n": number, "price": restrike.extreme, "level": restrike.level})
