"""Finds a published number in a replay, and asks the engine how it came about."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from engines.basics.errors import InputError
from engines.basics.share_ratios import as_decimal
from engines.basics.times import NEVER, SECOND, midnight, rfc3339
from engines.method.views import Explanation, Input
from engines.model.messages import Dropped
from stream.audit.evidence import Evidence, find_evidence
from stream.corrections.corrector import Corrector
from stream.corrections.restating import aliases_in, applied, past_of
from stream.output.terminal import text_of
from stream.playback.replay import Replay

_LATE_DAYS = 10  # a late close may revise a fixing until the next Business Day


@dataclass(frozen=True)
class SourcedExplanation:
    explanation: Explanation
    evidence: list[list[Evidence]]  # for each input
    restatements: list[str]  # the ids of the restatements that it takes into account


def explain(replay: Replay, index: str, at: date | int, *, is_scratch: bool = False) -> SourcedExplanation:
    """A day's fixing as it finally stands, or the last level up to an instant. `replay` has not begun.

    The files of a recording that `is_scratch` are not cited, since they will be gone.
    """
    run, corrector, restatements = replay.run_of(index, at), None, []
    run_input = replay.run_inputs[replay.runs.index(run)]
    replay = Replay(replay.request, [run_input], replay.symbols)
    if isinstance(at, date) and run.is_restated:
        past = past_of(replay, run_input)
        (replay, corrector), restatements = past.corrected(), applied(past.calculator)
    ts = _fixing_time(replay, index, at) if isinstance(at, date) else _mark_time(replay, index, at)
    replay = replay.again(corrector)
    (run,) = replay.runs
    dropped: list[Dropped] = [tick for output in run.advance(ts) for tick in output.dropped]
    explanation = run.calculator.explain(index, "fixing" if isinstance(at, date) else "level")
    if explanation is None or (isinstance(at, date) and explanation.day != at):
        raise InputError(f"{index} published this after waiting for data: explain it from the files without their ts")
    if corrector is None and (restatements := applied(run.calculator)):  # the level was published after these
        corrector = Corrector(restatements, aliases_in(replay))
    evidence = find_evidence(replay, explanation, corrector, dropped, is_scratch)
    return SourcedExplanation(explanation, evidence, [each.id for each in restatements])


def _fixing_time(replay: Replay, index: str, day: date) -> int:
    (run,) = replay.runs
    outputs = run.advance(midnight(day + timedelta(_LATE_DAYS), "UTC"))
    fixings = {m.fields["date"]: m.ts for output in outputs for m in output.messages if m.type == "fixing"}
    if day in fixings:
        return fixings[day]
    status = next((status for status in run.calculator.statuses() if status.index == index), None)
    near = min(fixings, key=lambda other: abs(other - day), default=None)
    hint = f"the nearest is {near}" if near else (status and status.reason) or "the input does not reach one near it"
    raise InputError(f"{index} has no fixing for {day}: {hint}")


def _mark_time(replay: Replay, index: str, instant: int) -> int:
    (run,), latest = replay.runs, NEVER
    for output in run.advance(instant):
        latest = int(output.levels["ts"][-1]) if len(output.levels) else latest
    definition = run.calculator.definitions.get(index)
    rate = max(terms.marks_per_second for terms in definition.versions()) if definition else 0
    if latest == NEVER or (instant - latest) * rate >= SECOND:
        hint = "" if latest == NEVER else f": the last before it is at {rfc3339(latest)}"
        raise InputError(f"{index} has no level at {rfc3339(instant)}{hint}; for a fixing, give only the date")
    return latest


def as_object(sourced: SourcedExplanation) -> dict[str, Any]:
    explanation = sourced.explanation
    inputs = [
        _input_object(each) | {"from": [piece._asdict() for piece in evidence]}
        for each, evidence in zip(explanation.inputs, sourced.evidence, strict=True)
    ]
    return {
        "index": explanation.index,
        "type": explanation.type,
        "ts": rfc3339(explanation.ts),
        "date": explanation.day,
        "level": explanation.level,
        "flags": explanation.flags,
        "doubts": explanation.doubts,
        "restatements": sourced.restatements,
        "terms": {key: sorted(v) if isinstance(v, frozenset) else v for key, v in explanation.terms.items()},
        "inputs": inputs,
        "steps": [step._asdict() for step in explanation.steps],
    }


def _input_object(used: Input) -> dict[str, Any]:
    """Return an input as JSON values. A ratio that no decimal holds stays a number, and is also given as a fraction."""
    fields = used._asdict() | {"ts": used.ts and rfc3339(used.ts)}
    if isinstance(used.value, Fraction):
        fields |= {"value": as_decimal(used.value), "fraction": str(used.value)}
    return fields


def as_text(sourced: SourcedExplanation) -> Iterator[str]:
    explanation = sourced.explanation
    what = f"fixing of {explanation.day}" if explanation.type == "fixing" else f"level at {rfc3339(explanation.ts)}"
    doubts = (f"doubt {kind}" for kind in explanation.doubts)
    notes = [*explanation.flags, *doubts, *(f"after restatement {name}" for name in sourced.restatements)]
    yield f"{explanation.index}, {what}: {explanation.level:f}" + (f" ({', '.join(notes)})" if notes else "")
    yield from ("", "Terms in force")
    terms = {key: value for key, value in as_object(sourced)["terms"].items() if value not in (None, [], ())}
    yield from (f"  {key:<{max(map(len, terms))}}  {text_of(value)}" for key, value in terms.items())
    yield from ("", "Inputs")
    for each, evidence in zip(explanation.inputs, sourced.evidence, strict=True):
        when = each.date or (each.ts and rfc3339(each.ts))
        yield f"  {each.role}: {text_of(each.value)} ({each.symbol}{f', {when}' if when else ''})"
        yield from (f"      {f'{piece.what}: ' if piece.what else ''}{piece.place}" for piece in evidence)
    yield from ("", "Steps")
    for step in explanation.steps:
        yield f"  {step.name}  [{step.section}]"
        yield f"      {step.formula}"
        yield from (f"      = {text}" for text in dict.fromkeys((step.filled, f"{step.value:f}")) if text)
