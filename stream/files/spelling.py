"""Dates, times and numbers as people write them, put into the documented spelling."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from engines.basics.share_ratios import parse_quotient
from engines.basics.times import SECOND, parse_date, parse_instant

# What stands for no value. NaN does not: a price that is not finite is rejected.
ABSENT = ("N/A", "n/a", "#N/A", ".", "-", "--", "NA", "null", "NULL", "None", "ND", "\\N", "–", "—", "N.A.", "n.a.")
_ABSENT = frozenset(text.lower() for text in (*ABSENT, "#N/A N/A", "<NA>", "NaT"))

_MONTHS = ("january february march april may june july august september october november december").split()  # noqa: SIM905
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)")
_NAMED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(\d\d?)[-/. ]*([a-z]{3,9})\.?[-/, ]*|([a-z]{3,9})\.?[-/ ](\d\d?)[-/, ]+)(\d{4}|\d\d)"
)
_STAMP = re.compile(r"(.*?)(?:^|[Tt ]|, )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AaPp][Mm])?(.*)")
_COMPACT = re.compile(r"((?:19|20)\d{6})[T ](\d{6})(Z?)")
_COUNT = re.compile(r"\d{9,20}(\.\d*)?")
_OFFSET = re.compile(r"(?:GMT|UTC)?([+-])(\d\d?)(?::?([0-5]\d))?")
_CURRENCY_SIGNS = "$€£¥ \u00a0"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2009’])\d{3}(?:\1\d{3})*")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMERIC = re.compile(r"[+-]?[\d.,' \u00a0\u202f\u2009’]*\d")


class AmbiguousText(ValueError):
    """The text can be read in several ways. The message names the option that settles it."""


def is_absent(text: str) -> bool:
    return text.lower() in _ABSENT


@lru_cache(maxsize=1 << 15)
def read_date(text: str, order: str | None) -> date:
    """A date, alone or at midnight. `order` is that of day and month, where both are numbers."""
    if stamp := _stamp(text):
        if has_time(text):
            raise ValueError("a day is wanted here, and not a time of day")
        text = stamp[1].strip()
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.groups()
        order = order or order_of(text)
        if not order and int(day) != int(month):
            raise AmbiguousText("the day or the month may come first: say which with --date-order dmy or mdy")
        if order_of(text) not in (None, order):
            raise AmbiguousText(f"the file's dates are taken as {order}, and this one is not: see --date-order")
        day, month = (month, day) if order == "mdy" else (day, month)
    elif match := _NAMED.fullmatch(text.lower()):
        day, name, year = match[1] or match[4], match[2] or match[3], match[5]
        month = str(next((number for number, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0))
    elif re.fullmatch(r"\d{5}(\.0*)?", text):
        raise ValueError("a spreadsheet's serial number, which may count from 1900 or 1904: format it as a date")
    else:
        raise ValueError("not a date, such as 2025-03-10")
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return parse_date(date(century + int(year), int(month), int(day)))


def is_date(text: str) -> bool:
    """Whether it has the shape of a date with no time."""
    return bool(_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text) or _NAMED.fullmatch(text.lower()))


def is_clock(text: str) -> bool:
    """Whether it is a time of day with no date."""
    stamp = _STAMP.fullmatch(text)
    return bool(stamp and not stamp[1])


def has_time(text: str) -> bool:
    """Whether it holds a time of day other than midnight."""
    stamp = _stamp(text)
    return bool(stamp and (_hour(stamp) or any(int(part or 0) for part in stamp.group(3, 4, 5))))


def is_instant(text: str) -> bool:
    """Whether it is more than a day: it has a time other than midnight, or is a count since 1970."""
    return has_time(text) or bool(_COUNT.fullmatch(text))


def is_stamp(text: str) -> bool:
    """Whether it has the shape of a date, with or without a time, or of a count since 1970."""
    stamp = _stamp(text)
    return is_date(stamp[1].strip() if stamp else text) or bool(_COUNT.fullmatch(text))


def is_local(text: str) -> bool:
    """Whether it has a time of day and no offset."""
    stamp = _stamp(text)
    return bool(stamp and not stamp[7].strip())


def has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def with_colons(clock: str) -> str:
    """`09:35:00` for `093500` or `93500`, and `09:35` for `0935`."""
    if not (clock.isascii() and clock.isdigit() and 4 <= len(clock) <= 6):
        return clock
    return ":".join(re.findall("..", clock.zfill(6) if len(clock) > 4 else clock))


def read_stamped_day(text: str, order: str | None, zone: tzinfo | None) -> date:
    """The day of an instant: in `zone`, unless it is written at midnight or with no offset, and else as written."""
    stamp = _stamp(text)
    if stamp and (not has_time(text) or is_local(text) or (not zone and read_offset(stamp[7]))):
        return read_date(stamp[1].strip(), order)
    if not is_instant(text):
        return read_date(text, order)
    if zone is None:
        raise AmbiguousText("the day of an instant depends on the market's time zone: give it with --timezone")
    return parse_date(datetime.fromtimestamp(parse_instant(read_instant(text, order, zone)) // SECOND, zone).date())


def read_ratio(text: str, mark: str | None) -> str:
    """Return `4` for `4:1` or `4 for 1`, and `1/3` for `1:3`: the new shares come first."""
    ratio = parse_quotient(text)
    return read_number(text, mark) if ratio is None else f"{ratio:f}" if isinstance(ratio, Decimal) else str(ratio)


def read_instant(text: str, order: str | None, zone: tzinfo | None) -> str:
    """In RFC 3339. A count since 1970, or text that is no time at all, is left as it is."""
    stamp = _stamp(text)
    if not stamp or not stamp[1]:
        return text
    day = read_date(stamp[1].strip(), order)
    wall = datetime.fromisoformat(f"{day}T{_hour(stamp):02}:{stamp[3]}:{stamp[4] or '00'}")
    named = _named_zone(stamp[7].strip())
    offset, zone = None if named else read_offset(stamp[7]), named or zone
    if offset is None:
        if zone is None:
            raise AmbiguousText(
                "the time has no offset, such as Z or -05:00: give the file's time zone with --timezone"
            )
        offset = local_offset(wall, wall, zone)
        if offset is None:
            raise ValueError(f"the clocks of {zone} skip or repeat this time, so it needs an offset")
    return f"{(wall - offset).isoformat()}.{stamp[5] or 0}Z"


def read_offset(text: str) -> timedelta | None:
    """What follows a time of day. None if nothing does."""
    text = text.strip().upper()
    if text in ("", "Z", "UTC", "GMT"):
        return timedelta() if text else None
    if not (match := _OFFSET.fullmatch(text)) or int(match[2]) > 23:
        raise ValueError("not an offset, such as Z or -05:00")
    return timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def local_offset(first: datetime, last: datetime, zone: tzinfo) -> timedelta | None:
    """A zone's offset between two readings of its clock, less than a day apart. None if it changes there."""
    offsets = {zone.utcoffset(wall.replace(tzinfo=zone, fold=fold)) for wall in (first, last) for fold in (0, 1)}
    return offsets.pop() if len(offsets) == 1 else None


def read_number(text: str, mark: str | None) -> str:
    """With a decimal point and no thousands separators. Text that is no number is left as it is."""
    number = _bare(text)
    if not _NUMERIC.fullmatch(number):
        return number.replace(",", ".") if mark == "," and "e" in number.lower() else text
    if mark is None and _EITHER_WAY.fullmatch(number):
        raise AmbiguousText(
            "that mark may be decimal or stand between thousands: say which with --decimal point or comma"
        )
    mark = mark or mark_of(number) or "."
    whole, found, fraction = number.partition(mark)
    if grouped := _GROUPED.fullmatch(whole):
        whole = whole.replace(grouped[1], "")
    if not re.fullmatch(r"[+-]?\d*", whole) or (found and not fraction.isdigit()):
        raise ValueError(f"not a number with a decimal {'point' if mark == '.' else 'comma'} (see --decimal)")
    return f"{whole}.{fraction}" if found else whole


def order_of(text: str) -> str | None:
    """The order of day and month, if this date shows it."""
    match = _YEAR_LAST.match(text)
    first, second = (int(match[1]), int(match[2])) if match else (0, 0)
    return "dmy" if second <= 12 < first else "mdy" if first <= 12 < second else None


def needs_order(texts: Iterable[str]) -> bool:
    return any(map(_YEAR_LAST.match, texts))


def mark_of(text: str) -> str | None:
    """The decimal mark, if this number shows it."""
    number = _bare(text)
    last = max(number.rfind("."), number.rfind(","))
    if last < 0 or _EITHER_WAY.fullmatch(number) or not _NUMERIC.fullmatch(number):
        return None
    if number.count(number[last]) == 1:
        return number[last]
    return ("," if number[last] == "." else ".") if _GROUPED.fullmatch(number) else None


def may_be_thousands(text: str, mark: str) -> bool:
    return mark in text and bool(_EITHER_WAY.fullmatch(_bare(text)))


def _bare(text: str) -> str:
    return text.removesuffix("%").strip(_CURRENCY_SIGNS).replace("−", "-")


@lru_cache(maxsize=64)
def _named_zone(text: str) -> tzinfo | None:
    """As in `09:30:00 US/Eastern`."""
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(text) if re.fullmatch(r"[A-Za-z]+(/\w+)+", text) else None
    return None


def _stamp(text: str) -> re.Match[str] | None:
    if ":" not in text and (match := _COMPACT.fullmatch(text)):
        text = f"{match[1]} {with_colons(match[2])}{match[3]}"
    return _STAMP.fullmatch(text)


def _hour(stamp: re.Match[str]) -> int:
    hour = int(stamp[2])
    return hour % 12 + 12 * (stamp[6].lower() == "pm") if stamp[6] and hour <= 12 else hour
