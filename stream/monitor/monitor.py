"""All that is known about a running copy, for the metrics and the page to show."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Iterator
from itertools import chain
from typing import Literal

import numpy as np

from engines.basics.times import BEGINNING, SECOND
from engines.model.messages import Message, Output
from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.topic_settings import unsafe_settings
from stream.live.service import Service
from stream.live.shard import Checkpoint
from stream.monitor.shard_view import RecentEvent
from stream.monitor.survey import SurveyEntry
from stream.monitor.watch import NEWS, ShardWatch
from stream.mqtt.link import Link

log = logging.getLogger(__name__)

DELAY_BOUNDS_S = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 2.0, 5.0, 15.0, 60.0, 300.0)
CHECK_S = 60  # between two looks at the topics' settings

# starting: no group has taken it yet. recovering: it has a shard that is not publishing. failed: one has lost data.
State = Literal["starting", "standby", "recovering", "publishing", "failed"]


class Monitor:
    def __init__(self, service: Service, links: dict[str, Link]) -> None:
        self.service, self.links, self.host = service, links, socket.gethostname()
        self.watches: dict[int, ShardWatch] = {}
        self.unsafe_topics: dict[str, str] = {}  # what is wrong with their settings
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
        checks = asyncio.create_task(self._check_topics())
        checks.add_done_callback(self.service.stop_on_error)
        try:
            while True:
                self._follow_shards()
                await asyncio.sleep(0.25)
        finally:
            for task in (checks, *self._tasks.values()):
                task.cancel()

    async def _check_topics(self) -> None:
        settings, troubles = self.service.settings, dict[str, Trouble]()
        while True:
            pause = 0.1
            if self.service.plan:  # the topics exist
                with contextlib.suppress(Failure, *TRANSIENT_ERRORS):  # the shards say so if Kafka is away
                    pause = 5
                    async with Cluster(settings, []) as cluster:
                        self.unsafe_topics, pause = await unsafe_settings(cluster), CHECK_S
            for topic in self.unsafe_topics.keys() - troubles.keys():
                troubles[topic] = Trouble(log, f"the settings of {settings.prefix}{topic} are safe")
            for topic, trouble in troubles.items():
                trouble.note(self.unsafe_topics.get(topic))
            await asyncio.sleep(pause)

    def _follow_shards(self) -> None:
        service = self.service
        for shard, watch in list(self.watches.items()):
            if service.workers.get(shard) is not watch.worker:
                del self.watches[shard]
                self._tasks.pop(shard).cancel()
        for shard in sorted(service.workers.keys() - self.watches.keys()):
            watch = ShardWatch(service.workers[shard], len(service.definitions), service.settings)
            self.watches[shard], self._tasks[shard] = watch, asyncio.create_task(watch.run())

    def _committed(self, shard: int, checkpoint: Checkpoint) -> None:
        if checkpoint.outputs:
            self._follow_shards()
        for output in checkpoint.outputs:
            if len(output.levels):
                self.watches[shard].recent_levels.add(output.levels)
                self._measure_delays(output)
            self.revised_fixings += sum(bool(message.fields.get("rev")) for message in output.others.singles)
            self.revised_fixings += int(np.count_nonzero(output.others.rows["rev"]))
            news = self.watches[shard].news
            news.extend(
                RecentEvent(m.ts, m.index, m.type, _summary(m)) for m in output.some_messages(slice(-NEWS, None))
            )
            news.extend(RecentEvent(checkpoint.time, a.index, a.kind, a.text) for a in output.alerts[-NEWS:])

    def _measure_delays(self, output: Output) -> None:
        if self.service.settings.clock == "wall":
            ts = output.levels["ts"]
            delays = (time.time_ns() - ts[np.diff(ts, prepend=0) != 0]) / SECOND
            self.delays += np.bincount(np.searchsorted(DELAY_BOUNDS_S, delays), minlength=len(self.delays))
            self.delay_sum_s += float(delays.sum())


def _summary(message: Message) -> str:
    keys = ("level", "price", "factor", "effective", "reason", "at")
    parts = [f"{key} {message.fields[key]}" for key in keys if key in message.fields]
    parts += [f"rev {message.fields['rev']}"] if message.fields.get("rev") else []
    doubts = (f"doubt {kind}" for kind in message.fields.get("doubts", ()))
    return ", ".join((*parts, *message.fields.get("flags", ()), *doubts))
