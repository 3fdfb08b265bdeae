"""One published index of a family: its role's level, after the committee's decisions on it."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from math import prod
from typing import Any

import numpy as np

from engines.basics.numbers import trimmed
from engines.basics.times import BEGINNING
from engines.baskets.arithmetic import ONE, readable, rounded
from engines.baskets.day import BasketDay
from engines.baskets.marks import Marks, Units
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import SIDES, BasketTerms
from engines.method.market import Market
from engines.model.events import Decision
from engines.model.messages import LEVEL, NO_PRICE, Levels, MessageType
from engines.model.terms import Definition


class Listing:
    """It has no state: the market keeps every decision, and a standing says which of them have taken effect."""

    def __init__(self, definition: Definition[BasketTerms], number: int, market: Market) -> None:
        self.definition, self.number, self._market = definition, number, market
        self.id, self.role = definition.id, definition.terms.role

    def decided(self, until: int, *actions: str, after: int = BEGINNING) -> list[Decision]:
        return [d for d in self._market.decisions(self.id, after, until) if d.action in actions]

    def scale(self, standing: BasketStanding) -> Decimal:
        """The product of the rescalings so far."""
        return prod((decision.factor or ONE for decision in self.decided(standing.fixed_at, "rescale")), start=ONE)

    def ended(self, standing: BasketStanding) -> str | None:
        """Why it does not go on from this standing, if so. No formula has a meaning once a basket is worthless."""
        if standing.started and not all(standing.levels[role] for role in (*SIDES, self.role)):
            return "zero"
        return "decision" if self.decided(standing.fixed_at, "terminate") else None

    def shown(self, level: Decimal, before: BasketStanding, terms: BasketTerms) -> Decimal:
        """Its role's level on the day after a standing."""
        return rounded(level * self.scale(before), terms.places(self.role))

    def flags(self, standing: BasketStanding) -> list[str]:
        switches = self.decided(standing.fixed_at, "suspend", "resume")
        return sorted([*standing.flags, *(["suspended"] if switches and switches[-1].action == "suspend" else [])])

    def messages(self, day: BasketDay[Any, Any]) -> Iterator[tuple[MessageType, dict[str, Any]]]:
        """What it publishes at a day's fixing."""
        before, standing, dated = day.before, day.standing, {"date": day.date}
        if self.ended(before):
            return
        if standing.started:
            level = standing.levels[self.role]
            yield "fixing", dated | {"level": self.shown(level, before, day.terms), "flags": self.flags(standing)}
            if self.decided(standing.fixed_at, "rescale", after=before.fixed_at):
                factor = _plain(self.scale(standing) / self.scale(before))
                yield "reverse_split", dated | {"factor": factor, "level": self.shown(level, standing, day.terms)}
        if reason := self.ended(standing):
            yield "terminated", dated | {"reason": reason}
            return
        for selection in day.selections:
            if selection.side == self.role:
                symbols = sorted(selection.weights)
                weights = [readable(selection.weights[symbol]) for symbol in symbols]
                chosen = {"effective": selection.review.adjustment, "symbols": symbols, "weights": weights}
                yield "composition", dated | chosen | selection.fields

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
