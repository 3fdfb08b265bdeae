"""Surveys one shard's indices for the monitor, with a bounded share of CPU and between the marks."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice

from engines.basics.errors import listed
from engines.basics.times import BEGINNING
from engines.calculator import Calculator
from engines.method.views import Status
from stream.base.trouble import Trouble
from stream.live.intake import Cause
from stream.live.plan import Share
from stream.live.worker import Worker
from stream.monitor.recent_levels import RecentLevels
from stream.monitor.shard_view import RecentEvent, ShardView
from stream.monitor.survey import Survey
from stream.settings import Settings

log = logging.getLogger(__name__)

SLICE = 200  # indices between two steps of the shard: a millisecond or two
CPU_SHARE = 0.03  # of one core, for the surveys of a shard
STUCK_S = 120
NEWS = 40
_LOGGED = {
    "silent": "no levels in calculation hours",
    "stale": "on stale prices",
    "waiting": "waiting for data",
    "fixing_overdue": "the fixing is overdue",
    "left_out": "left out of the definitions, and publishing nothing until put back or terminated",
    "outdated": "calculated as a restatement defined them, since the definitions given are the old ones",
}
_BEFORE_S, _AFTER_S = 0.03, 0.35  # round a whole second: the usual grace, and a commit


async def between_marks(settings: Settings) -> None:
    """Marks fall on whole seconds. Wait, if one could be on its way to the broker."""
    phase = (time.time() + _BEFORE_S) % 1
    await asyncio.sleep(max(0.0, _BEFORE_S + _AFTER_S - phase) if settings.clock == "wall" else 0)


class ShardWatch:
    """It lasts for as long as this copy has the shard."""

    def __init__(self, worker: Worker, total: int, settings: Settings) -> None:
        self.worker, self.survey = worker, Survey()
        self.surveyed_at = time.monotonic()
        self.news: deque[RecentEvent] = deque(maxlen=NEWS)
        self.since = BEGINNING  # levels up to here were published before it began
        self.recalled: set[str] = set()  # indices for which those levels have been read back from Kafka
        self._settings, self._total = settings, total
        self._levels: tuple[Share, RecentLevels] | None = None
        self._troubles: dict[str, Trouble] = {}
        self._source_troubles: dict[tuple[int, Cause], Trouble] = {}
        self._asked_at: float | None = None
        self._cpu_s = 0.0

    @property
    def recent_levels(self) -> RecentLevels:
        """Only its recovery tells a shard which indices are left out, and those have numbers too."""
        share = self.worker.share
        if self._levels is None or self._levels[0] is not share:
            ids, old = [definition.id for definition in share.definitions], self._levels and self._levels[1]
            self._levels = share, old if old and list(old.numbers) == ids else RecentLevels(ids, self._total)
        return self._levels[1]

    def view(self, host: str) -> ShardView:
        worker, counters = self.worker, self.worker.counters
        counts = {name: sum(dict(getattr(counters, name)).values()) for name in ("events", "rejected", "dropped")}
        return ShardView(
            worker.number,
            host,
            time.time_ns(),
            worker.ready,
            str(worker.error) if worker.error else worker.hidden,
            worker.time,
            counters.delay_s,
            sum(counters.lag.copy().values()),
            counts | {"late": counters.late},
            counters.feeds.copy(),
            list(self.news),
            sorted(worker.share.outdated),
            [each.text for each in worker.intake.troubles()],
        )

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
                self._log_troubles()
            except Exception:  # a fault in monitoring must not stop the publishing
                log.exception("shard %d: its indices could not be surveyed", self.worker.number)
                await asyncio.sleep(10)
            await asyncio.sleep(max(self._cpu_s / CPU_SHARE, 0.1 if self.worker.phase == "recovering" else 1))

    def _log_troubles(self) -> None:
        affected: dict[str, list[str]] = {name: [] for name in _LOGGED}
        affected["outdated"] += sorted(self.worker.share.outdated)
        for entry in self.survey.entries:
            for name in ("left_out",) if entry.status.phase == "left_out" else entry.conditions:
                if name in affected:
                    affected[name].append(entry.id)
        for name, indices in affected.items():
            if name not in self._troubles:
                self._troubles[name] = Trouble(log, f"shard {self.worker.number}: it is over: {_LOGGED[name]}")
            text = f"shard {self.worker.number}: {_LOGGED[name]}: {listed(indices)}"
            self._troubles[name].note(text if indices else None)
        of_sources = {(each.number, each.cause): each.text for each in self.worker.intake.troubles()}
        for number, cause in of_sources.keys() - self._source_troubles.keys():
            self._source_troubles[number, cause] = Trouble(log, f"source {number}: it is over: {cause}")
        for key, trouble in self._source_troubles.items():
            trouble.note(of_sources.get(key))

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
