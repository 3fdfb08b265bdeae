"""Counts and logs what has been committed."""

import logging
import time
from collections.abc import Mapping

from engines.basics.times import SECOND
from engines.model.messages import Output
from stream.codec.encode import encode_message
from stream.live.counters import Counters
from stream.live.shard import Checkpoint

log = logging.getLogger(__name__)

_SHOWN = 20  # of one kind in one commit
_LATE_S = 10  # between two notices of late ticks


class CommitReporter:
    """An observer of the service."""

    def __init__(self, counters: Mapping[int, Counters], *, wall: bool) -> None:
        self._counters, self._wall = counters, wall
        self._told: dict[int, tuple[float, int, int]] = {}

    def __call__(self, shard: int, checkpoint: Checkpoint) -> None:
        counters = self._counters[shard]
        counters.transactions += 1
        counters.snapshots += checkpoint.snapshot is not None
        for output in checkpoint.outputs:
            self._count(counters, output)
        alerts = [alert for output in checkpoint.outputs for alert in output.alerts]
        for alert in alerts[:_SHOWN]:
            text = " ".join(alert.text.split())  # a decision's reason may hold line breaks
            level = logging.INFO if alert.kind == "resumed" else logging.WARNING
            log.log(level, "%s: %s", alert.index, text, extra=_fields(alert.kind, alert.index))
        _and_more(logging.WARNING, len(alerts), "alerts")
        messages = [message for output in checkpoint.outputs for message in output.messages]
        for message in messages[:_SHOWN]:
            log.info("published %.300s", encode_message(message).decode(), extra=_fields(message.type, message.index))
        _and_more(logging.INFO, len(messages), "messages other than levels")
        if checkpoint.rejects:
            first, count = checkpoint.rejects[0], len(checkpoint.rejects)
            log.warning("rejected %d, first %s at offset %d: %r", count, first.partition, first.offset, first.reason)
        self._tell_of_late_ticks(shard, counters)

    def _count(self, counters: Counters, output: Output) -> None:
        counters.messages.update(message.type for message in output.messages)
        counters.alerts.update(alert.kind for alert in output.alerts)
        counters.dropped.update(dropped.guard for dropped in output.dropped)
        if len(output.levels):
            counters.messages["level"] += len(output.levels)
            if self._wall:
                counters.delay_s = (time.time_ns() - int(output.levels["ts"][-1])) / SECOND

    def _tell_of_late_ticks(self, shard: int, counters: Counters) -> None:
        told_at, late, expired = self._told.get(shard, (-_LATE_S, 0, 0))
        if counters.late > late and time.monotonic() - told_at >= _LATE_S:
            self._told[shard] = time.monotonic(), counters.late, counters.expired
            too_old = counters.expired - expired
            dropped = f", and {too_old} of them were older than --max-late-s and dropped" if too_old else ""
            log.warning("shard %d: %d ticks came late%s", shard, counters.late - late, dropped)


def _fields(event: str, index: str) -> dict[str, object]:
    """Extra keys for the JSON log."""
    return {"fields": {"event": event, "index": index}}


def _and_more(level: int, count: int, what: str) -> None:
    if count > _SHOWN:
        log.log(level, "and %d more %s", count - _SHOWN, what)
