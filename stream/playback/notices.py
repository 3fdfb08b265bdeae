"""What a replay has to say beside its messages."""

from collections import Counter
from collections.abc import Callable

from engines.model.messages import Output
from stream.playback.readiness import by_reason
from stream.playback.replay import Replay

_MOST_REJECTS = 10


class Notices:
    def __init__(self, replay: Replay, say: Callable[[str], None]) -> None:
        self._replay, self._say = replay, say
        self._dropped: Counter[str] = Counter()
        for inputs in (run.inputs for run in replay.runs):
            for warning in inputs.warnings:
                say(f"warning: {warning}")
            for reject in inputs.rejects.first[:_MOST_REJECTS]:
                say(f"rejected: {reject}")

    def add(self, output: Output) -> None:
        for line in by_reason((alert.index, alert.text) for alert in output.alerts):
            self._say(line)
        self._dropped.update(dropped.guard for dropped in output.dropped)

    def conclude(self) -> None:
        """Raises if the input fell short."""
        for line in self._replay.conclude():
            self._say(line)
        if count := sum(run.inputs.rejects.count for run in self._replay.runs):
            self._say(f"{count:,} {'row was' if count == 1 else 'rows were'} rejected and left out")
        for guard, count in sorted(self._dropped.items()):
            self._say(f"{guard} dropped {count:,} {'tick' if count == 1 else 'ticks'}; --dropped FILE lists them")
