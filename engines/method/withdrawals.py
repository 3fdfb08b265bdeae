"""Remembers the cancels of dated events, and what they have withdrawn."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

from engines.basics.numbers import to_billionths
from engines.basics.stored import JsonObject
from engines.model.events import Cancel, Close, Dated, Evaluation, Event, with_decimal_ratio
from engines.model.rows import from_row, to_row

Key = tuple[str, str, date]  # type, symbol and day


class Withdrawals:
    def __init__(self) -> None:
        self.cancels: dict[Cancel, None] = {}  # all that were taken, in their order
        self._withdrawn: dict[Key, list[Dated]] = {}
        self._unmatched: dict[Key, list[Cancel]] = {}  # they have overtaken their event, and wait for it
        self._days: dict[str, set[date]] = {}  # those of both, by type

    def withdraw(self, cancel: Cancel, events: list[Dated]) -> None:
        """`cancel` has one key of an identity as its symbol."""
        assert cancel.what and cancel.date
        if events:
            self.withhold(events)
        else:
            self._unmatched.setdefault((cancel.what, cancel.symbol, cancel.date), []).append(cancel)
            self._days.setdefault(cancel.what, set()).add(cancel.date)

    def withhold(self, events: list[Dated]) -> None:
        for event in events:
            self._withdrawn.setdefault((event.type, event.symbol, event.date), []).append(event)
            self._days.setdefault(event.type, set()).add(event.date)

    def names(self, event: Dated) -> bool:
        """Return whether anything of an event's type and day is withdrawn, or is waited for."""
        return event.date in self._days.get(event.type, ())

    def holds(self, event: Dated) -> bool:
        """Whether an event has been withdrawn as it is."""
        withdrawn = self._withdrawn.get((event.type, event.symbol, event.date)) if self._withdrawn else None
        return withdrawn is not None and _figures(event) in map(_figures, withdrawn)

    def catches(self, event: Dated) -> bool:
        """Whether a cancel has been waiting for an event, which it then withdraws."""
        key = event.type, event.symbol, event.date
        waiting = self._unmatched.get(key, []) if self._unmatched else []
        if (cancel := next((each for each in waiting if each.id in (None, getattr(event, "id", None))), None)) is None:
            return False
        waiting.remove(cancel)
        self.withdraw(cancel, [event])
        return True

    def days(self, kind: str) -> set[date]:
        """The days on which events of one type may be withdrawn."""
        return set(self._days.get(kind, ()))

    def forget(self, is_spent: Callable[[str, str, date], bool]) -> None:
        """Drop the cancels and the withdrawn events whose type, symbol and day no longer matter."""
        self.cancels = {c: None for c in self.cancels if not (c.what and c.date and is_spent(c.what, c.symbol, c.date))}
        self._withdrawn = {key: events for key, events in self._withdrawn.items() if not is_spent(*key)}
        self._unmatched = {key: cancels for key, cancels in self._unmatched.items() if not is_spent(*key)}
        self._days = {}
        for what, _, day in (*self._withdrawn, *self._unmatched):
            self._days.setdefault(what, set()).add(day)

    def snapshot(self) -> JsonObject:
        return {
            "cancels": list(map(to_row, self.cancels)),
            "withdrawn": [(event.symbol, to_row(event)) for events in self._withdrawn.values() for event in events],
            "unmatched": [(each.symbol, to_row(each)) for cancels in self._unmatched.values() for each in cancels],
        }

    def restore(self, state: JsonObject) -> None:
        self.cancels = {cancel: None for cancel in map(from_row, state["cancels"]) if isinstance(cancel, Cancel)}
        for event in (keyed(symbol, row) for symbol, row in (*state["withdrawn"], *state["unmatched"])):
            if isinstance(event, Cancel):
                self.withdraw(event, [])
            elif isinstance(event, Dated):
                self.withhold([event])


def keyed(key: str, row: JsonObject) -> Event:
    """A stored event under a key of its identity. Reading a row strips a contract's key of its space."""
    return replace(from_row(row), symbol=key)  # type: ignore[call-arg]


def _figures(event: Dated) -> object:
    """The market keeps closes and evaluations as figures alone."""
    if isinstance(event, Evaluation):
        return [figure if figure is None else to_billionths(figure) for figure in (event.bid, event.ask, event.ytw_pct)]
    return event.close if isinstance(event, Close) else with_decimal_ratio(event)
