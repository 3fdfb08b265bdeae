"""The compiled scanners: lines of JSON or CSV to a row of cells each.

They know the plain spelling of a number and of a time of day, and nothing else. Any other text that matters (a
symbol, a type, a date, an offset) is a *word*: they number the different words, and Python says once what each
means. A row with anything unusual is marked ODD and read again by Python, so a scanner never rejects.
"""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import fused, kernel
from engines.basics.times import DAY, LATEST, SECOND
from stream.base.arrays import Bytes, Integers
from stream.base.intrinsics import LOW_BYTES, Pointer, load, low_zeros, marks, ones, pointer

# The cells of a row. GIVEN has bit `1 << cell` for each that is filled. TS_DAY to CURRENCY hold the number of a word.
GIVEN, START, LINE, TS, ARRIVED, PRICE, BID, ASK, CLOSE, YTW = range(10)
TS_DAY, ARRIVED_DAY, TS_ZONE, ARRIVED_ZONE, DATE, SYMBOL, TYPE, CURRENCY = range(10, WIDTH := 18)
TO_DAY, TO_ZONE = TS_DAY - TS, TS_ZONE - TS  # from the cell of either time to those of its words
# A column's role is its cell, or one of these.
MILLIS, TELLING, ODD, IGNORED = range(WIDTH, WIDTH + 4)  # TELLING: any value shows a type that only Python reads
SHARED_DAY = 1 << IGNORED + 1  # in GIVEN: TS_DAY is from a column of days, so it is that of ARRIVED too
ROLES = {
    **{"ts": TS, "symbol": SYMBOL, "price": PRICE, "bid": BID, "ask": ASK, "type": TYPE, "date": DATE},
    **{"close": CLOSE, "ytw_pct": YTW, "currency": CURRENCY},
    **dict.fromkeys(("level", "rate", "pool", "coupon_pct"), TELLING),
    "arrived": ARRIVED,
}
WORD_ROLE, WORD_START, WORD_LENGTH, _HEAD, _TAIL = range(5)  # the columns of the words
PADDING = b"\n" * 48  # after the text, whose last line is ended too
LONGEST_QUOTED = 4096  # a quoted CSV cell may span lines up to this many bytes

# As numpy integers, or numba would compile a function anew for each constant that it is called with.
_TAB, _LF, _CR, _SPACE, _QUOTE, _COMMA, _MINUS = cast(list[int], np.array(list(b'\t\n\r ",-')))
_POINT, _ZERO, _COLON, _BACKSLASH, _OPEN, _SHUT = cast(list[int], np.array(list(b".0:\\{}")))
_ODD = 1 << ODD
_POWERS: Pointer = 10 ** np.arange(19, dtype=np.int64)
_ONES, _ZEROS, _HIGHS = (np.uint64(0x0101010101010101 * int(byte)) for byte in (1, _ZERO, 0x80))
_u = np.uint64


def packed(*texts: str) -> NDArray[np.uint64]:
    """The first eight bytes of each text, as `load` would give them."""
    return np.array([int.from_bytes(text.encode()[:8], "little") for text in texts], np.uint64)


_KEYS, _KEY_TAILS = packed(*(f'{key}"' for key in ROLES)), packed(*(f'{key}"'[8:] for key in ROLES))
_KEY_ROLES, _KEY_SIZES = np.array(list(ROLES.values())), np.array(list(map(len, ROLES)))
_NULL, _TRUE, _FALSE = packed("null", "true", "false")


class Dialect(NamedTuple):
    """How a table is written."""

    separator: int
    mark: int  # the decimal mark, or 0 to take only whole numbers
    places: int  # a price times ten to this power is in billionths
    least: int  # the cells that a row must have


class _Words(NamedTuple):
    slots: Pointer  # a hash table of word numbers, 0 where free
    mask: int
    words: Pointer  # word 0 is none: its first column holds the count


@kernel
def allocate(data: Bytes) -> tuple[Integers, Integers, NDArray[np.int32]]:
    """Cells, words and hash slots that are enough for a text."""
    text, rows = pointer(data, 0), 2
    for at in range(0, len(data) - len(PADDING), 32):
        ends = marks(text, at, _LF, _LF)  # and other control characters, which only adds room
        rows += ones(ends)
    slots = 64
    while slots < min(16 * rows, 1 << 17):
        slots *= 2
    words = np.empty((slots // 2, 5), np.int64)
    words[0] = 0
    return np.empty((rows, WIDTH), np.int64), words, np.zeros(slots, np.int32)


@kernel
def scan_json(data: Bytes, cells: Integers, found: Integers, slots: NDArray[np.int32]) -> tuple[int, int]:
    """Returns the counts of rows and of lines."""
    text, words = pointer(data, 0), _Words(pointer(slots, 0), len(slots) - 1, pointer(found, 0))
    at = count = line = 0
    while at < len(data) - len(PADDING):
        if text[at] != _LF:
            row = pointer(cells, count * WIDTH)
            row[START], row[LINE] = at, line
            row[GIVEN], at = _object(text, at, row, words)
            while text[at] != _LF:
                at += 1
            count += 1
        at += 1
        line += 1
    cells[count, START] = at
    return count, line


@kernel
def scan_csv(
    data: Bytes,
    cells: Integers,
    found: Integers,
    slots: NDArray[np.int32],
    roles: Integers,
    dialect: Dialect,
    absent: NDArray[np.uint64],
) -> tuple[int, int]:
    """The same for a table. `absent` holds the packed texts, such as N/A, that stand for no price or arrival."""
    text, words = pointer(data, 0), _Words(pointer(slots, 0), len(slots) - 1, pointer(found, 0))
    at = count = line = 0
    while at < len(data) - len(PADDING):
        if text[at] != _LF:
            row = pointer(cells, count * WIDTH)
            row[START], row[LINE] = at, line
            given = column = 0
            while True:
                role = roles[column] if column < len(roles) else ODD
                while text[at] == _SPACE:
                    at += 1
                if text[at] == _QUOTE:
                    start, end = at + 1, _until(text, at + 1, _QUOTE, _QUOTE)
                    at = end + 1
                    if text[end] != _QUOTE or text[at] == _QUOTE:
                        at, breaks = _past_quotes(text, end, len(data) - len(PADDING), dialect.separator)
                        given |= _ODD if role != IGNORED or breaks < 0 else 0
                        line += max(breaks, 0)
                else:
                    start = at
                    end = at = _until(text, at, dialect.separator, dialect.separator)
                while end > start and text[end - 1] == _SPACE:
                    end -= 1
                if end > start and role != IGNORED:
                    bits = _cell(text, start, end, role, row, words, dialect.mark, dialect.places)
                    if bits == _ODD and ARRIVED <= role <= ASK and end - start < 8:
                        for spelling in range(len(absent)):
                            bits *= load(text, start) & LOW_BYTES[end - start] != absent[spelling]
                    given |= _ODD if given & bits else bits
                column += 1
                if text[at] != dialect.separator:
                    break
                at += 1
            while text[at] == _CR:
                at += 1
            row[GIVEN] = given if text[at] == _LF and column >= dialect.least else _ODD
            while text[at] != _LF:
                at += 1
            count += 1
        at += 1
        line += 1
    cells[count, START] = at
    return count, line


@fused
def _object(text: Pointer, at: int, row: Pointer, words: _Words) -> tuple[int, int]:
    """A flat object with no escapes. Returns the bits for GIVEN, and the position reached."""
    given, seen, before = 0, 0, _OPEN
    at = _past_spaces(text, at)
    while text[at] == before:
        at = _past_spaces(text, at + 1)
        if text[at] != _QUOTE:
            return _ODD, at
        role, end = _key(text, at + 1)
        at = _past_spaces(text, end + 1) if text[end] == _QUOTE else end
        if text[at] != _COLON or (role < WIDTH and seen & 1 << role):
            return _ODD, at
        seen |= 1 << role
        start = _past_spaces(text, at + 1)
        if text[start] == _QUOTE:
            start, end = start + 1, _until(text, start + 1, _QUOTE, _BACKSLASH)
            if text[end] != _QUOTE:
                return _ODD, end
            at = end + 1
        else:
            at = end = _until(text, start, _COMMA, _SHUT)
            while end > start and text[end - 1] == _SPACE:
                end -= 1
            if end - start == 4 and load(text, start) & LOW_BYTES[4] == _NULL:
                end = start
            elif not _is_bare(text, start, end, role):
                return _ODD, at
        if end > start and role != IGNORED:
            given |= _cell(text, start, end, role, row, words, _POINT, 9)
        at, before = _past_spaces(text, at), _COMMA
    if before == _OPEN or text[at] != _SHUT:
        return _ODD, at
    at = _past_spaces(text, at + 1)
    return (given if text[at] == _LF else _ODD), at


@fused
def _key(text: Pointer, start: int) -> tuple[int, int]:
    """A key's role and its end. A linear search is quick here, since the processor predicts its branches."""
    head = load(text, start)
    for key in range(len(_KEYS)):
        if head & LOW_BYTES[min(_KEY_SIZES[key] + 1, 8)] == _KEYS[key]:
            end = start + _KEY_SIZES[key]
            if _KEY_SIZES[key] < 8 or load(text, start + 8) & LOW_BYTES[_KEY_SIZES[key] - 7] == _KEY_TAILS[key]:
                return _KEY_ROLES[key], end
    return IGNORED, _until(text, start, _QUOTE, _BACKSLASH)


@fused
def _is_bare(text: Pointer, start: int, end: int, role: int) -> bool:
    """Whether a JSON value may stand without quotes here. `_cell` checks the digits of a price or a time."""
    if TS <= role <= YTW:
        return end > start and (role > ARRIVED or _until(text, start, _COLON, _COMMA) >= end)
    if role < WIDTH:
        return False
    spelling = load(text, start) & LOW_BYTES[min(end - start, 8)]
    return spelling in (_TRUE, _FALSE) or _number(text, start + (text[start] == _MINUS), end, _POINT, 0) >= 0


@fused
def _cell(text: Pointer, start: int, end: int, role: int, row: Pointer, words: _Words, mark: int, places: int) -> int:
    """Fill a cell, and return its bits for GIVEN."""
    if role <= ARRIVED:
        return _stamp(text, start, end, role, row, words, mark)
    if role <= YTW:
        negative = role == YTW and text[start] == _MINUS
        value = _number(text, start + negative, end, mark, places)
        row[role] = -value if negative else value
        return 1 << role if value >= 0 else _ODD
    if role < WIDTH:
        row[role] = _word(text, start, end, role, words)
    elif role == MILLIS:
        row[TS], row[TS_ZONE] = _number(text, start, end, mark, 6), _word(text, end, end, TS_ZONE, words)
        return 1 << TS | 1 << TS_ZONE if 0 <= row[TS] < DAY else _ODD
    return 1 << role | SHARED_DAY * (role == TS_DAY)


@fused
def _stamp(text: Pointer, start: int, end: int, cell: int, row: Pointer, words: _Words, mark: int) -> int:
    """A count since 1970, or a time of day between a word for the day and a word for the zone."""
    colon = _until(text, start, _COLON, _COMMA)
    if colon >= end:
        row[cell] = _count(text, start, end, mark)
        return 1 << cell if row[cell] >= 0 else _ODD
    if colon < start + 2 or colon + 3 > end or text[colon] != _COLON:
        return _ODD
    hours, minutes, seconds, nanoseconds = _pair(text, colon - 2), _pair(text, colon + 1), 0, 0
    at = colon + 3
    if at + 3 <= end and text[at] == _COLON:
        seconds = _pair(text, at + 1)
        at += 3
        if at < end and text[at] == _POINT:
            count = min(_run(text, at + 1), 8)
            count += count == 8 and _run(text, at + 9) > 0
            nanoseconds = _digits(text, at + 1, count) * _POWERS[9 - count]
            at += count + 1 if count else 0
    if hours >= 24 or minutes >= 60 or seconds >= 60:
        return _ODD
    row[cell] = ((hours * 60 + minutes) * 60 + seconds) * SECOND + nanoseconds
    row[cell + TO_ZONE] = _word(text, at, end, TS_ZONE, words)
    if colon == start + 2:
        return (1 | 1 << TO_ZONE) << cell
    row[cell + TO_DAY] = _word(text, start, colon - 2, cell + TO_DAY, words)
    return (1 | 1 << TO_ZONE | 1 << TO_DAY) << cell


@fused
def _count(text: Pointer, start: int, end: int, mark: int) -> int:
    """Nanoseconds from a count whose size shows its unit, or -1."""
    if end - start == 19 and _ZERO < text[start] < _ZERO + 5:
        whole = _digits(text, start, end - start)
        if whole >= 0:
            return whole
    point = min(_until(text, start, mark, mark), end)
    whole = _number(text, start, point, mark, 0)
    places = 9 if whole < 10**11 else 6 if whole < 10**14 else 3 if whole < 10**17 else 0
    decimals = max(end - point - 1, 0)
    if not 0 <= whole < LATEST // _POWERS[places] or decimals > places or point + 1 == end:
        return -1
    fraction = _digits(text, point + 1, decimals) if point == end or text[point] == mark else -1
    return whole * _POWERS[places] + fraction * _POWERS[places - decimals] if fraction >= 0 else -1


@fused
def _number(text: Pointer, start: int, end: int, mark: int, places: int) -> int:
    """A number as JSON spells it, with no sign or exponent, times ten to `places` and rounded half up. Else -1."""
    point = start + _run(text, start)
    if point == start + 8:
        while point < end and _run(text, point):
            point += 1
    if not 0 < point - start <= 18 - places or (text[start] == _ZERO and point > start + 1):
        return -1
    value = _digits(text, start, point - start) * _POWERS[places]
    if point == end:
        return value
    decimals = end - point - 1
    kept = min(decimals, places)
    if text[point] != mark or not 0 < decimals <= places + 18:
        return -1
    fraction = _digits(text, point + 1, kept)
    if fraction < 0:
        return -1
    value += fraction * _POWERS[places - kept]
    if decimals > kept:
        value += text[point + 1 + kept] >= _ZERO + 5
        if value >= 10**18 or _digits(text, point + 1 + kept, decimals - kept) < 0:
            return -1
    return value


@fused
def _pair(text: Pointer, at: int) -> int:
    """The value of two digits. Anything else gives 99, which no hour, minute or second can be."""
    tens, units = text[at] - _ZERO, text[at + 1] - _ZERO
    return tens * 10 + units if 0 <= tens <= 9 and 0 <= units <= 9 else 99


@fused
def _run(text: Pointer, at: int) -> int:
    """How many of the next eight bytes are digits, up to the first that is not."""
    values = load(text, at) ^ _ZEROS
    return int(low_zeros((values | values + _ONES * _u(0x76)) & _HIGHS)) >> 3


@fused
def _digits(text: Pointer, at: int, count: int) -> int:
    """The value of so many digits, eight at a time, or -1."""
    value = 0
    while count > 0:
        taken = min(count, 8)
        if _run(text, at) < taken:
            return -1
        digits = (load(text, at) ^ _ZEROS) << _u(64 - 8 * taken)
        # Each step joins neighbours: digits to pairs, pairs to fours, fours to eight.
        digits = (digits * _u(10) + (digits >> _u(8))) & _u(0x00FF00FF00FF00FF)
        digits = (digits * _u(100) + (digits >> _u(16))) & _u(0x0000FFFF0000FFFF)
        digits = (digits * _u(10_000) + (digits >> _u(32))) & _u(0xFFFFFFFF)
        value = value * _POWERS[taken] + int(np.int64(digits))
        at, count = at + taken, count - taken
    return value


@fused
def _word(text: Pointer, start: int, end: int, role: int, table: _Words) -> int:
    """A word's number, or 0 if there is no room for another."""
    length, words = end - start, table.words
    head = load(text, start) & LOW_BYTES[min(length, 8)]
    tail = load(text, end - 8) if length > 8 else _u(0)
    mixed = head
    for at in range(start + 8, end - 8, 8):
        mixed = mixed * _u(0x9E3779B97F4A7C15) + load(text, at)
    slot = np.int64(((mixed * _u(0x9E3779B97F4A7C15) ^ tail) + _u(role)) * _u(0xD6E8FEB86659FD93) >> _u(40))
    while table.slots[slot & table.mask]:
        word = 5 * table.slots[slot & table.mask]
        same = _u(words[word + _HEAD]) == head and _u(words[word + _TAIL]) == tail
        if same and words[word + WORD_LENGTH] == length and words[word + WORD_ROLE] == role:
            for offset in range(8, length - 8):
                same &= text[start + offset] == text[words[word + WORD_START] + offset]
            if same:
                return word // 5
        slot += 1
    if words[0] >= table.mask // 2:
        return 0
    words[0] += 1
    table.slots[slot & table.mask], word = words[0], 5 * words[0]
    words[word + WORD_ROLE], words[word + WORD_START], words[word + WORD_LENGTH] = role, start, length
    words[word + _HEAD], words[word + _TAIL] = head, tail
    return words[0]


@fused
def _until(text: Pointer, at: int, one: int, other: int) -> int:
    """The place of the next of two characters, or of a control character such as the line feed."""
    while marks(text, at, one, other) == 0:
        at += 32
    return at + int(low_zeros(marks(text, at, one, other)))


@fused
def _past_spaces(text: Pointer, at: int) -> int:
    while text[at] <= _SPACE and text[at] in (_SPACE, _TAB, _CR):
        at += 1
    return at


@fused
def _past_quotes(text: Pointer, start: int, size: int, separator: int) -> tuple[int, int]:
    """The end of a quoted cell and the line feeds in it. If it is not closed as it should be: `start` and -1."""
    at, breaks = start, 0
    while at < size and (not breaks or at < start + LONGEST_QUOTED):
        if text[at] == _QUOTE:
            at += 1
            if text[at] != _QUOTE:
                return (at, breaks) if text[at] == separator or text[at] in (_LF, _CR) else (start, -1)
        breaks += text[at] == _LF
        at += 1
    return start, -1
