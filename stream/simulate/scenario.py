"""A simulated market, ready to be written to a folder."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from engines.model.symbols import Symbols
from engines.model.ticks import Ticks


@dataclass
class Scenario:
    tables: dict[str, pl.DataFrame]  # dated rows, by the stem of their file
    ticks: Iterable[Ticks] = ()  # in time order, and used up before `tables` is read
    symbols: Symbols = field(default_factory=Symbols)
    definitions: str = ""  # TOML, where the built-in indices do not serve
