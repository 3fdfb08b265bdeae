"""A replay: from paths and options to outputs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import NamedTuple

from engines.basics.errors import InputError, MissingData
from engines.basics.times import BEGINNING, NEVER, rfc3339
from engines.calculator import Calculator
from engines.calculator.merge import Part
from engines.calculator.merge import merged as merged_states
from engines.catalog.definitions import Definitions, combine
from engines.method.views import Status
from engines.model.events import Decision, Fixing
from engines.model.messages import Message, Output
from engines.model.symbols import Symbols
from stream.files import Inputs, ReadOptions, read_inputs
from stream.files.defined import Keys
from stream.files.sources import SourceFile
from stream.files.state import SavedState
from stream.playback.merging import merged
from stream.playback.misses import Followed
from stream.playback.readiness import by_reason
from stream.playback.run import InputCorrector, Run
from stream.recording.manifest import read_shards
from stream.recording.shards import RecordedShard, Stage


@dataclass(frozen=True)
class ReplayRequest:
    paths: Sequence[Path]
    definitions: Sequence[Path] = ()
    indices: Sequence[str] = ()  # globs
    until: int | None = None
    state: Path | None = None
    resumable: bool = False  # the state will be saved
    reading: ReadOptions = field(default_factory=ReadOptions)
    defined: Sequence[Keys] = ()  # with any, only they and the `indices` are calculated
    frames: Sequence[SourceFile] = ()  # read after the paths


class RunInput(NamedTuple):
    inputs: Inputs
    shard: RecordedShard | None = None


class Replay:
    """Plain files make one run. A recording makes one for each shard, which waits as the service did."""

    def __init__(
        self,
        request: ReplayRequest,
        run_inputs: Sequence[RunInput],
        symbols: Symbols,
        corrector: InputCorrector | None = None,
    ) -> None:
        self.request, self.run_inputs, self.symbols = request, run_inputs, symbols
        self.recorded = run_inputs[0].shard is not None
        self.runs = [
            _shard_run(request, shard, inputs, symbols, corrector)
            if shard
            else _plain_run(request, inputs, symbols, corrector)
            for inputs, shard in run_inputs
        ]
        first = self.runs[0]
        self.followed = None if self.recorded else Followed(list(first.calculator.definitions.values()), first.inputs)
        if self.followed:
            self.followed.check_figures()
        if self.recorded and request.resumable:  # one state has one time
            end = min(
                (run.end for run, (_, s) in zip(self.runs, run_inputs, strict=True) if s and not s.is_closed),
                default=NEVER,
            )
            for run in self.runs:
                run.end = min(run.end, end)
        later = (_ids(shard, request.indices) for _, shard in run_inputs if shard)
        closed = (shard is not None and shard.is_closed for _, shard in run_inputs)
        self.last_runs = [run for run, is_closed in zip(self.runs, closed, strict=True) if not is_closed] or self.runs
        self.ids = sorted(set().union(*(run.calculator.definitions for run in self.runs), *later))

    def again(self, corrector: InputCorrector | None = None) -> "Replay":
        """The same from the beginning. A corrector takes the place of a recording's restatements."""
        return Replay(self.request, self.run_inputs, self.symbols, corrector)

    def outputs(self, until: int = NEVER) -> Iterator[Output]:
        return self.runs[0].advance(until) if len(self.runs) == 1 else merged(self.runs, self.ids, until)

    def messages(self, until: int = NEVER) -> Iterator[Message]:
        """All but the levels."""
        return (message for output in self.outputs(until) for message in output.messages)

    def statuses(self) -> list[Status]:
        return [status for run in self.last_runs for status in run.calculator.statuses()]

    def progress(self) -> tuple[int, int]:
        """What is done and the whole: in ticks, or in time where there are none."""
        if total := sum(run.inputs.tick_count for run in self.runs):
            return sum(run.ticks_read for run in self.runs), total
        run = self.runs[0]
        return run.calculator.time - run.began, run.end - run.began

    def starts(self) -> dict[str, Fixing]:
        """The latest fixing that the input gives for each index."""
        fixings = [event for run in self.runs for event in run.inputs.events if isinstance(event, Fixing)]
        return {fixing.index: fixing for fixing in sorted(fixings, key=lambda fixing: (fixing.date, fixing.rev))}

    def starts_in_force(self) -> dict[str, Fixing]:
        """Those of `starts` that a saved state has not moved on from. Ask before the replay begins."""
        resumed = (run.calculator for run in self.runs if run.calculator.time > BEGINNING)
        fixed = {status.index: status.fixed_date for calculator in resumed for status in calculator.statuses()}
        return {index: given for index, given in self.starts().items() if fixed.get(index) in (None, given.date)}

    def run_of(self, index: str, when: int | date) -> Run:
        """The one that calculated an index at an instant, or a day's fixing. A resharding hands an index on."""
        runs = [
            run
            for run, (_, shard) in zip(self.runs, self.run_inputs, strict=True)
            if index in run.calculator.definitions or (shard and index in _ids(shard, self.request.indices))
        ]
        if not runs:
            raise InputError(f"there is no index {index}")
        if isinstance(when, date):
            definition = runs[-1].calculator.definitions.get(index)
            when = definition.hours(when).fixing if definition else NEVER
        return next((run for run in runs if run.end >= when), runs[-1])

    def snapshot(self) -> bytes:
        """Of all its indices, at its end."""
        calculators = [run.calculator for run in self.last_runs]
        return merged_states(list(map(Part.of, calculators))) if calculators[1:] else calculators[0].snapshot()

    def conclude(self) -> list[str]:
        """Raise if the input fell short. Returns notices about indices that were asked for and never started."""
        statuses = self.statuses()
        waiting = [status for status in statuses if status.phase == "waiting"]
        if waiting and not self.recorded:
            raise MissingData(f"{waiting[0].index}: {waiting[0].reason}")
        idle = [status for status in statuses if status.phase in ("idle", "waiting")]
        if len(idle) == len(statuses) and self.request.until is None and not self.recorded:
            raise _nothing_to_calculate(idle)
        own = {definition.id for run in self.runs for definition in run.inputs.definitions}
        asked = [s for s in idle if self.request.indices or s.index in own or s.phase == "waiting"]
        return [f"not calculated: {line}" for line in by_reason((s.index, s.reason) for s in asked)]


@contextmanager
def open_replay(request: ReplayRequest, progress: Callable[[int, int], None] | None = None) -> Iterator[Replay]:
    """Read all input, so that any error in it comes before any output."""
    recordings = {path: found for path in request.paths if (found := read_shards(path)) is not None}
    if len(recordings) > 1:
        raise InputError(f"{' and '.join(map(str, recordings))} are recordings; replay one at a time")
    others, symbols = [path for path in request.paths if path not in recordings], Symbols()
    read = partial(
        read_inputs, options=request.reading, definitions=request.definitions, symbols=symbols, progress=progress
    )
    with ExitStack() as stack:
        if not recordings:
            plain = read(others, frames=request.frames, defined=request.defined, defers_figures=not request.state)
            yield Replay(request, [RunInput(stack.enter_context(plain))], symbols)
            return
        if request.defined or request.frames:
            raise InputError("a recording repeats the service, with its own indices; for others, name its files")
        chosen = [shard for shard in next(iter(recordings.values())) if _ids(shard, request.indices)]
        if not chosen:
            raise InputError("the recording holds no index" + "".join(f" like {glob}" for glob in request.indices[:1]))
        yield Replay(
            request, [RunInput(stack.enter_context(read([*shard.paths, *others])), shard) for shard in chosen], symbols
        )


def _ids(shard: RecordedShard, globs: Sequence[str]) -> set[str]:
    return {index for index in shard.ids if _matches(index, globs)}


def _plain_run(request: ReplayRequest, inputs: Inputs, symbols: Symbols, corrector: InputCorrector | None) -> Run:
    state, saved = _read_state(request.state) if request.state else (None, [])
    known = {definition.id for definition in combine(inputs.definitions)}
    own = [*inputs.definitions, *(definition for definition in saved if definition.id not in known)]
    known.update(definition.id for definition in saved)
    for event in inputs.events:
        if isinstance(event, Decision) and event.index and event.index not in known:
            raise InputError(f"decision {event.id}: there is no index {event.index}")
    definitions: Definitions = combine(own, [*request.indices, *inputs.defined])
    definitions = corrector.definitions(definitions, BEGINNING) if corrector else definitions
    run = Run(Calculator(definitions, snapshot=state, symbols=symbols), inputs, corrector)
    calculator = run.calculator
    if request.until is not None and request.until < calculator.time:
        raise InputError(f"{request.state}: it was saved at {rfc3339(calculator.time)}, which is after --until")
    is_all_on_time = not inputs.last_arrivals and all(event.ts is None for event in run.events)
    calculator.tick_log.is_kept = not is_all_on_time or request.resumable or state is not None
    run.end = calculator.plan_end(
        inputs.last_ticks,
        last_arrivals=inputs.last_arrivals,
        clock=inputs.clock,
        until=request.until,
        resumable=request.resumable,
    )
    return run


def _shard_run(
    request: ReplayRequest, shard: RecordedShard, inputs: Inputs, symbols: Symbols, corrector: InputCorrector | None
) -> Run:
    own = {definition.id: definition for definition in inputs.definitions}

    def chosen(stage: Stage) -> Stage:
        definitions = [own.get(each.id, each) for each in stage.definitions if _matches(each.id, request.indices)]
        return stage._replace(definitions=corrector.definitions(definitions, stage.after) if corrector else definitions)

    first, *later = map(chosen, shard.stages)
    state = _read_state(request.state)[0] if request.state else first.state
    calculator = Calculator(first.definitions, wait=True, rebase=first.rebase, snapshot=state, symbols=symbols)
    present = [first, *(stage for stage in later if stage.after < calculator.time)][-1]
    calculator.legacy, calculator.left_out = present.legacy, present.left_out
    changes = [stage._replace(state=None) if corrector else stage for stage in later if stage.after >= calculator.time]
    run = Run(calculator, inputs, corrector, changes, shard.since)
    run.end = shard.end if request.until is None else request.until
    run.end = min(run.end, shard.end) if shard.is_closed else run.end
    return run


def _read_state(path: Path) -> tuple[bytes, Definitions]:
    saved = SavedState(path)
    return saved.snapshot, saved.definitions()


def _matches(index: str, globs: Sequence[str]) -> bool:
    return not globs or any(index == glob or fnmatchcase(index, glob) for glob in globs)


def _nothing_to_calculate(statuses: Sequence[Status]) -> InputError:
    lines = by_reason((status.index, status.reason) for status in statuses)
    return InputError(
        "\n  ".join(("no index can be calculated from this input; `restrike inspect` shows how it was read", *lines))
    )
