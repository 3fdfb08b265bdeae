"""What the page is given: an overview, and for each index a packed detail that is unpacked when it is chosen."""

import base64
import zlib
from typing import Any

import numpy as np
import orjson

from engines.basics.times import DAY
from engines.basics.version import __version__
from engines.leverage.conventions import RestrikeRule
from engines.leverage.terms import LeverageTerms
from engines.method.views import Status
from engines.model.messages import STATUSES
from stream.report.clock import wall_seconds
from stream.report.collector import ReportCollector
from stream.report.curves import Curves
from stream.report.downsample import Points
from stream.report.history import IndexHistory, percent
from stream.report.tables import text

MOST_REJECTS = 1000


def content(collector: ReportCollector) -> dict[str, Any]:
    replay, curves, statuses = collector.replay, collector.curves, collector.statuses
    histories = [history for _, history in sorted(collector.histories.items()) if _has_run(history, statuses, curves)]
    rejects = [run.inputs.rejects for run in replay.runs]
    first = [reject for each in rejects for reject in each.first][:MOST_REJECTS]
    return {
        "version": __version__,
        "paths": [str(path) for path in replay.request.paths],
        "statuses": STATUSES,
        "counts": {
            "levels": int(curves.far.seen.sum() + curves.near.seen.sum()),
            "fixings": sum(history.fixings.total for history in histories),
            "restrikes": sum(history.restrikes.total for history in histories),
            "corrections": sum(history.corrections.total for history in histories),
            "doubts": sum(history.doubts.total for history in histories),
        },
        "indices": [_overview(history, statuses.get(history.definition.id), curves) for history in histories],
        "first": max(histories, key=_interest).definition.id if histories else None,
        "notices": {"total": collector.notice_count, "rows": [{"notice": line} for line in collector.notices]},
        "rejects": {
            "total": sum(each.count for each in rejects),
            "rows": [{"file": reject.path, "line": reject.line, "reason": reject.reason} for reject in first],
        },
    }


def _has_run(history: IndexHistory, statuses: dict[str, Status], curves: Curves) -> bool:
    status = statuses.get(history.definition.id)
    published = history.fixings.total or history.compositions.total or curves.far.seen[history.number]
    return bool(published or (status and status.phase != "idle"))


def _interest(history: IndexHistory) -> tuple[object, ...]:
    change = history.fixed.change if history.fixed else None
    alive = "terminated" not in history.raised
    return history.restrikes.total, alive, history.flags.total, history.compositions.total, abs(change or 0)


def _overview(history: IndexHistory, status: Status | None, curves: Curves) -> dict[str, Any]:
    fixed, phase = history.fixed, {status.phase} & {"waiting", "terminated"} if status else set()
    day, level = (status.fixed_date, status.fixed_level) if status else (None, None)  # as a saved state has them
    if fixed:
        day, level = fixed.date, fixed.level
    return {
        "index": history.definition.id,
        "name": history.definition.terms.name,
        "date": day and text(day),
        "level": None if level is None else text(level),
        "change": percent(fixed.change) if fixed else None,
        "restrikes": history.restrikes.total,
        "flags": sorted(history.raised - {"base"} | phase),
        "corrections": history.corrections.total,
        "doubts": sorted(history.doubted),
        "detail": _packed(_detail(history, curves)),
    }


def _detail(history: IndexHistory, curves: Curves) -> dict[str, Any]:
    number, zone, steps = history.number, history.timezone, history.barriers.steps
    return {
        "timezone": zone,
        "terms": _terms(history),
        "leverage": isinstance(history.definition.terms, LeverageTerms),
        "levels": _curve(curves.levels(number), curves.far.seen[number] + curves.near.seen[number], zone),
        "daily": _curve(curves.fixings.kept(number), curves.fixings.seen[number], zone),
        "wholeNearRestrikes": not curves.near.widths[number],
        "skipsDays": bool(max(curves.far.widths[number], curves.fixings.widths[number]) > DAY // 4),
        "barriers": {
            "total": history.barriers.total,
            "spans": wall_seconds([instant for step in steps for instant in step[:2]], zone),
            "prices": [step[2] for step in steps],
        },
        "fixings": history.fixings.content(),
        "restrikes": history.restrikes.content(),
        "flags": history.flags.content(),
        "corrections": history.corrections.content(),
        "doubts": history.doubts.content(),
        "compositions": history.compositions.content(),
    }


def _terms(history: IndexHistory) -> list[str]:
    """A few words on the index as it stood at its last fixing."""
    terms = history.definition.on(history.fixed.date) if history.fixed else history.definition.terms
    if not isinstance(terms, LeverageTerms):
        return [terms.method]
    side = f"{text(abs(terms.leverage))}× {'long' if terms.leverage > 0 else 'short'} {terms.underlying}"
    if terms.threshold_pct is None:
        return [side, "no restrike"]
    how = f"window {terms.window_s} s" if terms.restrike is RestrikeRule.WORST else "restrike at the barrier"
    return [side, f"threshold {text(terms.threshold_pct)}%", how]


def _curve(points: Points, total: int, timezone: str) -> dict[str, Any]:
    """Times go as steps from one to the next, which repeat and so pack well."""
    steps = np.diff(wall_seconds(points["ts"], timezone).astype(np.int64), prepend=0)
    columns = {name: points[name].copy() for name in ("level", "decimals", "price", "status")}
    return {"total": total, "steps": steps, **columns}


def _packed(detail: dict[str, Any]) -> str:
    return base64.b64encode(zlib.compress(orjson.dumps(detail, option=orjson.OPT_SERIALIZE_NUMPY), 4)).decode()
