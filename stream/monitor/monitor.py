"""All that is known about a running copy, for the metrics and the page to show."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Literal

import numpy as np

from engines.basics.times import BEGINNING, SECOND
from engines.model.messages import Message, Output
from stream.live.service import Service
from stream.live.shard import Checkpoint
from stream.monitor.survey import SurveyEntry
from stream.monitor.watch import ShardWatch
from stream.mqtt.link import Link

DELAY_BOUNDS_S = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 2.0, 5.0, 15.0, 60.0, 300.0)
_NEWS = 40

# starting: no group has taken it yet. recovering: it has a shard that is not publishing. failed: one has lost data.
State = Literal["starting", "standby", "recovering", "publishing", "failed"]


@dataclass(frozen=True)
class RecentEvent:
    ts: int
    index: str
    kind: str
    text: str


class Monitor:
    def __init__(self, service: Service, links: dict[str, Link]) -> None:
        self.service, self.links, self.host = service, links, socket.gethostname()
        self.watches: dict[int, ShardWatch] = {}
        self.news: deque[RecentEvent] = deque(maxlen=_NEWS)
        self.delays = np.zeros(len(DELAY_BOUNDS_S) + 1, np.int64)  # how many marks fell in each bucket
        self.delay_sum_s = 0.0
        self.revised_fixings = 0
        self._tasks: dict[int, asyncio.Task[None]] = {}

    @property
    def state(self) -> State:
        workers = self.service.workers.values()
        if any(worker.error for worker in workers):
            return "failed"
        if workers:
            return "publishing" if self.service.ready else "recovering"
        return "standby" if self.service.ready else "starting"

    @property
    def now(self) -> int:
        if self.service.settings.clock == "wall":
            return time.time_ns()
        return max((watch.now for watch in self.watches.values()), default=BEGINNING)

    def entries(self) -> Iterator[SurveyEntry]:
        return chain.from_iterable(watch.survey.entries for watch in self.watches.values())

    async def run(self) -> None:
        self.service.observers.append(self._committed)
        try:
            while True:
                self._follow_shards()
                await asyncio.sleep(0.25)
        finally:
            for task in self._tasks.values():
                task.cancel()

    def _follow_shards(self) -> None:
        service = self.service
        for shard, watch in list(self.watches.items()):
            if service.workers.get(shard) is not watch.worker:
                del self.watches[shard]
                self._tasks.pop(shard).cancel()
        for shard in sorted(service.workers.keys() - self.watches.keys()):
            assert service.plan is not None
            watch = ShardWatch(
                service.workers[shard], service.plan.shares[shard], len(service.definitions), service.settings
            )
            self.watches[shard], self._tasks[shard] = watch, asyncio.create_task(watch.run())

    def _committed(self, shard: int, checkpoint: Checkpoint) -> None:
        if checkpoint.outputs:
            self._follow_shards()
        for output in checkpoint.outputs:
            if len(output.levels):
                self.watches[shard].recent_levels.add(output.levels)
                self._measure_delays(output)
            self.revised_fixings += sum(bool(message.fields.get("rev")) for message in output.messages)
            self.news.extend(RecentEvent(m.ts, m.index, m.type, _summary(m)) for m in output.messages[-_NEWS:])
            self.news.extend(RecentEvent(checkpoint.time, a.index, a.kind, a.text) for a in output.alerts[-_NEWS:])

    def _measure_delays(self, output: Output) -> None:
        if self.service.settings.clock == "wall":
            ts = output.levels["ts"]
            delays = (time.time_ns() - ts[np.diff(ts, prepend=0) != 0]) / SECOND
            self.delays += np.bincount(np.searchsorted(DELAY_BOUNDS_S, delays), minlength=len(self.delays))
            self.delay_sum_s += float(delays.sum())


def _summary(message: Message) -> str:
    keys = ("level", "price", "factor", "effective", "reason", "at")
    parts = [f"{key} {message.fields[key]}" for key in keys if key in message.fields]
    doubts = (f"doubt {kind}" for kind in message.fields.get("doubts", ()))
    return ", ".join((*parts, *message.fields.get("flags", ()), *doubts))
