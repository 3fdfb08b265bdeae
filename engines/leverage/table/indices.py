"""The table of indices that one engine calculates, with all that its rows refer to."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from engines.basics.figures import Codes
from engines.basics.stored import JsonObject, load_column
from engines.basics.table import Rows, Table
from engines.leverage.table.rates import Rates
from engines.leverage.table.restrikes import Events, Restrikes, Saved
from engines.leverage.table.state import Days, Standings, Watch
from engines.leverage.table.underlyings import Underlyings
from engines.leverage.terms import LeverageTerms
from engines.method.keys import Keys
from engines.method.protocol import Context
from engines.model.terms import Definition


class Indices:
    """Rows follow the order of the ids."""

    def __init__(self, definitions: Sequence[Definition[LeverageTerms]], context: Context) -> None:
        self.definitions, self.context, size = definitions, context, len(definitions)
        self.all, self.ids = np.arange(size), [definition.terms.id for definition in definitions]
        self.numbers = np.array([context.numbers[index] for index in self.ids])  # in the calculator's output
        self.timezone = definitions[0].terms.timezone
        self.keys, self.codes = Keys(definitions), Codes()
        self.timetable = self.keys.timetable(attrgetter("open", "fixing", "last"))
        self.underlyings = Underlyings(self.keys, self.codes, context)
        self.rates = Rates(self.keys, self.codes, context.market)
        self.instruments = self.underlyings.instruments
        self.before, self.standing = Standings(size), Standings(size)  # what the last day started from, and its fixing
        self.days, self.watch = Days(size), Watch(size)
        self.restrikes = Restrikes(self.days, self.keys, self.codes)
        self._codes_in_use = 0

    def derive_days(self, rows: Rows) -> None:
        """Fill in the columns that follow from the date of each row's day."""
        days = self.days
        days.variant[rows] = self.keys.on(rows, dates := days.day[rows])
        days.opens_at[rows], days.fixes_at[rows], _ = self.timetable.hours(rows, dates)

    def forget_codes(self, *, if_grown: bool) -> None:
        """Drop the exact values that no column refers to any more."""
        if len(self.codes) > (2 * self._codes_in_use + 1000 + len(self.all) // 8 if if_grown else 0):
            tables = self.before, self.standing, self.days, self.restrikes.events
            self.codes.keep_only(getattr(table, name) for table in tables for name in table.CODES)
            self._codes_in_use = len(self.codes)

    def dump(self) -> JsonObject:
        self.forget_codes(if_grown=False)
        shared = {"ids": self.ids, "symbols": self.instruments.symbols, "codes": self.codes.dump()}
        restrikes = self.restrikes.save(self.all).events.dump()
        return shared | {name: table.dump() for name, table in self._tables().items()} | {"restrikes": restrikes}

    def load(self, dumped: JsonObject, rows: Rows, theirs: Rows) -> None:
        """Fill some rows from those of a dump."""
        self.codes.load(dumped["codes"])
        for name, table in self._tables().items():
            table.load(dumped[name], rows, theirs)
        symbols = self.instruments.numbers(dumped["symbols"])
        for own in (self.before.symbol, self.standing.symbol, self.days.symbol):
            own[rows] = symbols[own[rows]]
        counts, all_counts = self.days.restrikes[rows], load_column(dumped["days"]["restrikes"])
        shifts = (all_counts.cumsum()[theirs] - counts.cumsum()).repeat(counts)
        (events := Events(len(shifts))).load(dumped["restrikes"], own := np.arange(len(shifts)), own + shifts)
        in_window = self.days.in_window[rows]
        self.days.restrikes[rows] = 0  # until they are linked
        self.restrikes.replace(rows, Saved(events, counts, in_window))
        if len(opened := rows[self.days.day[rows] > 0]):
            self.derive_days(opened)
            self.restrikes.recalculate(opened)

    def _tables(self) -> dict[str, Table]:
        return {"before": self.before, "standing": self.standing, "days": self.days, "watch": self.watch}
