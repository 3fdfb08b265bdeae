"""Reads format 3, which spelled its state as JSON values where format 4 has columns of whole numbers."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import orjson

from engines.basics.figures import NONE, Codes
from engines.basics.stored import JsonObject, dump_column
from engines.basics.times import BEGINNING, NEVER

# How format 4 numbers things.
_STATES = ("idle", "open", "fixed", "revising", "waiting", "behind", "ended")
_DOUBTS = ("jump", "close_off_market", "stale_trade", "second_action", "lost_ticks", "late_data")
_FLAGS = ("base", "rebased", "beyond_barrier", "no_close", "stale_rate", "suspended")
_ENDINGS = (None, "zero", "delisting")
_PARTS, _MILLION = 6 * 10**9, 10**6
_NO_DECISIONS = {"after": BEGINNING, "until": BEGINNING, "undated": False, "calculated_at": BEGINNING}
_SEEN = ("first", "lowest", "highest", "outside_for", "outside_trade", "outside_quote")


def upgraded(state: JsonObject) -> JsonObject:
    tables = orjson.loads(state["definitions"])
    own_keys = {key: [table.get(key) for table in tables] for key in ("id", "name", "isin", "underlying")}
    definitions = orjson.dumps({"shapes": tables, "shape": list(range(len(tables))), **own_keys}).decode()
    methods = [method | {"state": upgraded_engine(method["state"])} for method in state["methods"]]
    return state | {"version": 4, "definitions": [definitions], "ledger": _ledger(state["ledger"]), "methods": methods}


def upgraded_engine(old: JsonObject) -> JsonObject:
    if "tables" not in old:
        return old | {"progress": _progress([old["progress"]])}
    days = {day: own | {"books": _books(own["books"])} for day, own in old["days"].items()}
    return {"days": days, "tables": [_Leverage().table(table) for table in old["tables"]]}


def _ledger(old: JsonObject) -> JsonObject:
    numbers, revised = {index: number for number, index in enumerate(old["indices"])}, dict[int, dict[int, int]]()
    for index, days in old["revised"].items():
        for day, rev in days.items():
            revised.setdefault(_ordinal(day), {})[numbers[index]] = rev
    counters = [_column(each[place] for each in old["indices"].values()) for place in range(4)]
    part = {
        "ids": list(numbers),
        "counters": [*counters, _column(0 for _ in numbers)],
        "revised": [[day, _column(revs), _column(revs.values())] for day, revs in revised.items()],
    }
    return {"count": old["count"], "kept_from": 0, "parts": [part]}


def _progress(rows: list[JsonObject]) -> JsonObject:
    def cells(old: JsonObject) -> dict[str, int]:
        decided = old.get("decided") or _NO_DECISIONS
        return {
            "state": _STATES.index(old["state"]),
            "first_day": _ordinal(old.get("first_day")),
            **{f"decided_{name}": decided[name] for name in ("after", "until", "undated")},
            "calculated_at": decided["calculated_at"],
            **{name: old.get(name, BEGINNING) for name in ("published_at", "final_at")},
            "news_at": old.get("news_at", NEVER),
            **{name: old.get(name, False) for name in ("revise", "has_close")},
            "doubts": _bits(old.get("doubts", ()), _DOUBTS),
        }

    names = ("lack", "cause", "alerted", "ending", "ended", "ended_at")
    notes = {name: [[row, old[name]] for row, old in enumerate(rows) if old.get(name)] for name in names}
    return {"columns": _columns(list(map(cells, rows))), **notes}


def _books(old: JsonObject) -> list[JsonObject]:
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, book in old.items():
        alike.setdefault(tuple(book), []).append(name)
    return [{"names": names, "columns": _columns([old[name] for name in names])} for names in alike.values()]


class _Leverage:
    def __init__(self) -> None:
        self._codes, self._symbols = Codes(), {"": 0}

    def table(self, old: JsonObject) -> JsonObject:
        indices = _objects({name: column for name, column in old.items() if name != "ids"})
        watch = [
            {"since": _ordinal(index["since"]), "correct_at": index["correct_at"]}
            | dict(zip(("first_missed", "last_missed"), map(_ordinal, index["missed"] or (None, None)), strict=True))
            for index in indices
        ]
        restrikes = (each for index in indices if index["day"] for each in index["day"]["restrikes"])
        tables = {
            "before": _columns([self._standing(index["before"]) for index in indices]),
            "standing": _columns([self._standing(index["standing"]) for index in indices]),
            "days": _columns(list(map(self._day, indices))),
            "restrikes": _columns(list(map(self._restrike, restrikes))),
            "watch": _columns(watch),
            "progress": _progress([index["progress"] for index in indices]),
            "held": [[row, index["published"]] for row, index in enumerate(indices) if index["published"]],
        }
        return tables | {"ids": old["ids"], "symbols": list(self._symbols), "codes": self._codes.dump()}

    def _standing(self, old: JsonObject | None) -> dict[str, int]:
        old = old or {"day": None, "level": "0", "carry": "0", "symbol": "", "close": None}
        splits = ",".join(f"{factor} {level}" for factor, level in old.get("splits", ()))
        shown = {name: old.get(name) and Decimal(old[name]) for name in ("reference", "dividend")}
        return {
            "day": _ordinal(old["day"]),
            **self._level("level", old["level"]),
            **self._level("carry", old["carry"]),
            "symbol": self._symbol(old["symbol"]),
            "close": self._price(old["close"], NONE),
            "split_due": _ordinal(old.get("split_due")),
            "flags": _bits(old.get("flags", ()), _FLAGS),
            "ending": _ENDINGS.index(old.get("ending")),
            "is_given": old.get("given", False),
            **{name: self._codes.of_number(price, _MILLION) for name, price in shown.items()},
            "rate": self._text(old.get("rate")),
            "restrikes": old.get("restrikes", 0),
            "splits": self._text(splits or None),
        }

    def _day(self, index: JsonObject) -> dict[str, int]:
        old = index["day"] or {"date": None, "symbol": "", "rate": None, "rate_date": None, "restrikes": []}
        previous = index["day"] and index["before" if old["is_fixed"] else "standing"]
        count, seen = len(old["restrikes"]), old.get("seen", {})
        in_window = count > 0 and old["restrikes"][-1]["observing"]
        return {
            "day": _ordinal(old["date"]),
            "previous_day": _ordinal(previous and previous["day"]),
            **self._level("carry", previous["carry"] if previous else "0"),
            "symbol": self._symbol(old["symbol"]),
            **{name: self._price(old.get(name), 0) for name in ("last_close", "reference", "dividend", "last_trade")},
            "rate": self._text(old["rate"]),
            "rate_day": _ordinal(old["rate_date"]),
            "restrikes": count,
            "in_window": in_window,
            "said": 2 * count - in_window if index["published"] is None else 0,  # format 1 had said all as it stood
            **{name: old.get(name, False) for name in ("is_fixed", "is_unwatched", "is_inexact", "had_price")},
            "last_trade_at": old.get("last_trade_ts") or 0,
            **{name: seen.get(name, 0) for name in _SEEN},
        }

    def _restrike(self, old: JsonObject) -> dict[str, int]:
        extreme = {"extreme": self._codes.of_number(Fraction(old["extreme"], _PARTS), _PARTS)}
        return {name: old[name] for name in ("ts", "price", "until")} | extreme | {"extreme_at": old["extreme_ts"]}

    def _level(self, name: str, text: str) -> dict[str, int]:
        places = max(0, -int(Decimal(text).as_tuple().exponent))
        return {name: self._codes.of_number(Decimal(text), 10**places), f"{name}_places": places}

    def _price(self, text: str | None, otherwise: int) -> int:
        """An exact price was spelled as a fraction in hexadecimal."""
        return self._codes.of_number(Fraction(*(int(n, 16) for n in text.split("/"))), _PARTS) if text else otherwise

    def _symbol(self, symbol: str) -> int:
        return self._symbols.setdefault(symbol, len(self._symbols))

    def _text(self, value: object) -> int:
        return NONE if value is None else self._codes.of_text(str(value))


def _objects(columns: JsonObject) -> list[Any]:
    """Return the objects whose fields are listed, with None in the places that are `absent`."""
    fields = {
        name: _objects(own) if isinstance(own, dict) else own for name, own in columns.items() if name != "absent"
    }
    present = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    absent, rest = set(columns["absent"]), iter(present)
    return [None if place in absent else next(rest) for place in range(len(present) + len(absent))]


def _columns(rows: list[dict[str, int]]) -> JsonObject:
    return {name: _column(row[name] for row in rows) for name in (rows[0] if rows else ())}


def _column(cells: Iterable[int]) -> list[Any]:
    return dump_column(np.array(list(cells), np.int64))


def _bits(names: Iterable[str], all_names: tuple[str, ...]) -> int:
    return sum(1 << all_names.index(name) for name in names)


def _ordinal(day: str | None) -> int:
    return date.fromisoformat(day).toordinal() if day else 0
