"""What a replay has to say beside its messages."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from engines.leverage.terms import LeverageTerms
from engines.model.messages import Output
from stream.base.logs import escaped
from stream.playback.readiness import by_reason
from stream.playback.replay import Replay

_MOST_REJECTS = 10


class Notices:
    def __init__(self, replay: Replay, say: Callable[[str], None]) -> None:
        self._replay, self._listener = replay, say
        self._dropped: Counter[str] = Counter()
        self._has_levels = np.zeros(len(replay.ids), np.bool_)
        self._fixings: Counter[str] = Counter()
        self._without_close: Counter[str] = Counter()
        for inputs in (run.inputs for run in replay.runs):
            for warning in (*inputs.warnings, *(replay.followed.near_misses() if replay.followed else ())):
                self._say(f"warning: {warning}")
            for reject in inputs.rejects.first[:_MOST_REJECTS]:
                self._say(f"rejected: {reject}")

    def add(self, output: Output) -> None:
        for line in by_reason((alert.index, alert.text) for alert in output.alerts):
            self._say(line)
        self._dropped.update(dropped.guard for dropped in output.dropped)
        if len(output.levels) and not self._has_levels.all():
            self._has_levels[output.levels["index"]] = True
        if len(rows := output.others.fixing_rows()):
            rows = rows[rows["rev"] == 0]
            lacks_close = np.array(["no_close" in each.fields.get("flags", ()) for each in output.others.templates])
            for counts, chosen in ((self._fixings, rows), (self._without_close, rows[lacks_close[rows["template"]]])):
                counts.update({output.ids[n]: count for n, count in enumerate(np.bincount(chosen["index"]).tolist())})
        for fixing in (message for message in output.others.singles if message.type == "fixing"):
            if not fixing.fields.get("rev"):
                self._fixings[fixing.index] += 1
                self._without_close[fixing.index] += "no_close" in fixing.fields.get("flags", ())

    def conclude(self) -> None:
        """Raises if the input fell short."""
        for line in (*self._replay.conclude(), *(f"warning: {line}" for line in by_reason(self._shortfalls()))):
            self._say(line)
        if count := sum(run.inputs.rejects.count for run in self._replay.runs):
            self._say(f"{count:,} {'row was' if count == 1 else 'rows were'} rejected and left out")
        for guard, count in sorted(self._dropped.items()):
            self._say(f"{guard} dropped {count:,} {'tick' if count == 1 else 'ticks'}; --dropped FILE lists them")

    def _shortfalls(self) -> Iterator[tuple[str, str]]:
        """For each leverage index that has fixed: the ticks and closes that it went without."""
        replay = self._replay
        if not (followed := replay.followed):
            return
        is_whole_run = replay.request.until is None and replay.request.state is None
        for index, has_levels in zip(replay.ids, self._has_levels.tolist(), strict=True):
            terms = replay.runs[0].calculator.definitions[index].terms
            if not self._fixings[index] or not isinstance(terms, LeverageTerms):
                continue
            if not has_levels and (lack := followed.lack_of_ticks(terms, replay.symbols, is_whole_run=is_whole_run)):
                yield index, f"no level was published: {lack}"
            if count := self._without_close[index]:
                yield index, f"{count:,} of {self._fixings[index]:,} fixings had no close of their day"
            if terms.stock and (days := followed.closes_off_calendar(terms.stock, terms.business_days)):
                unused = f"closes of {terms.stock} are not used on {len(days):,} days, such as {days[0]}"
                yield index, f"{unused}, when {terms.calendar} is shut; if that is not its market, set the key calendar"

    def _say(self, text: str) -> None:
        self._listener(escaped(text))
