"""One calculator, driven by one set of files."""

from collections.abc import Iterator, Sequence

from engines.calculator import Calculator
from engines.definitions import Definitions
from engines.messages import Output
from engines.times import BEGINNING, NEVER
from stream.files import Inputs


class Run:
    """Hands ticks over batch by batch, so that memory does not grow with the input."""

    def __init__(self, calculator: Calculator, inputs: Inputs, changes: Sequence[tuple[int, Definitions]] = ()) -> None:
        self.calculator, self.inputs = calculator, inputs
        self.end = NEVER
        self.began = calculator.time  # the end of the first step, once there is one
        self.ticks_read = 0
        self._changes = sorted(changes, key=lambda change: change[0])
        self._batches = inputs.ticks()
        self._saved_until = calculator.time  # a saved state has applied these ticks already
        self._added_until = BEGINNING
        for event in inputs.events:
            calculator.add(event)

    @property
    def finished(self) -> bool:
        return self.calculator.time >= self.end

    def advance(self, until: int = NEVER) -> Iterator[Output]:
        """Go on to an instant, or to the end. The caller may stop after any output, and call again."""
        until = min(until, self.end)
        while self.calculator.time < until:
            while self._changes and self._changes[0][0] <= self.calculator.time:
                self.calculator = self.calculator.redefined(self._changes.pop(0)[1])
            if self._added_until <= self.calculator.time:
                self._add_batch()
            change = self._changes[0][0] if self._changes else NEVER
            for output in self.calculator.advance(min(until, self._added_until, change)):
                self.began = self.calculator.time if self.began == BEGINNING else self.began
                yield output

    def _add_batch(self) -> None:
        batch = next(self._batches, None)
        if batch is None:
            self._added_until = NEVER
        elif batch.size:
            self.calculator.add(batch.cut(self._saved_until)[1])
            self._added_until = int(batch.ts[-1])
            self.ticks_read += batch.size
