"""How a trouble that lasts is logged: when it begins, now and then while it goes on, and when it ends."""

import logging
import time

REMIND_S = 300.0


class Trouble:
    def __init__(self, log: logging.Logger, ended: str, *, level: int = logging.WARNING, quiet_s: float = 0) -> None:
        """`ended` is its last line. It ends only after `quiet_s` with no sign of it."""
        self._log, self._ended, self._level, self._quiet_s = log, ended, level, quiet_s
        self._began: float | None = None
        self._seen = self._said = 0.0

    def note(self, text: str | None, error: BaseException | None = None) -> None:
        """How things stand now: what is wrong, or None. An `error` brings its traceback."""
        now = time.monotonic()
        if text is None:
            if self._began is not None and now - self._seen >= self._quiet_s:
                self._log.info("%s, after %s", self._ended, _span(self._seen - self._began))
                self._began = None
            return
        self._seen = now
        if self._began is None:
            self._began = self._said = now
            self._log.log(self._level, "%s", text, exc_info=error)
        elif now - self._said >= REMIND_S:
            self._said = now
            self._log.log(self._level, "still, after %s: %s", _span(now - self._began), text)


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
