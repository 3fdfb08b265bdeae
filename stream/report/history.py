"""What the report remembers of one index: its days as they finally stand."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from engines.basics.times import BEGINNING, at, parse_instant
from engines.leverage.terms import LeverageTerms
from engines.method.views import Status
from engines.model.events import Fixing
from engines.model.messages import Message
from engines.model.terms import Definition, Terms
from stream.output.standing import StandingDay, StandingMessages
from stream.report.barriers import Barriers
from stream.report.changes import change_row
from stream.report.clock import wall_seconds, wall_time
from stream.report.curves import Curves
from stream.report.tables import RecentRows, text

_ROWS_PER_COMPOSITION = 40


@dataclass(slots=True)
class LatestFixing:
    date: dt.date
    level: Decimal
    close: Decimal | None
    carry: Decimal  # what the next day starts from
    before: Decimal | None = None  # what this day started from

    @property
    def change(self) -> Decimal | None:
        return self.level / self.before - 1 if self.before else None


class IndexHistory:
    def __init__(
        self, definition: Definition[Terms], number: int, curves: Curves, most_rows: int, *, restated: bool
    ) -> None:
        self.definition, self.number, self._curves = definition, number, curves
        self.fixings, self.restrikes, self.flags = RecentRows(most_rows), RecentRows(most_rows), RecentRows(most_rows)
        self.corrections, self.doubts = RecentRows(most_rows), RecentRows(most_rows)
        self.compositions = RecentRows(max(1, most_rows // _ROWS_PER_COMPOSITION))
        self.barriers = Barriers(2 * most_rows)
        self.fixed: LatestFixing | None = None
        self.raised: set[str] = set()  # the kinds of flags
        self.doubted: set[str] = set()  # and of doubts
        self._last_doubts: set[tuple[dt.date, str]] = set()  # those of the latest fixing
        self._standing = StandingMessages(self._add_day, restated=restated)
        self._resumed = BEGINNING
        self._window: dict[str, Any] = {}  # the restrike that has begun and not ended

    @property
    def timezone(self) -> str:
        return self.definition.terms.timezone

    def begin(self, status: Status, now: int, given: Fixing | None) -> None:
        """Note where the index starts: from a saved state, or from a fixing in the input."""
        self._resumed = now
        self.barriers.resume(now, status, self.timezone)
        if status.window_end:
            self._curves.add_restrike(self.number, now, status.window_end)
        if given and isinstance(self.definition.terms, LeverageTerms):
            self.fixed = LatestFixing(given.date, given.level, given.close, given.carry or given.level)

    def add(self, message: Message) -> None:
        if message.type == "restrike_start":  # at once, before its levels are thinned
            since = parse_instant(message.fields["at"]) if "at" in message.fields else message.ts
            self._curves.add_restrike(self.number, since, parse_instant(message.fields["until"]))
        self._standing.add(message)

    def finish(self, last_day: dt.date | None, last_ts: int, status: Status | None) -> None:
        """Close what is still open at its last level."""
        self._standing.settle()
        self._plot_fixing()
        if self._window:
            self.restrikes.add(self._window)
        if last_day and isinstance(terms := self.definition.on(last_day), LeverageTerms):
            self.barriers.extend(terms, last_day, last_ts)
        if status and (day := max(filter(None, (last_day, status.fixed_date)), default=None)):
            self._doubt(day, [kind for kind in status.doubts if (day, kind) not in self._last_doubts])

    def _add_day(self, day: StandingDay) -> None:
        for change in day.changes:
            self.corrections.add(change_row(day.date, change, self.timezone))
        for message in day.messages:
            self._add_standing(message)

    def _add_standing(self, message: Message) -> None:
        terms, fields = self.definition.on(message.day), message.fields
        match message.type:
            case "restrike_start" if isinstance(terms, LeverageTerms):
                self._start_restrike(message, terms)
            case "restrike_end" if isinstance(terms, LeverageTerms):
                self._end_restrike(message, terms)
            case "fixing":
                self._fix(message, terms)
            case "reverse_split":
                self._flag(message, "reverse_split", f"Multiplied by {text(fields['factor'])}", fields["level"])
                if self.fixed:
                    self.fixed.carry = fields["level"]
            case "terminated":
                self._flag(message, "terminated", f"Reason: {fields['reason']}")
            case "composition":
                self.compositions.add(fields)

    def _start_restrike(self, message: Message, terms: LeverageTerms) -> None:
        fields, until = message.fields, parse_instant(message.fields["until"])
        self.barriers.start_restrike(message, terms, until)
        self._window = self._restrike(message, message.ts, until) | {
            "triggered": wall_time(message.ts, self.timezone),
            "reference": fields["reference"],
            "price": fields["price"],
        }

    def _end_restrike(self, message: Message, terms: LeverageTerms) -> None:
        self.barriers.end_restrike(message, terms)
        begun = self._window or self._restrike(message, min(self._resumed, message.ts), message.ts)
        self.restrikes.add(begun | {"extreme": message.fields["price"], "level": message.fields["level"]})
        self._window = {}

    def _restrike(self, message: Message, since: int, until: int) -> dict[str, Any]:
        window, end = wall_seconds((since, until), self.timezone).tolist(), wall_time(until, self.timezone)
        return {"date": message.day, "n": message.fields["n"], "window": window, "until": end}

    def _fix(self, message: Message, terms: Terms) -> None:
        fields, last = message.fields, self.fixed
        fixed = LatestFixing(fields["date"], fields["level"], fields.get("close"), fields.get("carry", fields["level"]))
        if last and last.date < fixed.date:
            self._plot_fixing()
            fixed.before = last.carry
        elif last and last.date == fixed.date:
            fixed.before = last.before
        self.fixed = fixed
        self.fixings.add(fields | {"change": percent(fixed.change)})
        for flag in fields["flags"]:
            self._flag(message, flag, level=fixed.level)
        self._doubt(fixed.date, fields.get("doubts", ()))
        if isinstance(terms, LeverageTerms):
            self.barriers.fix(message, terms)

    def _doubt(self, day: dt.date, kinds: Sequence[str]) -> None:
        self._last_doubts = {(day, kind) for kind in kinds}
        self.doubted.update(kinds)
        for kind in kinds:
            self.doubts.add({"date": day, "doubt": kind})

    def _flag(self, message: Message, flag: str, note: str | None = None, level: Decimal | None = None) -> None:
        self.raised.add(flag)
        self.flags.add({"date": message.fields["date"], "flag": flag, "level": level, "note": note})

    def _plot_fixing(self) -> None:
        if fixed := self.fixed:
            terms = self.definition.on(fixed.date)
            clock = terms.fixing if isinstance(terms, LeverageTerms) else dt.time(23, 59)  # drawn at the day's end
            self._curves.add_fixing(self.number, at(fixed.date, clock, self.timezone), fixed.level, fixed.close)


def percent(change: Decimal | None) -> str | None:
    return None if change is None else f"{change:+.2%}"
