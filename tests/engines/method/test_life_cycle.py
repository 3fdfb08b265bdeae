"""The one life cycle, as each method goes through it."""

import pytest

from engines.basics.errors import MissingData
from engines.basics.times import SECOND
from engines.catalog.methods import METHODS
from tests.engines.driving import standing
from tests.engines.method.cases import CASES, each_method


def on_time(case, last=None):
    return case.session().to(case.night(last or case.days[-1]))


def test_every_method_has_a_case():
    assert CASES.keys() == METHODS.keys()


@each_method
def test_it_is_idle_until_it_starts_and_then_fixes_every_day(case):
    session = case.session([]).restarted().restarted().to(case.night("2024-01-02"))
    assert (session.status().phase, session.messages, session.alerts) == ("idle", [], [])
    session.add(*case.rows()).to(case.night(case.days[-1]))
    assert session.of("fixing", "date", "rev") == [(day, 0) for day in case.days]
    assert (session.of("fixing", "flags")[0], session.status().phase) == (["base"], "running")


@each_method
def test_it_waits_with_one_alert_and_then_publishes_what_it_missed(case):
    session = case.session(case.rows(needed=False)).to(case.night(case.days[-2]))
    assert (session.status().phase, session.kinds()) == ("waiting", ["waiting"])
    assert session.of("fixing", "date") == [day for day in case.days if day < case.needed_on]
    session.restarted().add(*case.needed).to(case.night(case.days[-1]))
    assert (session.messages, session.kinds()) == (on_time(case).messages, ["waiting", "resumed"])


@each_method
def test_what_makes_the_service_wait_ends_a_replay(case):
    with pytest.raises(MissingData, match=r"^X: "):
        case.session(case.rows(needed=False), wait=False).to(case.night(case.days[-1]))


@each_method
def test_history_that_comes_a_day_at_a_time_is_fixed_on_each_day_s_own_prices(case):
    now = case.night(case.days[-1])
    session = case.session([]).to(now).add(*case.rows([]))
    for count, day in enumerate(case.days, 1):
        session.add(*case.of(day)).to(now + count * SECOND)
        assert session.of("fixing", "date") == case.days[:count]
    assert session.of("fixing") == on_time(case).of("fixing")


@each_method
def test_the_rest_of_a_day_that_it_catches_up_on_revises_that_day(case):
    now, (first, second, third) = case.night(case.days[-1]), case.days[:3]
    session = case.session([]).to(now).add(*case.rows([first]), *case.prices(second, 90)).to(now + SECOND)
    session.add(*case.of(second)).to(now + 2 * SECOND).add(*case.of(third)).to(now + 3 * SECOND)
    assert session.of("fixing", "date", "rev") == [(first, 0), (second, 0), (second, 1), (third, 0)]
    assert standing(session.messages) == standing(on_time(case, third).messages)


@each_method
def test_a_late_price_revises_the_fixing_until_the_next_open(case):
    day, following = case.days[2:4]
    rows = [*case.rows([each for each in case.days if each != day]), *case.prices(day, 95)]
    late = [row | {"ts": case.open(following) - 1} for row in case.of(day)]
    too_late = [row | {"ts": case.open(following) + 1} for row in case.prices(day, 110)]
    session = case.session([*rows, *late, *too_late]).to(case.night(case.days[-1]))
    assert [rev for date, rev in session.of("fixing", "date", "rev") if date == day] == [0, 1]
    assert (standing(session.messages), session.kinds()) == (standing(on_time(case).messages), ["too_late"])


@each_method
def test_news_that_changes_nothing_publishes_nothing(case):
    day = case.days[2]
    wrong_and_right = (*case.prices(day, 95), *case.of(day))
    session = case.session([*case.rows(), *(row | {"ts": case.night(day)} for row in wrong_and_right)])
    assert session.to(case.night(case.days[-1])).messages == on_time(case).messages


@each_method
def test_a_termination_follows_the_next_fixing(case):
    session = case.session([*case.rows(), case.decision("terminate", ts=case.night(case.days[1]))])
    assert session.to(case.night(case.days[-1])).of("terminated", "date", "reason") == [(case.days[2], "decision")]
    assert ([m["type"] for m in session.messages[-2:]], session.status().phase) == (
        ["fixing", "terminated"],
        "terminated",
    )


@each_method
def test_a_termination_with_no_ts_follows_the_first_fixing(case):
    session = case.session([*case.rows(), case.decision("terminate")]).to(case.night(case.days[-1]))
    assert (session.of("fixing", "date"), session.of("terminated", "date")) == (case.days[:1], case.days[:1])


@pytest.mark.parametrize("case", [CASES["stock-leverage"], CASES["futures-leverage"]])
@pytest.mark.parametrize(("stamped", "ends"), [(False, True), (True, False)])
def test_after_a_given_fixing_a_decision_counts_unless_its_ts_shows_that_it_is_history(case, stamped, ends):
    decision = case.decision("terminate") | ({"ts": case.open(case.days[0])} if stamped else {})
    session = case.session([*case.rows(), {"date": case.days[0], "index": "X", "level": 50}, decision])
    assert session.to(case.night(case.days[-1])).of("terminated", "date") == case.days[1:2] * ends


@each_method
def test_an_index_that_waits_is_terminated_at_once_and_for_good(case):
    now = case.night(case.days[-2])
    session = case.session(case.rows(needed=False)).to(now).add(case.decision("terminate")).to(now + 1)
    last = max(day for day in case.days if day < case.needed_on)
    assert (session.of("terminated", "date", "reason"), session.status().phase) == ([(last, "decision")], "terminated")
    count = len(session.messages)
    assert len(session.restarted().add(*case.needed).to(case.night(case.days[-1])).messages) == count


@each_method
def test_an_index_that_cannot_reach_the_fixing_that_was_to_be_its_last_ends_without_it(case):
    decision = case.decision("terminate", ts=case.open(case.needed_on) - SECOND)
    session = case.session([*case.rows(needed=False), decision]).to(case.night(case.needed_on))
    assert (session.messages[-1]["type"], session.status().phase) == ("terminated", "terminated")


@each_method
def test_an_index_that_has_nothing_to_start_from_can_be_terminated(case):
    session = case.session([]).to(case.night("2024-01-02")).add(case.decision("terminate")).to(case.night("2024-01-03"))
    assert [m["type"] for m in session.add(*case.rows()).to(case.night(case.days[-1])).messages] == ["terminated"]


@each_method
def test_a_revision_of_the_last_fixing_repeats_the_termination(case):
    day = case.days[2]
    late = [row | {"ts": case.night(day)} for row in case.prices(day, 95)]
    session = case.session([*case.rows(), case.decision("terminate", ts=case.open(day)), *late])
    assert [m["type"] for m in session.to(case.night(case.days[-1])).messages[-4:]] == ["fixing", "terminated"] * 2


@each_method
def test_a_suspension_flags_its_fixings_and_a_rescaling_counts_once(case):
    decisions = [
        case.decision("suspend", ts=case.open(case.days[1])),
        case.decision("resume", ts=case.night(case.days[1])),
        *[case.decision("rescale", factor=10, ts=case.open(case.days[2]))] * 2,
    ]
    session = case.session([*case.rows(), *decisions]).to(case.open(case.days[1]))
    assert session.status().phase == "suspended"
    levels, plain = session.to(case.night(case.days[3])).of("fixing", "level"), on_time(case).of("fixing", "level")
    assert ["suspended" in flags for flags in session.of("fixing", "flags")] == [False, True, False, False]
    assert session.of("reverse_split", "date", "factor") == [(case.days[2], 10)]
    assert (levels[:3], float(levels[3])) == (plain[:3], pytest.approx(10 * float(plain[3]), abs=0.06))


@each_method
def test_a_level_that_overflows_stops_its_index_and_nothing_else(case):
    rescalings = [case.decision("rescale", id=n, factor="1e18", ts=case.open(case.days[1])) for n in range(4)]
    session = case.session([*case.rows(), *rescalings]).to(case.night(case.days[-1])).restarted()
    assert (session.status().phase, session.of("fixing", "date")) == ("waiting", case.days[:1])
    assert "out of range" in session.status().reason


@pytest.mark.parametrize("ending", ["terminate", "delisting", "zero"])
def test_the_last_fixing_has_no_split_due(ending):
    case = CASES["stock-leverage"]
    last = {
        "terminate": case.decision("terminate", ts=case.open(case.days[2])),
        "delisting": {"type": "delisting", "date": case.days[2], "symbol": "S"},
        "zero": case.prices(case.days[2], 1)[0] | {"ts": case.open(case.days[2])},
    }
    session = case.session([*case.rows(), last[ending]]).restarted(case.toml + "split_below = 5000")
    due = session.to(case.night(case.days[-1])).of("fixing", "split_due")
    assert due == ["2025-01-28", "2025-01-28", None]
