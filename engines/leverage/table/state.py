"""The state of the leverage indices: tables of whole numbers, with a row for each index.

Days are ordinals, and symbols are the numbers of `Instruments`. What is called a code belongs to `Codes`: a price is
counted in `PARTS`, a shown price in millionths, and a level in its last place.
"""

from functools import cache

import numpy as np

from engines.basics.estimates import Cells
from engines.basics.figures import NONE
from engines.basics.table import Ints, Mask, Table, column, flag
from engines.basics.times import NEVER
from engines.method.timetable import NO_DAY

# These two are stored by their places, so a new one goes last.
FLAGS = ("base", "rebased", "beyond_barrier", "no_close", "stale_rate", "suspended", "set")
BASE, REBASED, BEYOND_BARRIER, NO_CLOSE, STALE_RATE, SUSPENDED, SET = (1 << place for place in range(len(FLAGS)))
ENDINGS = ("", "zero", "delisting")
GOES_ON, ZERO, DELISTING = range(len(ENDINGS))


class Standings(Table):
    """A fixing, with what it leaves for the next day."""

    day: Ints = column(NO_DAY)
    level: Ints = column()  # a code
    level_places: Ints = column()
    carry: Ints = column()  # a code
    carry_places: Ints = column()
    symbol: Ints = column()
    close: Ints = column(NONE)  # a code. The fixing that an index starts from may lack it
    split_due: Ints = column(NO_DAY)
    flags: Ints = column()  # a bit for each of `FLAGS`
    ending: Ints = column(GOES_ON)  # why the guideline ends the index here
    is_given: Mask = flag()  # by a `fixing` event
    # How it came about, as its message shows that. A first fixing has none of these.
    reference: Ints = column(NONE)  # a code
    rate: Ints = column(NONE)  # the code of its text
    dividend: Ints = column(NONE)  # a code, if one was added to the price
    restrikes: Ints = column()
    splits: Ints = column(NONE)  # the code of a text with each reverse split's factor, and the level after it

    CODES = ("level", "carry", "close", "reference", "rate", "dividend", "splits")


class Days(Table):
    """The Business Day that an index opened last. It outlasts its fixing, for late news."""

    day: Ints = column(NO_DAY)
    previous_day: Ints = column(NO_DAY)
    carry: Ints = column()  # of that day
    carry_places: Ints = column()
    symbol: Ints = column()
    last_close: Ints = column()  # a code: the close of `symbol` on the previous day
    reference: Ints = column()  # a code: that close after a roll fee or corporate actions
    dividend: Ints = column()  # a code: the net dividend, if it is added to the price
    rate: Ints = column(NONE)  # the code of its text
    rate_day: Ints = column(NO_DAY)
    restrikes: Ints = column()  # how many have begun
    in_window: Mask = flag()  # whether the Observation Period of the last is open
    said: Ints = column()  # how many messages about them have been published
    is_fixed: Mask = flag()
    is_void: Mask = flag()  # the fixing that it started from has been replaced
    is_unwatched: Mask = flag()  # its restrikes have to be found, or found again, from its open
    is_inexact: Mask = flag()  # the ticks that this took were no longer there
    # The live prices as they stood at the Fixing Time, or when they were last read before it. 0 stands for none.
    had_price: Mask = flag()
    last_trade: Ints = column()
    last_trade_at: Ints = column()
    first: Ints = column()
    lowest: Ints = column()
    highest: Ints = column()
    outside_for: Ints = column()  # the longest time for which the last trade was outside the quote,
    outside_trade: Ints = column()  # and the trade and the nearer side when that last began, in billionths
    outside_quote: Ints = column()

    variant: Ints = column(stored=False)  # of its terms; see `Keys`
    opens_at: Ints = column(NEVER, stored=False)
    fixes_at: Ints = column(NEVER, stored=False)
    may_have_actions: Mask = flag(True, stored=False)
    last_restrike: Ints = column(stored=False)  # its number among the `Restrikes`
    financing: Cells = column(stored=False, kind=np.complex128)

    CODES = ("carry", "last_close", "reference", "dividend", "rate")


class Watch(Table):
    """What the watch over an index's ticks keeps from day to day."""

    since: Ints = column(1)  # it starts at its base level on no earlier day, but on its base date
    correct_at: Ints = column(NEVER)  # when it next may publish a correction, if its day has been watched again
    first_missed: Ints = column(NO_DAY)  # the first and last day whose ticks went while it was behind
    last_missed: Ints = column(NO_DAY)

    has_price: Mask = flag(stored=False)  # whether its underlying had a live price when it was last woken


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(sorted(name for place, name in enumerate(FLAGS) if bits >> place & 1))
