"""Published fixings and levels, read from our output or from an administrator's download."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Literal

from engines.basics.errors import InputError, shown
from engines.basics.numbers import parse_number
from engines.basics.times import parse_date, parse_instant
from engines.catalog.definitions import built_in
from stream.files import ReadOptions
from stream.files.file_options import Sought
from stream.files.headings import find_fields, folded
from stream.files.layout import Row
from stream.files.rows import read_rows

SeriesKind = Literal["fixing", "level"]
Series = dict[date | int, Decimal]  # fixings by day, or levels by instant

UNNAMED = ""  # the index of a file that names none

_LEVEL_HEADINGS = ("value", "indexvalue", "fixing", "closinglevel", "indexclose", "kurs", "schlusskurs")


def read_series(path: Path, options: ReadOptions, ids: Collection[str] = ()) -> dict[tuple[str, SeriesKind], Series]:
    """The highest `rev` of a day counts. A column that is headed by one of `ids` holds that index's levels."""
    by_isin = {definition.terms.isin: definition.id for definition in built_in() if definition.terms.isin}
    series: dict[tuple[str, SeriesKind], Series] = defaultdict(dict)
    seen: dict[tuple[str, date | int], tuple[int, str]] = {}
    sought = Sought("a date or time and a level", lambda headings, chosen: _fields(headings, chosen, ids))
    for place, row in read_rows(path, options, sought):
        try:
            for name, when, level in _points(row):
                index, rev = by_isin.get(name, name), int(row.get("rev") or 0)
                points = series[index, "fixing" if isinstance(when, date) else "level"]
                earlier_rev, earlier_place = seen.get((index, when), (-1, ""))
                if rev == earlier_rev and points[when] != level:
                    raise ValueError(f"{level} contradicts the {points[when]} of {earlier_place}")
                if rev >= earlier_rev:
                    points[when], seen[index, when] = level, (rev, place)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
    if not series:
        raise InputError(f"{path}: it holds no fixing and no level")
    return series


def _points(row: Row) -> list[tuple[str, date | int, Decimal]]:
    if str(row.get("type", "level")).lower() not in ("fixing", "level"):
        return []
    name = str(row.get("index") or row.get("symbol") or UNNAMED)
    levels = {key.partition(" ")[2] or name: value for key, value in row.items() if key.partition(" ")[0] == "level"}
    if not levels:
        return []
    if not row.get("date") and not row.get("ts"):
        raise ValueError("it has no date and no time")
    when = parse_date(row["date"]) if row.get("date") else parse_instant(row["ts"])
    try:
        return [(index, when, parse_number(level)) for index, level in levels.items()]
    except ValueError:
        raise ValueError(f"the level {shown(', '.join(map(str, levels.values())))} is not a number") from None


def _fields(headings: Sequence[str], chosen: Mapping[str, str], ids: Collection[str]) -> dict[str, int]:
    found, keys = find_fields(headings, chosen), [folded(heading) for heading in headings]
    fields: dict[str, int] = {
        name: found[name] for name in ("type", "index", "symbol", "date", "ts", "rev") if name in found
    }
    fields |= {name: keys.index(key) for name, key in (("rev", "rev"), ("date", "datum")) if key in keys}
    if "date" not in fields and "ts" not in fields:
        return {}
    named = {f"level {heading.strip()}": n for n, heading in enumerate(headings) if heading.strip() in ids}
    if named and "level" not in found:
        return fields | named
    columns = [
        found.get("level"),
        *(keys.index(k) for k in _LEVEL_HEADINGS if k in keys),
        found.get("close"),
        found.get("price"),
    ]
    if (column := next((column for column in columns if column is not None), None)) is not None:
        return fields | {"level": column}
    if len(headings) == 2:  # whatever the other column is called
        when = "date" if "date" in fields else "ts"
        return {when: fields[when], "level": 1 - fields[when]}
    return {}
