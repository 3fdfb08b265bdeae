"""All that the page shows of one shard, in a form that its copy can send to the others."""

import time
from dataclasses import dataclass, field, replace

import orjson
import zstandard

from engines.basics import stored
from engines.basics.times import SECOND
from engines.method.views import Status
from stream.live.counters import Feed
from stream.monitor.survey import Survey

SILENT_S = 30  # after which a shard's copy is taken to be gone


@dataclass(frozen=True)
class RecentEvent:
    ts: int
    index: str
    kind: str
    text: str


@dataclass
class ShardView:
    shard: int
    host: str = ""
    seen_at: int = 0  # on its copy's wall clock; 0 if nothing has been heard of it
    up: bool = False
    error: str | None = None
    time: int = 0  # all up to this instant is committed
    delay_s: float | None = None
    lag: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # of its input
    feeds: dict[str, Feed] = field(default_factory=dict)
    news: list[RecentEvent] = field(default_factory=list)
    outdated: list[str] = field(default_factory=list)  # the indices whose definitions a restatement has replaced
    source_troubles: list[str] = field(default_factory=list)

    @property
    def is_current(self) -> bool:
        return time.time_ns() - self.seen_at < SILENT_S * SECOND


@dataclass
class _Sent:
    view: ShardView
    now: int
    statuses: list[tuple[Status, tuple[str, ...]]]  # each with its conditions


def packed(view: ShardView, survey: Survey) -> bytes:
    sent = _Sent(view, survey.now, [(entry.status, entry.conditions) for entry in survey.entries])
    return zstandard.compress(orjson.dumps(sent, default=str), 1)


def unpacked(data: bytes) -> tuple[ShardView, Survey]:
    """Raises ValueError if another release has sent what this one cannot read."""
    try:
        sent: _Sent = stored.adapter(_Sent).validate_json(zstandard.decompress(data))
    except zstandard.ZstdError as error:
        raise ValueError(error) from None
    survey = Survey(sent.now)
    for status, conditions in sent.statuses:
        survey.add_judged(status, conditions)
    return sent.view, survey


def as_now_known(view: ShardView) -> ShardView:
    """Another copy's shard is not up just because it once said so."""
    return view if view.is_current else replace(view, up=False, error=view.error or "no word from the copy that has it")
