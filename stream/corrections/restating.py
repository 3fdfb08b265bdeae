"""Recalculates an input with corrections, beside what was published without them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, NEVER, day_of
from engines.calculator import Calculator
from engines.catalog.definitions import aliases_of
from engines.model.events import Restatement
from engines.model.messages import Message
from engines.model.symbols import Aliases
from stream.corrections.changes import Difference, differences, standing
from stream.corrections.corrector import Corrector
from stream.corrections.items import Corrections, Redefine
from stream.corrections.unmatched import refuse_unmatched
from stream.playback.replay import Replay, RunInput


class Past(NamedTuple):
    """What plain files, or one shard of a recording, gave as they are."""

    replay: Replay  # from where it can be calculated again
    start: int  # that instant
    restatements: list[Corrections]  # those since, oldest first
    messages: list[Message]
    calculator: Calculator  # at the end

    def corrected(self, *more: Corrections) -> tuple[Replay, Corrector]:
        corrector = Corrector([*self.restatements, *more], aliases_in(self.replay))
        return self.replay.again(corrector), corrector


class Restated(NamedTuple):
    published: Calculator  # both calculators are at the end of the input
    corrected: Calculator | None  # None: these corrections have been published before
    changes: list[Difference]
    revs: dict[tuple[str, date], int]  # the latest published, by index and day


def restate(replay: Replay, corrections: Corrections, published: Sequence[Message] = ()) -> list[Restated]:
    """One for each shard. `published` are the messages of the topic `fixings`, where it can be read.

    It drops the definitions that change nothing from `corrections`, and raises if a correction matches nothing.
    """
    pasts = [past_of(replay, each) for each in replay.run_inputs if not (each.shard and each.shard.is_closed)]
    _drop_same_definitions(corrections, pasts)
    fixed: set[tuple[str, date]] = set()
    parts = [_restate(past, corrections, published, fixed) for past in pasts]
    if all(part.corrected for part in parts):
        refuse_unmatched(corrections, replay, aliases_in(replay), fixed, max(past.start for past in pasts))
    return parts


def past_of(whole: Replay, run_input: RunInput) -> Past:
    replay = Replay(whole.request, [run_input], whole.symbols)
    (run,) = replay.runs
    start, included = run.calculator.time, set(run.calculator.restatements)
    messages = list(replay.messages())
    if run_input.shard and start > BEGINNING and (since := _last_reaching_back(messages)):
        stages = run_input.shard.stages
        first = max(number for number, stage in enumerate(stages) if stage.state and stage.after < since)
        shard = replace(run_input.shard, stages=stages[first:], since=stages[first].after)
        replay = Replay(whole.request, [run_input._replace(shard=shard)], whole.symbols)
        start, included = replay.runs[0].calculator.time, set(replay.runs[0].calculator.restatements)
    times = {event.attempt: event.ts for event in run.inputs.events if isinstance(event, Restatement)}
    later = [
        Corrections.from_text(outcome["corrections"], times.get(attempt) or NEVER)
        for attempt, outcome in run.calculator.restatements.items()
        if "corrections" in outcome and attempt not in included
    ]
    return Past(replay, start, later, messages, run.calculator)


def applied(calculator: Calculator) -> list[Corrections]:
    """The restatements that the service has applied, oldest first."""
    texts = (each["corrections"] for each in calculator.restatements.values() if "corrections" in each)
    return [Corrections.from_text(text) for text in texts]


def aliases_in(replay: Replay) -> Aliases:
    stages = (stage for _, shard in replay.run_inputs if shard for stage in shard.stages)
    first = [definition for run in replay.runs for definition in run.calculator.definitions.values()]
    return aliases_of([*first, *(definition for stage in stages for definition in stage.definitions)])


def _restate(past: Past, corrections: Corrections, topic: Sequence[Message], fixed: set[tuple[str, date]]) -> Restated:
    published, definitions = _published(past, topic), past.calculator.definitions
    revs: dict[tuple[str, date], int] = {}
    for fixing in (message for message in (*published, *past.messages) if message.type == "fixing"):
        key = fixing.index, fixing.fields["date"]
        revs[key] = max(revs.get(key, 0), fixing.fields["rev"])
    corrected, _ = past.corrected(corrections)
    anew = list(corrected.messages())
    fixed.update(
        (m.index, m.fields["date"]) for m in (*past.messages, *anew) if m.type == "fixing" and m.ts > past.start
    )
    earlier = [message for message in published if message.ts <= past.start]
    changes = [
        each for each in differences(standing(published), standing([*earlier, *anew])) if each.item.id in definitions
    ]
    if not changes and any(corrections.rows == each.rows for each in applied(past.calculator)):
        return Restated(past.calculator, None, [], revs)
    corrected.conclude()
    return Restated(past.calculator, corrected.runs[0].calculator, changes, revs)


def _published(past: Past, topic: Sequence[Message]) -> list[Message]:
    """The topic's word counts. The replay stands in for the days that it lacks, as after a wrong retention."""
    own, end = [], past.calculator.time
    for message in topic:
        if (definition := past.calculator.definitions.get(message.index)) and message.ts <= end:
            own.append(replace(message, day=day_of(message.ts, definition.terms.timezone)))
    days = {(message.index, message.fields.get("date", message.day)) for message in own}
    lacking = [m for m in past.messages if (m.index, m.fields.get("date", m.day)) not in days]
    has_any = {message.index for message in own}
    return [*(m for m in lacking if m.type != "correction" or m.index not in has_any), *own]


def _last_reaching_back(messages: Sequence[Message]) -> int | None:
    """When the last restatement was published that changed a day from before these messages. It cannot be repeated."""
    fixings, first_days = [message for message in messages if message.type == "fixing"], dict[str, date]()
    for fixing in (fixing for fixing in fixings if "restatement" not in fixing.fields):
        first_days.setdefault(fixing.index, fixing.fields["date"])
    restated = (fixing for fixing in fixings if "restatement" in fixing.fields)
    return max((m.ts for m in restated if m.fields["date"] < first_days.get(m.index, date.max)), default=None)


def _drop_same_definitions(corrections: Corrections, pasts: Sequence[Past]) -> None:
    """A file may hold all of a service's definitions, of which one is to change."""
    given = [item for item in corrections.items if isinstance(item, Redefine)]
    if not given:
        return
    present = {index: each.table() for past in pasts for index, each in past.calculator.definitions.items()}
    earlier = [item.row() for past in pasts for each in applied(past.calculator) for item in each.items]
    kept = [
        item
        for item in given
        if item.definition.id in present
        and (item.definition.table() != present[item.definition.id] or item.row() in earlier)
    ]
    if not kept:
        raise InputError(
            f"{given[0].place}: it matches nothing: it changes the definition of no index that is calculated"
        )
    corrections.items = [*(item for item in corrections.items if not isinstance(item, Redefine)), *kept]
