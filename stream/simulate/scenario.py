"""A simulated market, ready to be written to a folder."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import polars as pl

from engines.model.symbols import Symbols
from engines.model.ticks import Ticks


class TradingDay(NamedTuple):
    date: date
    open: int
    close: int  # of the ticks, if there are any
    fixing: int


@dataclass
class Scenario:
    tables: dict[str, pl.DataFrame]  # dated rows, by the stem of their file
    ticks: Iterable[Ticks] = ()  # in the order of their arrival, and used up before `tables` is read
    symbols: Symbols = field(default_factory=Symbols)
    definitions: str = ""  # TOML, where the built-in indices do not serve
    days: Sequence[TradingDay] = ()  # those that were asked for, without the history before them
    false_action: str | None = None  # a type that its instruments can have, for `made_late` to report in error
