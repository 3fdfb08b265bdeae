"""The kernel's arrays for the indices of one local day: their slots, and the books that those share."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import BILLION, half_up
from engines.basics.records import Records
from engines.basics.times import NEVER, SECOND, midnight
from engines.leverage import kernel
from engines.leverage.books import Books, PriceSource
from engines.leverage.conventions import RestrikeRule
from engines.leverage.day import PARTS, LeverageDay, Restrike
from engines.leverage.index import Index
from engines.leverage.kernel import ARMED, FIXED, OFF, PAUSED, UNARMED, WINDOW
from engines.leverage.ratios import Ratios, rounded
from engines.method.life_cycle import State
from engines.method.price_history import Mask
from engines.method.protocol import Context
from engines.model.messages import LEVEL, STATUSES
from engines.model.terms import Hours
from engines.model.ticks import NO_TICKS, Ticks

_PUBLISHING = (State.OPEN, State.FIXED)


class LivePrice(NamedTuple):
    """An index's underlying now. Prices are in `PARTS`, and 0 where there is none."""

    price: int
    set_at: int


class KernelState:
    def __init__(self, indices: Sequence[Index], day: date, context: Context, *, marks: bool = True) -> None:
        """With no `marks`, it goes over the ticks of a day that has been calculated, for indices that share a book."""
        self.date, self._indices, self._context, self._marks = day, indices, context, marks
        timezone = indices[0].definition.terms.timezone
        self.end = midnight(day + ONE_DAY, timezone) - 1
        cohorts = [index.cohort for index in indices]
        terms = {cohort: index.definition.on(day) for cohort, index in dict(zip(cohorts, indices, strict=True)).items()}
        self._marks_per_second = sum(
            terms[cohort].marks_per_second * count for cohort, count in Counter(cohorts).items()
        )
        self._hours = {cohort: each.hours(day) for cohort, each in terms.items()}

        numbers: dict[PriceSource, int] = {}
        sources = ((cohort, PriceSource.of(each, day, context.market)) for cohort, each in terms.items())
        book_of = {cohort: numbers.setdefault(source, len(numbers)) for cohort, source in sources}
        self._book_of = [book_of[cohort] for cohort in cohorts]
        self._slot_of = {index: number for number, index in enumerate(indices)}
        self._slots = np.zeros(len(indices), kernel.SLOT)
        self._slots["book"], self._slots["next_mark"] = self._book_of, NEVER
        self._members = self._slots["book"].argsort(kind="stable")
        self.books = Books(list(numbers), day, timezone, context)
        books = self._books = self.books.rows
        counts = np.bincount(self._book_of)
        books["end_member"], books["patience"] = counts.cumsum(), NEVER
        books["first_member"] = books["end_member"] - counts
        np.minimum.at(
            books["patience"], list(book_of.values()), [each.stale_after_s * SECOND for each in terms.values()]
        )

        self._cursors = np.zeros(1, kernel.CURSOR)
        self._cursor = self._cursors[0]
        self._cursor["next_mark"] = NEVER
        self._triggers = np.empty(len(indices), np.int64)
        self.begin(NO_TICKS, 0)

    def without_marks(self, indices: Sequence[Index]) -> "KernelState":
        again = KernelState(indices, self.date, self._context, marks=False)
        again._books["previous_close"] = self._books[self.book_of(indices[0])]["previous_close"]
        return again

    def with_contracts_held_now(self, time: int) -> "KernelState":
        """Itself, unless a First Notice Date has changed what an index holds. A new one's slots are not loaded."""
        keys = (self.books.sources[book].key for book in self._book_of)
        if all(index.rules.held(self.date).key == key for index, key in zip(self._indices, keys, strict=True)):
            return self
        self.read_windows()
        new = KernelState(self._indices, self.date, self._context)
        new.books.take_over(self.books, time)
        return new

    @property
    def next_mark(self) -> int:
        return int(self._cursor["next_mark"])

    def begin(self, ticks: Ticks, span: int) -> None:
        """Take the ticks of a stretch of time, and make room for its levels."""
        if not self._marks:
            self._ticks, self._route = ticks, np.zeros(len(self._context.symbols.names), np.int32)  # all are its book's
        elif ticks.size:
            self._ticks, self._route = self.books.history.without_cancelled(ticks), self.books.router.table()
        else:
            self._ticks, self._route = ticks, NO_TICKS.symbol
        room = int(self._marks_per_second * span / SECOND) + len(self._slots) + 1
        self._levels, self._ties = np.empty(room, LEVEL), np.empty(room, kernel.TIE)
        self._drops = self.books.room_for_drops(ticks)
        self._cursor["tick"] = self._cursor["levels"] = self._cursor["drops"] = 0

    def run(self, stop: int) -> int:
        """Apply the ticks up to `stop` and publish the marks before it, unless a trigger comes first."""
        first = int(self._cursor["tick"])
        now = kernel.run(
            self._ticks,
            self._route,
            stop,
            self._books,
            self._slots,
            self._members,
            self._cursors,
            self._levels,
            self._ties,
            self._triggers,
            self._drops,
        )
        self._settle_ties()
        if self._marks and (count := int(self._cursor["tick"]) - first):
            self.books.history.note(now, self._books, count)
        return now

    def watch(self, now: int, woken: Sequence[Index]) -> list[Index]:
        """After an instant's ticks: begin its restrikes and end its windows. Returns the woken and the triggered."""
        if woken:
            self._review(now, tests=True)  # at an open, the barrier is tested on the price in force
        concerned = list(dict.fromkeys((*woken, *self._triggered(now))))
        windows = [(index, day, day.restrikes[-1]) for index in concerned if (day := index.rules.day) and day.restrikes]
        if ending := [each for each in windows if each[2].observing and each[2].until <= now]:
            self._end_windows(ending, now)
        if concerned:
            self.set_alarms()
        return concerned

    def set_alarms(self) -> None:
        """After a `load`."""
        self._review(0, tests=False)

    def mark(self, now: int) -> None:
        if self.next_mark == now:
            kernel.mark(now, now, self._books, self._slots, self._cursors, self._levels, self._ties)
            self._settle_ties()

    def finish(self) -> None:
        """Hand over what the stretch gave."""
        self._context.out.levels.append(self._levels[: self._cursor["levels"]])
        self.books.report(self._drops[: self._cursor["drops"]])
        self._ticks = NO_TICKS

    def noticed(self) -> list[Index]:
        """The indices whose prices have shown something that may be a doubt, since the last call."""
        books = np.flatnonzero(self._books["has_notice"])
        self._books["has_notice"][books] = 0
        return [index for book in books.tolist() for index in self.members(book)]

    def load(self, index: Index, since: int) -> None:
        """Write an index's exact state into its slot. Its marks go on from `since`."""
        day, slot = index.day, self._slots[self._slot_of[index]]
        self._books[self.book_of(index)]["needs_review"] = 1
        state = self._state(index, since)
        slot["state"], slot["next_mark"] = state, NEVER
        if day is None or state in (OFF, PAUSED):
            return
        terms = index.terms
        hours, interval = terms.hours(day.date), terms.interval_s * SECOND
        slot["number"], slot["day"] = self._context.numbers[terms.id], day.date.toordinal()
        slot["interval"], slot["stale_after"] = interval, terms.stale_after_s * SECOND
        slot["decimals"], slot["last_mark"] = terms.decimals, min(hours.last, index.cycle.end)
        if self._marks and (next_mark := since + (hours.open - since) % interval) <= slot["last_mark"]:
            slot["next_mark"], self._cursor["next_mark"] = next_mark, min(next_mark, self.next_mark)
        if state == FIXED:
            fixed = index.cycle.standing
            assert fixed is not None
            slot["level"] = float(fixed.level.scaleb(terms.decimals))
            slot["close"] = rounded((fixed.close or 0).as_integer_ratio(), 6)
        else:
            self._load_strike(slot, day, index.ratios_on(day.date))
            slot["window"], slot["fixing"] = terms.window_s * SECOND, hours.fixing
            slot["marks_in_window"] = terms.marks_in_window

    def load_followers(self, followers: Mapping[Index, list[Index]]) -> None:
        """`load` for those that stand as their leader does, which has been loaded."""
        armed, fixed, states = dict[Index, Index](), dict[Index, Index](), self._slots["state"]
        for leader, own in followers.items():
            (fixed if states[self._slot_of[leader]] in (OFF, FIXED) else armed).update(dict.fromkeys(own, leader))
        if fixed:
            rows, levels = self._copy_slots(fixed), []
            for index in fixed:
                assert index.cycle.standing is not None
                places = index.ratios_on(self.date).level_places
                levels.append((float(index.cycle.standing.level.scaleb(places)), places))
            self._slots["level"][rows], self._slots["decimals"][rows] = zip(*levels, strict=True)
        if armed:
            rows, slots, constants, figures, windows = self._copy_slots(armed), self._slots, list[float](), [], []
            for row, index in zip(rows.tolist(), armed, strict=True):
                ratios, day = index.ratios_on(self.date), index.rules.day
                assert day is not None
                constants += ratios.for_slot
                figures.append(ratios.slot_figures(ratios.strike(day)))
                if day.restrikes and (window := day.window):
                    windows.append((row, window.extreme, window.extreme_ts))
            columns = np.array(constants).reshape(-1, 4).T
            slots["side"][rows], slots["leverage"][rows], slots["cost"][rows], slots["decimals"][rows] = columns
            self._load_strikes(rows, figures)
            rows, extremes, times = np.array(windows, np.int64).reshape(-1, 3).T
            slots["state"][rows], slots["extreme"][rows], slots["extreme_at"][rows] = WINDOW, extremes, times

    def load_financing(self, changed: Sequence[tuple[Index, Fraction]]) -> None:
        """The same for those with no restrike, of whose day nothing else has changed."""
        figures = [financing.as_integer_ratio() for _, financing in changed]
        self._slots["financing"][[self._slot_of[index] for index, _ in changed]] = [n / over for n, over in figures]

    def load_fixed(self, leaders: Mapping[Index, Index], rows: Records) -> None:
        """The same for those that have just fixed, each with its leader and its row among the fixings."""
        numbers = self._copy_slots(leaders)
        self._slots["level"][numbers], self._slots["decimals"][numbers] = rows["level"], rows["level_places"]

    def hours(self, index: Index) -> Hours:
        return self._hours[index.cohort]

    def priced(self) -> list[bool]:
        """For each book, whether it has a live price."""
        return (self._books["price"] != 0).tolist()  # type: ignore[no-any-return]

    def is_outdated(self, index: Index, now: int) -> bool:
        """Whether an index has stopped or resumed publishing since it was loaded."""
        silent = (OFF, PAUSED)
        return (self._slots[self._slot_of[index]]["state"] in silent) != (self._state(index, now) in silent)

    def read_window(self, index: Index) -> None:
        """Bring the extreme of an index's open window up to date."""
        window = (day := index.rules.day) and day.window
        if window and (slot := self._slots[self._slot_of[index]])["state"] == WINDOW:
            window.extreme, window.extreme_ts = int(slot["extreme"]), int(slot["extreme_at"])

    def read_windows(self) -> None:
        """`read_window` for all."""
        rows = np.flatnonzero(self._slots["state"] == WINDOW)
        for row, extreme, at in zip(
            *(x.tolist() for x in (rows, *(self._slots[n][rows] for n in ("extreme", "extreme_at")))), strict=True
        ):
            if window := (day := self._indices[row].rules.day) and day.window:
                window.extreme, window.extreme_ts = extreme, at

    def read_prices(self, index: Index, now: int) -> None:
        """Note what the fixing and the doubts need to know of the day's ticks, unless they are past its fixing."""
        day = index.day
        if day is None or day.date != self.date or now > index.definition.hours(day.date).fixing:
            return
        book = self._books[number := self.book_of(index)]
        day.had_price, last_trade = bool(book["price"]), int(book["last_trade"])
        day.last_trade = Fraction(last_trade, BILLION) if last_trade else None
        day.last_trade_ts = int(book["last_trade_at"]) if last_trade else None
        if (day.had_price or day.seen.first) and not self._context.legacy:
            day.seen = self.books.seen(number, now)

    def book_of(self, index: Index) -> int:
        return self._book_of[self._slot_of[index]]

    def books_of(self, indices: Collection[Index]) -> Mask:
        found = np.zeros(len(self._books), np.bool_)
        found[list(map(self.book_of, indices))] = True
        return found

    def members(self, book: int) -> list[Index]:
        first, end = self._books[book]["first_member"], self._books[book]["end_member"]
        return [self._indices[number] for number in self._members[first:end].tolist()]

    def sharing(self, head: int) -> list[Index]:
        """The members of all books with one symbol."""
        return [index for book in np.flatnonzero(self.books.heads == head).tolist() for index in self.members(book)]

    def with_price(self) -> list[Index]:
        return [index for book in np.flatnonzero(self._books["price"]).tolist() for index in self.members(book)]

    def next_on_grid(self, instant: int) -> int:
        """The first from an instant on that is on some index's grid of marks, which for this has no ends."""
        return instant + min((first - instant) % interval for first, interval in self._grids)

    def on_grid(self, now: int) -> Mask:
        """The books with an index whose grid has an instant."""
        found = np.zeros(len(self._books), np.bool_)
        for (first, interval), books in self._grids.items():
            if (first - now) % interval == 0:
                found |= books
        return found

    def live(self, index: Index) -> LivePrice:
        book = self._books[self.book_of(index)]
        return LivePrice(int(book["price"]), int(book["set_at"]))

    def peek(self, now: int) -> list[tuple[float, str | None, int, int, int]]:
        """For each index: its level and status if a mark fell now, its barrier or 0, and its `LivePrice`."""
        units, statuses = kernel.peek(now, self._books, self._slots)
        slots, books = self._slots, self._books[self._slots["book"]]
        barriers = np.where((slots["state"] == ARMED) | (slots["state"] == WINDOW), slots["barrier"], 0)
        names = [STATUSES[status] if status >= 0 else None for status in statuses.tolist()]
        levels = (units / 10.0 ** slots["decimals"]).tolist()
        return list(
            zip(levels, names, barriers.tolist(), books["price"].tolist(), books["set_at"].tolist(), strict=True)
        )

    @cached_property
    def _grids(self) -> dict[tuple[int, int], Mask]:
        """By open and interval: the books that have such an index."""
        grids: dict[tuple[int, int], Mask] = defaultdict(lambda: np.zeros(len(self._books), np.bool_))
        for index in {index.cohort: index for index in self._indices}.values():
            interval = index.definition.on(self.date).interval_s * SECOND
            grids[self.hours(index).open, interval][self.book_of(index)] = True
        return grids

    def _copy_slots(self, leaders: Mapping[Index, Index]) -> NDArray[np.int64]:
        """Each index gets its leader's. Returns their numbers."""
        slot_of, table = self._slot_of.__getitem__, self._slots.view(np.int64).reshape(len(self._slots), -1)
        rows = np.array(list(map(slot_of, leaders)))
        table[rows] = table[list(map(slot_of, leaders.values()))]
        self._slots["number"][rows] = [self._context.numbers[index.id] for index in leaders]
        return rows

    def _load_strikes(self, rows: NDArray[np.int64], figures: Sequence[tuple[int, float, float, float]]) -> None:
        slots, (barriers, *others) = self._slots, zip(*figures, strict=True)
        slots["level"][rows], slots["reference"][rows], slots["financing"][rows] = others
        slots["barrier"][rows] = barriers
        slots["state"][rows] = np.where(slots["barrier"][rows] < 0, UNARMED, ARMED)
        self._books["needs_review"][slots["book"][rows]] = 1

    def _end_windows(self, ending: Sequence[tuple[Index, LeverageDay, Restrike]], now: int) -> None:
        numbers, rows, figures = [self._slot_of[index] for index, _, _ in ending], [], []
        slots = zip(
            *(self._slots[name][numbers].tolist() for name in ("state", "extreme", "extreme_at")),
            strict=True,
        )
        for (index, day, window), number, (loaded, extreme, at) in zip(ending, numbers, slots, strict=True):
            if (state := self._state(index, now)) == OFF:
                continue
            window.observing = False
            if loaded == WINDOW:
                window.extreme, window.extreme_ts = extreme, at
            if loaded == state == WINDOW and not day.dividend:
                ratios = index.ratios_on(day.date)
                rows.append(number)
                figures.append(ratios.slot_figures(ratios.strike(day)))
            else:
                self.load(index, now)
        if rows:
            self._load_strikes(np.array(rows), figures)

    def _review(self, now: int, *, tests: bool) -> None:
        kernel.review(now, tests, self._books, self._slots, self._members, self._cursors, self._triggers)

    def _triggered(self, now: int) -> Iterator[Index]:
        numbers, self._cursor["triggers"] = self._triggers[: self._cursor["triggers"]], 0
        columns = (numbers, self._slots["trigger"][numbers], self._slots["until"][numbers]) if len(numbers) else ()
        for number, price, until in zip(*(column.tolist() for column in columns), strict=True):
            index = self._indices[number]
            day, terms = index.rules.day, index.definition.on(self.date)
            assert day is not None
            if terms.restrike is RestrikeRule.BARRIER:
                day.restrike_at_barriers(terms, now, price)
                self.load(index, now)
            else:
                day.restrikes.append(Restrike(now, price, until, price, now))
            yield index

    def _state(self, index: Index, now: int) -> int:
        day = index.day
        if day is None or day.date != self.date:
            return OFF
        if index.cycle.state not in _PUBLISHING if self._marks else now > index.definition.hours(day.date).fixing:
            return OFF
        if self._context.market.was_suspended(index.id, now):
            return PAUSED
        if day.is_fixed and self._marks:
            return FIXED if day.had_price else OFF
        return WINDOW if day.window else ARMED

    def _load_strike(self, slot: np.void, day: LeverageDay, ratios: Ratios) -> None:
        if day.dividend:
            exact = day.strike(ratios.terms)
            level, reference, financing, dividend = (
                figure.as_integer_ratio() for figure in (exact.level, exact.reference, exact.financing, exact.dividend)
            )
            figures = ratios.slot_figures(level + reference + financing, dividend)
            slot["dividend"] = float(exact.dividend * PARTS)
        else:
            figures, slot["dividend"] = ratios.slot_figures(ratios.strike(day)), 0
        slot["barrier"], slot["level"], slot["reference"], slot["financing"] = figures
        slot["side"], slot["leverage"], slot["cost"], _ = ratios.for_slot
        if window := day.window:
            slot["state"], slot["extreme"], slot["extreme_at"] = WINDOW, window.extreme, window.extreme_ts
        elif figures[0] < 0:
            slot["state"] = UNARMED

    def _settle_ties(self) -> None:
        """Recalculate exactly the levels whose rounding floats cannot decide."""
        if not self._cursor["ties"]:
            return
        known: dict[tuple[int, int, int], float] = {}
        for row, slot, price, extreme in self._ties[: self._cursor["ties"]].tolist():
            if (slot, price, extreme) not in known:
                day, terms = self._indices[slot].day, self._indices[slot].terms
                assert day is not None
                strike = day.strike(terms).restruck(terms, Fraction(extreme, PARTS)) if extreme else day.strike(terms)
                level = strike.level_at(terms, Fraction(price, PARTS))
                known[slot, price, extreme] = float(half_up(level * 10**terms.decimals, 0))
            self._levels[row]["level"] = known[slot, price, extreme]
        self._cursor["ties"] = 0
