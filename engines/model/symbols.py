"""Symbols: their numbers in tick columns, and the spellings that mean one instrument."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from threading import Lock

from engines.basics.errors import InputError

MAX_SYMBOLS = 1_000_000
MONTH_CODES = "FGHJKMNQUVXZ"

_RIC_SUFFIX = re.compile(r"\.(OQ|O|N|K|P|PK|Z)$")
_CODED = re.compile(rf"(.+?)([{MONTH_CODES}])(\d|\d\d|\d{{4}})(?:\^(\d))?", re.ASCII)  # YMH8, YMH2018, YMH8^1
_SPACED = re.compile(r"(\S+) (0[1-9]|1[0-2])-(\d\d)", re.ASCII)  # YM 03-18


class Symbols:
    """Numbers the symbols of ticks, as they are spelled. It only grows, and threads may share it."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._lock = Lock()

    def number(self, name: str) -> int:
        number = self._numbers.get(name)
        if number is not None:
            return number
        with self._lock:
            if name not in self._numbers:
                if len(self.names) >= MAX_SYMBOLS:
                    raise InputError(f"more than {MAX_SYMBOLS:,} different symbols")
                self.names.append(name)
                self._numbers[name] = len(self.names) - 1
            return self._numbers[name]


def contract_name(root: str, year: int, month: int) -> str:
    return f"{root}{MONTH_CODES[month - 1]}{year % 100:02}"


def parse_contract(name: str, year: int) -> tuple[str, int, int] | None:
    """A futures contract's root, year and month. `year` is the event's, and settles a short year."""
    if match := _SPACED.fullmatch(name):
        root, month, digits, decade = match[1], int(match[2]), match[3], None
    elif match := _CODED.fullmatch(name):
        root, month, digits, decade = match[1], MONTH_CODES.index(match[2]) + 1, match[3], match[4]
    else:
        return None
    if len(digits) == 1 and decade is None:
        return root, year + (int(digits) - year) % 10, month  # no contract trades after its year
    short = int(digits[-2:] if len(digits) > 1 else f"{decade}{digits}")
    return root, year + (short - year + 50) % 100 - 50, month


def without_exchange(ric: str) -> str:
    """`SMCI` for `SMCI.OQ`. Share classes, such as `BRK.A`, are left alone."""
    return _RIC_SUFFIX.sub("", ric)


@dataclass(frozen=True)
class Aliases:
    """Gives each underlying of the definitions one name. Other symbols stay as they are spelled."""

    stocks: frozenset[str] = frozenset()
    roots: frozenset[str] = frozenset()

    def canonical(self, name: str, year: int) -> str:
        if name in self.stocks:
            return name
        if (stock := without_exchange(name)) in self.stocks:
            return stock
        if contract := parse_contract(name, year):
            root, contract_year, month = contract
            for candidate in (root, root.removeprefix("1")):  # Reuters marks the electronic session with a 1
                if candidate in self.roots:
                    return contract_name(candidate, contract_year, month)
        return name

    @classmethod
    def of(cls, stocks: Iterable[str | None], roots: Iterable[str | None]) -> "Aliases":
        return cls(frozenset(filter(None, stocks)), frozenset(filter(None, roots)))
