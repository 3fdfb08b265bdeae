"""Input that waits for its time."""

from bisect import bisect_right, insort
from itertools import takewhile

from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER
from engines.model.events import Close, Event, singly
from engines.model.rows import from_row, to_row
from engines.model.symbols import Symbols
from engines.model.ticks import NO_TICKS, Ticks, dump_ticks, load_ticks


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

    def last_arrivals(self, symbols: Symbols) -> dict[str, int]:
        """When each symbol's last late tick became known."""
        late = Ticks.joined([batch.split_late()[1] for batch in self._batches]).in_order()
        return dict(zip((symbols.names[number] for number in late.symbol.tolist()), late.known.tolist(), strict=True))

    def next_event(self) -> int:
        return _known_at(self.events[0]) if self.events else NEVER

    def next_tick(self) -> int:
        return min((int(batch.known[0]) for batch in self._batches), default=NEVER)

    def add_event(self, event: Event) -> None:
        if self.events and _known_at(event) < _known_at(self.events[-1]):
            insort(self.events, event, key=_known_at)
        else:
            self.events.append(event)

    def add_ticks(self, ticks: Ticks) -> None:
        """They must be sorted."""
        if ticks.size:
            self._batches.append(ticks)

    def take_events(self, until: int) -> list[Event]:
        count = bisect_right(self.events, until, key=_known_at)
        taken = self.events[:count]
        del self.events[:count]
        return taken

    def next_closes(self, until: int, most: int) -> list[Close]:
        """Return the closes that come next, up to an instant or any other event. They stay in the backlog."""
        count = min(bisect_right(self.events, until, key=_known_at), most)
        return list(takewhile(lambda event: type(event) is Close, self.events[:count]))  # type: ignore[arg-type]

    def next_ticks(self, until: int) -> Ticks:
        """Return the ticks up to an instant, in no order. They stay in the backlog."""
        return Ticks.joined([batch.cut(until)[0] for batch in self._batches if batch.known[0] <= until])

    def take_ticks(self, until: int) -> Ticks:
        parts = [batch.cut(until) if batch.known[0] <= until else (NO_TICKS, batch) for batch in self._batches]
        self._batches = [rest for _, rest in parts if rest.size]
        taken = [part for part, _ in parts if part.size]
        return taken[0] if len(taken) == 1 else Ticks.joined(taken).in_order() if taken else NO_TICKS

    def snapshot(self, symbols: Symbols) -> JsonObject:
        return {
            "events": [to_row(single) for event in self.events for single in singly(event)],
            "ticks": dump_ticks(Ticks.joined(self._batches).in_order(), symbols),
        }

    def restore(self, state: JsonObject, symbols: Symbols) -> None:
        self.events = [from_row(row) for row in state["events"]]
        self.add_ticks(load_ticks(state["ticks"], symbols))
