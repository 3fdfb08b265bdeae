"""The log on standard error: one line for each event, as text or JSON, with floods summarised."""

import logging
import re
import threading
from collections import Counter
from datetime import UTC, datetime
from typing import TextIO

import orjson

FLOOD_LINES, FLOOD_S = 60, 10.0  # at most this many lines of one kind in this many seconds

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class TextLines(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """Users' text cannot begin a line of its own, nor steer the terminal."""
        return f"{_time(record)} {record.levelname} {escaped(record.message)}"


class JsonLines(logging.Formatter):
    """A call's `extra={"fields": {...}}` adds keys."""

    def format(self, record: logging.LogRecord) -> str:
        line = {"ts": _time(record), "level": record.levelname.lower(), "logger": record.name}
        line["message"] = escaped(record.getMessage())
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return orjson.dumps(line | getattr(record, "fields", {})).decode()


class FloodLimitingHandler(logging.StreamHandler[TextIO]):
    """Lines are of one kind if they have the same level and format string."""

    def __init__(self, stream: TextIO | None = None, seconds: float = FLOOD_S) -> None:
        super().__init__(stream)
        self._seconds, self._began = seconds, 0.0
        self._counts: Counter[tuple[int, str]] = Counter()
        self._held: dict[tuple[int, str], logging.LogRecord] = {}  # the last of each kind that was not shown

    def emit(self, record: logging.LogRecord) -> None:
        if not 0 <= record.created - self._began < self._seconds:
            self.summarise()
            self._began = record.created
        kind = record.levelno, str(record.msg)
        self._counts[kind] += 1
        if self._counts[kind] <= FLOOD_LINES:
            super().emit(record)
            return
        if not self._held:  # a timer writes the summary, since no further line may come for hours
            timer = threading.Timer(self._began + self._seconds - record.created, self.summarise)
            timer.daemon = True
            timer.start()
        self._held[kind] = record

    def summarise(self) -> None:
        assert self.lock is not None
        with self.lock:
            for kind, last in self._held.items():
                count = self._counts[kind] - FLOOD_LINES
                last.msg, last.args = "and %d more of this kind, the last: %s", (count, last.getMessage())
                last.fields = {"omitted": count}
                super().emit(last)
            self._counts.clear()
            self._held.clear()

    def close(self) -> None:
        self.summarise()
        super().close()


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def escaped(text: str, keep: str = "") -> str:
    """With control characters spelled out, but for those to `keep`."""
    return _UNPRINTABLE.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)
