"""The keys that every index has, and an index's definition through time."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from functools import cache, lru_cache
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeVar
from weakref import WeakValueDictionary
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import orjson
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from engines.basics.calendars import Calendar, parse_calendar
from engines.basics.times import at
from engines.model.events import Date, Name, Positive, Ratio


def _wall_clock(value: object) -> time:
    clock = time.fromisoformat(value.zfill(5)) if isinstance(value, str) and ":" in value else value
    if not isinstance(clock, time) or clock.tzinfo:
        raise ValueError('should be a local time, such as "17:15"')
    return clock


@cache
def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("not a time zone, such as America/New_York") from None
    return name


WallClock = Annotated[time, BeforeValidator(_wall_clock)]
Zone = Annotated[str, AfterValidator(_zone)]
CalendarName = Annotated[str, AfterValidator(parse_calendar)]
Places = Annotated[int, Field(strict=True, ge=0, le=9)]
Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]
Seconds = Annotated[int, Field(strict=True, ge=1, le=86_400)]


class Hours(NamedTuple):
    """A day's first mark, Fixing Time and last mark, as instants. With no marks, all three are the fixing."""

    open: int
    fixing: int
    last: int


@lru_cache(maxsize=1024)
def hours_of(day: date, timezone: str, *clocks: time) -> Hours:
    return Hours(*(at(day, clock, timezone) for clock in clocks))


_calendar = lru_cache(maxsize=1024)(Calendar)  # equal ones are one object, which its caches compare at once


class Terms(BaseModel):
    """An index's keys on one day. Each method adds its own, with the guideline's values as defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # No amendment may change these.
    permanent: ClassVar[frozenset[str]] = frozenset(
        ("id", "method", "base_date", "base_level", "calendar", "timezone", "holidays", "extra_days")
    )

    id: Name
    method: str
    name: Name | None = None
    isin: Annotated[str, Field(pattern=r"^[A-Z]{2}[A-Z0-9]{9}[0-9]$")] | None = None
    base_date: Date | None = None
    base_level: Positive = Decimal(1000)
    decimals: Places = 2
    calendar: CalendarName = "XNYS"
    timezone: Zone = "America/New_York"
    holidays: frozenset[Date] = frozenset()
    extra_days: frozenset[Date] = frozenset()
    jump_doubt_pct: Ratio = Decimal(30)

    @classmethod
    def amended(cls, keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keys after an amendment."""
        return {**keys, **changes}

    @property
    def business_days(self) -> Calendar:
        # Not cached here, since one more attribute would double the memory of each index's terms.
        return _calendar(self.calendar, self.holidays, self.extra_days)

    @property
    def family(self) -> str:
        """Names the inputs: indices of one family share a shard."""
        raise NotImplementedError

    @property
    def stock(self) -> str | None:
        """The one stock, or other instrument with no contracts, that it follows, if so."""
        return None

    @property
    def contract_root(self) -> str | None:
        """The root of the futures that it follows, if so."""
        return None

    @property
    def marks_per_second(self) -> float:
        return 0.0

    def next_dates(self, day: date) -> dict[str, date]:
        """The next `roll`, `selection` and `adjustment` day from a day on, as far as the method has them."""
        return {}

    def hours(self, day: date) -> Hours:
        raise NotImplementedError

    def engine_key(self) -> Hashable:
        """Indices with one engine in the catalog and, on all days, equal keys are calculated by one `Method` object."""
        return self.id


OWN_KEYS = ("id", "name", "isin", "underlying")  # in which the indices of a large book differ from all others


class Shape:
    """Stands for the values of all keys but `OWN_KEYS`. Terms that agree in those have the very same `Shape`."""

    _known: ClassVar["WeakValueDictionary[Hashable, Shape]"] = WeakValueDictionary()

    @classmethod
    def of(cls, terms: Terms) -> "Shape":
        values = _shared_keys(type(terms))(terms)
        return cls._known.get(values) or cls._known.setdefault(values, cls())


@cache
def _shared_keys(kind: type[Terms]) -> Callable[[Terms], Hashable]:
    return attrgetter(*(key for key in kind.model_fields if key not in OWN_KEYS))


T = TypeVar("T", bound=Terms, covariant=True)


@dataclass(frozen=True, slots=True)
class Definition(Generic[T]):
    """An index: its first terms, and the terms from each amendment on."""

    terms: T
    amendments: tuple[tuple[date, T], ...] = ()
    source: str = ""  # the file that it came from
    shapes: tuple[Shape, ...] = field(init=False, compare=False, repr=False)  # of its `versions`

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", tuple(map(Shape.of, self.versions())))

    @property
    def id(self) -> str:
        return self.terms.id

    def on(self, day: date) -> T:
        """The terms in force on a day."""
        if not self.amendments:
            return self.terms
        count = bisect_right(self.amendments, day, key=lambda amendment: amendment[0])
        return self.amendments[count - 1][1] if count else self.terms

    def hours(self, day: date) -> Hours:
        return self.on(day).hours(day)

    def next_day(self, day: date) -> date:
        """The Business Day after a day."""
        return self.terms.business_days.shift(day, 1)

    def versions(self) -> list[T]:
        return [self.terms, *(terms for _, terms in self.amendments)] if self.amendments else [self.terms]

    def json(self) -> bytes:
        """Its `table`."""
        if self.amendments or self.terms.holidays or self.terms.extra_days:
            return orjson.dumps(self.table())
        return self.terms.__pydantic_serializer__.to_json(self.terms)[:-1] + b',"amendment":[]}'

    def table(self) -> dict[str, Any]:
        """As an `[[index]]` table with JSON values and every default spelled out."""
        versions = [terms.model_dump(mode="json") for terms in self.versions()]
        for version in versions:
            version["holidays"].sort()
            version["extra_days"].sort()
        amendments = [
            {"from": day.isoformat()} | {key: value for key, value in new.items() if value != old[key]}
            for (day, _), old, new in zip(self.amendments, versions, versions[1:], strict=False)
        ]
        return versions[0] | {"amendment": amendments}
