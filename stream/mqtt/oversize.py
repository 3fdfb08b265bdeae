"""Finds the messages that are too large for the broker. In MQTT 3.1.1 it can only hang up on them."""

import math
import time
from collections import Counter

STRIKES = 3
BELIEVED_S = 600  # after which such a message is tried again, since the broker's limit may have been raised


class Oversize:
    """Sizes are those of a topic and a payload together."""

    def __init__(self) -> None:
        self._taken = 0  # the largest that the broker has acknowledged
        self._strikes: Counter[int] = Counter()  # by size: tries with no acknowledgement
        self._refused, self._refused_at = math.inf, -math.inf

    def is_untried(self, size: int) -> bool:
        """Such a message goes alone, so that a lost connection can be laid at its door."""
        return size > self._taken

    def is_too_large(self, size: int) -> bool:
        return size >= self._refused and time.monotonic() - self._refused_at < BELIEVED_S

    def sending(self, size: int) -> None:
        """Of one that goes alone, on a connection that has just worked."""
        self._strikes[size] += 1
        if self._strikes[size] > STRIKES:
            self._refused, self._refused_at = size, time.monotonic()
            del self._strikes[size]

    def taken(self, size: int) -> None:
        self._taken = max(self._taken, size)
        self._strikes = Counter({larger: count for larger, count in self._strikes.items() if larger > size})

    def reconnected(self) -> None:
        """It may be another broker now, or have another limit."""
        self._taken = 0
