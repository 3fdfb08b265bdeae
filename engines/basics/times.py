"""Instants are whole nanoseconds since 1970, UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

SECOND = 10**9
DAY = 86_400 * SECOND
BEGINNING = -(2**62)  # before any event
FROM_THE_START = BEGINNING + 1  # when an event with no `ts` is known, if it is there before time begins
NEVER = 2**62  # after any event

FIRST_DATE, LAST_DATE = date(1900, 1, 1), date(2099, 12, 31)
EARLIEST, LATEST = 10**8 * SECOND, 4_102_444_800 * SECOND  # March 1973 and 2100: only here is a count's unit plain

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COUNT = re.compile(r"[0-9]{1,20}(\.[0-9]{0,30})?")
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d(?::\d\d|(?!\.)))(?:\.(\d{1,9})0*)? ?([Zz]|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)


def parse_instant(value: object) -> int:
    """An instant from RFC 3339 text, or from a count of s, ms, µs or ns whose size shows its unit."""
    text = value.isoformat() if isinstance(value, datetime) else str(value).strip()
    if _COUNT.fullmatch(text):
        whole, _, fraction = text.partition(".")
        count = int(whole)
        places = 9 if count < 10**11 else 6 if count < 10**14 else 3 if count < 10**17 else 0
        instant = int(whole + fraction[:places].ljust(places, "0"))
    elif match := _RFC_3339.fullmatch(text):
        day, clock, fraction, offset = match.groups()
        if not offset:
            raise ValueError("the time has no offset, such as Z or -05:00")
        instant = _nanoseconds(datetime.fromisoformat(f"{day}T{clock}{offset.upper()}"))
        instant += int((fraction or "").ljust(9, "0"))
    else:
        raise ValueError("not an RFC 3339 time or a count since 1970")
    if not EARLIEST <= instant < LATEST:
        raise ValueError("the time is not between March 1973 and 2100")
    return instant


def parse_date(value: object) -> date:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip(), re.ASCII):
        value = date.fromisoformat(value.strip())
    elif isinstance(value, datetime) and value.time() == time():  # pandas has no days, only their midnights
        value = value.date()
    if not isinstance(value, date) or isinstance(value, datetime):
        raise ValueError("not a date of the form 2025-03-10")
    if not FIRST_DATE <= value <= LAST_DATE:
        raise ValueError("the date is not between 1900 and 2100")
    return value


@lru_cache(maxsize=256)  # the messages of one instant are many
def rfc3339(instant: int) -> str:
    seconds, nanoseconds = divmod(instant, SECOND)
    fraction = f".{nanoseconds:09}".rstrip("0").rstrip(".")
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]}{fraction}Z"


@lru_cache(maxsize=4096)
def at(day: date, clock: time, timezone: str) -> int:
    """The instant at which a time zone's wall clock shows this time."""
    return _nanoseconds(datetime.combine(day, clock, ZoneInfo(timezone)))


def midnight(day: date, timezone: str) -> int:
    """The first instant of a local day."""
    return at(day, time(), timezone)


def day_of(instant: int, timezone: str = "UTC") -> date:
    return (_EPOCH + timedelta(seconds=instant // SECOND)).astimezone(ZoneInfo(timezone)).date()


def _nanoseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000
