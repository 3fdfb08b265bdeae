"""The outputs of several calculators as one, in order."""

from collections.abc import Iterator, Sequence

import numpy as np

from engines.basics.times import NEVER
from engines.calculator.ledger import in_order
from engines.model.messages import Outbox, Output
from stream.playback.run import Run


def merged(runs: Sequence[Run], ids: Sequence[str], until: int) -> Iterator[Output]:
    """Always step the run that is furthest behind, and hold back what the others may yet come before."""
    numbers, held = {index: number for number, index in enumerate(ids)}, Outbox()
    while going := [run for run in runs if run.calculator.time < min(run.end, until)]:
        output = next(min(going, key=lambda run: run.calculator.time).advance(until))
        levels = output.levels.copy()
        levels["index"] = np.array([numbers[index] for index in output.ids], np.int32)[levels["index"]]
        held.levels.append(levels)
        held.messages += output.messages
        final = min((run.calculator.time for run in going if not run.finished), default=NEVER)
        ready = Outbox(
            [block[block["ts"] <= final] for block in held.levels],
            [message for message in held.messages if message.ts <= final],
            output.alerts,
            output.dropped,
        )
        held.levels = [rest for block in held.levels if len(rest := block[block["ts"] > final])]
        held.messages = [message for message in held.messages if message.ts > final]
        yield in_order(ready, ids, numbers)
