"""Counts and logs what has been committed."""

import logging
import time
from collections.abc import Mapping

import numpy as np

from engines.basics.times import SECOND
from engines.model.messages import MESSAGE_TYPES, Output
from stream.base.trouble import Trouble
from stream.codec.encode import encode_message
from stream.live.counters import Counters
from stream.live.shard import Checkpoint

log = logging.getLogger(__name__)

_SHOWN = 20  # of one kind in one commit
_QUIET_S = 60  # with no late tick or reject, after which that trouble has ended


class CommitReporter:
    """An observer of the service."""

    def __init__(self, counters: Mapping[int, Counters], *, wall: bool) -> None:
        self._counters, self._wall = counters, wall
        self._shards: dict[int, _InputTroubles] = {}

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
        outputs = [output for output in checkpoint.outputs if len(output.others)]
        messages = [message for output in outputs[:_SHOWN] for message in output.some_messages(slice(_SHOWN))]
        for message in messages[:_SHOWN]:
            log.info("published %.300s", encode_message(message).decode(), extra=_fields(message.type, message.index))
        _and_more(logging.INFO, sum(len(output.others) for output in outputs), "messages other than levels")
        if shard not in self._shards:
            self._shards[shard] = _InputTroubles(shard)
        self._shards[shard].note(checkpoint, counters)

    def _count(self, counters: Counters, output: Output) -> None:
        counts = np.bincount(output.others.types(), minlength=len(MESSAGE_TYPES)).tolist()
        counters.messages.update(
            {kind: n for kind, n in zip(MESSAGE_TYPES, counts, strict=True) if n or kind == "fixing"}
        )
        counters.alerts.update(alert.kind for alert in output.alerts)
        counters.dropped.update(dropped.guard for dropped in output.dropped)
        if len(output.levels):
            counters.messages["level"] += len(output.levels)
            if self._wall:
                counters.delay_s = (time.time_ns() - int(output.levels["ts"][-1])) / SECOND


class _InputTroubles:
    def __init__(self, shard: int) -> None:
        self._shard, self._late, self._expired = shard, 0, 0
        self._lateness = Trouble(log, f"shard {shard}: ticks come on time again", quiet_s=_QUIET_S)
        self._rejects = Trouble(log, f"shard {shard}: no more records are rejected", quiet_s=_QUIET_S)

    def note(self, checkpoint: Checkpoint, counters: Counters) -> None:
        late, too_old = counters.late - self._late, counters.expired - self._expired
        self._late, self._expired = counters.late, counters.expired
        dropped = f", and {too_old} of them were older than --max-late-s and dropped" if too_old else ""
        self._lateness.note(f"shard {self._shard}: {late} ticks came late{dropped}" if late else None)
        text = None
        for first in checkpoint.rejects[:1]:
            place = f"{first.partition} at offset {first.offset}"
            text = f"rejected {len(checkpoint.rejects)}, first {place}: {first.reason!r}"
        self._rejects.note(text)


def _fields(event: str, index: str) -> dict[str, object]:
    """Extra keys for the JSON log."""
    return {"fields": {"event": event, "index": index}}


def _and_more(level: int, count: int, what: str) -> None:
    if count > _SHOWN:
        log.log(level, "and %d more %s", count - _SHOWN, what)
