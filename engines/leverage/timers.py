"""When each index next needs Python."""

from collections.abc import Iterable
from heapq import heappop, heappush

from engines.basics.times import NEVER


class Timers:
    """By slot. Thousands share an instant, so the heap holds only the instants."""

    def __init__(self, count: int) -> None:
        self._wakes = [NEVER] * count
        self._slots: dict[int, list[int]] = {}  # an entry counts while `_wakes` agrees
        self._instants: list[int] = []

    def set(self, slots: Iterable[int], when: int) -> None:
        wakes = self._wakes
        if changed := [slot for slot in slots if wakes[slot] != when]:
            for slot in changed:
                wakes[slot] = when
            if when in self._slots:
                self._slots[when] += changed
            elif when < NEVER:
                self._slots[when] = changed
                heappush(self._instants, when)

    def next(self) -> int:
        while self._instants:
            slots = self._slots[when := self._instants[0]]
            while slots:
                if self._wakes[slots[-1]] == when:
                    return when
                slots.pop()
            del self._slots[heappop(self._instants)]
        return NEVER

    def pop(self, now: int) -> list[int]:
        """Those that are due, by time and then slot."""
        due, wakes = [], self._wakes
        while (when := self.next()) <= now:
            slots = sorted({slot for slot in self._slots.pop(heappop(self._instants)) if wakes[slot] == when})
            self.set(slots, NEVER)
            due += slots
        return due
