"""Symbols: their numbers in tick columns, and their identity."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

from engines.basics.errors import InputError

MAX_SYMBOLS = 1_000_000
MONTH_CODES = "FGHJKMNQUVXZ"

_EXCHANGES = frozenset(("OQ", "O", "N", "K", "P", "PK", "Z"))  # as a RIC ends
_BEFORE_YEAR = frozenset(f"{MONTH_CODES}^-")  # what a contract has before its last digits
_SESSION_PREFIX = re.compile(r"^1(?=[A-Za-z])")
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
    name, _, suffix = ric.rpartition(".")
    return name if name and suffix in _EXCHANGES else ric


def plain_root(root: str) -> str:
    """`YM` for `1YM`: Reuters marks the electronic session with a 1."""
    return _SESSION_PREFIX.sub("", root)


class Identity(NamedTuple):
    """What a spelling means. It follows from the spelling and the year alone, never from the indices.

    Spelling cannot tell a contract from a stock such as `HEN3`, or from a bond's CUSIP. So both readings are kept:
    a futures index goes by `contract`, and every other index by `name`.
    """

    name: str
    contract: str | None  # it begins with a space, as no name can

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.name, self.contract) if self.contract else (self.name,)


def identify(spelled: str, year: int) -> Identity:
    """The one place where a symbol gets its identity. `year` is the event's."""
    keys = keys_of(spelled, year)
    return Identity(keys[0], keys[1] if len(keys) > 1 else None)


def keys_of(spelled: str, year: int) -> tuple[str, ...]:
    """Return the keys of a symbol's `Identity`, which is quicker than making one."""
    stem = spelled.rstrip("0123456789")
    # Only what looks like a contract is looked up, so that a whole market of stocks does not flood the cache.
    if stem[-1:] in _BEFORE_YEAR and 0 < len(spelled) - len(stem) <= 4 and (contract := _contract_key(spelled, year)):
        return without_exchange(spelled), contract
    return (without_exchange(spelled),)


@lru_cache(maxsize=1 << 16)
def _contract_key(spelled: str, year: int) -> str | None:
    contract = parse_contract(spelled, year)
    return contract and " " + contract_name(plain_root(contract[0]), *contract[1:])


def is_contract(key: str) -> bool:
    return key.startswith(" ")


def underlying_of(key: str) -> str:
    """What an index follows if it holds one of an `Identity`'s keys: the name, or the contract's root."""
    return key[:-3] if is_contract(key) else key


def is_pair(name: str, currency: str) -> bool:
    """Whether a name has the form of a currency's pair with another, as `EURUSD` has."""
    return len(name) == 6 and name.isalpha() and currency in (name[:3], name[3:])


@dataclass(frozen=True)
class Aliases:
    """The stocks and the roots of futures that some indices follow. It serves to sort input, not to price it."""

    stocks: frozenset[str] = frozenset()
    roots: frozenset[str] = frozenset()

    def canonical(self, spelled: str, year: int) -> str:
        """One name for all spellings: that of the contract if it is one of theirs."""
        name, contract = identify(spelled, year)
        is_theirs = contract and name not in self.stocks and underlying_of(contract).lstrip() in self.roots
        return contract.lstrip() if contract and is_theirs else name

    @classmethod
    def of(cls, stocks: Iterable[str | None], roots: Iterable[str | None]) -> "Aliases":
        return cls(frozenset(filter(None, stocks)), frozenset(map(plain_root, filter(None, roots))))
