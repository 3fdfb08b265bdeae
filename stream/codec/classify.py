"""Sorts scanned rows into ticks, closes, evaluations and the rest, as `engines.model.rows.parse_row` would."""

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import fused, kernel
from engines.basics.times import EARLIEST, LATEST
from engines.model.events import MISSING
from stream.base.arrays import Integers
from stream.base.intrinsics import Pointer, pointer
from stream.codec.scan import (
    ARRIVED,
    ASK,
    BID,
    CLOSE,
    CURRENCY,
    DATE,
    GIVEN,
    LINE,
    ODD,
    PRICE,
    SHARED_DAY,
    SYMBOL,
    TELLING,
    TO_DAY,
    TO_ZONE,
    TS,
    TS_DAY,
    TYPE,
    WIDTH,
    YTW,
)

IS_TRADE, IS_QUOTE, IS_CLOSE, IS_EVALUATION, IS_SKIPPED, IS_ODD = range(6)

# Each word has a meaning of two numbers. The first is UNKNOWN if Python must read the rows that have the word.
#   TS_DAY   its midnight in UTC; and the local offset on that day, or UNKNOWN. So too ARRIVED_DAY
#   TS_ZONE  its offset; or 0 and 1 for local time
#   TYPE     the kind of row; and the bits of the cells that do not count in such a row
#   DATE     its ordinal
UNKNOWN = MISSING

_SIDES = 1 << BID | 1 << ASK


@kernel
def classify(cells: Integers, meanings: Integers) -> tuple[NDArray[np.int8], Integers, NDArray[np.bool_], bool]:
    """Each row's kind, the ticks, the words that they use, and whether one is late.

    The ticks are rows for ts, symbol word, price, bid, ask, line and, if one is late, when each became known.
    """
    kinds, ticks = np.empty(len(cells), np.int8), np.empty((7, len(cells)), np.int64)
    used, meaning, count = np.zeros(len(meanings), np.bool_), pointer(meanings, 0), 0
    has_late = False
    for number in range(len(cells)):
        row = pointer(cells, number * WIDTH)
        kind, given = _kind(row, meaning)
        if kind <= IS_QUOTE:
            ts = _instant(row, TS, given, meaning)
            arrived = _instant(row, ARRIVED, given, meaning) if given & 1 << ARRIVED else ts
            if EARLIEST <= ts < LATEST and EARLIEST <= arrived < LATEST:
                if arrived > ts and not has_late:  # input that is on time never touches this row's memory
                    has_late = True
                    for earlier in range(count):
                        ticks[6, earlier] = ticks[0, earlier]
                if has_late:
                    ticks[6, count] = max(ts, arrived)
                ticks[0, count], ticks[1, count], ticks[5, count] = ts, row[SYMBOL], row[LINE]
                for cell in range(PRICE, ASK + 1):
                    ticks[2 + cell - PRICE, count] = row[cell] * (given >> cell & 1)
                used[row[SYMBOL]] = True
                count += 1
            else:
                kind = IS_ODD
        kinds[number] = kind
    return kinds, ticks[:, :count], used, has_late


@fused
def _kind(row: Pointer, meaning: Pointer) -> tuple[int, int]:
    given, unwanted = row[GIVEN], 0
    if given & 1 << ODD:
        return IS_ODD, given
    if given & 1 << TYPE:
        kind, unwanted = meaning[2 * row[TYPE]], meaning[2 * row[TYPE] + 1]
        given &= ~unwanted
    elif given & 1 << TELLING:
        kind = IS_ODD
    elif given & (1 << YTW | 1 << CLOSE):
        kind = IS_EVALUATION if given & 1 << YTW else IS_CLOSE
    else:
        kind = IS_QUOTE if given & 1 << TS else IS_ODD if given & 1 << PRICE else IS_EVALUATION
    only_size_changed = kind == IS_QUOTE and unwanted != 0 and given & _SIDES == 0
    if kind == IS_SKIPPED or only_size_changed:
        return IS_SKIPPED, given
    if kind == UNKNOWN or not given & 1 << SYMBOL or meaning[2 * row[SYMBOL]] == UNKNOWN:
        return IS_ODD, given
    if kind <= IS_QUOTE:
        plain = row[PRICE] > 0 if given & 1 << PRICE else kind == IS_QUOTE and given & _SIDES != 0
    else:
        plain = given & (1 << DATE | 1 << TS) == 1 << DATE and meaning[2 * row[DATE]] != UNKNOWN
        plain &= given & (1 << CLOSE if kind == IS_CLOSE else _SIDES | 1 << YTW) != 0
        plain &= not given & 1 << CURRENCY or meaning[2 * row[CURRENCY]] != UNKNOWN
    return (kind if plain else IS_ODD), given


@fused
def _instant(row: Pointer, cell: int, given: int, meaning: Pointer) -> int:
    parts = given >> cell & (1 | 1 << TO_DAY | 1 << TO_ZONE)
    if parts == 1 | 1 << TO_DAY | 1 << TO_ZONE:
        day = 2 * row[cell + TO_DAY]
    elif parts == 1 | 1 << TO_ZONE and given & SHARED_DAY:
        day = 2 * row[TS_DAY]
    else:
        return row[cell] if parts == 1 else -1
    midnight, zone = meaning[day], 2 * row[cell + TO_ZONE]
    offset = meaning[day + 1] if meaning[zone + 1] else meaning[zone]
    return -1 if UNKNOWN in (midnight, offset) else midnight + row[cell] - offset
