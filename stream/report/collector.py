"""Follows a replay, in memory that does not grow with its length."""

from datetime import date

import numpy as np

from engines.calculator import Calculator
from engines.method.views import Status
from engines.model.messages import Levels, Output
from stream.playback.notices import Notices
from stream.playback.replay import Replay
from stream.report.curves import Curves
from stream.report.history import IndexHistory

ROWS = 250_000  # of each kind of table, shared out among the indices
FEWEST_ROWS = 5
MOST_NOTICES = 1000


class ReportCollector:
    def __init__(self, replay: Replay) -> None:
        self.replay, self.curves = replay, Curves(len(replay.ids))
        self.histories: dict[str, IndexHistory] = {}
        self.statuses: dict[str, Status] = {}
        self.notices: list[str] = []
        self.notice_count = 0
        self._notices = Notices(replay, self._say)
        self._calculators: list[Calculator] = []
        self._days = np.zeros(len(replay.ids), np.int32)  # of each index's latest level
        self._observed = np.zeros(len(replay.ids), np.int32)  # the latest day whose barrier was asked for
        self._follow_definitions()
        starts = replay.starts_in_force()
        for run in replay.runs:
            for status in run.calculator.statuses():
                self.histories[status.index].begin(status, run.calculator.time, starts.get(status.index))

    def add(self, output: Output) -> None:
        self._follow_definitions()
        self._notices.add(output)
        for message in output.messages:
            self.histories[message.index].add(message)
        if len(output.levels):
            self.curves.add_levels(output.levels)
            self._follow_days(output.levels)
        if any(message.type == "correction" for message in output.messages):
            self._observe()  # the barrier may have moved

    def finish(self) -> None:
        self._notices.conclude()
        self._observe()
        self.curves.finish_levels()
        for history in self.histories.values():
            day, levels = int(self._days[history.number]), self.curves.levels(history.number)
            status = self.statuses.get(history.definition.id)
            history.finish(date.fromordinal(day) if day else None, int(levels["ts"].max(initial=0)), status)
        self.curves.finish_fixings()

    def _follow_definitions(self) -> None:
        """A recording may change them on the way, and then has a new calculator."""
        calculators = [run.calculator for run in self.replay.runs]
        if calculators == self._calculators:
            return
        self._calculators, most = calculators, max(FEWEST_ROWS, ROWS // max(len(self.replay.ids), 1))
        definitions = {index: each for calculator in calculators for index, each in calculator.definitions.items()}
        restated = any(run.is_restated for run in self.replay.runs)
        for number, index in enumerate(self.replay.ids):
            if index in self.histories and index in definitions:
                self.histories[index].definition = definitions[index]
            elif index in definitions:
                self.histories[index] = IndexHistory(definitions[index], number, self.curves, most, restated=restated)

    def _follow_days(self, levels: Levels) -> None:
        """Ask for each day's barriers as it opens: an index's data may end before its fixing, while others go on."""
        np.maximum.at(self._days, levels["index"].copy(), levels["day"].copy())
        if (self._days > self._observed).any():
            np.maximum(self._observed, self._days, out=self._observed)
            self._observe()

    def _observe(self) -> None:
        for status in self.replay.statuses():
            history, self.statuses[status.index] = self.histories[status.index], status
            if day := history.barriers.observe(status, history.timezone):
                self._observed[history.number] = day.toordinal()

    def _say(self, line: str) -> None:
        if not line.startswith("rejected: "):  # they have a table of their own
            self.notice_count += 1
            if len(self.notices) < MOST_NOTICES:
                self.notices.append(line)
