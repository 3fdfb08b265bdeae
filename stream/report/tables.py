"""Tables of text, with a limit on their rows."""

from collections import deque
from decimal import Decimal
from typing import Any

import orjson


def text(value: object) -> str:
    """A figure stays text all the way to the page, since JavaScript's numbers would lose digits."""
    if isinstance(value, Decimal):
        return format(value, "f")
    return str(value)


class RecentRows:
    """The latest rows, and a count of all. A row holds JSON values, decimals and dates."""

    __slots__ = ("_most", "_rows", "total")

    def __init__(self, most: int) -> None:
        self.total, self._most = 0, most
        self._rows: deque[bytes] | None = None  # most tables of most indices stay empty

    def add(self, row: dict[str, Any]) -> None:
        if self._rows is None:
            self._rows = deque(maxlen=self._most)
        self._rows.append(bytes(memoryview(orjson.dumps(row, default=text))))  # copied, as orjson over-allocates
        self.total += 1

    def content(self) -> dict[str, Any]:
        return {"total": self.total, "rows": orjson.Fragment(b"[%b]" % b",".join(self._rows or ()))}
