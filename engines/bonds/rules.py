"""A bond index as the life cycle sees it."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from fractions import Fraction

from engines.basics.errors import MissingData, listed
from engines.basics.numbers import BILLION, from_billionths, half_up
from engines.basics.times import at
from engines.bonds.day import BondStanding, Workings, close_day
from engines.bonds.exact import WEIGHT_PLACES, figure, weighted
from engines.bonds.market import BondMarket
from engines.bonds.ratings import letters
from engines.bonds.terms import HighYieldTerms
from engines.method import doubts
from engines.method.doubts import Doubt
from engines.method.family import Content, Rules
from engines.method.protocol import Context
from engines.method.rules import Decided, Policy
from engines.model.events import Action, Bond, Close, Decision, Evaluation, Event, Member
from engines.model.messages import Alert
from engines.model.terms import Definition


class BondRules(Rules[BondStanding]):
    standing_type = BondStanding
    legacy = Policy(
        revised_by=(Close, Evaluation),
        revises_in_catch_up=False,
        repeats_sequels=False,
        waits_for_prices=False,
        ends_while_waiting=False,
        takes_later_decisions=True,
    )
    definition: Definition[HighYieldTerms]

    def __init__(self, definition: Definition[HighYieldTerms], context: Context) -> None:
        super().__init__([definition])
        self.bonds = BondMarket(context.market, definition)
        self._id, self._terms = definition.id, definition.terms  # for the keys that no amendment changes
        self._context, self._market = context, context.market

    def first_day(self) -> date | None:
        days = self._market.member_days(self._terms.pool)
        first = next((day for day in days if day == self.definition.on(day).selection_day(day)), None)
        if first and not self._context.rebase and (base_date := self._terms.base_date):
            return self.definition.on(base_date).selection_day(base_date)
        return first

    def idle_reason(self, standing: BondStanding | None) -> str:
        pool = self._terms.pool
        if day := standing.day if standing else self.first_day():
            lacking = "" if self._market.evaluations.last_days() else ", and has no evaluation rows"
            return f"it starts on {self._terms.adjustment_day(day)}{lacking}"
        if days := self._market.member_days(pool):
            nearest = self.definition.on(days[0]).selection_day(days[0])
            return f"no member row of pool {pool} is dated on a selection day: {days[0]} is not {nearest}"
        return f"no member rows of pool {pool}"

    def fix(self, before: BondStanding | None, day: date, decided: Decided, again: bool) -> BondStanding:
        if before is None and not self._context.rebase:
            self._check_base_date(day)
        return self.worked(before, day, decided)[0]

    def worked(self, before: BondStanding | None, day: date, decided: Decided) -> tuple[BondStanding, Workings | None]:
        suspended = self._market.was_suspended(self._id, decided.until)
        set_level = self._market.set_levels.get((self._id, day))
        return close_day(
            self.bonds, self.definition.on(day), before, day, self.decisions(decided), suspended, set_level
        )

    def decisions(self, decided: Decided) -> list[Decision]:
        """A removal also counts for the days that are caught up on, since it may be what frees the index."""
        known = self._market.decisions(self._id, "remove", decided.calculated_at)
        removals = [decision for decision in known if (decision.ts or 0) > decided.after]
        return removals + decided.on(self._market, self._id, "rescale")

    def fixing(self, index: str, before: BondStanding | None, after: BondStanding, *, last: bool) -> list[Content]:
        if (level := after.level) is None:
            return []
        dated, places = {"date": after.day}, self.definition.on(after.day).decimals
        contents: list[Content] = [("fixing", dated | {"level": half_up(level, places), "flags": list(after.flags)})]
        for factor in after.factors:
            level *= Fraction(factor)
            contents.append(("reverse_split", dated | {"factor": factor, "level": half_up(level, places)}))
        return contents

    def composition(self, index: str, after: BondStanding) -> list[Content]:
        selection, spelled = after.selection, self._market.spelled
        if selection.day != after.day:
            return []
        picks = sorted(selection.picks, key=lambda pick: spelled(pick.symbol))
        ratings = {candidate.symbol: candidate.rating for candidate in selection.candidates}
        rated = [(pick.weight, rating) for pick in picks if (rating := ratings[pick.symbol]) and pick.weight]
        average_rating = weighted(rated) / weighted((weight, 1) for weight, _ in rated) if rated else None
        fields = {
            "date": after.day,
            "effective": selection.effective,
            "symbols": [spelled(pick.symbol) for pick in picks],
            "weights": [figure(pick.weight, WEIGHT_PLACES) for pick in picks],
            "ratings": [letters(ratings[pick.symbol]) for pick in picks],
            "average_rating": letters(average_rating),
            "average_ytw_pct": figure(weighted((pick.weight, pick.ytw) for pick in picks) / BILLION),
        }
        return [("composition", fields)]

    def notices(self, after: BondStanding) -> Iterable[Alert]:
        candidates = after.selection.candidates if after.selection.day == after.day else ()
        if unpriced := [candidate.symbol for candidate in candidates if candidate.verdict == "no price"]:
            text = f"the selection of {after.day} leaves out members that have no price: {listed(unpriced)}"
            yield Alert("left_out", self._id, text)

    def follows(self, key: str, day: date, before: BondStanding | None) -> bool:
        return before is not None and key in before.symbols

    def doubts(self, before: BondStanding, day: date, *, closes: bool) -> Iterator[Doubt]:
        if not closes:
            return
        limit, held = self.definition.on(day).jump_doubt_pct, before.symbols
        for symbol, bid in self.bonds.bids(list(before.bids), day).items():
            if doubts.is_far(bid, previous := before.bids[symbol], limit):
                prices = from_billionths(bid), from_billionths(previous)
                yield from doubts.jump(self._market.spelled(symbol), "bid", *prices, limit, _CAUSE_OF_A_JUMP)
        yield from doubts.second_action(a for a in self._market.all_actions(before.day, day) if a.symbol in held)

    def lacks_prices(self, before: BondStanding, day: date) -> str | None:
        symbols = before.symbols | {pick.symbol for pick in before.selection.picks}
        return None if self.bonds.any_bid_since(symbols, day) else f"no bond has an evaluation for {day} or later"

    def final_at(self, following: date) -> int:
        return at(following, self.definition.on(following).late_until, self._terms.timezone)

    def bearing(
        self, events: Sequence[Event], before: BondStanding | None, after: BondStanding
    ) -> Iterator[tuple[Event, bool]]:
        past = [e for e in events if isinstance(e, Bond) or (isinstance(e, _DATED) and e.date <= after.day)]
        if not past:
            return
        counted = symbols_counted(before, after)
        for event in past:
            if isinstance(event, Member):
                if event.pool == self._terms.pool:
                    yield event, event.date == after.day
            elif event.symbol in counted:
                yield event, isinstance(event, Bond) or before is None or event.date > before.day

    def _check_base_date(self, selection_day: date) -> None:
        base_date, pool = self._terms.base_date, self._terms.pool
        if base_date and base_date != self._terms.adjustment_day(selection_day):
            raise MissingData(
                f"its base date {base_date} is not an adjustment day; --rebase lets it start on another day"
            )
        if base_date and not self._market.members(pool, selection_day):
            raise MissingData(
                f"to start on its base date {base_date} it needs member rows of pool {pool} for {selection_day}; "
                "--rebase lets it start on another day"
            )


_CAUSE_OF_A_JUMP = "a price that is not in percent of face value; a yield in its place; or a default"
_DATED = Close | Evaluation | Action | Member


def symbols_counted(before: BondStanding | None, after: BondStanding) -> set[str]:
    """The bonds whose prices counted on a day."""
    return {candidate.symbol for candidate in after.selection.candidates}.union(
        after.symbols, before.symbols if before else ()
    )
