"""Reads format 1, which had a life cycle for each method, and knew most symbols as they were spelled."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import orjson

from engines.basics.numbers import shown_price, trimmed
from engines.basics.stored import JsonObject, dump_integers, load_integers
from engines.basics.times import BEGINNING, NEVER, at, day_of
from engines.catalog.definitions import definitions_in
from engines.method.panel import Panel
from engines.model.symbols import Symbols, identify, is_pair, without_exchange
from engines.model.terms import Definition
from engines.model.ticks import NO_TICKS, dump_ticks

Definitions = Mapping[str, Definition[Any]]


def upgraded(state: JsonObject) -> JsonObject:
    definitions = {definition.id: definition for definition in definitions_in(state)}
    market, time = state["market"], state["time"]
    bond_closes = [method["state"]["closes"] for method in state["methods"] if "progress" in method["state"]]
    for method in state["methods"]:
        own = {index: definitions[index] for index in method["ids"]}
        method["state"] = upgraded_engine(method["state"], own, market, time)
    new = {"market": _market(market, bond_closes), "backlog": _backlog(state["backlog"]), "calendars": []}
    new |= {"ledger": state["ledger"] | {"revised": {}}, "restated_ticks": dump_ticks(NO_TICKS, Symbols())}
    return state | new | {"version": 2, "tick_log": None, "redefined": True, "withheld": []}


def upgraded_engine(old: JsonObject, definitions: Definitions, market: JsonObject, time: int) -> JsonObject:
    if "indices" in old:
        return _leverage(old, definitions, time)
    first = next(iter(definitions.values()))
    return _family(_renamed(old), first, market, time) if "record" in old else _bonds(_renamed(old), first, market)


def _backlog(old: JsonObject) -> JsonObject:
    ts = load_integers(old["ticks"][0])
    columns = [dump_integers(np.diff(ts, prepend=0)), *old["ticks"][1:], dump_integers(0 * ts)]
    return {"events": old["events"], "ticks": {"symbols": old["symbols"], "columns": columns}}


def _market(old: JsonObject, bond_closes: list[JsonObject]) -> JsonObject:
    members = (row["symbol"] for row in old["events"] if row["type"] == "member")
    return old | {
        "closes": _panel([*bond_closes, old["closes"]], 1),
        "evaluations": _panel([old["evaluations"]], 3),
        "currencies": _renamed(old["currencies"]),
        "spellings": {name: spelled for spelled in members if (name := without_exchange(spelled)) != spelled},
        "kept_from": min(old["closes"]["days"], default=date.min.isoformat()),
        "tick_cancels": [],
        "taken_back": [],
        "lost_ticks": [],
        "withdrawals": {"cancels": [], "withdrawn": [], "unmatched": []},
        "events": [row if row["type"] in ("rate", "fixing") else _with_names(row) for row in old["events"]],
        "decisions": [_with_names(row) if row["action"] == "remove" else row for row in old["decisions"]],
    }


def _with_names(row: JsonObject) -> JsonObject:
    return row | {field: without_exchange(row[field]) for field in ("symbol", "into") if field in row}


def _panel(states: list[JsonObject], width: int) -> JsonObject:
    new = Panel(width)
    for state in states:
        (old := Panel(width)).restore(state)
        for symbol, day in old.last_days().items():
            for key in identify(symbol, day.year).keys[: 2 if width == 1 else 1]:
                new.copy(old, symbol, key)
    return new.snapshot()


def _renamed(value: Any) -> Any:
    """Every symbol in a method's state, without its exchange. No other text there can end as a RIC does."""
    if isinstance(value, dict):
        return {without_exchange(key): item if key in _BY_INDEX else _renamed(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_renamed, value))
    return without_exchange(value) if isinstance(value, str) else value


_BY_INDEX = ("published", "roles")


def _decided(definition: Definition[Any], day: str, after: int = BEGINNING) -> JsonObject:
    fixing = definition.hours(date.fromisoformat(day)).fixing
    return {"after": after, "until": fixing, "undated": False, "calculated_at": fixing}


def _state(*, standing: object, lack: str, running: bool) -> str:
    return "ended" if not running else "waiting" if lack else "fixed" if standing else "idle"


def _leverage(old: JsonObject, definitions: Definitions, time: int) -> JsonObject:
    indices, days = {index: _index(saved, definitions[index]) for index, saved in old["indices"].items()}, {}
    if old["books"] is not None:
        books = {
            _book_name(source): {"jump_side" if name == "held" else name: value for name, value in book.items()}
            for source, book in old["books"].items()
        }
        today = day_of(time, definitions[next(iter(indices))].terms.timezone)
        days[today.isoformat()] = {"books": books, "history": None}
    return {"days": days, "indices": indices}


def _book_name(old: str) -> str:
    symbol, kind, *guards = old.rsplit(" ", 3)
    return " ".join((symbol, "mean" if kind == "future" else "mid", *guards, "0"))


def _index(old: JsonObject, definition: Definition[Any]) -> JsonObject:
    fixed, day = old["fixed"], old["day"]
    progress: JsonObject = {"first_day": old["start"], "lack": old["waiting"], "cause": old["waiting"]}
    progress["state"] = _state(standing=fixed, lack=old["waiting"], running=not (fixed and fixed["ended"]))
    new = {
        "before": None,
        "standing": fixed and _fixed(fixed),
        "progress": progress,
        "day": None,
        "since": old["since"],
        "published": None,
        "correct_at": NEVER,
        "missed": None,
    }
    if not fixed:
        return new
    following = definition.next_day(date.fromisoformat(fixed["date"]))
    progress |= {"decided": _decided(definition, fixed["date"]), "final_at": definition.hours(following).open + 1}
    progress["published_at"] = progress["decided"]["until"]
    if fixed["ended"]:
        is_cut_short = fixed["given"] and fixed["ended"] == "decision"
        progress["ended" if is_cut_short else "ending"] = {definition.id: fixed["ended"]}
    if not day:
        return new
    exact = {key: day[key] and _exact(day[key]) for key in ("last_close", "reference", "financing", "last_trade")}
    new["day"] = day | exact | {"is_fixed": day["date"] == fixed["date"]}
    if day["date"] != fixed["date"]:
        progress["state"] = "open"
        return new
    new["before"] = _fixed(day["previous"])
    progress["decided"]["after"] = _decided(definition, day["previous"]["date"])["until"]
    figures = {"reference": shown_price(Fraction(day["reference"])), "rate": trimmed(Decimal(day["rate"]))}
    new["standing"] |= figures | {"restrikes": len(day["restrikes"])}
    return new


def _fixed(old: JsonObject) -> JsonObject:
    ending = None if old["ended"] == "decision" else old["ended"]
    return old | {"day": old["date"], "close": old["close"] and _exact(old["close"]), "ending": ending}


def _exact(fraction: str) -> str:
    return "{:x}/{:x}".format(*Fraction(fraction).as_integer_ratio())


def _family(old: JsonObject, definition: Definition[Any], market: JsonObject, time: int) -> JsonObject:
    record, before, standing = old["record"], old["before"], old["book"]
    currency = definition.terms.currency
    prices = {
        "rows": {symbol: _last_prices(symbol, currency, *row) for symbol, row in old["tape"].items()},
        "history": None,
    }
    memory = {key: record[key] for key in ("doubled", "selections", "roles", "pair_ticks")}
    progress = {key: record[key] for key in ("published_at", "final_at", "revise")}
    progress |= {"lack": record["lacks"], "cause": record["lacks"], "news_at": time + 1, "ending": {}, "ended": {}}
    if standing:
        memory["pair_day"], standing["compositions"] = standing["day"], {}
        progress["decided"] = _decided(definition, standing["day"], before["fixed_at"])
        for index, role in record["roles"].items():
            published = {kind: orjson.loads(text) for kind, text in record["published"].get(index, {}).items()}
            if chosen := published.get("composition"):
                figures = {key: value for key, value in chosen.items() if key == "quality_weight"}
                standing["compositions"][role] = chosen | {"figures": figures}
            if "terminated" in published:
                progress["ending"][index] = published["terminated"]["reason"]
            elif any(d["known"] <= standing["fixed_at"] for d in _decisions(market, index, "terminate")):
                progress["ended"][index] = "decision"
    progress["state"] = _state(standing=standing, lack=record["lacks"], running=True)
    return {"before": before, "standing": standing, "progress": progress, "memory": memory, "prices": prices}


def _last_prices(symbol: str, currency: str, ts: int, price: int, bid: int, ask: int) -> JsonObject:
    spot = {"spot": price, "spot_at": ts, "bid": bid, "ask": ask} if is_pair(symbol, currency) else {}
    return {"trade": price, "trade_at": ts} | spot


def _bonds(old: JsonObject, definition: Definition[Any], market: JsonObject) -> JsonObject:
    before, standing = (part if part["day"] else None for part in (old["before"], old["standing"]))
    saved, terminated = old["progress"], old["standing"]["terminated"]
    progress = {"published_at": saved["published"], "lack": saved["lack"], "cause": saved["cause"]}
    progress |= {"news_at": saved["redo_at"], "revise": saved["redo_at"] < NEVER}
    progress["state"] = _state(standing=standing, lack=saved["lack"], running=not terminated)
    if standing:
        decisions = _decisions(market, definition.id)
        earlier = decisions[: old["before"]["decided"]]
        acted_on = decisions[old["before"]["decided"] : standing["decided"]]
        standing["factors"] = [d["factor"] for d in acted_on if d["action"] == "rescale"]
        decided = _decided(definition, standing["day"], earlier[-1]["known"] if earlier else BEGINNING)
        decided["until"] = decided["calculated_at"] = max([decided["until"], *(d["known"] for d in acted_on)])
        following = definition.next_day(date.fromisoformat(standing["day"]))
        final_at = at(following, definition.on(following).late_until, definition.terms.timezone)
        progress |= {
            "decided": decided,
            "final_at": final_at,
            "ending": {definition.id: "decision"} if terminated else {},
        }
    return {"before": before, "standing": standing, "progress": progress}


def _decisions(market: JsonObject, index: str, action: str | None = None) -> list[JsonObject]:
    return [row for row in market["decisions"] if row.get("index") == index and action in (None, row["action"])]
