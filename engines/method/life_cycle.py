"""The life cycle that every index has. docs/architecture.md draws its states."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from enum import Enum
from typing import Generic, TypeVar

from engines.basics import stored
from engines.basics.calendars import ONE_DAY
from engines.basics.errors import MissingData
from engines.basics.numbers import half_up
from engines.basics.times import BEGINNING, FROM_THE_START, NEVER, day_of
from engines.method import doubts
from engines.method.doubts import Doubt
from engines.method.protocol import Context
from engines.method.rules import Content, Decided, Policy, Rules, S
from engines.method.views import Explanation, Phase, Status, Step
from engines.model.events import Action, Close, Dated, Decision, Evaluation, Event, Fixing, LostTicks
from engines.model.messages import Alert, AlertKind, Message, MessageType


class State(Enum):
    IDLE = "idle"  # its first day has not come, or is not known
    OPEN = "open"  # from a day's open to its fixing
    FIXED = "fixed"  # from a fixing to the next open
    REVISING = "revising"  # the last day has been opened again, within one instant
    WAITING = "waiting"  # its next day lacks data
    BEHIND = "behind"  # its next day has passed, and that day's prices may still come
    ENDED = "ended"


IDLE, OPEN, FIXED, REVISING, WAITING, BEHIND, ENDED = State

TRANSITIONS = {
    IDLE: {OPEN, WAITING, ENDED},
    OPEN: {OPEN, FIXED, REVISING, WAITING, BEHIND, ENDED},
    FIXED: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    REVISING: {FIXED, ENDED},
    WAITING: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    BEHIND: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    ENDED: {REVISING, IDLE},
}
_TODAY = Policy()
_SAID: dict[str, MessageType] = {"suspend": "suspended", "resume": "resumed"}

T = TypeVar("T")


@dataclass(slots=True)
class Progress:
    """What a snapshot holds, besides the two standings."""

    state: State = IDLE
    first_day: date | None = None
    decided: Decided | None = None  # for the last day
    published_at: int = BEGINNING  # the last day's latest fixing or composition
    final_at: int = BEGINNING  # from then on, news is too late for the last day
    news_at: int = NEVER  # when news came that has not been acted on
    revise: bool = False  # whether that news bears on the last day
    lack: str = ""  # what it waits for
    cause: str = ""  # of the last alert about that
    doubts: tuple[str, ...] = ()  # of the open day, or else of the last one
    has_close: bool = False  # whether a close of the open day has come ahead of its fixing
    alerted: list[tuple[date, str, str]] = field(default_factory=list)  # day, kind and symbol: each is said once
    # Why each index has ended: with the last fixing, which a revision can undo; and for good.
    ending: dict[str, str] = field(default_factory=dict)
    ended: dict[str, str] = field(default_factory=dict)
    ended_at: dict[str, int] = field(default_factory=dict)  # when that was published


class LifeCycle(Generic[S]):
    """Takes an index, or a family that fixes together, from its start to its end.

    At each instant that is `due`, its engine calls `step` until nothing is left, publishes that instant's marks,
    and calls `fix`.
    """

    def __init__(self, rules: Rules[S], context: Context) -> None:
        self.rules, self._context, self._market, self._definition = rules, context, context.market, rules.definition
        self.before: S | None = None  # what the last day started from
        self.standing: S | None = None  # after the last day
        self.progress = Progress()
        self.end = NEVER  # where a replay stops it; no part of a snapshot

    @property
    def state(self) -> State:
        return self.progress.state

    @property
    def next_day(self) -> date | None:
        """The day of the next fixing."""
        if self.state is ENDED:
            return None
        return self._definition.next_day(self.standing.day) if self.standing else self.progress.first_day

    @property
    def running(self) -> list[str]:
        """The indices that have not ended."""
        if not (self.progress.ended or self.progress.ending):
            return self.rules.ids
        return [index for index in self.rules.ids if not self.reason_ended(index)]

    def reason_ended(self, index: str) -> str | None:
        return self.progress.ended.get(index) or self.progress.ending.get(index)

    def takes_news(self, now: int) -> bool:
        """Whether the last day can still be revised."""
        return now < self.progress.final_at

    def seal(self) -> None:
        """The next day has published a number that rests on the last one, which is therefore final."""
        if self.progress.final_at == NEVER:
            self.progress.final_at = BEGINNING

    def due(self) -> int:
        """When it next has something to do. That may have passed."""
        due, day = self.progress.news_at, self.next_day
        if day and (self.state not in (WAITING, BEHIND) or self._gives_up_at_fixing()):
            hours = self._definition.hours(day)
            due = min(due, hours.open if self.state is FIXED else hours.fixing)
        return due if due <= self.end else NEVER

    def hear(self, events: Sequence[Event], now: int) -> None:
        """Take note of news that the market holds. With none, the definitions have changed."""
        progress = self.progress
        for event in events:
            if isinstance(event, Decision) and event.index in self.rules.ids:
                self._hear_decision(event, now)
        if self.standing and self._has_another_start(events, self.standing):
            self._enter(IDLE)
            self.before = self.standing = None
            progress.ending, progress.final_at = {}, BEGINNING
        elif self.standing and (past := list(self.rules.bearing(events, self.before, self.standing))):
            self._hear_of_the_past(past, now)
        if self.standing and self.state is not ENDED:
            self._hear_doubts(events, now)
        if progress.revise or progress.lack or self.state is OPEN:
            progress.news_at = min(progress.news_at, now)
        if self._terminates_at_once(events, now):
            self._cut_short(now)
        if self.standing is None and self.state is not ENDED:
            self._plan_start(now)

    def revise_at(self, instant: int) -> None:
        """Late ticks bear on the last day."""
        self.progress.revise, self.progress.news_at = True, min(self.progress.news_at, instant)

    def look_for_doubts(self) -> None:
        """In the open day, as it stands so far."""
        if self.state is OPEN and self.standing and (day := self.next_day):
            self._note_doubts(self.standing, day, closes=self.progress.has_close)

    def step(self, now: int) -> bool:
        """Make one transition of those that come before the marks of an instant. Returns whether it did."""
        has_news = self.progress.news_at <= now
        if self.state is REVISING or (self.progress.revise and has_news):
            self._revise(now)
            return True
        if has_news:
            self.progress.news_at = NEVER
        if (day := self.next_day) is None:
            return False
        hours = self._definition.hours(day)
        if self.state is OPEN and not has_news:
            return hours.fixing < now and self.fix(now)
        if self.state in (WAITING, BEHIND) and not has_news:
            self._give_up_if_due(now)
            return False
        if min(now, self.end) < (hours.open if self.standing else hours.fixing):
            return False
        return self._open(day, now)

    def fix(self, now: int) -> bool:
        """Finish the open day if its Fixing Time has come. Returns whether it did."""
        day = self.next_day
        if self.state is not OPEN or day is None or (fixing := self._definition.hours(day).fixing) > min(now, self.end):
            self._resume()
            return False
        decided = self._decided(fixing, now)
        try:
            after = _in_range(day, self.rules.fix, self.standing, day, decided, False)
        except MissingData as lack:
            self._wait(WAITING, lack, now)
            return False
        progress = self.progress
        progress.ended, progress.ending = progress.ended | progress.ending, {}
        self.before, self.standing, progress.decided = self.standing, None, decided
        self._give_notices(after)
        self._publish(after, fixing)
        progress.has_close, progress.alerted = False, [each for each in progress.alerted if each[0] >= day]
        progress.final_at = self._final_at(day, now)
        if fixing == now:
            self._resume()
        return True

    def is_routine(self, now: int) -> bool:
        """Whether it is between two fixings, with nothing but the next day's news to deal with."""
        progress = self.progress
        if progress.revise or progress.lack or progress.final_at == NEVER or now > self.end or self._context.legacy:
            return False
        if self._market.decided_on and not self._market.decided_on.isdisjoint(self.rules.ids):
            return False
        return (progress.state is OPEN or progress.state is FIXED) and self.standing is not None

    def likeness(self) -> Hashable:
        """All of its own that the next transition of one that `is_routine` depends on."""
        own, end, is_first = self.progress, self.end, self.before is None
        until = own.decided and own.decided.until
        return (
            own.state is OPEN,
            own.news_at,
            own.final_at,
            own.has_close,
            own.doubts,
            until,
            end,
            is_first,
            *own.alerted,
        )

    def lead(self, others: Iterable["LifeCycle[S]"], *, has_fixed: bool) -> None:
        """Those that had its `likeness` make the transition that it has made. The caller sets their standings."""
        own = self.progress
        for progress in (other.progress for other in others):
            progress.state, progress.news_at, progress.doubts = own.state, own.news_at, own.doubts
            progress.has_close, progress.alerted = own.has_close, own.alerted[:]
            if has_fixed:
                progress.decided, progress.published_at, progress.final_at = own.decided, own.published_at, own.final_at

    def leap_to(self, after: S) -> None:
        """Take a later fixing that the caller has published, with no decision or doubt.

        After a run of them, call it for the last two, since a revision starts from the one before.
        """
        definition, progress = self._definition, self.progress
        before = definition.terms.business_days.shift(after.day, -1)
        previous, fixing = definition.hours(before).fixing, definition.hours(after.day).fixing
        self.before, self.standing, progress.doubts = self.standing, after, ()
        progress.decided, progress.published_at = Decided(previous, fixing, False, fixing), fixing
        progress.alerted = [each for each in progress.alerted if each[0] >= after.day]
        progress.final_at = self._final_at(after.day, fixing)

    def alert(self, kind: AlertKind, text: str) -> None:
        """For each index that has not ended for good."""
        self._context.out.alerts += [Alert(kind, i, text) for i in self.rules.ids if i not in self.progress.ended]

    def too_late(self, what: str) -> None:
        self.alert("too_late", f"{what} came too late and changes nothing; restate to correct what was published")

    def ticks_too_late(self, symbol: str, day: date) -> None:
        if self._is_new(day, "too_late", symbol):
            self.too_late(f"a tick of {symbol} for {day}")

    def status(self, index: str) -> Status:
        """With its phase. The engine adds the figures."""
        if reason := self.reason_ended(index):
            return Status(index, "terminated", reason, ended_ts=self.progress.ended_at.get(index))
        if self.state in (WAITING, BEHIND):
            return Status(index, "waiting", self.progress.lack)
        if not (self.standing and self.standing.started):
            return Status(index, "idle", self.rules.idle_reason(self.standing))
        phase: Phase = "suspended" if index in self._market.suspended else "running"
        return Status(index, phase, doubts=self.progress.doubts)

    def with_doubts(self, explanation: Explanation | None) -> Explanation | None:
        """Also with the level that a committee has set in place of the calculated one."""
        if explanation is None:
            return None
        if explanation.type == "fixing" and (key := (explanation.index, explanation.day)) in self._market.set_levels:
            level = self._market.set_levels[key]
            explanation.level = half_up(level, -int(explanation.level.as_tuple().exponent))
            explanation.steps.append(Step("set", "a decision", "the level that was set", f"{level:f}", level))
        return replace(explanation, doubts=self.progress.doubts)

    def snapshot(self) -> stored.JsonObject:
        parts = {"before": self.before, "standing": self.standing, "progress": self.progress}
        return {name: part and stored.dump(part) for name, part in parts.items()}

    def restore(self, state: stored.JsonObject) -> None:
        kind = self.rules.standing_type
        before, standing = (state[key] and stored.load(kind, state[key]) for key in ("before", "standing"))
        self.go_on_from(before, standing, stored.load(Progress, state["progress"]))

    def go_on_from(self, before: S | None, standing: S | None, progress: Progress) -> None:
        """The snapshot may have had more or fewer of a family's indices."""
        self.before, self.standing, self.progress = before, standing, progress
        for index in self.running:
            if standing and (reason := self.rules.ending(index, standing)):
                progress.ended[index] = reason
        if (progress.ended or progress.ending) and not self.running:
            progress.state = ENDED
        elif progress.state is ENDED:
            progress.state = FIXED if self.standing else IDLE

    @property
    def _policy(self) -> Policy:
        return self.rules.legacy if self._context.legacy else _TODAY

    def _enter(self, state: State) -> None:
        assert state in TRANSITIONS[self.state], f"{self.rules.ids[0]}: from {self.state} to {state}"
        self.progress.state = state

    # Starting and opening.

    def _plan_start(self, now: int) -> None:
        try:
            self.progress.first_day = self.rules.first_day()
        except MissingData as lack:
            self.progress.first_day = None
            self._wait(WAITING, lack, now)
        else:
            if self.state is WAITING:
                self._enter(IDLE)

    def _has_another_start(self, events: Sequence[Event], standing: S) -> bool:
        """A given fixing can be replaced until a day opens from it."""
        replaceable = self.rules.is_given(standing) and self.state is not OPEN and not self.progress.ended
        return replaceable and any(isinstance(event, Fixing) for event in events)

    def _open(self, day: date, now: int) -> bool:
        before, hours = self.standing, self._definition.hours(day)
        if self.state is WAITING and now > hours.open and self._misses_marks():
            raise MissingData(f"{self.running[0]}: {self.progress.lack}")
        catches_up = before is not None and hours.fixing < now and self._policy.waits_for_prices
        if before and catches_up and (lack := self.rules.lacks_prices(before, day)):
            self._wait(BEHIND, MissingData(f"{lack}, which it must catch up on", f"no prices for {day}"), now)
            return False
        try:
            if before:
                _in_range(day, self.rules.open, before, day)
        except MissingData as error:
            self._wait(WAITING, error, now)
            return False
        self._enter(OPEN)
        self.look_for_doubts()
        return True

    # Waiting.

    def _wait(self, state: State, lack: MissingData, now: int) -> None:
        self._enter(state)
        progress = self.progress
        progress.lack = str(lack)
        self._give_up_if_due(now)
        if self.state is WAITING and self._misses_marks():
            raise MissingData(f"{self.running[0]}: {lack}")
        if self._context.wait and lack.cause != progress.cause:
            self._context.out.alerts += [Alert("waiting", index, str(lack)) for index in self.running]
        progress.cause = lack.cause

    def _misses_marks(self) -> bool:
        """A replay goes on waiting only while no number is due."""
        return not self._context.wait and self.rules.has_marks_due()

    def _gives_up_at_fixing(self) -> bool:
        ends_the_replay = self.state is WAITING and not self._context.wait
        return ends_the_replay or (not self._context.legacy and bool(self._told_to_end()))

    def _give_up_if_due(self, now: int) -> None:
        """The fixing that it waits for has passed. That ends a replay, and an index that was to end with it."""
        day = self.next_day
        if day and now < self._definition.hours(day).fixing:
            return
        if not self._context.legacy and now > FROM_THE_START:
            self._cut_short(now)
        if self.state is WAITING and not self._context.wait:
            raise MissingData(f"{self.running[0]}: {self.progress.lack}")

    def _resume(self) -> None:
        progress = self.progress
        if progress.lack and self.state not in (WAITING, BEHIND):
            if self._context.wait and self.state is not ENDED:
                self.alert("resumed", f"it goes on, after waiting because {progress.lack}")
            progress.lack = progress.cause = ""

    # Fixing and revising.

    def _decided(self, fixing: int, now: int) -> Decided:
        before, last, policy = self.standing, self.progress.decided, self._policy
        until = now if policy.takes_later_decisions else fixing
        if before and before.started and last:
            return Decided(last.until, until, policy.takes_early_decisions and self.rules.is_given(before), now)
        return Decided(BEGINNING if policy.takes_early_decisions else until, until, False, now)

    def _final_at(self, day: date, now: int) -> int:
        final_at = self.rules.final_at(self._definition.next_day(day))
        if now < final_at or not self._policy.revises_in_catch_up:
            return final_at
        # It has caught up on this day, whose prices may come in several parts. Its next number ends that.
        today = day_of(now, self._definition.terms.timezone)
        return self.rules.final_at(self._definition.next_day(today)) if self.state is ENDED else NEVER

    def _hear_of_the_past(self, past: Sequence[tuple[Event, bool]], now: int) -> None:
        in_time = self.progress.revise or self.takes_news(now)
        refused = []
        for event, latest in past:
            if latest and in_time and isinstance(event, self._policy.revised_by):
                self.progress.revise = True
            elif event.ts is not None and event.ts >= now:  # what has no stamp may be history that is read again
                refused.append(event)
        if named := [event for event in refused if isinstance(event, Dated | Fixing)]:
            first, more = named[0], f", and {len(named) - 1:,} more," if named[1:] else ""
            subject = first.index if isinstance(first, Fixing) else first.symbol.strip()
            self.too_late(f"the {first.type} of {subject} for {first.date}{more}")

    def _revise(self, now: int) -> None:
        """Do the last day again, in two steps, so that the engine can go over its ticks between them."""
        progress, before, last = self.progress, self.before, self.standing
        assert last and progress.decided
        try:
            if self.state is not REVISING:
                self._enter(REVISING)
                progress.revise = False
                if before:
                    _in_range(last.day, self.rules.open, before, last.day)
                return
            after = _in_range(last.day, self.rules.fix, before, last.day, progress.decided, True)
        except MissingData as lack:
            text = f"what was published for {last.day} stands, since it cannot be revised: {lack}"
            if not self._context.wait:
                raise MissingData(f"{self.rules.ids[0]}: {text}") from None
            self.alert("waiting", text)
            self._enter(FIXED if self.running else ENDED)
            return
        # While later days are still to be published, a revision must not bear a later time than theirs.
        is_behind = now >= self._definition.hours(self._definition.next_day(last.day)).fixing
        self._publish(after, progress.published_at if is_behind else now)

    def _publish(self, after: S, ts: int) -> None:
        """Make it the standing, and publish what differs from what that day has published before."""
        progress, last = self.progress, self.standing
        was_ending, progress.ending = progress.ending, {}
        if self.before:
            self._note_doubts(self.before, after.day, closes=True)
        for index in self.rules.ids:
            if index in progress.ended:
                continue
            if reason := self._ending(index, after):
                progress.ending[index], progress.ended_at[index] = reason, ts
            parts = self._contents(index, after, reason)
            earlier = self._contents(index, last, was_ending.get(index)) if last else ([], [])
            for part, old in zip(parts, earlier, strict=True):
                if part and part != old:
                    if part[0][0] == "fixing" and progress.doubts:
                        part[0][1]["doubts"] = list(progress.doubts)  # only now, since a change of them is no revision
                    new = part if self._policy.repeats_sequels else [each for each in part if each not in old]
                    self._context.out.messages += [Message(kind, index, ts, after.day, row) for kind, row in new]
                    progress.published_at = ts
        self.standing = after
        self._enter(FIXED if self.running else ENDED)

    def _contents(self, index: str, after: S, ending: str | None) -> tuple[list[Content], list[Content]]:
        """A fixing with all that follows from it, and a composition. A revision replaces each as a whole."""
        fixing = self.rules.fixing(index, self.before, after, last=bool(ending))
        if fixing and (index, after.day) in self._market.set_levels:
            fixing[0][1]["flags"] = sorted([*fixing[0][1]["flags"], "set"])
        if ending and fixing:
            return [*fixing, ("terminated", {"date": after.day, "reason": ending})], []
        return fixing, self.rules.composition(index, after)

    def _give_notices(self, after: S) -> None:
        self._context.out.alerts += self.rules.notices(after)
        terms, year = self._definition.terms, after.day.year
        is_unknown = not (terms.business_days.knows(year) or self._context.legacy)
        if is_unknown and self._is_new(date(year, 12, 31), "calendar", ""):
            self.alert("calendar", f"the calendar {terms.calendar} has no holidays for {year}: list them in `holidays`")
        if "rebased" in after.flags:
            text = f"starts at {terms.base_level} on {after.day}, not on its base date {terms.base_date}"
            self.alert("rebased", text)

    # Decisions.

    def _hear_decision(self, decision: Decision, now: int) -> None:
        index, standing = decision.index or "", self.standing
        if decision.action == "withdraw" and (other := self._market.decision(decision.withdraws or "")):
            if self.is_pending(other):
                self._market.take_back(other)
            else:
                self.too_late(f"the withdrawal of decision {other.id}")
        elif decision.action == "set_fixing" and standing and decision.date and decision.date <= standing.day:
            if decision.date == standing.day and self.takes_news(now) and not self.rules.is_given(standing):
                self.progress.revise = True
            else:
                self.too_late(f"the level set for {decision.date}")
        elif decision.action in _SAID and standing and index in self.running and not self._context.legacy:
            was_suspended = self._market.was_suspended(index, now - 1)
            if was_suspended != self._market.was_suspended(index, now) == (decision.action == "suspend"):
                day = day_of(now, self._definition.terms.timezone)
                fields = {"author": decision.author, "reason": decision.reason}
                self._context.out.messages.append(Message(_SAID[decision.action], index, now, day, fields))

    def is_pending(self, decision: Decision) -> bool:
        """Whether it is yet to have its effect, and can therefore be withdrawn."""
        if decision.index not in self.running or decision.action in _SAID:
            return False
        if decision.action == "set_fixing":
            return self.standing is None or self.standing.day < (decision.date or date.min)
        return decision in self._decided(NEVER, NEVER).on(self._market, decision.index or "", decision.action)

    # Doubts.

    def _note_doubts(self, before: S, day: date, *, closes: bool) -> None:
        if before.started and not self._context.legacy:
            found = list(self.rules.doubts(before, day, closes=closes))
            self.progress.doubts = tuple(sorted({doubt.kind for doubt in found}))
            self._raise(found, day)

    def _hear_doubts(self, events: Sequence[Event], now: int) -> None:
        """Those that news shows by itself are raised at once, even before their day."""
        for event in events:
            if isinstance(event, Close | Evaluation):
                self.progress.has_close |= self.state is OPEN and event.ts == now and event.date == self.next_day
            elif isinstance(event, Action):
                day = self._definition.terms.business_days.following(event.date)
                if self.standing and day > self.standing.day and self.rules.follows(event.symbol, day, self.standing):
                    self._raise(
                        doubts.second_action(self._market.actions(event.symbol, event.date - ONE_DAY, day)), day
                    )
            elif isinstance(event, LostTicks):
                day = day_of(now, self._definition.terms.timezone)
                if self.rules.follows(event.symbol, day, self.standing):
                    self._raise(doubts.lost_ticks([event]), day)

    def _raise(self, found: Iterable[Doubt], day: date) -> None:
        for kind, symbol, text in () if self._context.legacy else found:
            if self._is_new(day, kind, symbol):
                self.alert(kind, f"doubt {kind}: on {day}, {text}")

    def _is_new(self, day: date, kind: str, symbol: str) -> bool:
        is_new = (day, kind, symbol) not in self.progress.alerted
        self.progress.alerted += [(day, kind, symbol)] * is_new
        return is_new

    # Ending.

    def _ending(self, index: str, after: S) -> str | None:
        if reason := self.rules.ending(index, after):
            return reason
        decided, is_fixing = self.progress.decided, after.started and not self.rules.is_given(after)
        return "decision" if is_fixing and decided and decided.on(self._market, index, "terminate") else None

    def _told_to_end(self) -> list[str]:
        """The indices with a `terminate` that no fixing has acted on yet."""
        pending = self._decided(NEVER, NEVER)
        return [index for index in self.running if pending.on(self._market, index, "terminate")]

    def _terminates_at_once(self, events: Sequence[Event], now: int) -> bool:
        """A termination follows the next fixing, unless no such fixing is in sight."""
        if not any(isinstance(e, Decision) and e.action == "terminate" and e.index in self.rules.ids for e in events):
            return False
        if self._context.legacy:
            return self._policy.ends_while_waiting and self.state in (WAITING, BEHIND) and self.standing is not None
        is_stuck = self.state in (WAITING, BEHIND) or (self.state is IDLE and not self._can_start())
        is_left_out = self._context.left_out.issuperset(self._told_to_end())
        return (is_stuck or is_left_out) and FROM_THE_START < now <= self.end

    def _can_start(self) -> bool:
        try:
            return self.rules.first_day() is not None
        except MissingData:
            return False

    def _cut_short(self, now: int) -> None:
        """End the indices that were told to, with no further fixing."""
        standing = self.standing
        day = standing.day if standing else day_of(now, self._definition.terms.timezone)
        for index in self._told_to_end():
            self.progress.ended[index], self.progress.ended_at[index] = "decision", now
            fields = {"date": day, "reason": "decision"}
            self._context.out.messages.append(Message("terminated", index, now, day, fields))
        if not self.running and self.state is not ENDED:
            self._enter(ENDED)
            self.progress.final_at, self.progress.revise = BEGINNING, False


def _in_range(day: date, calculate: Callable[..., T], *arguments: object) -> T:
    """Figures that are each in range can still overflow together. That stops one index, as missing data does."""
    try:
        return calculate(*arguments)
    except ArithmeticError as error:
        cause = error if isinstance(error, OverflowError) else "it divides by 0, or loses its precision"
        raise MissingData(f"the figures for {day} are out of range: {cause}") from None
