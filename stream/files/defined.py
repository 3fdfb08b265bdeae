"""Indices that are defined on the spot, by `--define` or a dict, with defaults from the input."""

import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from itertools import count
from typing import Any

from engines.basics.decimals import STANDARD
from engines.basics.errors import InputError, listed, shown
from engines.basics.numbers import parse_number
from engines.catalog.definitions import from_index_tables
from engines.model.symbols import identify, underlying_of
from engines.model.terms import Definition, Terms

Keys = Mapping[str, Any]

_NEXT_KEY = re.compile(r',\s*(?=\w+\s*=(?:[^"]|"[^"]*")*$)')  # outside quotes
_TEXTS = ("id", "name", "underlying", "rate", "pool", "isin")  # which may look like numbers


def parse_keys(text: str) -> Keys:
    """From `leverage=2,rate=SOFR`. A value is as in TOML, but text needs no quotes."""
    keys = {}
    for pair in _NEXT_KEY.split(text.strip().rstrip(",")):
        key, equals, value = map(str.strip, pair.partition("="))
        if not (equals and value) or key in keys:
            cause = f"{key} is given twice" if key in keys else "should be key=value,key=value, such as leverage=2"
            raise InputError(f"--define is {shown(text)}: {cause}")
        try:
            parsed = tomllib.loads(f"value = {value}", parse_float=Decimal)["value"]
        except (ValueError, ArithmeticError, RecursionError):
            parsed = value
        keys[key] = value if key in _TEXTS and not isinstance(parsed, str) else parsed
    return keys


def complete(indices: Sequence[Keys], symbols: Collection[str]) -> list[Definition[Terms]]:
    """`symbols` are those of the input's ticks and closes."""
    tables, taken = [], {keys.get("id") for keys in indices if isinstance(keys.get("id"), str)}
    for keys in indices:
        table = {"method": "spot-leverage", **keys}
        if "underlying" not in table and table["method"] in ("spot-leverage", "stock-leverage", "futures-leverage"):
            table["underlying"] = _only_symbol(symbols, of_contracts=table["method"] == "futures-leverage")
        if "id" not in table:
            stem = _readable(table)
            table["id"] = next(name for n in count(1) if (name := stem + f"-{n}" * (n > 1)) not in taken)
            taken.add(table["id"])
        tables.append(table)
    return from_index_tables(tables, "the keys given")


def _only_symbol(symbols: Collection[str], *, of_contracts: bool) -> str:
    identities = [identify(symbol, 2000) for symbol in symbols]
    names = {
        underlying_of(each.contract).lstrip() if of_contracts and each.contract else each.name for each in identities
    }
    if len(names) != 1:
        found = f"prices of {listed(sorted(names))}" if names else "no tick and no close"
        raise InputError(f"the input has {found}, so the index needs the key underlying")
    return names.pop()


def _readable(table: Keys) -> str:
    try:
        leverage = parse_number(table.get("leverage"))
    except ValueError:  # it has none, or its own error follows
        return str(table.get("underlying", table["method"]))
    size = leverage.copy_abs().normalize(STANDARD)
    return f"{table.get('underlying')}-{size:f}x-{'short' if leverage < 0 else 'long'}"
