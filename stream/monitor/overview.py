"""What `/status.json` answers, and the status page shows."""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from engines.basics.errors import listed
from engines.basics.times import SECOND, rfc3339
from engines.basics.version import __version__
from engines.method.views import Status
from stream.monitor.monitor import Monitor
from stream.monitor.peers import Peers
from stream.monitor.shard_view import ShardView, as_now_known
from stream.monitor.survey import Survey, SurveyEntry
from stream.monitor.watch import NEWS

VERSION = 1
_SHOWN = 8  # of windows and of prices

Json = dict[str, Any]


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid")

    filter: Annotated[str, Field(max_length=200)] = ""  # words, all of which an index must have
    sort: Literal["distance", "index", "change", "restrikes"] = "distance"
    limit: Annotated[int, Field(ge=0, le=500)] = 50
    offset: Annotated[int, Field(ge=0)] = 0


def overview(monitor: Monitor, peers: Peers, query: Query) -> Json:
    service, settings, shards = monitor.service, monitor.service.settings, all_shards(monitor, peers)
    views, surveys = [view for view, _ in shards], [survey for _, survey in shards]
    entries = [entry for survey in surveys for entry in survey.entries]
    windows = sorted(sum((survey.windows for survey in surveys), Counter()).items())
    prices = [price for survey in surveys for price in survey.prices.values()]
    nearest = min((entry for entry in entries if entry.status.window_end is None), default=None)
    matching = list(_filtered(entries, query.filter))
    chosen = heapq.nsmallest(query.offset + query.limit, matching, key=_ORDERS[query.sort])[query.offset :]
    counts = sum((Counter(view.counts) for view in views), Counter())
    news = sorted((each for view in views for each in view.news), key=lambda each: each.ts)
    return {
        "version": VERSION,
        "release": __version__,
        "host": monitor.host,
        "prefix": settings.prefix,
        "clock": settings.clock,
        "grace_s": settings.grace_ms / 1000,
        "now": _time(max([monitor.now, *(view.time for view in views)])),
        "state": monitor.state,
        "shard_count": service.plan.shards if service.plan else None,
        "shards": [_shard(view) for view in views if view.shard in monitor.watches],
        "other_shards": [_shard(view) for view in views if view.shard not in monitor.watches],
        "phases": sum((survey.phases for survey in surveys), Counter()),
        "conditions": sum((survey.conditions for survey in surveys), Counter()),
        "doubts": sum((Counter({kind: len(ids) for kind, ids in s.doubted.items()}) for s in surveys), Counter()),
        "in_hours": sum(survey.in_hours for survey in surveys),
        "nearest": _index(nearest) if nearest and nearest.status.distance is not None else None,
        "windows": [{"until": _time(end), "symbol": symbol, "indices": n} for (end, symbol), n in windows[:_SHOWN]],
        "prices": [price._asdict() for price in heapq.nlargest(_SHOWN, prices, key=lambda price: price.age_s)],
        "feed": {"underlyings": len(prices), "guarded": counts["dropped"]}
        | {name: counts[name] for name in ("events", "rejected", "late")},
        "feeds": _feeds(views),
        "mqtt": [
            {"role": role, "connected": link.connected, "trouble": link.trouble, "messages": link.messages}
            for role, link in monitor.links.items()
            if link.active
        ],
        "warnings": list(_warnings(monitor, peers, views)),
        "news": [vars(each) | {"ts": _time(each.ts)} for each in news[::-1][:NEWS]],
        "fixings": [_fixing(row) for row in reversed(peers.fixings)],
        "corrections": [_correction(row) for row in reversed(peers.corrections)],
        "matching": len(matching),
        "indices": list(map(_index, chosen)),
    }


def all_shards(monitor: Monitor, peers: Peers) -> list[tuple[ShardView, Survey]]:
    """This copy's as they are, and the others as they were last heard of."""
    shards = []
    for number in monitor.service.plan.numbers if monitor.service.plan else ():
        if watch := monitor.watches.get(number):
            shards.append((watch.view(monitor.host), watch.survey))
        else:
            view, survey = peers.shards.get(number, (ShardView(number), Survey()))
            shards.append((as_now_known(view), survey))
    return shards


def _feeds(views: Sequence[ShardView]) -> list[Json]:
    """For each topic of ticks: how late they come, and how long ago the last one came."""
    found = []
    for topic in sorted({topic for view in views for topic in view.feeds}):
        feeds = [view.feeds[topic] for view in views if topic in view.feeds]
        heard_at = max(feed.heard_at for feed in feeds)
        delay = max(feed.delay for feed in feeds if feed.is_current(heard_at))
        found.append({"topic": topic, "delay_s": delay / SECOND, "quiet_s": (time.time_ns() - heard_at) / SECOND})
    return found


def _warnings(monitor: Monitor, peers: Peers, views: Sequence[ShardView]) -> Iterator[str]:
    yield from monitor.unsafe_topics.values()
    yield from dict.fromkeys(text for view in views for text in view.source_troubles)
    if outdated := [index for view in views for index in view.outdated]:
        yield f"A restatement has replaced the definition of {listed(outdated)}: give the service the new one"
    if peers.trouble:
        yield f"Other copies' shards and the latest fixings may be out of date: {peers.trouble}"


def _fixing(row: Json) -> Json:
    return {key: row.get(key) for key in ("ts", "index", "date", "level", "rev", "flags", "reason")}


def _correction(row: Json) -> Json:
    changes = dict.fromkeys(f"{change['type']} of {change['date']}" for change in row["changes"])
    return {key: row[key] for key in ("ts", "index", "reason", "author")} | {"changes": listed(list(changes))}


def _filtered(entries: Iterable[SurveyEntry], text: str) -> Iterable[SurveyEntry]:
    for word in set(text.casefold().split()):
        entries = [entry for entry in entries if word in entry.words]
    return entries


def _change(status: Status) -> float | None:
    """On the day: after a fixing, that of the fixing."""
    return status.level / status.start_level - 1 if status.level is not None and status.start_level else None


_ORDERS: dict[str, Callable[[SurveyEntry], Any]] = {
    "distance": lambda entry: entry,
    "index": lambda entry: entry.id,
    "change": lambda entry: (-abs(_change(entry.status) or 0), entry),
    "restrikes": lambda entry: (-entry.status.restrikes, entry),
}


def _shard(view: ShardView) -> Json:
    return {
        "shard": view.shard,
        "host": view.host or None,
        "up": view.up,
        "error": view.error,
        "time": _time(view.time),
        "delay_s": view.delay_s,
        "lag": view.lag,
    }


def _index(entry: SurveyEntry) -> Json:
    status = entry.status
    fixing = {"date": status.fixed_date, "level": float(status.fixed_level or 0), "flags": status.fixed_flags}
    return {
        "index": status.index,
        "name": status.name,
        "phase": status.phase,
        "reason": status.reason or None,
        "status": status.status,
        "conditions": entry.conditions,
        "doubts": status.doubts,
        "level": status.level,
        "decimals": status.decimals,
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
        "fixing": fixing | {"rev": status.fixed_rev} if status.fixed_date else None,
    }


def _time(instant: int | None) -> str | None:
    return rfc3339(instant) if instant is not None and instant > 0 else None
