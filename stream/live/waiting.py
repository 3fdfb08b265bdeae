"""Holds accepted input until its time is final."""

from stream.journal.accepted import OFFSET, Accepted

_MAX_PARTS = 32


class Waiting:
    """Input whose time is not final yet. It leaves in an order that does not depend on how partitions interleaved."""

    def __init__(self) -> None:
        self._parts: dict[int, list[Accepted]] = {}

    def __bool__(self) -> bool:
        return any(self._parts.values())

    def size(self, partition: int) -> int:
        return sum(part.size for part in self._parts.get(partition, ()))

    def due(self, until: int) -> int:
        """How much of it is known by an instant."""
        return sum(part.cut(until)[0].size for parts in self._parts.values() for part in parts)

    def add(self, partition: int, part: Accepted) -> None:
        """`part` must be sorted by time."""
        if part.size:
            parts = self._parts.setdefault(partition, [])
            parts.append(part)
            if len(parts) > _MAX_PARTS:  # merge them, since `take` visits every part in every step
                parts[:] = [Accepted.joined(parts).in_order()]

    def take(self, until: int) -> Accepted:
        """Remove all input up to an instant, and return it by time, then partition, then offset."""
        taken = []
        for partition, parts in sorted(self._parts.items()):
            halves = [part.cut(until) for part in parts]
            taken += [due for due, _ in halves]
            # A small rest is copied, or one tick could keep its whole fetch in memory.
            self._parts[partition] = [
                Accepted(rest.ticks.copy(), rest.events) if due.size > rest.size else rest
                for due, rest in halves
                if rest.size
            ]
        return Accepted.joined(taken).in_order()

    def remove(self, partition: int, offset: int) -> bool:
        """Returns whether it held anything of that record."""
        before = self.size(partition)
        self._parts[partition] = [
            Accepted(ticks[:, ticks[OFFSET] != offset], [each for each in events if each.offset != offset])
            for ticks, events in self._parts.get(partition, ())
        ]
        self._parts[partition] = [part for part in self._parts[partition] if part.size]
        return self.size(partition) < before

    def all(self) -> Accepted:
        return Accepted.joined(part for _, parts in sorted(self._parts.items()) for part in parts)
