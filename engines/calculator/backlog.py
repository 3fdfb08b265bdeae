"""Input that waits for its time."""

from bisect import bisect_right, insort

import numpy as np

from engines.basics.stored import JsonObject, dump_integers, load_integers
from engines.basics.times import BEGINNING, NEVER
from engines.model.events import Event, singly
from engines.model.rows import from_row, to_row
from engines.model.symbols import Symbols
from engines.model.ticks import NO_TICKS, Ticks


def _known_at(event: Event) -> int:
    return BEGINNING if event.ts is None else event.ts


class Backlog:
    """Hands out ticks and events by time. Those of one instant keep the order in which they were added."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._batches: list[Ticks] = []

    @property
    def tick_count(self) -> int:
        return sum(batch.size for batch in self._batches)

    def next_event(self) -> int:
        return _known_at(self.events[0]) if self.events else NEVER

    def next_tick(self) -> int:
        return min((int(batch.ts[0]) for batch in self._batches), default=NEVER)

    def add_event(self, event: Event) -> None:
        insort(self.events, event, key=_known_at)

    def add_ticks(self, ticks: Ticks) -> None:
        """They must be sorted."""
        if ticks.size:
            self._batches.append(ticks)

    def take_events(self, until: int) -> list[Event]:
        count = bisect_right(self.events, until, key=_known_at)
        taken = self.events[:count]
        del self.events[:count]
        return taken

    def take_ticks(self, until: int) -> Ticks:
        parts = [batch.cut(until) if batch.ts[0] <= until else (NO_TICKS, batch) for batch in self._batches]
        self._batches = [rest for _, rest in parts if rest.size]
        taken = [part for part, _ in parts if part.size]
        return taken[0] if len(taken) == 1 else Ticks.joined(taken).in_order() if taken else NO_TICKS

    def snapshot(self, symbols: Symbols) -> JsonObject:
        ticks = Ticks.joined(self._batches).in_order()
        used, numbers = np.unique(ticks.symbol, return_inverse=True)
        return {
            "events": [to_row(single) for event in self.events for single in singly(event)],
            "symbols": [symbols.names[number] for number in used.tolist()],
            "ticks": [dump_integers(column) for column in (ticks.ts, numbers, ticks.price, ticks.bid, ticks.ask)],
        }

    def restore(self, state: JsonObject, symbols: Symbols) -> None:
        self.events = [from_row(row) for row in state["events"]]
        ts, numbers, price, bid, ask = map(load_integers, state["ticks"])
        used = np.array([symbols.number(name) for name in state["symbols"]], np.int32)
        self.add_ticks(Ticks(ts, used[numbers], price, bid, ask))
