"""The Prometheus metrics. They are read off counters and surveys at a scrape, so none costs anything per tick.

Alerts fire on those that cover every index. Counters begin at 0, or Prometheus would miss their first rise.
"""

import heapq
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, product
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from engines.basics.times import BEGINNING, SECOND
from engines.basics.version import __version__
from engines.method.views import Phase, Status
from engines.model.messages import DOUBTS, MESSAGE_TYPES, AlertKind, Guard
from stream.kafka.topic_settings import CHECKED
from stream.kafka.topics import INPUTS, QUOTES, TRADES
from stream.live.counters import Counters
from stream.live.intake import Cause
from stream.monitor.conditions import CONDITIONS
from stream.monitor.monitor import DELAY_BOUNDS_S, Monitor

Sample = Sequence[object]  # the labels' values, and then the number or None

_TOTALS = {
    "late": ("late_ticks", "Ticks that came after their time was final."),
    "future": ("future_ticks", "Ticks rejected for a time in the future."),
    "duplicate": ("duplicate_ticks", "Ticks with the time and prices of their symbol's latest."),
    "transactions": ("transactions", "Transactions committed."),
    "snapshots": ("snapshots", "Snapshots committed."),
    "throttled_s": ("throttled_seconds", "What brokers have told the shards' transactions to wait, for a quota."),
    "failures": ("recoveries", "Failures in talking to Kafka, after each of which a shard recovered."),
}
_PER_INDEX: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "level": ("The level on the latest price, else the last fixing.", lambda s: s.level),
    "barrier_distance_ratio": ("The part of the price that is left to the barrier.", lambda s: s.distance),
    "restrikes": ("Restrikes today.", lambda s: s.restrikes),
    "fixing_level": ("The last fixing.", lambda s: None if s.fixed_level is None else float(s.fixed_level)),
    "fixing_timestamp_seconds": ("The time of the last fixing.", lambda s: s.fixed_ts and s.fixed_ts / SECOND),
}


def registry_of(monitor: Monitor) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Metrics(monitor))
    ProcessCollector(registry=registry)
    return registry


class _Metrics(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterable[Metric]:
        parts = (_copy, _input, _output, _shards, _indices, _mqtt)
        return chain.from_iterable(part(self._monitor) for part in parts)


def _copy(monitor: Monitor) -> Iterator[Metric]:
    service, settings = monitor.service, monitor.service.settings
    info = [(__version__, settings.prefix, settings.clock, 1)]
    yield _gauge("info", "What this copy is.", "version prefix clock", info)
    yield _gauge("ready", "1 if it publishes all of its shards, or stands by.", "", [[service.ready]])
    yield _gauge("standby", "1 if it stands by.", "", [[monitor.state == "standby"]])
    yield _gauge("shards", "Shards of the whole service.", "", [[service.plan and service.plan.shards]])
    unsafe = [(topic, topic in monitor.unsafe_topics) for topic in CHECKED]
    yield _gauge("topic_unsafe", "1 if its settings are unsafe, or cannot be checked.", "topic", unsafe)
    for attribute, (name, text) in _TOTALS.items():
        yield _counter(name, text, "", [[sum(getattr(each, attribute) for each in service.counters.values())]])


def _input(monitor: Monitor) -> Iterator[Metric]:
    counters, usual = monitor.service.counters, {(TRADES, "trade"): 0, (QUOTES, "quote"): 0}
    events = [(shard, *key, count) for shard, each in counters.items() for key, count in (usual | each.events).items()]
    yield _counter("events", "Events read.", "shard topic type", events)
    lags = [(shard, *key, lag) for shard, each in counters.items() for key, lag in each.lag.copy().items()]
    yield _gauge(
        "consumer_lag_offsets", "What the broker holds and the shard has not read.", "shard topic partition", lags
    )
    feeds = ((shard, topic, feed) for shard, each in counters.items() for topic, feed in each.feeds.copy().items())
    delays = [(shard, topic, feed.delay / SECOND) for shard, topic, feed in feeds if feed.is_current(time.time_ns())]
    yield _gauge(
        "feed_delay_seconds", "From a tick's own time to its arrival: the longest lately.", "shard topic", delays
    )
    workers, numbers = monitor.service.workers.values(), range(1, len(monitor.service.settings.source) + 1)
    troubles = {(each.number, each.cause): each.text for worker in workers for each in worker.intake.troubles()}
    rows = [(*key, troubles.get(key, ""), key in troubles) for key in product(numbers, get_args(Cause))]
    yield _gauge("source_trouble", "1 while a source has this trouble.", "source cause detail", rows)
    of_sources = sorted({topic for worker in workers for topic in worker.intake.topics or ()})
    rejected = _summed(counters, lambda each: each.rejected, (*INPUTS, *of_sources))
    if bridge := monitor.links.get("bridge"):
        rejected["mqtt"] = bridge.rejected
    yield _counter("rejected_lines", "Lines sent to the topic rejects.", "topic", rejected.items())
    # No tick is dropped as superseded, but users' queries may name that series.
    causes = [("superseded", 0), ("expired", sum(each.expired for each in counters.values()))]
    yield _counter("late_ticks_dropped", "Late ticks that were not applied.", "reason", causes)
    dropped = _summed(counters, lambda each: each.dropped, get_args(Guard))
    yield _counter("guarded_ticks", "Ticks that a guard ignored or held back.", "guard", dropped.items())


def _output(monitor: Monitor) -> Iterator[Metric]:
    counters = monitor.service.counters
    messages = _summed(counters, lambda each: each.messages, MESSAGE_TYPES)
    yield _counter("messages", "Messages committed.", "type", messages.items())
    yield _counter("revised_fixings", "Fixings committed with a rev above 0.", "", [[monitor.revised_fixings]])
    notices = _summed(counters, lambda each: each.alerts, get_args(AlertKind))
    yield _counter("notices", "What the calculator has told people, in the log.", "kind", notices.items())
    buckets = list(zip((*map(str, DELAY_BOUNDS_S), "+Inf"), monitor.delays.cumsum().tolist(), strict=True))
    text = "From a mark to its commit, the grace included. Only on the wall clock."
    yield HistogramMetricFamily("restrike_publish_delay_seconds", text, buckets, monitor.delay_sum_s)


def _shards(monitor: Monitor) -> Iterator[Metric]:
    workers, wall = monitor.service.workers.items(), monitor.service.settings.clock == "wall"
    text = "For each shard that this copy has: 1 if it is publishing."
    yield _gauge("shard_up", text, "shard", [(shard, worker.ready) for shard, worker in workers])
    hidden = [(shard, bool(worker.hidden)) for shard, worker in workers]
    yield _gauge("shard_hidden", "1 if a transaction that Kafka has left open stops it.", "shard", hidden)
    behind = [(shard, time.time() - each.time / SECOND) for shard, each in workers if wall and each.time > BEGINNING]
    yield _gauge("shard_behind_seconds", "How far the committed time is behind the wall clock.", "shard", behind)

    watches = monitor.watches.items()
    ages = [(shard, time.monotonic() - w.surveyed_at) for shard, w in watches]
    yield _gauge("survey_age_seconds", "How old the metrics of the shard's indices are.", "shard", ages)
    phases = [(shard, each, w.survey.phases[each]) for shard, w in watches for each in get_args(Phase)]
    yield _gauge("indices", "Indices by phase.", "shard phase", phases)
    in_hours = [(shard, w.survey.in_hours) for shard, w in watches]
    yield _gauge("indices_open", "Running indices in their calculation hours.", "shard", in_hours)
    found = [(shard, each, w.survey.conditions[each]) for shard, w in watches for each in CONDITIONS]
    yield _gauge("indices_affected", "Indices that need attention, by what is the matter.", "shard condition", found)
    doubted = [(shard, each, len(w.survey.doubted.get(each, ()))) for shard, w in watches for each in DOUBTS]
    yield _gauge("indices_in_doubt", "Indices with a doubt, by its kind.", "shard doubt", doubted)
    nearest = [(shard, w.survey.nearest) for shard, w in watches if w.survey.nearest < math.inf]
    yield _gauge("nearest_barrier_ratio", "The least distance to a barrier, outside open windows.", "shard", nearest)
    left = [(shard, lack, (ts - w.now) / SECOND) for shard, w in watches for lack, ts in w.survey.deadlines.items()]
    yield _gauge("missing_input_left_seconds", "Until the first fixing that lacks an input.", "shard input", left)


def _indices(monitor: Monitor) -> Iterator[Metric]:
    limit = monitor.service.settings.metrics_indices
    prices = (price for watch in monitor.watches.values() for price in watch.survey.prices.values())
    ages = {price.symbol: price.age_s for price in prices if price.age_s < math.inf}
    oldest = heapq.nlargest(limit, ages.items(), key=lambda pair: pair[1])
    yield _gauge("price_age_seconds", "Since an underlying's price was set, in calculation hours.", "symbol", oldest)

    statuses = [entry.status for entry in heapq.nsmallest(limit, monitor.entries()) if entry.status.phase != "idle"]
    for name, (text, value) in _PER_INDEX.items():
        yield _gauge(f"index_{name}", text, "index", [(status.index, value(status)) for status in statuses])
    standings = [(status.index, status.phase, status.status or "none", 1) for status in statuses]
    yield _gauge("index_status", "1, with the phase and the status of its levels.", "index phase status", standings)
    flags = [(status.index, flag, 1) for status in statuses for flag in status.fixed_flags]
    yield _gauge("index_fixing_flag", "1 for each flag of the last fixing.", "index flag", flags)
    # Each kind has the limit to itself, so that a widespread doubt hides no other.
    surveys = [watch.survey for watch in monitor.watches.values()]
    named = {kind: heapq.nsmallest(limit, (i for s in surveys for i in s.doubted.get(kind, ()))) for kind in DOUBTS}
    doubts = [(index, kind, 1) for kind, indices in named.items() for index in indices]
    yield _gauge("index_doubt", "1 for each doubt of the open day, or else of the last fixing.", "index doubt", doubts)


def _mqtt(monitor: Monitor) -> Iterator[Metric]:
    links = monitor.links.items()
    connected = [(role, link.connected) for role, link in links if link.active]
    yield _gauge("mqtt_connected", "1 if connected. Only the copy with the first shard has it.", "role", connected)
    passed = [(role, link.messages) for role, link in links]
    yield _counter("mqtt_messages", "Messages mirrored, or ticks bridged.", "role", passed)
    failures = [(role, link.failures) for role, link in links]
    yield _counter("mqtt_failures", "Connections that failed or broke.", "role", failures)
    if mirror := monitor.links.get("mirror"):
        yield _gauge("mqtt_lag_offsets", "What is yet to be mirrored.", "", [[mirror.lag if mirror.active else None]])
        yield _counter("mqtt_skipped", "Messages that are too large for the broker.", "", [[mirror.skipped]])
    if bridge := monitor.links.get("bridge"):
        yield _counter("mqtt_dropped", "Messages at QoS 0 for which the bridge had no room.", "", [[bridge.dropped]])
        yield _counter("mqtt_lost_sessions", "Times that the broker forgot the bridge.", "", [[bridge.lost_sessions]])


def _summed(
    counters: Mapping[int, Counters], part: Callable[[Counters], Counter[str]], keys: Iterable[str]
) -> dict[str, int]:
    return {key: sum(part(each)[key] for each in counters.values()) for key in keys}


def _gauge(name: str, text: str, labels: str, samples: Iterable[Sample]) -> Metric:
    return _filled(GaugeMetricFamily(f"restrike_{name}", text, labels=labels.split()), samples)


def _counter(name: str, text: str, labels: str, samples: Iterable[Sample]) -> Metric:
    return _filled(CounterMetricFamily(f"restrike_{name}", text, labels=labels.split()), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Iterable[Sample]) -> Metric:
    for *labels, value in samples:
        if isinstance(value, int | float):
            family.add_metric(list(map(str, labels)), float(value))
    return family
