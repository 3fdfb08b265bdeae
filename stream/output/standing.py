"""Applies corrections and revisions as a subscriber does, and hands on each day once nothing more can change it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from engines.basics.times import parse_date, parse_instant
from engines.model.messages import MESSAGE_TYPES, Message, MessageType

Figures = dict[str, Any]

RESTRIKES = ("restrike_start", "restrike_end")
SEQUELS = ("reverse_split", "terminated")  # what follows from a fixing
_REPLACES = {"fixing": ("fixing", *SEQUELS), "composition": ("composition",)}


@dataclass(slots=True)
class Change:
    """What a correction or a revision did to one message."""

    ts: int  # when that was published
    type: MessageType
    old: Figures | None  # empty if it was published before this run
    new: Figures | None
    reason: str | None = None


@dataclass(slots=True)
class StandingDay:
    date: date
    messages: list[Message] = field(default_factory=list)  # a restrike's `ts` is its own time
    changes: list[Change] = field(default_factory=list)


class StandingMessages:
    """Of one index. News reaches only its latest day, but a restatement any, so with `restated` all days are held."""

    def __init__(self, settle: Callable[[StandingDay], None], *, restated: bool) -> None:
        self._settle, self._restated = settle, restated
        self._days: dict[date, StandingDay] = {}
        self._latest = date.min

    def add(self, message: Message) -> None:
        if message.type == "correction":
            for change in message.fields["changes"]:
                self._correct(message, change)
        elif "at" not in message.fields:  # which only repeats the `new` of the correction before it
            day = self._day(message.fields.get("date", message.day))
            if "restatement" not in message.fields:  # whose correction has listed it
                _note_revision(day, message)
            day.messages = [each for each in day.messages if each.type not in _REPLACES.get(message.type, ())]
            day.messages.append(message if message.day == day.date else replace(message, day=day.date))

    def settle(self) -> None:
        """Hand on the days that are held, in order."""
        for _, day in sorted(self._days.items()):
            day.messages.sort(key=_order)
            self._settle(day)
        self._days.clear()

    def _day(self, day: date) -> StandingDay:
        if day > self._latest and not self._restated:
            self.settle()
            self._latest = day
        return self._days.get(day) or self._days.setdefault(day, StandingDay(day))

    def _correct(self, correction: Message, change: dict[str, Any]) -> None:
        day, kind, old, new = self._day(parse_date(str(change["date"]))), change["type"], change["old"], change["new"]
        day.changes.append(Change(correction.ts, kind, old, new, correction.fields["reason"]))
        if old and kind != "fixing":  # a fixing stands until its revision
            same = (m for m in day.messages if m.type == kind and _identity(m.fields) == _identity(old))
            if undone := next(same, None):
                day.messages.remove(undone)
        if new and kind in RESTRIKES:  # no message follows for those of a restatement
            fields = {key: value for key, value in new.items() if key != "ts"}
            day.messages.append(Message(kind, correction.index, parse_instant(new["ts"]), day.date, fields))


def _note_revision(day: StandingDay, message: Message) -> None:
    """A revised fixing undoes its split and termination, unless they follow it again."""
    if message.type == "fixing" and message.fields["rev"]:
        earlier = next((each.fields for each in day.messages if each.type == "fixing"), {})
        day.changes.append(Change(message.ts, "fixing", earlier, message.fields))
        day.changes += [Change(message.ts, m.type, m.fields, None) for m in day.messages if m.type in SEQUELS]
    elif message.type in SEQUELS and (revision := [each for each in day.changes if each.ts == message.ts]):
        undone = next((each for each in revision if each.type == message.type and each.new is None), None)
        if undone:
            day.changes.remove(undone)
        old = undone.old if undone else None
        if old != message.fields and any(each.type == "fixing" for each in revision):
            day.changes.append(Change(message.ts, message.type, old, message.fields))


def _identity(fields: Figures) -> tuple[object, object]:
    """What tells one of a day's restrikes, or splits, from another."""
    return fields.get("n"), fields.get("factor")


def _order(message: Message) -> tuple[bool, int, int]:
    return message.type not in RESTRIKES, message.fields.get("n", 0), MESSAGE_TYPES.index(message.type)
