"""What the page is given: an overview, and for each index a packed detail that is unpacked when it is chosen."""

import base64
import zlib
from typing import Any

import numpy as np
import orjson

from engines.basics.times import DAY
from engines.basics.version import __version__
from engines.leverage.terms import LeverageTerms
from engines.method.views import Status
from engines.model.messages import STATUSES
from stream.report.clock import wall_seconds
from stream.report.collector import Collector
from stream.report.curves import Curves
from stream.report.record import Record, percent
from stream.report.sieve import Points
from stream.report.tables import text

MOST_REJECTS = 1000


def content(collector: Collector) -> dict[str, Any]:
    replay, curves, statuses = collector.replay, collector.curves, collector.statuses
    records = [record for _, record in sorted(collector.records.items()) if _has_run(record, statuses, curves)]
    rejects = [run.inputs.rejects for run in replay.runs]
    first = [reject for each in rejects for reject in each.first][:MOST_REJECTS]
    return {
        "version": __version__,
        "paths": [str(path) for path in replay.request.paths],
        "statuses": STATUSES,
        "counts": {
            "levels": int(curves.far.seen.sum() + curves.near.seen.sum()),
            "fixings": sum(record.fixings.total for record in records),
            "restrikes": sum(record.restrikes.total for record in records),
        },
        "indices": [_overview(record, statuses.get(record.definition.id), curves) for record in records],
        "first": max(records, key=_interest).definition.id if records else None,
        "notices": {"total": collector.notice_count, "rows": [{"notice": line} for line in collector.notices]},
        "rejects": {
            "total": sum(each.count for each in rejects),
            "rows": [{"file": reject.path, "line": reject.line, "reason": reject.reason} for reject in first],
        },
    }


def _has_run(record: Record, statuses: dict[str, Status], curves: Curves) -> bool:
    status = statuses.get(record.definition.id)
    published = record.fixings.total or record.compositions.total or curves.far.seen[record.number]
    return bool(published or (status and status.phase != "idle"))


def _interest(record: Record) -> tuple[object, ...]:
    change = record.fixed.change if record.fixed else None
    alive = "terminated" not in record.raised
    return record.restrikes.total, alive, record.flags.total, record.compositions.total, abs(change or 0)


def _overview(record: Record, status: Status | None, curves: Curves) -> dict[str, Any]:
    fixed, waiting = record.fixed, ["waiting"] if status and status.phase == "waiting" else []
    day, level = (status.fixed_date, status.fixed_level) if status else (None, None)  # as a saved state has them
    if fixed:
        day, level = fixed.date, fixed.level
    return {
        "index": record.definition.id,
        "name": record.definition.terms.name,
        "date": day and text(day),
        "level": None if level is None else text(level),
        "change": percent(fixed.change) if fixed else None,
        "restrikes": record.restrikes.total,
        "flags": [*sorted(record.raised - {"base"}), *waiting],
        "detail": _packed(_detail(record, curves)),
    }


def _detail(record: Record, curves: Curves) -> dict[str, Any]:
    number, zone, steps = record.number, record.timezone, record.barriers.steps
    return {
        "timezone": zone,
        "terms": _terms(record),
        "leverage": isinstance(record.definition.terms, LeverageTerms),
        "levels": _curve(curves.levels(number), curves.far.seen[number] + curves.near.seen[number], zone),
        "daily": _curve(curves.fixings.kept(number), curves.fixings.seen[number], zone),
        "wholeNearRestrikes": not curves.near.widths[number],
        "skipsDays": bool(max(curves.far.widths[number], curves.fixings.widths[number]) > DAY // 4),
        "barriers": {
            "total": record.barriers.total,
            "spans": wall_seconds([instant for step in steps for instant in step[:2]], zone),
            "prices": [step[2] for step in steps],
        },
        "fixings": record.fixings.content(),
        "restrikes": record.restrikes.content(),
        "flags": record.flags.content(),
        "compositions": record.compositions.content(),
    }


def _terms(record: Record) -> list[str]:
    """A few words on the index as it stood at its last fixing."""
    terms = record.definition.on(record.fixed.date) if record.fixed else record.definition.terms
    if not isinstance(terms, LeverageTerms):
        return [terms.method]
    side = f"{text(abs(terms.leverage))}× {'long' if terms.leverage > 0 else 'short'} {terms.underlying}"
    return [side, f"threshold {text(terms.threshold_pct)}%", f"window {terms.window_s} s"]


def _curve(points: Points, total: int, timezone: str) -> dict[str, Any]:
    """Times go as steps from one to the next, which repeat and so pack well."""
    steps = np.diff(wall_seconds(points["ts"], timezone).astype(np.int64), prepend=0)
    columns = {name: points[name].copy() for name in ("level", "decimals", "price", "status")}
    return {"total": total, "steps": steps, **columns}


def _packed(detail: dict[str, Any]) -> str:
    return base64.b64encode(zlib.compress(orjson.dumps(detail, option=orjson.OPT_SERIALIZE_NUMPY), 4)).decode()
