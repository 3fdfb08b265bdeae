"""Turns rejected ticks into the events that raise the doubt `lost_ticks`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from engines.basics.times import SECOND, day_of
from engines.model.events import LostTicks
from engines.model.rows import BadRow
from engines.model.symbols import Aliases
from stream.base.arrays import Integers

SPAN = 15 * 60 * SECOND  # one event stands for all that a symbol lost in it; no zone's midnight falls within one
MOST_LOST = 100_000  # events
_LONGEST_REASON = 500


class _Good(NamedTuple):
    place: int
    ts: int


class _Loss(NamedTuple):
    place: int
    symbol: str
    reason: str


class Losses:
    """Takes the rows in order, so that it does not matter where chunks end.

    A row's place is the count of all lines before it, in all files.
    """

    def __init__(self, aliases: Aliases) -> None:
        self._aliases = aliases
        self._earliest: dict[tuple[str, int], tuple[int, _Loss]] = {}  # by symbol and span
        self._good: _Good | None = None  # the file's last good tick so far
        self._untimed: dict[str, tuple[_Loss, _Loss]] = {}  # since then: each symbol's first and last
        self.is_full = False

    def add(self, start: int, rejects: Sequence[tuple[int, BadRow]], lines: Integers, times: Integers) -> None:
        """A chunk that begins at `start`: its rejected ticks, and the lines and times of its good ones."""
        passed = 0

        def pass_good(count: int) -> None:
            nonlocal passed
            if count > passed:
                self._settle(_Good(start + int(lines[passed]), int(times[passed])))
                self._good, passed = _Good(start + int(lines[count - 1]), int(times[count - 1])), count

        for line, error in rejects:
            if error.symbol is None:
                continue
            pass_good(int(lines.searchsorted(line)))
            loss = _Loss(start + line, error.symbol, str(error)[:_LONGEST_REASON])
            if error.ts is not None:
                self._keep(error.ts, loss)
            elif loss.symbol in self._untimed or self._has_room(len(self._untimed)):
                self._untimed[loss.symbol] = self._untimed.get(loss.symbol, (loss,))[0], loss
        pass_good(len(lines))

    def end_file(self) -> None:
        self._settle(None)
        self._good = None

    def events(self) -> Iterator[tuple[LostTicks, int]]:
        """Each with its place."""
        for ts, (place, symbol, reason) in self._earliest.values():
            yield LostTicks(ts=ts, symbol=symbol, reason=reason), place

    def _settle(self, following: _Good | None) -> None:
        """Give each loss that has no time that of the nearer good tick."""
        if around := [good for good in (self._good, following) if good]:
            for loss in (loss for ends in self._untimed.values() for loss in ends):
                self._keep(min((abs(good.place - loss.place), good) for good in around)[1].ts, loss)
        self._untimed.clear()

    def _keep(self, ts: int, loss: _Loss) -> None:
        key = self._aliases.canonical(loss.symbol, day_of(ts).year), ts // SPAN
        if key in self._earliest or self._has_room(len(self._earliest)):
            self._earliest[key] = min(self._earliest.get(key, (ts, loss)), (ts, loss))

    def _has_room(self, count: int) -> bool:
        self.is_full |= count >= MOST_LOST
        return count < MOST_LOST
