"""One calculator, driven by one set of files."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from engines.basics.times import BEGINNING, NEVER
from engines.calculator import Calculator
from engines.catalog.definitions import Definitions
from engines.model.events import Event
from engines.model.messages import Output
from engines.model.symbols import Symbols
from engines.model.ticks import NO_TICKS, Ticks
from stream.files import Inputs
from stream.playback.scratch import ScratchArchive
from stream.recording.shards import Stage


class InputCorrector(Protocol):
    """Changes the input on its way to the calculator."""

    def definitions(self, definitions: Definitions, after: int) -> Definitions:
        """Of those that are in force after an instant."""

    def events(self, events: Sequence[Event], calculator: Calculator) -> list[Event]: ...

    def ticks(self, read: Callable[[], Iterator[Ticks]], symbols: Symbols) -> Iterator[Ticks]: ...


class Run:
    """Hands ticks over batch by batch, so that memory does not grow with the input."""

    def __init__(
        self,
        calculator: Calculator,
        inputs: Inputs,
        corrector: InputCorrector | None,
        changes: Sequence[Stage] = (),
        since: int = BEGINNING,
    ) -> None:
        """The calculator's state already holds the dated events up to `since`."""
        self.calculator, self.inputs = calculator, inputs
        self.end = NEVER
        self.began = calculator.time  # the end of the first step, once there is one
        self.ticks_read = 0
        self._corrector, self._changes = corrector, list(changes)
        self.is_restated = any(change.state for change in changes)
        events = [event for event in inputs.events if since == BEGINNING or (event.ts or 0) > since]
        self.events = corrector.events(events, calculator) if corrector else events
        calculator.tick_log.archive = ScratchArchive()
        self._batches, self._batch, self._added_until = self.ticks(), NO_TICKS, BEGINNING
        for event in self.events:
            calculator.add(event)

    @property
    def finished(self) -> bool:
        return self.calculator.time >= self.end

    def ticks(self) -> Iterator[Ticks]:
        read = self.inputs.ticks
        return self._corrector.ticks(read, self.calculator.symbols) if self._corrector else read()

    def advance(self, until: int = NEVER) -> Iterator[Output]:
        """Go on to an instant, or to the end. The caller may stop after any output, and call again."""
        until = min(until, self.end)
        self._change()
        while self.calculator.time < until:
            if self._added_until <= self.calculator.time:
                self._add_batch()
            change = self._changes[0].after if self._changes else NEVER
            for output in self.calculator.advance(min(until, self._added_until, change)):
                self.began = self.calculator.time if self.began == BEGINNING else self.began
                yield output
            if self.calculator.time < until or until == self.end:
                self._change()

    def _add_batch(self) -> None:
        batch = next(self._batches, None)
        if batch is None:
            self._added_until = NEVER
        elif batch.size:
            self._added_until, self.ticks_read = int(batch.known[-1]), self.ticks_read + batch.size
            self._batch = batch
            self.calculator.add(self._batch.cut(self.calculator.time)[1])  # a saved state has applied the others

    def _change(self) -> None:
        while self._changes and self._changes[0].after <= self.calculator.time:
            after, definitions, rebase, state, legacy, left_out = self._changes.pop(0)
            self.calculator = self.calculator.redefined(definitions, rebase=rebase, snapshot=state)
            self.calculator.legacy, self.calculator.left_out = legacy, left_out
            if state:  # a restored snapshot lacks the later input that the old calculator already held
                self.calculator.add(self._batch.cut(after)[1])
                for event in self.events:
                    if event.ts is not None and event.ts > after:
                        self.calculator.add(event)
