"""Refuses a correction that finds nothing to correct, since it is then most likely misspelled."""

from datetime import date

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, day_of, rfc3339
from engines.model.events import DailyColumns, Dated
from engines.model.symbols import Aliases
from stream.corrections.items import AddTick, Corrections, Item, Replace, SetFixing, TickSpan, Withdraw
from stream.playback.replay import Replay


def refuse_unmatched(
    corrections: Corrections, replay: Replay, aliases: Aliases, fixed: set[tuple[str, date]], start: int
) -> None:
    """`fixed` has the index and day of each fixing that was calculated again, after the instant `start`."""
    known = _Known(replay, aliases, fixed, start)
    for item in corrections.items:
        if not item.matches and (cause := known.lack(item)):
            reach = f"; the input begins with a state of {rfc3339(start)}" if start > BEGINNING else ""
            raise InputError(f"{item.place}: it matches nothing: there is {cause}{reach}")


class _Known:
    """What the input lacks may be added, if its symbol is known and its day is among those calculated."""

    def __init__(self, replay: Replay, aliases: Aliases, fixed: set[tuple[str, date]], start: int) -> None:
        events = [event for run in replay.runs for event in run.inputs.events]
        self._names = {event.symbol for event in events if isinstance(event, Dated)}
        self._names.update(name for event in events if isinstance(event, DailyColumns) for name in event.names)
        self._names.update(aliases.stocks, *(run.inputs.last_ticks for run in replay.runs))
        self._aliases, self._fixed = aliases, fixed
        self._days = {day for _, day in fixed} | {fixing.date for fixing in replay.starts().values()}
        self._start, self._end = start, max(run.end for run in replay.runs)

    def lack(self, item: Item) -> str | None:
        match item:
            case TickSpan():
                return f"no {'late ' * item.admits}tick of " + "{symbol} from {from} to {to}".format_map(item.row())
            case Withdraw():
                return f"no decision with the id {item.id}"
            case SetFixing(event=fixing) if (fixing.index, fixing.date) not in self._fixed:
                return f"no fixing of {fixing.index} for {fixing.date}"
            case AddTick(tick=tick) if not self._is_known(tick.symbol, day_of(tick.ts)):
                return f"no other event of {tick.symbol}"
            case AddTick(tick=tick) if not (self._start < tick.ts <= self._end and self._is_within(day_of(tick.ts))):
                return f"nothing that was calculated at {rfc3339(tick.ts)}"
            case Replace(key=(kind, symbol, day)):
                return self._lack_of_event(item, f"no {'late ' * item.admits}{kind} of {symbol} on {day}")
        return None

    def _lack_of_event(self, item: Replace, cause: str) -> str | None:
        kind, symbol, day = item.key
        if item.event is None:
            return cause
        if not self._is_known(symbol, day):
            return f"{cause}, nor any other event of it"
        may_be_any_day = kind == "contract" or (kind not in ("close", "evaluation") and self._is_within(day))
        return None if day in self._days or may_be_any_day else f"{cause}, and no fixing for that day"

    def _is_known(self, symbol: str, day: date) -> bool:
        return self._aliases.canonical(symbol, day.year) in {self._aliases.canonical(n, day.year) for n in self._names}

    def _is_within(self, day: date) -> bool:
        first = day_of(self._start) if self._start > BEGINNING else min(self._days, default=day)
        return first <= day <= max([*self._days, day_of(self._end)])
