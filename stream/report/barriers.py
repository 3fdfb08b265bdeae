"""A leverage index's barrier through time, pieced together from its messages."""

from collections import deque
from datetime import date
from fractions import Fraction

from engines.basics.times import BEGINNING, day_of
from engines.leverage.formulas import Strike, barrier
from engines.leverage.terms import LeverageTerms
from engines.method.keys import exact_terms
from engines.method.views import Status
from engines.model.messages import Message


class Barriers:
    """A stretch is known once it ends: a restrike or a fixing names the reference that was in force."""

    def __init__(self, most: int) -> None:
        self.steps = deque[tuple[int, int, float]](maxlen=most)  # from, until, and the barrier
        self.total = 0
        self._since = BEGINNING  # where the last step ended
        self._restruck: tuple[date, float | None] | None = None  # what the latest restrike left; None if wiped out
        self._observed: dict[date, float] = {}  # for the days that are yet to be drawn
        self._resumed: dict[date, float] = {}  # the same, as the saved state had it

    def observe(self, status: Status, timezone: str) -> date | None:
        """Note the current barrier, in case the run ends before a message names it. Returns its day."""
        if not status.barrier or status.open_ts is None:
            return None
        day = day_of(status.open_ts, timezone)
        self._observed[day] = status.barrier
        return day

    def resume(self, ts: int, status: Status, timezone: str) -> None:
        self.observe(status, timezone)
        self._since, self._resumed = ts, dict(self._observed)

    def start_restrike(self, message: Message, terms: LeverageTerms, until: int) -> None:
        self._step(terms, message.day, until, _barrier(terms, message, "reference"))

    def end_restrike(self, message: Message, terms: LeverageTerms) -> None:
        if value := self._resumed.get(message.day):  # a window that was open in the saved state
            self._step(terms, message.day, message.ts, value)
        following = _barrier(terms, message, "price") if message.fields["level"] else None
        self._restruck = message.day, following

    def fix(self, message: Message, terms: LeverageTerms) -> None:
        fixing = terms.hours(message.day).fixing
        if message.fields["restrikes"]:
            self.extend(terms, message.day, fixing)
        elif message.fields["reference"] is not None:
            self._step(terms, message.day, fixing, _barrier(terms, message, "reference"))
        self._observed.pop(message.day, None)

    def extend(self, terms: LeverageTerms, day: date, until: int) -> None:
        """Draw the barrier in force up to an instant."""
        if value := self._restruck[1] if self._restruck and self._restruck[0] == day else self._observed.get(day):
            self._step(terms, day, min(until, terms.hours(day).fixing), value)

    def _step(self, terms: LeverageTerms, day: date, until: int, value: float | None) -> None:
        if value and until > (since := max(self._since, terms.hours(day).open)):
            self.steps.append((since, until, value))
            self._since, self.total = until, self.total + 1


def _barrier(terms: LeverageTerms, message: Message, reference: str) -> float | None:
    """Good for a chart but not for a table, since messages round the reference."""
    strike = Strike(1, Fraction(message.fields[reference]), 0, Fraction(message.fields.get("dividend", 0)))
    return float(barrier(exact_terms(terms), strike)) if terms.has_barrier else None
