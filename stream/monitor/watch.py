"""Surveys one shard's indices for the monitor, with a bounded share of CPU and between the marks."""

import asyncio
import logging
import time
from collections.abc import Iterator
from itertools import islice

from engines.basics.times import BEGINNING
from engines.calculator import Calculator
from engines.catalog.definitions import Definitions
from engines.method.views import Status
from stream.live.worker import Worker
from stream.monitor.recent_levels import RecentLevels
from stream.monitor.survey import Survey
from stream.settings import Settings

log = logging.getLogger(__name__)

SLICE = 200  # indices between two steps of the shard: a millisecond or two
CPU_SHARE = 0.03  # of one core, for the surveys of a shard
STUCK_S = 120
_BEFORE_S, _AFTER_S = 0.03, 0.35  # round a whole second: the usual grace, and a commit


async def between_marks(settings: Settings) -> None:
    """Marks fall on whole seconds. Wait, if one could be on its way to the broker."""
    phase = (time.time() + _BEFORE_S) % 1
    await asyncio.sleep(max(0.0, _BEFORE_S + _AFTER_S - phase) if settings.clock == "wall" else 0)


class ShardWatch:
    """It lasts for as long as this copy has the shard."""

    def __init__(self, worker: Worker, share: Definitions, total: int, settings: Settings) -> None:
        self.worker, self.survey = worker, Survey()
        self.surveyed_at = time.monotonic()
        self.recent_levels = RecentLevels(sorted(definition.id for definition in share), total)
        self.since = BEGINNING  # levels up to here were published before it began
        self.recalled: set[str] = set()  # indices for which those levels have been read back from Kafka
        self._settings = settings
        self._asked_at: float | None = None
        self._cpu_s = 0.0

    @property
    def now(self) -> int:
        """What ages and schedules are measured against."""
        return time.time_ns() if self._settings.clock == "wall" else self.worker.time

    @property
    def stuck(self) -> bool:
        """Whether the shard's thread has been in one step for minutes."""
        return self._asked_at is not None and time.monotonic() - self._asked_at > STUCK_S

    async def run(self) -> None:
        while True:
            self._cpu_s = 0.0
            try:
                self.survey, self.surveyed_at = await self._take(), time.monotonic()
            except Exception:  # a fault in monitoring must not stop the publishing
                log.exception("shard %d: its indices could not be surveyed", self.worker.number)
                await asyncio.sleep(10)
            await asyncio.sleep(max(self._cpu_s / CPU_SHARE, 0.1 if self.worker.phase == "recovering" else 1))

    async def _take(self) -> Survey:
        statuses = await self._statuses()
        if not self.survey.entries:
            self.since = self.now
        # While the shard recovers, its last known schedule still says whether levels are due.
        statuses = statuses or [entry.status for entry in self.survey.entries]
        survey, numbers = Survey(self.now), self.recent_levels.numbers
        last = self.recent_levels.last.clip(min=self.since).tolist()
        for first in range(0, len(statuses), SLICE):
            await between_marks(self._settings)
            began = time.thread_time()
            for status in statuses[first : first + SLICE]:
                survey.add(status, last[numbers[status.index]])
            self._cpu_s += time.thread_time() - began
        return survey

    async def _statuses(self) -> list[Status] | None:
        """The shard goes on between the slices, so they may be of slightly different instants."""
        statuses: list[Status] = []
        rest: Iterator[Status] | None = None

        def next_slice(calculator: Calculator) -> list[Status]:
            nonlocal rest
            began, rest = time.thread_time(), rest or calculator.statuses()
            taken = list(islice(rest, SLICE))
            self._cpu_s += time.thread_time() - began
            return taken

        while True:
            await between_marks(self._settings)
            self._asked_at = time.monotonic()
            try:
                taken = await self.worker.inspect(next_slice)
            finally:
                self._asked_at = None
            if taken is None:
                return None
            statuses += taken
            if len(taken) < SLICE:
                return statuses
