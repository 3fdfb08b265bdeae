"""One published index of a family: its role's level, after the committee's decisions on it."""

from collections.abc import Sequence
from decimal import Decimal
from math import prod
from typing import Any

import numpy as np

from engines.basics.numbers import trimmed
from engines.baskets.arithmetic import ONE, rounded
from engines.baskets.day import BasketDay
from engines.baskets.marks import Marks, Units
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import BasketTerms
from engines.method.family import Content
from engines.method.market import Market
from engines.model.events import Decision
from engines.model.messages import LEVEL, NO_PRICE, Levels
from engines.model.terms import Definition


class Listing:
    """It has no state: the market keeps every decision, and a standing says which of them have taken effect."""

    def __init__(self, definition: Definition[BasketTerms], number: int, market: Market) -> None:
        self.definition, self.number, self._market = definition, number, market
        self.id, self.role = definition.id, definition.terms.role

    def rescalings(self, standing: BasketStanding | None) -> list[Decision]:
        """Those that have taken effect."""
        return self._market.decisions(self.id, "rescale", standing.fixed_at) if standing else []

    def scale(self, standing: BasketStanding | None) -> Decimal:
        return prod((decision.factor or ONE for decision in self.rescalings(standing)), start=ONE)

    def shown(self, level: Decimal, before: BasketStanding | None, terms: BasketTerms) -> Decimal:
        """Its role's level on the day after a standing."""
        return rounded(level * self.scale(before), terms.places(self.role))

    def flags(self, standing: BasketStanding) -> list[str]:
        suspended = self._market.was_suspended(self.id, standing.fixed_at)
        return sorted([*standing.flags, *(["suspended"] if suspended else [])])

    def fixing(self, before: BasketStanding | None, after: BasketStanding) -> list[Content]:
        level, terms, dated = after.levels[self.role], self.definition.on(after.day), {"date": after.day}
        contents: list[Content] = [
            ("fixing", dated | {"level": self.shown(level, before, terms), "flags": self.flags(after)})
        ]
        if len(self.rescalings(after)) > len(self.rescalings(before)):
            factor = _plain(self.scale(after) / self.scale(before))
            contents.append(("reverse_split", dated | {"factor": factor, "level": self.shown(level, after, terms)}))
        return contents

    def units(self, marks: Marks, before: BasketStanding) -> Units:
        units, scale = marks.units[self.role], self.scale(before)
        if scale == 1:
            return units
        distinct, places = np.unique(units, return_inverse=True)
        return np.array([rounded(int(level) * scale, 0) for level in distinct], np.float64)[places]


def level_block(listings: Sequence[Listing], marks: Marks, day: BasketDay[Any, Any]) -> Levels:
    """The listings must be in the order of their numbers."""
    block = np.zeros((len(marks.ts), len(listings)), LEVEL)
    block["ts"], block["status"] = marks.ts[:, None], marks.status[:, None]
    block["price"], block["day"] = NO_PRICE, day.date.toordinal()
    block["index"] = [listing.number for listing in listings]
    block["decimals"] = [day.terms.places(listing.role) for listing in listings]
    block["level"] = np.stack([listing.units(marks, day.before) for listing in listings], axis=1)
    return block.ravel()


def _plain(number: Decimal) -> Decimal:
    """Spelled the same however it came in."""
    return Decimal(int(number)) if number == int(number) else trimmed(number)
