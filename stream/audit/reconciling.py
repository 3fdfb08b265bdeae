"""Compares two sets of published numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction

from engines.basics.errors import InputError
from engines.basics.numbers import half_up
from engines.basics.times import rfc3339
from stream.audit.series import UNNAMED, Series, SeriesKind

_MOST_LISTED = 10


@dataclass
class Break:
    """A point where the two series diverge. `drift` counts the later points that differ only because of it."""

    when: str
    ours: Decimal
    theirs: Decimal
    our_return_pct: Decimal | None  # since the point before; None at the first
    their_return_pct: Decimal | None
    drift: int = 0
    drift_until: str | None = None


@dataclass
class Comparison:
    index: str
    type: SeriesKind
    compared: int = 0
    differing: int = 0
    breaks: list[Break] = field(default_factory=list)
    only_ours: list[str] = field(default_factory=list)
    only_theirs: list[str] = field(default_factory=list)

    @property
    def agrees(self) -> bool:
        any_difference = self.differing or self.only_ours or self.only_theirs
        return bool(self.compared) and not any_difference


def reconcile(
    ours: Mapping[tuple[str, SeriesKind], Series],
    theirs: Mapping[tuple[str, SeriesKind], Series],
    *,
    index: str | None,
    tolerance: Decimal,
    overlap: bool,
) -> list[Comparison]:
    """Every index that they have, or the one that is asked for, in the kinds of number that both sides have."""
    ours, theirs = _named(ours, theirs, index), _named(theirs, ours, index)
    kinds = {kind for _, kind in ours} & {kind for _, kind in theirs}
    if not kinds:
        raise InputError("one side has only fixings, by date, and the other only levels, by time")
    ids = {index} if index else {name for name, _ in theirs}
    keys = sorted(key for key in {*ours, *theirs} if key[0] in ids and key[1] in kinds)
    if not keys or ids.isdisjoint(name for name, _ in ours):
        known = ", ".join(sorted({name for name, _ in ours})[:_MOST_LISTED])
        raise InputError(f"{', '.join(sorted(ids)[:_MOST_LISTED])} is not among ours, which are {known}")
    return [_compare(Comparison(*key), ours.get(key, {}), theirs.get(key, {}), tolerance, overlap) for key in keys]


def lines(comparison: Comparison) -> Iterator[str]:
    heading = f"{comparison.index or 'The index'}: "
    counted = f"{comparison.compared:,} {comparison.type}{'' if comparison.compared == 1 else 's'}"
    if not comparison.differing:
        yield heading + (f"{counted} in common, all in agreement" if comparison.compared else "nothing in common")
    else:
        yield f"{heading}{comparison.differing:,} of {counted} differ, first on {comparison.breaks[0].when}"
    for each in comparison.breaks[:_MOST_LISTED]:
        moved = "they differ from the start"
        if each.our_return_pct is not None and each.their_return_pct is not None:
            moved = f"the returns differ: {each.our_return_pct:+f}% and {each.their_return_pct:+f}%"
        yield f"  {each.when}: ours {each.ours:f}, theirs {each.theirs:f}; {moved}"
        if each.drift:
            yield f"    drift: {each.drift:,} more, up to {each.drift_until}, only carry this on: their returns agree"
    if (more := len(comparison.breaks) - _MOST_LISTED) > 0:
        yield f"  and {more:,} more; --json lists all"
    for side, missing in (("theirs", comparison.only_ours), ("ours", comparison.only_theirs)):
        if missing:
            rest = f" and {len(missing) - _MOST_LISTED:,} more" if len(missing) > _MOST_LISTED else ""
            yield f"  missing from {side}: {', '.join(missing[:_MOST_LISTED])}{rest}"


def _named(
    side: Mapping[tuple[str, SeriesKind], Series], other: Mapping[tuple[str, SeriesKind], Series], index: str | None
) -> dict[tuple[str, SeriesKind], Series]:
    others = {name for name, _ in other}
    if index is None and len(others) > 1 and any(name == UNNAMED for name, _ in side):
        raise InputError("one file does not name its index, and the other has several: say which with --index")
    return {(name or index or next(iter(others)), kind): series for (name, kind), series in side.items()}


def _compare(result: Comparison, ours: Series, theirs: Series, tolerance: Decimal, overlap: bool) -> Comparison:
    common = sorted(ours.keys() & theirs.keys())
    for missing, lone in (
        (result.only_ours, ours.keys() - theirs.keys()),
        (result.only_theirs, theirs.keys() - ours.keys()),
    ):
        within = [when for when in sorted(lone) if not overlap or (common and common[0] < when < common[-1])]  # type: ignore[operator]
        missing += map(_text, within)
    result.compared, units = len(common), (_unit(ours), _unit(theirs))
    before: tuple[Fraction, Fraction] | None = None
    differed = False
    for when in common:
        now = (Fraction(ours[when]), Fraction(theirs[when]))
        differs = abs(now[0] - now[1]) > tolerance
        still_differs = differs and differed
        if still_differs and before and _same_return(before, now, units, Fraction(tolerance)):
            result.breaks[-1].drift += 1
            result.breaks[-1].drift_until = _text(when)
        elif differs:
            returns = [_return_pct(before[side], now[side]) if before else None for side in (0, 1)]
            result.breaks.append(Break(_text(when), ours[when], theirs[when], returns[0], returns[1]))
        result.differing += differs
        before, differed = now, differs
    return result


def _return_pct(old: Fraction, new: Fraction) -> Decimal | None:
    return half_up(100 * (new / old - 1), 6) if old else None


def _same_return(
    before: tuple[Fraction, Fraction],
    now: tuple[Fraction, Fraction],
    units: tuple[Fraction, Fraction],
    tolerance: Fraction,
) -> bool:
    """Whether both sides moved by the same return, allowing for the rounding of the four levels."""
    if not before[0]:
        return before[1] == now[1]
    growth, gap = now[0] / before[0], before[1] / before[0]
    return abs(now[1] - before[1] * growth) <= tolerance + (1 + abs(growth)) * (units[1] + abs(gap) * units[0]) / 2


def _unit(series: Series) -> Fraction:
    """The value of the last published decimal place, such as 0.01."""
    return Fraction(10) ** min((int(level.as_tuple().exponent) for level in series.values()), default=0)


def _text(when: date | int) -> str:
    return when.isoformat() if isinstance(when, date) else rfc3339(when)
