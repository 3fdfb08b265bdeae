"""One leverage index in its engine: its rules, its life cycle, and its restrikes."""

from datetime import date
from fractions import Fraction

from engines.basics import stored
from engines.basics.numbers import half_up, shown_price
from engines.basics.times import rfc3339
from engines.leverage.day import PARTS, LeverageDay, Restrike
from engines.leverage.rules import LeverageRules
from engines.leverage.terms import LeverageTerms
from engines.method.life_cycle import OPEN, LifeCycle
from engines.method.protocol import Context
from engines.model.messages import Message
from engines.model.terms import Definition


class Index:
    def __init__(self, definition: Definition[LeverageTerms], slot: int, context: Context) -> None:
        self.definition, self.id, self.slot, self._context = definition, definition.id, slot, context
        self.rules = LeverageRules(definition, context)
        self.cycle = LifeCycle(self.rules, context)

    @property
    def day(self) -> LeverageDay | None:
        return self.rules.day

    @property
    def open_day(self) -> LeverageDay | None:
        """`day`, from its open to its fixing."""
        return self.rules.day if self.cycle.state is OPEN else None

    @property
    def terms(self) -> LeverageTerms:
        """Those of `day`."""
        return self.definition.on(self.day.date) if self.day else self.definition.terms

    def due(self) -> int:
        window = (day := self.open_day) and day.window
        return min(self.cycle.due(), window.until) if window and window.until <= self.cycle.end else self.cycle.due()

    def begin_restrike(self, restrike: Restrike) -> None:
        assert self.day is not None
        reference = self.day.strike(self.terms).reference
        self.day.restrikes.append(restrike)
        fields = {
            "n": len(self.day.restrikes),
            "price": shown_price(Fraction(restrike.price, PARTS)),
            "reference": shown_price(reference),
            "until": rfc3339(restrike.until),
        }
        self._context.out.messages.append(Message("restrike_start", self.id, restrike.ts, self.day.date, fields))

    def end_restrike(self, restrike: Restrike) -> None:
        assert self.day is not None
        restrike.observing = False
        strike = self.day.strike(self.terms)
        level = half_up(strike.level, self.terms.decimals)
        fields = {"n": len(self.day.restrikes), "price": shown_price(strike.reference), "level": level}
        self._context.out.messages.append(Message("restrike_end", self.id, restrike.until, self.day.date, fields))

    def snapshot(self) -> stored.JsonObject:
        """The day's previous fixing is one of the life cycle's two, and is not saved again."""
        day = self.day and stored.dump(self.day, exclude={"previous"})
        return self.cycle.snapshot() | {"day": day, "since": self.rules.since}

    def restore(self, state: stored.JsonObject) -> None:
        self.cycle.restore(state)
        self.rules.since = date.fromisoformat(state["since"])
        if day := state["day"]:
            previous = self.cycle.before if day["is_fixed"] else self.cycle.standing
            self.rules.day = stored.load(LeverageDay, day | {"previous": previous})
