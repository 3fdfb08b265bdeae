"""Keeps subscribers up to date with each day's restrikes: it says what is new, and corrects what has changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from engines.basics import stored
from engines.basics.figures import NONE
from engines.basics.table import Ints, Mask, Rows, absent_from, among
from engines.basics.times import NEVER, rfc3339
from engines.leverage.daily.messages import end_fields, publish_restrikes, shown_price_of, start_fields
from engines.leverage.table.indices import Indices
from engines.method.timetable import day_from
from engines.model.messages import CHANGES_PER_CORRECTION, Message, MessageType

_CORRECTION = {"restatement": None, "author": None, "reason": "late or withdrawn data"}


@dataclass(frozen=True, slots=True)
class Shown:
    """A restrike as its two messages show it."""

    ts: int
    price: Decimal | None
    reference: Decimal | None
    until: int
    extreme: Decimal | None  # these two once its window has ended
    level: Decimal | None
    dividend: Decimal | None = None  # that was added to the price


class _Said(NamedTuple):
    """What a `restrike_start` or a `restrike_end` message says of a restrike."""

    at: int  # its own time
    fields: dict[str, Any]


class _Difference(NamedTuple):
    type: MessageType
    old: _Said | None
    new: _Said | None

    @property
    def is_of_level_alone(self) -> bool:
        """The day's rate may come after a restrike has ended. That moves its level, and corrects nothing."""
        old, new = (each and each._replace(fields=each.fields | {"level": 0}) for each in (self.old, self.new))
        return old == new


class _Draft(NamedTuple):
    """A correction in the outbox. A second one at its instant replaces it, since the two would be sorted together."""

    ts: int
    day: int
    published: list[Shown]  # before it
    messages: list[Message]


class Corrections:
    """What a row has published is the first `said` messages about its restrikes, unless it is held here."""

    def __init__(self, indices: Indices) -> None:
        self._indices = indices
        self._held: dict[int, list[Shown]] = {}  # what was published, for the rows whose restrikes may have changed
        self._drafts: dict[int, _Draft] = {}

    def hold(self, rows: Rows) -> None:
        """Keep what some rows have published, before their restrikes or their reference price change."""
        said = self._indices.days.said
        for row in rows[said[rows] > 0].tolist():
            self._held[row], said[row] = self._published(row), 0

    def begin_day(self, rows: Rows, is_same_date: Mask) -> None:
        """Some rows are about to open a day from scratch. If it has the same date, what they published stands."""
        self.hold(rows[is_same_date])
        for row in among(rows[~is_same_date], self._held):
            del self._held[row]

    def publish(self, rows: Rows, now: Ints) -> None:
        """Say what is new at each row's instant. If more has changed than that, correct it once that is due."""
        days, correct_at = self._indices.days, self._indices.watch.correct_at
        may_correct = correct_at[rows] <= now
        if not (self._held or np.count_nonzero(days.restrikes[rows] | may_correct)):
            return
        correct_at[rows[may_correct]] = NEVER
        has_news = 2 * days.restrikes[rows] - days.in_window[rows] > days.said[rows]
        compared = {*among(rows, self._held), *among(rows[has_news], self._drafts)}
        if np.count_nonzero(has_news):
            plain = absent_from(rows[has_news], compared)
            compared.update(self._publish_news(rows[has_news][plain], now[has_news][plain]))
        for row in sorted(compared):
            place = rows.searchsorted(row)
            self._publish_differences(row, now.item(place), may_correct=may_correct.item(place))

    def end_step(self) -> None:
        """The outbox is about to be handed over, so no correction in it can be replaced any more."""
        self._drafts.clear()

    def dump(self) -> list[Any]:
        return [(row, list(map(stored.dump, shown))) for row, shown in sorted(self._held.items())]

    def load(self, dumped: list[Any], rows: Rows, theirs: Rows) -> None:
        own = dict(zip(theirs.tolist(), rows.tolist(), strict=True)) if dumped else {}
        self._held |= {own[row]: [stored.load(Shown, each) for each in shown] for row, shown in dumped if row in own}

    def _publish_news(self, rows: Rows, now: Ints) -> list[int]:
        """Publish the messages that have not been said. Return the rows for which some belongs to an earlier time."""
        days, restrikes = self._indices.days, self._indices.restrikes
        counts, said, events = days.restrikes[rows], days.said[rows], restrikes.events
        totals, open_counts = 2 * counts - days.in_window[rows], counts - said // 2
        # Each restrike that has something to say gives a start and an end, in the order of their numbers.
        own, which = restrikes.chain(rows, open_counts).repeat(2), np.arange(len(rows)).repeat(2 * open_counts)
        numbers = np.arange(len(own)) + (2 * counts - 2 * open_counts.cumsum())[which]
        are_ends, is_new = numbers % 2 == 1, (numbers >= said[which]) & (numbers < totals[which])
        is_overdue = np.zeros(len(rows), np.bool_)
        is_overdue[which[is_new & (np.where(are_ends, events.until[own], events.ts[own]) != now[which])]] = True
        if np.count_nonzero(is_new := is_new & ~is_overdue[which]):
            own, numbers = own[is_new], numbers[is_new] // 2 + 1
            publish_restrikes(self._indices, rows[which[is_new]], own, numbers, are_ends[is_new])
            events.said_level[own] = events.rounded_level[own]
        days.said[rows[~is_overdue]] = totals[~is_overdue]
        return rows[is_overdue].tolist()  # type: ignore[no-any-return]

    def _publish_differences(self, row: int, now: int, *, may_correct: bool) -> None:
        indices, out, day = self._indices, self._indices.context.out.messages, self._indices.days.day.item(row)
        index, published, standing = indices.ids[row], self._published(row), self._shown(row)
        if standing != published and (draft := self._drafts.get(row)) and (draft.ts, draft.day) == (now, day):
            out[:] = [message for message in out if not any(message is each for each in draft.messages)]
            published, may_correct = draft.published, True
        found = _differences(published, standing)
        telling = [each for each in found if not each.is_of_level_alone]
        if indices.context.legacy or all(each.old is None and each.new and each.new.at == now for each in telling):
            out += [
                Message(kind, index, now, day_from(day), new.fields) for kind, old, new in telling if new and not old
            ]
            ended = [each for each in published if each.extreme is not None]
            standing[: len(ended)] = ended  # with the levels that they were published with
        elif may_correct:
            self._drafts[row] = _Draft(now, day, published, list(_correction(index, now, day, found)))
            out += self._drafts[row].messages
        else:
            return
        if indices.context.legacy and telling and row in self._held:  # 0.1.0 corrected nothing, so they still differ
            self._held[row] = standing
            return
        self._held.pop(row, None)
        indices.days.said[row] = 2 * len(standing) - indices.days.in_window[row]
        scale = 10 ** indices.keys.variants[indices.days.variant[row]].decimals
        levels = [indices.codes.of_number(each.level, scale) for each in standing]
        indices.restrikes.events.said_level[indices.restrikes.chain(np.array([row]))] = levels

    def _published(self, row: int) -> list[Shown]:
        if row in self._held:
            return self._held[row]
        said = self._indices.days.said.item(row)
        shown = self._shown(row, as_said=True)[: (said + 1) // 2]
        return [*shown[:-1], replace(shown[-1], extreme=None, level=None)] if said % 2 else shown

    def _shown(self, row: int, *, as_said: bool = False) -> list[Shown]:
        indices, days, codes = self._indices, self._indices.days, self._indices.codes
        if not days.restrikes[row]:
            return []
        own = indices.restrikes.save(np.array([row])).events
        decimals = indices.keys.variants[days.variant[row]].decimals
        starts = np.array([days.reference[row], days.dividend[row]])
        prices, extremes, (reference, dividend) = (
            [shown_price_of(codes, code) for code in indices.underlyings.shown(each).tolist()]
            for each in (own.price, own.extreme, starts)
        )
        levels = np.where((own.said_level != NONE) & as_said, own.said_level, own.rounded_level).tolist()
        found = []
        for number, (ts, until) in enumerate(zip(own.ts.tolist(), own.until.tolist(), strict=True)):
            has_ended = number < len(own) - days.in_window[row]
            extreme, level = (extremes[number], codes.decimal(levels[number], decimals)) if has_ended else (None, None)
            found.append(Shown(ts, prices[number], reference, until, extreme, level, dividend or None))
            reference, dividend = extremes[number], None
        return found


def _differences(published: list[Shown], standing: list[Shown]) -> list[_Difference]:
    """Return the starts and ends in which a day's restrikes differ from those that were published, in their order."""
    found = []
    for number, (old, new) in enumerate(zip_longest(published, standing), 1):
        if old != new:
            found.append(_Difference("restrike_start", _start(number, old), _start(number, new)))
            found.append(_Difference("restrike_end", _end(number, old), _end(number, new)))
    return [each for each in found if each.old != each.new]


def _correction(index: str, now: int, ordinal: int, found: list[_Difference]) -> Iterator[Message]:
    day, changes = day_from(ordinal), []
    for kind, *both in found:
        old, new = (each and {"ts": rfc3339(each.at), **each.fields} for each in both)
        changes.append({"type": kind, "date": day, "old": old, "new": new})
    for start in range(0, len(changes), CHANGES_PER_CORRECTION):
        some = changes[start : start + CHANGES_PER_CORRECTION]
        yield Message("correction", index, now, day, _CORRECTION | {"changes": some})
    for kind, _, said in found:
        if said:
            yield Message(kind, index, now, day, said.fields | {"at": rfc3339(said.at)})


def _start(number: int, shown: Shown | None) -> _Said | None:
    if shown is None:
        return None
    return _Said(shown.ts, start_fields(number, shown.price, shown.reference, shown.until, shown.dividend))


def _end(number: int, shown: Shown | None) -> _Said | None:
    if shown is None or shown.extreme is None:
        return None
    return _Said(shown.until, end_fields(number, shown.extreme, shown.level))
