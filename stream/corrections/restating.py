"""Recalculates an input with corrections, beside what it gave without them."""

from datetime import date
from typing import NamedTuple

from engines.basics.errors import InputError
from engines.basics.times import day_of
from engines.calculator import Calculator
from engines.catalog.definitions import aliases_of
from engines.model.events import DailyColumns, Dated
from engines.model.symbols import Aliases
from stream.corrections.changes import Difference, differences, standing
from stream.corrections.corrector import Corrections, Corrector, TickSpan
from stream.playback.replay import Replay


class Restated(NamedTuple):
    """For plain files, or for one shard of a recording."""

    published: Calculator  # both calculators are at the end of the input
    corrected: Calculator | None  # None: these corrections have been published before
    changes: list[Difference]
    revs: dict[tuple[str, date], int]  # the latest published, by index and day


def restate(replay: Replay, corrections: Corrections) -> list[Restated]:
    """Raises if a correction matches nothing."""
    days: set[date] = set()
    parts = [
        _restate(Replay(replay.request, [run_input], replay.symbols), corrections, days)
        for run_input in replay.run_inputs
    ]
    if all(part.corrected for part in parts):
        _refuse_unmatched(corrections, replay, days)
    return parts


def applied(calculator: Calculator) -> list[Corrections]:
    """The restatements that the service has applied, oldest first."""
    texts = (each["corrections"] for each in calculator.restatements.values() if "corrections" in each)
    return [Corrections.from_text(text) for text in texts]


def _restate(replay: Replay, corrections: Corrections, days: set[date]) -> Restated:
    messages = list(replay.messages())
    revs = {(m.index, m.fields["date"]): m.fields["rev"] for m in messages if m.type == "fixing"}
    days.update(day for _, day in revs)
    published, aliases = replay.runs[0].calculator, aliases_in(replay)
    earlier = applied(published)
    old = standing(replay.again(Corrector(earlier, aliases)).messages() if earlier else messages)
    corrected = replay.again(Corrector([*earlier, corrections], aliases))
    changes = differences(old, standing(corrected.messages()))
    if not changes and corrections.id in {each.id for each in earlier}:
        return Restated(published, None, [], revs)
    corrected.conclude()
    return Restated(published, corrected.runs[0].calculator, changes, revs)


def aliases_in(replay: Replay) -> Aliases:
    return aliases_of([definition for run in replay.runs for definition in run.calculator.definitions.values()])


def _refuse_unmatched(corrections: Corrections, replay: Replay, days: set[date]) -> None:
    """An event that the input lacks may be added, if its symbol is known and its day is among those calculated."""
    events = [event for run in replay.runs for event in run.inputs.events]
    names = {event.symbol for event in events if isinstance(event, Dated)}
    names.update(name for event in events if isinstance(event, DailyColumns) for name in event.names)
    days, aliases = days | {fixing.date for fixing in replay.starts().values()}, aliases_in(replay)
    last_day = max([*days, *(day_of(run.end) for run in replay.runs)])
    for item in (item for item in corrections.items if not item.matches):
        if isinstance(item, TickSpan):
            span = "{symbol} from {from} to {to}".format_map(item.row())
            raise InputError(f"{item.place}: it matches nothing: there is no {'late ' * item.admits}tick of {span}")
        kind, symbol, day = item.key
        cause = f"{item.place}: it matches nothing: there is no {kind} of {symbol} on {day}"
        if item.event is None:
            raise InputError(cause)
        if aliases.canonical(symbol, day.year) not in {aliases.canonical(name, day.year) for name in names}:
            raise InputError(f"{cause}, nor any other event of it")
        if day not in days and (kind in ("close", "evaluation") or not min(days, default=day) <= day <= last_day):
            raise InputError(f"{cause}, and no fixing for that day")
