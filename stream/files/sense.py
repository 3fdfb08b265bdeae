"""Warnings about data that can be read, but can hardly be meant."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import date
from fractions import Fraction
from itertools import islice, pairwise
from math import log
from typing import Literal, NamedTuple

import numpy as np

from engines.basics.numbers import from_billionths, shown_price, trimmed
from engines.basics.times import DAY, day_of
from engines.model.events import DailyColumns, Split
from stream.base.arrays import Integers

DAYS = 1 << 20  # more than any ordinal
YEAR = 366  # days, after which a row is far from the rest

_MOST = 5  # warnings of one kind
_FEW = 3  # rows that may be strays together
_NEAR = 10  # days from a split, within which closes are compared
_TELLING = log(1.3)  # a smaller split cannot be told from an ordinary day's move
_STRAY = "is more than a year after {}, and a replay runs on through all days between; mend its date, or use --until"

Where = Callable[[int], str]


class Closes(NamedTuple):
    columns: DailyColumns
    places: Integers
    keys: Integers  # sorted: an instrument's number times DAYS, plus the day
    order: Integers  # the row of each key
    number: Callable[[str, int], int]  # an instrument's, from a spelling and a year

    def about(self, row: int, where: Where) -> str:
        symbol, day = self.columns.names[self.columns.symbol[row]], date.fromordinal(self.columns.day[row])
        return f"{where(self.places[row])}: the close of {symbol} on {day}"

    def judge(self, split: Split) -> tuple[Literal["adjusted", "upside down"], str] | None:
        """How the closes around a split contradict it, if they do, and those closes."""
        key, ratio = self.number(split.symbol, split.date.year) * DAYS + split.date.toordinal(), log(split.ratio)
        at = int(self.keys.searchsorted(key))
        if (
            abs(ratio) < _TELLING
            or not 0 < at < len(self.keys)
            or np.abs(self.keys[at - 1 : at + 1] - key).max() > _NEAR
        ):
            return None
        before, after = self.columns.values[self.order[at - 1 : at + 1], 0].tolist()
        if not (before and after) or (fall := log(before / after) / ratio) > 0.5:
            return None
        figures = f"{trimmed(from_billionths(before)):f} before it and {trimmed(from_billionths(after)):f} after"
        return "adjusted" if fall > -0.5 else "upside down", figures


def of_closes(closes: Closes, splits: Mapping[Split, int], ended: Collection[int], where: Where) -> Iterator[str]:
    """`splits` have their places. The instruments that have `ended` may well close at 0."""
    for found in (_zeros(closes, ended, where), _gaps(closes, where), _splits(closes, splits, where)):
        yield from _capped(found)


def _capped(warnings: Iterable[str]) -> list[str]:
    first = list(islice(warnings, _MOST + 1))
    return first if len(first) <= _MOST else [*first[: _MOST - 1], f"{first[_MOST - 1]}. More are like it"]


def _zeros(closes: Closes, ended: Collection[int], where: Where) -> Iterator[str]:
    columns = closes.columns
    for row in np.flatnonzero(columns.values[:, 0] == 0).tolist():
        if closes.number(columns.names[columns.symbol[row]], date.fromordinal(columns.day[row]).year) not in ended:
            yield f"{closes.about(row, where)} is 0, with no insolvency; if the day has no close, leave the row out"


def _gaps(closes: Closes, where: Where) -> Iterator[str]:
    keys, order = closes.keys, closes.order
    starts = np.flatnonzero(np.diff(keys // DAYS, prepend=-1))
    for start, end in pairwise([*starts.tolist(), len(keys)]):
        steps = np.diff(keys[start:end])
        if len(steps) >= 2 and (usual := np.median(steps)) >= 5:
            spacing = "weekly" if usual < 9 else "monthly" if 27 < usual < 33 else "far apart"
            first = closes.about(order[start], where)
            yield f"{first} is the first of closes that are {spacing}, so most days have no close; give daily ones"
        elif len(steps) >= 2 and (far := np.flatnonzero(steps[1:][-_FEW:] > YEAR)).size:
            stray = end - len(steps[1:][-_FEW:]) + far[0]
            before = date.fromordinal(keys[stray - 1] % DAYS)
            yield f"{closes.about(order[stray], where)} {_STRAY.format(f'the one before, of {before}')}"


def _splits(closes: Closes, splits: Mapping[Split, int], where: Where) -> Iterator[str]:
    for split, place in splits.items():
        match closes.judge(split):
            case "adjusted", figures:
                yield (
                    f"{where(place)}: the closes of {split.symbol} look already adjusted for its split on {split.date} "
                    f"({figures}), which would then count twice; give unadjusted closes"
                )
            case "upside down", figures:
                yield (
                    f"{where(place)}: the split of {split.symbol} on {split.date} looks upside down: its ratio is "
                    f"{split.ratio}, but the closes ({figures}) suggest {shown_price(1 / Fraction(split.ratio))}. "
                    "Give the shares after it for each one before"
                )


class StrayTicks:
    """Finds a few ticks that are dated long after all other ticks and closes."""

    _SPAN = 32 * DAY

    def __init__(self) -> None:
        self._spans: dict[int, tuple[int, int, int]] = {}  # a count, and the place and time of the first

    def add(self, times: Integers, lines: Integers, start: int, earliest: int, latest: int) -> None:
        """A chunk's ticks, whose lines count from the place `start`."""
        if earliest // self._SPAN == latest // self._SPAN:
            found = [(earliest // self._SPAN, 0, len(times))]
        else:
            columns = np.unique(times // self._SPAN, return_index=True, return_counts=True)
            found = list(zip(*(column.tolist() for column in columns), strict=True))
        for span, row, count in found:
            before, place, ts = self._spans.get(span, (0, start + int(lines[row]), int(times[row])))
            self._spans[span] = before + count, place, ts

    def warnings(self, last_close: date, where: Where) -> Iterator[str]:
        spans = [self._spans[span] for span in sorted(self._spans)]
        for number, (_, place, ts) in enumerate(spans):
            others = max([last_close, *(day_of(each[2]) for each in spans[:number])])
            are_few = sum(count for count, _, _ in spans[number:]) <= _FEW
            if are_few and others > date.min and (day_of(ts) - others).days > YEAR:
                yield f"{where(place)}: the tick of {day_of(ts)} {_STRAY.format('the rest')}"
                return
