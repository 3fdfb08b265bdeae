"""One state from those of several calculators, which have had the same input and stand at the same time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from engines.basics import stored
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, parse_instant
from engines.calculator.calculator import Calculator
from engines.method.panel import Panel
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks, dump_ticks, load_ticks


class Part(NamedTuple):
    snapshot: bytes
    ticks_needed_after: int

    @classmethod
    def of(cls, calculator: Calculator) -> "Part":
        return cls(calculator.snapshot(), calculator.ticks_needed_after)


def merged(parts: Sequence[Part]) -> bytes:
    """No index may be in two of them."""
    pairs = [(stored.unpack(part.snapshot), part.ticks_needed_after) for part in parts]
    pairs = [pair for pair in pairs if pair[0]["methods"]] or pairs  # a shard with no index misses restatements
    states = [state for state, _ in pairs]
    assert len({state["time"] for state in states}) == 1
    lists = {key: _chained(states, key) for key in ("calendars", "definitions", "methods", "revisions", "withheld")}
    ledgers = [state["ledger"] for state in states]
    return stored.pack(
        states[0]
        | lists
        | {
            "redefined": any(state["redefined"] for state in states),
            "restatements": _united(states, "restatements"),
            "restated_ticks": _ticks(state["restated_ticks"] for state in states),
            "ledger": {
                "count": 0,
                "kept_from": max(each["kept_from"] for each in ledgers),
                "parts": _chained(ledgers, "parts"),
            },
            "tick_log": _tick_log(pairs),
            "market": _market(states),
            "backlog": {
                "events": states[0]["backlog"]["events"],
                "ticks": _ticks(state["backlog"]["ticks"] for state in states),
            },
        }
    )


def _market(states: Sequence[JsonObject]) -> JsonObject:
    """Each has forgotten what its own indices do not need, and may have learned an event at a time of its own."""
    markets = [state["market"] for state in states]
    decisions = {row["id"]: row for market in markets for row in market["decisions"]}
    for state in states:
        own = {index for method in state["methods"] for index in method["ids"]}
        decisions |= {row["id"]: row for row in state["market"]["decisions"] if row.get("index") in own}
    withdrawals = [market["withdrawals"] for market in markets]
    return {
        "closes": _panel([market["closes"] for market in markets], 1),
        "evaluations": _panel([market["evaluations"] for market in markets], 3),
        "kept_from": min(market["kept_from"] for market in markets),
        "lost_ticks": sorted(_chained(markets, "lost_ticks"), key=lambda pair: _known_at(pair[1])),
        "withdrawals": {key: _distinct(_chained(withdrawals, key)) for key in withdrawals[0]},
        "decisions": list(decisions.values()),
        **{key: _united(markets, key) for key in ("currencies", "spellings")},
        **{key: _distinct(_chained(markets, key)) for key in ("tick_cancels", "suspended", "taken_back", "events")},
    }


def _panel(states: Sequence[JsonObject], width: int) -> JsonObject:
    whole = Panel(width)
    for state in states:
        (part := Panel(width)).restore(state)
        for symbol in part.last_days():
            whole.copy(part, symbol, symbol)
    return whole.snapshot()


def _tick_log(pairs: Sequence[tuple[JsonObject, int]]) -> JsonObject | None:
    if not all(logs := [state["tick_log"] for state, _ in pairs]):
        return None
    # Ticks that a calculator has dropped are a loss only if it still needed them.
    lost = (
        log["complete_after"] for log, (_, needed) in zip(logs, pairs, strict=True) if log["complete_after"] > needed
    )
    reach = {"complete_after": max(lost, default=BEGINNING), "latest": max(log["latest"] for log in logs)}
    return dict(logs[0]) | reach | {"ticks": _ticks(log["ticks"] for log in logs)}


def _ticks(dumps: Iterable[JsonObject]) -> JsonObject:
    """Each symbol's from the one that has the most of them."""
    symbols = Symbols()
    parts = [load_ticks(dump, symbols) for dump in dumps]
    fullest = np.argmax([np.bincount(part.symbol, minlength=len(symbols.names) + 1) for part in parts], axis=0)
    own = [part.rows(fullest[part.symbol] == number) for number, part in enumerate(parts)]
    return dump_ticks(Ticks.joined(own).in_order(), symbols)


def _chained(states: Iterable[JsonObject], key: str) -> list[Any]:
    return [item for state in states for item in state[key]]


def _united(states: Iterable[JsonObject], key: str) -> JsonObject:
    return {name: value for state in states for name, value in state[key].items()}


def _distinct(items: Iterable[Any]) -> list[Any]:
    """Rows, or lists that end with one, apart from when they became known."""

    def gist(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: value for key, value in item.items() if key != "ts"}
        return list(map(gist, item)) if isinstance(item, list) else item

    first: dict[bytes, Any] = {}
    for item in items:
        first.setdefault(orjson.dumps(gist(item)), item)
    return list(first.values())


def _known_at(row: JsonObject) -> int:
    return parse_instant(row["ts"]) if "ts" in row else BEGINNING
