"""The life cycle that every index has, over the rows of a table. docs/architecture.md draws its states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.basics.errors import MissingData
from engines.basics.numbers import half_up
from engines.basics.stored import JsonObject
from engines.basics.table import NO_ROWS, Ints, Rows, absent_from, among, each_once, places_among, united
from engines.basics.times import BEGINNING, FROM_THE_START, NEVER, day_of
from engines.method.alerts import Alerts, Refused
from engines.method.news import News
from engines.method.progress import (
    BEHIND,
    ENDED,
    FIXED,
    IDLE,
    IS_STUCK,
    OPEN,
    REVISING,
    TRANSITIONS,
    WAITING,
    DecidedColumns,
    Progress,
    doubt_names,
)
from engines.method.protocol import Context
from engines.method.rules import Decided, Lacks, Policy, TableRules
from engines.method.timetable import NO_DAY, day_from, day_or_none, ordinal
from engines.method.views import Explanation, Phase, Status, Step
from engines.model.events import Close, Dated, Decision, Evaluation, Fixing
from engines.model.messages import Alert, Message, MessageType

_TODAY = Policy()
_SAID: dict[str, MessageType] = {"suspend": "suspended", "resume": "resumed"}
_CANNOT_ENTER = np.array([[new not in allowed for allowed in TRANSITIONS.values()] for new in TRANSITIONS])


class LifeCycle:
    """Takes each row from its start to its end.

    At each instant that is `due`, the engine sets `progress.now`, calls `step` until nothing is left, publishes that
    instant's marks, and calls `fix`. Rows that have nothing to do with each other may each be at their own instant.
    """

    def __init__(self, rules: TableRules, size: int, context: Context) -> None:
        self._rules, self._context, self._market = rules, context, context.market
        self.progress = Progress(size)
        self.alerts = Alerts(rules, self.progress, context)
        self._with_decisions: tuple[int, set[int]] = 0, set()  # a cache

    @property
    def with_decisions(self) -> set[int]:
        """The rows on which the committee has ever decided."""
        indices, row_of = self._market.decided_on, self._rules.row_of
        if len(indices) != self._with_decisions[0]:
            self._with_decisions = len(indices), {row_of[index] for index in indices if index and index in row_of}
        return self._with_decisions[1]

    def running(self, row: int) -> Sequence[str]:
        """Return the indices of a row that have not ended."""
        ids, progress = self._rules.ids(row), self.progress
        if row not in progress.ended and row not in progress.ending:
            return ids
        return [index for index in ids if not progress.reason_ended(row, index)]

    def seal(self, rows: Rows) -> None:
        """The next day has published a number that rests on the last one, which is therefore final."""
        final_at = self.progress.final_at
        final_at[rows[final_at[rows] == NEVER]] = BEGINNING

    def due(self, rows: Rows) -> Ints:
        """Return when each row next has something to do. That may have passed."""
        progress = self.progress
        state = progress.state[rows]
        by_the_clock = np.where(state == FIXED, progress.opens_at[rows], progress.fixes_at[rows])
        for place, row in places_among(rows, progress.lack):
            if IS_STUCK[state[place]] and not self._gives_up_at_fixing(row):
                by_the_clock[place] = NEVER
        due = np.minimum(progress.news_at[rows], by_the_clock)
        due[due > progress.end[rows]] = NEVER
        return due

    def hear(self, rows: Rows, news: Sequence[News]) -> None:
        """Take note of news for the rows that it concerns. The market holds it already."""
        progress, terminated = self.progress, dict[int, None]()
        for decision, row in _decisions(news):
            self._hear_decision(decision, row)
            if decision.action == "terminate":
                terminated[row] = None
        for each in news:
            if each.is_of(Fixing):
                self._start_over(each_once(each.rows))
        started = [own for each in news if len((own := each.only(progress.last_day[each.rows] != NO_DAY)).rows)]
        self._hear_of_the_past(started)
        for each in started:
            self._hear_doubts(each.only(progress.state[each.rows] != ENDED))
        self._wake_up(united(rows[progress.state[rows] == OPEN], np.array(among(rows, progress.lack), np.int64)))
        for row in terminated:
            if self._terminates_at_once(row):
                self._cut_short(row)
        self._plan_start(rows[(progress.last_day[rows] == NO_DAY) & (progress.state[rows] != ENDED)])

    def _wake_up(self, rows: Rows) -> None:
        """Have some rows act on news at their present instant."""
        self.progress.news_at[rows] = np.minimum(self.progress.news_at[rows], self.progress.now[rows])

    def revise_at(self, rows: Rows, instants: Ints) -> None:
        """Have the last day of some rows done again, at the latest at these instants."""
        self.progress.revise[rows] = True
        self.progress.news_at[rows] = np.minimum(self.progress.news_at[rows], instants)

    def look_for_doubts(self, rows: Rows) -> None:
        """Look in the open day, as it stands so far."""
        progress = self.progress
        rows = rows[(progress.state[rows] == OPEN) & progress.has_started[rows]]
        self.alerts.note_doubts(rows, progress.next_day[rows], progress.has_close[rows], fixed=False)

    def step(self, rows: Rows) -> Rows:
        """Make one transition of those that come before the marks of an instant. Return the rows that did."""
        progress = self.progress
        state, now, stepped = progress.state[rows], progress.now[rows], NO_ROWS
        has_news = progress.news_at[rows] <= now
        if not np.count_nonzero(has_news | (state != OPEN) | (progress.fixes_at[rows] < now)):
            return NO_ROWS
        if np.count_nonzero(revises := (state == REVISING) | (has_news & progress.revise[rows])):
            self._revise(stepped := rows[revises])
            rows, state, now, has_news = (each[~revises] for each in (rows, state, now, has_news))
        progress.news_at[rows[has_news]] = NEVER
        fixes_at = progress.fixes_at[rows]
        is_calm, is_stuck = (state == OPEN) & ~has_news, IS_STUCK[state] & ~has_news
        begins_at = np.where(progress.last_day[rows] == NO_DAY, fixes_at, progress.opens_at[rows])
        opens = (begins_at <= np.minimum(now, progress.end[rows])) & ~(is_calm | is_stuck)
        for row in rows[is_stuck & (fixes_at <= now)].tolist():
            self._give_up_if_due(row)
        return united(stepped, self.fix(rows[is_calm & (fixes_at < now)]), self._open(rows[opens]))

    def fix(self, rows: Rows) -> Rows:
        """Finish the open days whose Fixing Time has come. Return the rows that did."""
        if not len(rows):
            return rows
        progress = self.progress
        is_due = progress.fixes_at[rows] <= np.minimum(progress.now[rows], progress.end[rows])
        is_due &= progress.state[rows] == OPEN
        if progress.lack:
            self._resume(rows[~is_due])
        if not len(rows := rows[is_due]):
            return rows
        days, times = progress.next_day[rows], progress.fixes_at[rows]
        decided = self._decided(rows, times, progress.now[rows])
        lacks = self._rules.fix(rows, days, decided, again=False)
        self._wait(WAITING, lacks)
        kept = absent_from(rows, lacks)
        if not len(rows := rows[kept]):
            return rows
        days, times = days[kept], times[kept]
        for row in among(rows, progress.ending):
            progress.ended[row] = progress.ended.get(row, {}) | progress.ending.pop(row)
        progress.set_decided(rows, decided.only(kept))
        self._take_standings(rows)
        self.alerts.give_notices(rows, days)
        self._publish(rows, times, again=False)
        self.alerts.forget_earlier_days(rows)
        progress.has_close[rows], progress.final_at[rows] = False, self._final_at(rows, days)
        if progress.lack:
            self._resume(rows[times == progress.now[rows]])
        return rows

    def is_pending(self, decision: Decision) -> bool:
        """Return whether a decision is yet to have its effect, and can therefore be withdrawn."""
        index = decision.index or ""
        row = self._rules.row_of.get(index)
        if row is None or index not in self.running(row) or decision.action in _SAID:
            return False
        if decision.action == "set_fixing":
            return bool(self.progress.last_day[row] < ordinal(decision.date))
        return decision in self._pending(row).on(self._market, index, decision.action)

    def status(self, row: int, index: str) -> Status:
        """Return an index's status with its phase. The engine adds the figures."""
        progress = self.progress
        if reason := progress.reason_ended(row, index):
            return Status(index, "terminated", reason, ended_ts=progress.ended_at.get(row, {}).get(index))
        if progress.state.item(row) in (WAITING, BEHIND):
            return Status(index, "waiting", progress.lack.get(row, ""))
        if not progress.has_started.item(row):
            return Status(index, "idle", self._rules.idle_reason(row))
        phase: Phase = "suspended" if index in self._market.suspended else "running"
        return Status(index, phase, doubts=doubt_names(progress.doubts.item(row)))

    def with_doubts(self, explanation: Explanation | None) -> Explanation | None:
        """Add the doubts to an explanation, and a level that the committee has set in place of the calculated one."""
        if explanation is None:
            return None
        if explanation.type == "fixing" and (key := (explanation.index, explanation.day)) in self._market.set_levels:
            level = self._market.set_levels[key]
            explanation.level = half_up(level, -int(explanation.level.as_tuple().exponent))
            explanation.steps.append(Step("set", "a decision", "the level that was set", f"{level:f}", level))
        return replace(
            explanation, doubts=doubt_names(self.progress.doubts.item(self._rules.row_of[explanation.index]))
        )

    def restore(self, state: JsonObject, rows: Rows, theirs: Rows) -> None:
        """Go on from a dump of `progress`, once the method has its standings. A family may have had other indices."""
        progress = self.progress
        progress.load(state, rows, theirs)
        self._take_standings(rows)
        for row, index, reason in self._rules.endings(rows):
            if index in self.running(row):
                progress.ended.setdefault(row, {})[index] = reason
        revived = rows[progress.state[rows] == ENDED]
        progress.state[revived] = np.where(progress.last_day[revived] == NO_DAY, IDLE, FIXED)
        progress.state[self._all_ended(rows)] = ENDED
        self._schedule(rows)
        # New definitions may have moved the next open, which is the deadline for news.
        if len(rows := rows[(progress.final_at[rows] != BEGINNING) & (progress.final_at[rows] != NEVER)]):
            final_at = self._rules.final_at(rows, self._rules.timetable.following(rows, progress.last_day[rows]))
            on_time = progress.calculated_at[rows] < final_at
            progress.final_at[rows[on_time]] = final_at[on_time]

    @property
    def _policy(self) -> Policy:
        return self._rules.legacy if self._context.legacy else _TODAY

    def _enter(self, rows: Rows | list[int], state: int) -> None:
        states = self.progress.state
        assert not np.count_nonzero(_CANNOT_ENTER[state][states[rows]]), f"from {set(states[rows])} to {state}"
        states[rows] = state

    def _take_standings(self, rows: Rows) -> None:
        progress, stands = self.progress, self._rules.stands(rows)
        progress.last_day[rows], progress.has_started[rows], progress.had_started[rows], progress.is_given[rows] = (
            stands
        )

    def _schedule(self, rows: Rows) -> None:
        """Work out the next day and its hours, after a change of the standing, the first day or the ending."""
        progress, timetable = self.progress, self._rules.timetable
        days, last_days = progress.first_day[rows], progress.last_day[rows]
        if np.count_nonzero(stands := last_days != NO_DAY):
            days[stands] = timetable.following(rows[stands], last_days[stands])
        days[progress.state[rows] == ENDED] = NO_DAY
        progress.next_day[rows] = days
        progress.opens_at[rows], progress.fixes_at[rows], _ = timetable.hours(rows, days)

    # Starting and opening.

    def _plan_start(self, rows: Rows) -> None:
        if not len(rows):
            return
        progress, lacks = self.progress, Lacks()
        for row in rows.tolist():
            try:
                progress.first_day[row] = ordinal(self._rules.first_day(row))
            except MissingData as lack:
                progress.first_day[row], lacks[row] = NO_DAY, lack
        self._schedule(rows)
        ready = rows[absent_from(rows, lacks)]
        self._enter(ready[progress.state[ready] == WAITING], IDLE)
        self._wait(WAITING, lacks)

    def _start_over(self, rows: Rows) -> None:
        """A given fixing can be replaced until a day opens from it."""
        progress = self.progress
        rows = rows[progress.is_given[rows] & (progress.state[rows] != OPEN)]
        if not len(rows := rows[absent_from(rows, progress.ended)]):
            return
        self._enter(rows, IDLE)
        self._rules.start_over(rows)
        self._take_standings(rows)
        progress.final_at[rows] = BEGINNING
        for row in among(rows, progress.ending):
            del progress.ending[row]
        self._schedule(rows)

    def _open(self, rows: Rows) -> Rows:
        if not len(rows):
            return rows
        progress, rules = self.progress, self._rules
        for row in among(rows, progress.lack):
            if (
                progress.state[row] == WAITING
                and progress.now[row] > progress.opens_at[row]
                and self._misses_marks(row)
            ):
                raise self._stop(row)
        going_on = rows[progress.last_day[rows] != NO_DAY]
        late = going_on[progress.fixes_at[going_on] < progress.now[going_on]]
        if len(late) and self._policy.waits_for_prices and (whys := rules.lacks_prices(late, progress.next_day[late])):
            for row, why in whys.items():
                cause = f"no prices for {day_from(progress.next_day[row])}"
                self._wait(BEHIND, {row: MissingData(f"{why}, which it must catch up on", cause)})
            rows, going_on = rows[absent_from(rows, whys)], going_on[absent_from(going_on, whys)]
        if len(going_on) and (lacks := rules.open(going_on, progress.next_day[going_on], again=False)):
            self._wait(WAITING, lacks)
            rows = rows[absent_from(rows, lacks)]
        self._enter(rows, OPEN)
        self.look_for_doubts(rows)
        return rows

    # Waiting.

    def _wait(self, state: int, lacks: Lacks) -> None:
        progress = self.progress
        for row, lack in sorted(lacks.items()):
            self._enter([row], state)
            progress.lack[row] = str(lack)
            self._give_up_if_due(row)
            if progress.state[row] == WAITING and self._misses_marks(row):
                raise self._stop(row)
            if self._context.wait and lack.cause != progress.cause.get(row):
                self._context.out.alerts += [Alert("waiting", index, str(lack)) for index in self.running(row)]
            progress.cause[row] = lack.cause

    def _stop(self, row: int) -> MissingData:
        return MissingData(f"{self.running(row)[0]}: {self.progress.lack[row]}")

    def _misses_marks(self, row: int) -> bool:
        """A replay goes on waiting only while no number is due."""
        return not self._context.wait and self._rules.has_marks_due(row)

    def _gives_up_at_fixing(self, row: int) -> bool:
        ends_the_replay = self.progress.state.item(row) == WAITING and not self._context.wait
        return ends_the_replay or (not self._context.legacy and bool(self._told_to_end(row)))

    def _give_up_if_due(self, row: int) -> None:
        """Once the fixing that a row waits for has passed, end a replay, and an index that was to end with it."""
        progress = self.progress
        if progress.next_day[row] and progress.now[row] < progress.fixes_at[row]:
            return
        if not self._context.legacy and progress.now[row] > FROM_THE_START:
            self._cut_short(row)
        if progress.state[row] == WAITING and not self._context.wait:
            raise self._stop(row)

    def _resume(self, rows: Rows) -> None:
        progress = self.progress
        for row in among(rows, progress.lack):
            if not IS_STUCK[state := progress.state[row]]:
                lack, _ = progress.lack.pop(row), progress.cause.pop(row, None)
                if self._context.wait and state != ENDED:
                    self.alerts.say(row, "resumed", f"it goes on, after waiting because {lack}")

    # Fixing and revising.

    def _decided(self, rows: Rows, fixings: Ints, now: Ints) -> DecidedColumns:
        progress, policy = self.progress, self._policy
        until = now if policy.takes_later_decisions else fixings
        goes_on = progress.has_started[rows] & (progress.calculated_at[rows] != BEGINNING)
        after = np.where(goes_on, progress.decided_until[rows], BEGINNING if policy.takes_early_decisions else until)
        return DecidedColumns(after, until, goes_on & progress.is_given[rows] & policy.takes_early_decisions, now)

    def _final_at(self, rows: Rows, days: Ints) -> Ints:
        progress, rules = self.progress, self._rules
        final_at = rules.final_at(rows, rules.timetable.following(rows, days))
        if self._policy.revises_in_catch_up:
            # A row has caught up on this day, whose prices may come in several parts. Its next number ends that.
            has_passed = final_at <= progress.now[rows]
            final_at[has_passed] = NEVER
            for place, row in places_among(rows, progress.ending):
                if has_passed[place] and progress.state[row] == ENDED:
                    definition = rules.definition(row)
                    following = definition.next_day(day_of(int(progress.now[row]), definition.terms.timezone))
                    final_at[place] = rules.final_at(rows[place : place + 1], np.array([following.toordinal()]))[0]
        return final_at

    def _hear_of_the_past(self, news: Sequence[News]) -> None:
        progress, refused = self.progress, Refused(len(self.progress))
        for each in news:
            pairs, is_latest = self._rules.bearing(each)
            if not len(pairs):
                continue
            past = each.only(pairs)
            now = progress.now[past.rows]
            revises = is_latest & (progress.revise[past.rows] | (now < progress.final_at[past.rows]))
            revises &= past.is_of(self._policy.revised_by)
            self.revise_at(past.rows[revises], now[revises])
            if past.is_of(Dated | Fixing) and not revises.all():
                # What has no stamp may be history that is read again.
                refused.add(past.only(~revises & (past.stamps() >= now)))
        for row, what in refused.named():
            self.alerts.too_late(row, what)

    def _hear_doubts(self, news: News) -> None:
        progress, rows = self.progress, news.rows
        if news.is_of(Close | Evaluation):
            is_due = (news.stamps() == progress.now[rows]) & (news.days() == progress.next_day[rows])
            progress.has_close[rows[is_due & (progress.state[rows] == OPEN)]] = True
        self.alerts.hear_doubts(news)

    def _revise(self, rows: Rows) -> None:
        """Do the last day again, in two steps, so that the engine can go over its ticks between them."""
        progress, rules = self.progress, self._rules
        is_open_again = progress.state[rows] == REVISING
        if len(opening := rows[~is_open_again]):
            self._enter(opening, REVISING)
            progress.revise[opening] = False
            self._let_stand(rules.open(opening, progress.last_day[opening], again=True))
        if not len(rows := rows[is_open_again]):
            return
        self._let_stand(lacks := rules.fix(rows, progress.last_day[rows], progress.decided(rows), again=True))
        if len(rows := rows[absent_from(rows, lacks)]):
            self._take_standings(rows)
            # While later days are still to be published, a revision must not bear a later time than theirs.
            _, next_fixings, _ = rules.timetable.hours(rows, rules.timetable.following(rows, progress.last_day[rows]))
            now = progress.now[rows]
            self._publish(rows, np.where(now >= next_fixings, progress.published_at[rows], now), again=True)

    def _let_stand(self, lacks: Lacks) -> None:
        for row, lack in sorted(lacks.items()):
            day = day_or_none(self.progress.last_day.item(row))
            text = f"what was published for {day} stands, since it cannot be revised: {lack}"
            if not self._context.wait:
                raise MissingData(f"{self._rules.ids(row)[0]}: {text}")
            self.alerts.say(row, "waiting", text)
            self._enter([row], FIXED if self.running(row) else ENDED)

    def _publish(self, rows: Rows, times: Ints, *, again: bool) -> None:
        """Find the doubts and endings of new standings, and publish what differs from what their day has published."""
        progress = self.progress
        earlier = {row: progress.ending.pop(row) for row in among(rows, progress.ending)}
        judged = rows[progress.had_started[rows]]
        self.alerts.note_doubts(judged, progress.last_day[judged], np.ones(len(judged), np.bool_), fixed=True)
        for row, index, reason in (*self._rules.endings(rows), *self._terminations(rows)):
            if not progress.reason_ended(row, index):
                progress.ending.setdefault(row, {})[index] = reason
                progress.ended_at.setdefault(row, {})[index] = times.item(rows.searchsorted(row))
        published = self._rules.publish(rows, times, progress, earlier if again else None)
        progress.published_at[published] = times if published is rows else times[rows.searchsorted(published)]
        self._enter(rows, FIXED)
        if ended := self._all_ended(rows):
            self._enter(ended, ENDED)
        self._schedule(rows)

    # Decisions and endings.

    def _hear_decision(self, decision: Decision, row: int) -> None:
        progress, market, index = self.progress, self._market, decision.index or ""
        now, last_day = progress.now.item(row), day_or_none(progress.last_day.item(row))
        if decision.action == "withdraw" and (other := market.decision(decision.withdraws or "")):
            if self.is_pending(other):
                market.take_back(other)
            else:
                self.alerts.too_late(row, f"the withdrawal of decision {other.id}")
        elif decision.action == "set_fixing" and last_day and decision.date and decision.date <= last_day:
            if decision.date == last_day and now < progress.final_at[row] and not progress.is_given[row]:
                self.revise_at(np.array([row]), np.array([now]))
            else:
                self.alerts.too_late(row, f"the level set for {decision.date}")
        elif decision.action in _SAID and last_day and index in self.running(row) and not self._context.legacy:
            was_suspended = market.was_suspended(index, now - 1)
            if was_suspended != market.was_suspended(index, now) == (decision.action == "suspend"):
                day = day_of(now, self._rules.definition(row).terms.timezone)
                fields = {"author": decision.author, "reason": decision.reason}
                self._context.out.messages.append(Message(_SAID[decision.action], index, now, day, fields))

    def _pending(self, row: int) -> Decided:
        """Return what selects the decisions that no fixing has acted on yet."""
        return Decided.at(self._decided(np.array([row]), np.array([NEVER]), np.array([NEVER])), 0)

    def _terminations(self, rows: Rows) -> list[tuple[int, str, str]]:
        """Return the indices that end with their new standing because the committee said so."""
        progress, found = self.progress, []
        for row in among(rows, self.with_decisions):
            if progress.has_started[row] and not progress.is_given[row]:
                decided = Decided.at(progress.decided(np.array([row])), 0)
                found += [
                    (row, i, "decision") for i in self._rules.ids(row) if decided.on(self._market, i, "terminate")
                ]
        return found

    def _all_ended(self, rows: Rows) -> list[int]:
        some = {*among(rows, self.progress.ending), *among(rows, self.progress.ended)}
        return [row for row in some if not self.running(row)]

    def _told_to_end(self, row: int) -> list[str]:
        """Return the indices with a `terminate` that no fixing has acted on yet."""
        if row not in self.with_decisions:
            return []
        pending = self._pending(row)
        return [index for index in self.running(row) if pending.on(self._market, index, "terminate")]

    def _terminates_at_once(self, row: int) -> bool:
        """A termination follows the next fixing, unless no such fixing is in sight."""
        progress, state = self.progress, self.progress.state[row]
        if self._context.legacy:
            return bool(self._policy.ends_while_waiting and IS_STUCK[state] and progress.last_day[row])
        is_stuck = IS_STUCK[state] or (state == IDLE and not self._can_start(row))
        is_left_out = self._context.left_out.issuperset(self._told_to_end(row))
        return bool((is_stuck or is_left_out) and FROM_THE_START < progress.now[row] <= progress.end[row])

    def _can_start(self, row: int) -> bool:
        try:
            return self._rules.first_day(row) is not None
        except MissingData:
            return False

    def _cut_short(self, row: int) -> None:
        """End the indices that were told to, with no further fixing."""
        progress, now = self.progress, self.progress.now.item(row)
        for index in self._told_to_end(row):
            day = day_or_none(progress.last_day.item(row)) or day_of(now, self._rules.definition(row).terms.timezone)
            progress.ended.setdefault(row, {})[index], progress.ended_at.setdefault(row, {})[index] = "decision", now
            fields = {"date": day, "reason": "decision"}
            self._context.out.messages.append(Message("terminated", index, now, day, fields))
        if not self.running(row) and progress.state[row] != ENDED:
            self._enter([row], ENDED)
            progress.final_at[row], progress.revise[row] = BEGINNING, False
            self._schedule(np.array([row]))


def _decisions(news: Sequence[News]) -> list[tuple[Decision, int]]:
    return [pair for each in news if each.is_of(Decision) for pair in each.pairs()]
