"""Dated events, each paired with the rows that it concerns."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.basics.table import Ints, Mask, Rows
from engines.model.events import Event


class News(NamedTuple):
    """Events of one type. `which` and `rows` are the pairs, in the order of the events."""

    events: Sequence[Any]
    order: Sequence[int]  # each event's place among all that are heard together
    which: Ints  # into `events`
    rows: Rows

    def is_of(self, kind: Any) -> bool:
        return isinstance(self.events[0], kind)

    def only(self, pairs: Mask | Ints) -> "News":
        if pairs.dtype == np.bool_ and pairs.all():  # a history of rates pairs each with the very same rows
            return self
        return self._replace(which=self.which[pairs], rows=self.rows[pairs])

    def pairs(self) -> Iterator[tuple[Any, int]]:
        return zip(map(self.events.__getitem__, self.which.tolist()), self.rows.tolist(), strict=True)

    def days(self) -> Ints:
        """Return each pair's date, as an ordinal."""
        return np.array([event.date.toordinal() for event in self.events])[self.which]

    def stamps(self) -> Ints:
        """Return each pair's `ts`, or 0 if it has none."""
        return np.array([event.ts or 0 for event in self.events])[self.which]


def by_type(events: Sequence[Event]) -> dict[type, list[int]]:
    """Return the places of the events of each type."""
    found: dict[type, list[int]] = {}
    for place, kind in enumerate(map(type, events)):
        found.setdefault(kind, []).append(place)
    return found
