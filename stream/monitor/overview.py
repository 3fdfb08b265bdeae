"""What `/status.json` answers, and the status page shows."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from engines.basics.times import rfc3339
from engines.basics.version import __version__
from engines.method.views import Status
from stream.monitor.monitor import Monitor
from stream.monitor.survey import SurveyEntry
from stream.monitor.watch import ShardWatch

VERSION = 1
_SHOWN = 8  # of windows and of prices

Json = dict[str, Any]


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid")

    filter: Annotated[str, Field(max_length=200)] = ""  # words, all of which an index must have
    sort: Literal["distance", "index", "change", "restrikes"] = "distance"
    limit: Annotated[int, Field(ge=0, le=500)] = 50
    offset: Annotated[int, Field(ge=0)] = 0


def overview(monitor: Monitor, query: Query) -> Json:
    service, settings = monitor.service, monitor.service.settings
    surveys, counters = [watch.survey for watch in monitor.watches.values()], service.counters.values()
    windows = sorted(sum((survey.windows for survey in surveys), Counter()).items())
    prices = [price for survey in surveys for price in survey.prices.values()]
    nearest = min((entry for entry in monitor.entries() if entry.status.window_end is None), default=None)
    matching = list(_filtered(monitor.entries(), query.filter))
    chosen = heapq.nsmallest(query.offset + query.limit, matching, key=_ORDERS[query.sort])[query.offset :]
    return {
        "version": VERSION,
        "release": __version__,
        "host": monitor.host,
        "prefix": settings.prefix,
        "clock": settings.clock,
        "grace_s": settings.grace_ms / 1000,
        "now": _time(monitor.now),
        "state": monitor.state,
        "shard_count": service.plan.shards if service.plan else None,
        "shards": [_shard(watch) for watch in monitor.watches.values()],
        "phases": sum((survey.phases for survey in surveys), Counter()),
        "conditions": sum((survey.conditions for survey in surveys), Counter()),
        "in_hours": sum(survey.in_hours for survey in surveys),
        "nearest": _index(monitor, nearest) if nearest and nearest.status.distance is not None else None,
        "windows": [{"until": _time(end), "symbol": symbol, "indices": n} for (end, symbol), n in windows[:_SHOWN]],
        "prices": [price._asdict() for price in heapq.nlargest(_SHOWN, prices, key=lambda price: price.age_s)],
        "feed": {
            "underlyings": len(prices),
            "events": sum(sum(dict(each.events).values()) for each in counters),
            "rejected": sum(sum(dict(each.rejected).values()) for each in counters),
            "late": sum(each.late for each in counters),
            "guarded": sum(each.dropped.total() for each in counters),
        },
        "mqtt": [
            {"role": role, "connected": link.connected, "trouble": link.trouble, "messages": link.messages}
            for role, link in monitor.links.items()
            if link.active
        ],
        "news": [vars(news) | {"ts": _time(news.ts)} for news in reversed(monitor.news)],
        "matching": len(matching),
        "indices": [_index(monitor, entry) for entry in chosen],
    }


def _filtered(entries: Iterable[SurveyEntry], text: str) -> Iterable[SurveyEntry]:
    for word in set(text.casefold().split()):
        entries = [entry for entry in entries if word in entry.words]
    return entries


def _change(status: Status) -> float | None:
    """Since the last fixing."""
    return status.level / float(status.fixed_level) - 1 if status.level is not None and status.fixed_level else None


_ORDERS: dict[str, Callable[[SurveyEntry], Any]] = {
    "distance": lambda entry: entry,
    "index": lambda entry: entry.id,
    "change": lambda entry: (-abs(_change(entry.status) or 0), entry),
    "restrikes": lambda entry: (-entry.status.restrikes, entry),
}


def _shard(watch: ShardWatch) -> Json:
    worker = watch.worker
    return {
        "shard": worker.number,
        "up": worker.ready,
        "error": str(worker.error) if worker.error else None,
        "time": _time(worker.time),
        "delay_s": worker.counters.delay_s,
        "lag": sum(worker.counters.lag.copy().values()),
    }


def _index(monitor: Monitor, entry: SurveyEntry) -> Json:
    assert monitor.service.plan is not None
    status, terms = entry.status, monitor.service.plan.by_id[entry.id].versions()[-1]
    fixing = {"date": status.fixed_date, "level": float(status.fixed_level or 0), "flags": status.fixed_flags}
    return {
        "index": status.index,
        "name": terms.name,
        "phase": status.phase,
        "reason": status.reason or None,
        "status": status.status,
        "conditions": entry.conditions,
        "doubts": status.doubts,
        "level": status.level,
        "decimals": terms.decimals,
        "change": _change(status),
        "symbol": status.symbol,
        "price": status.price,
        "barrier": status.barrier,
        "distance": status.distance,
        "restrikes": status.restrikes,
        "window_until": _time(status.window_end),
        "opens_at": _time(status.open_ts),
        "fixes_at": _time(status.fixing_ts),
        "lacks": status.lacks,
        "fixing": fixing if status.fixed_date else None,
    }


def _time(instant: int | None) -> str | None:
    return rfc3339(instant) if instant is not None and instant > 0 else None
