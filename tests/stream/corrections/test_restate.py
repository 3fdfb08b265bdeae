from decimal import Decimal

import pytest

from stream.corrections import restating
from stream.corrections.changes import revisions
from stream.corrections.items import Corrections
from stream.playback.replay import ReplayRequest, open_replay
from tests.commands import restrike, write
from tests.stream.corrections.small import BAD, CANCEL, CLEAN, CLOSES, FILES


@pytest.fixture
def restate(tmp_path):
    def run(corrections, *options, files=FILES, status=0):
        write(tmp_path, corrections_txt=corrections)
        folder = write(tmp_path / "in", **files)
        return restrike("restate", folder, "--corrections", tmp_path / "corrections.txt", *options, status=status)

    return run


def fixings(done):
    rows = (row for row in done.rows if row["type"] == "fixing" and row["index"] == "LONG")
    return [(row["date"], *(side and side["level"] for side in (row["old"], row["new"]))) for row in rows]


def test_a_cancelled_tick_undoes_its_restrike_and_the_termination(restate):
    done = restate(CANCEL, "--json")
    assert fixings(done) == [
        ("2025-01-07", 0, 1200),
        ("2025-01-08", None, Decimal("617.14")),
        ("2025-01-10", None, Decimal("740.57")),
    ]
    assert [(row["date"], row["type"]) for row in done.rows if row["new"] is None] == [
        ("2025-01-07", "restrike_start"),
        ("2025-01-07", "restrike_end"),
        ("2025-01-07", "terminated"),
    ]
    assert {row["index"] for row in done.rows} == {"LONG"}
    assert ["2025-01-07", "LONG", "fixing", "0.00", "restrikes=1", "1200.00", "restrikes=0"] in [
        line.split() for line in restate(CANCEL).out.splitlines()
    ]


@pytest.mark.parametrize(
    ("correction", "files"),
    [
        ("date,symbol,close\n2025-01-07,S.N,105\n", {"closes_csv": CLOSES.replace("110", "105")}),
        (
            '{"date":"2025-01-06","symbol":"FEDFUNDS","rate":9}',
            {"rates_csv": "date,symbol,rate\n2025-01-06,FEDFUNDS,9\n"},
        ),
        (
            "type,date,symbol,amount\ndividend,2025-01-08,S,30\n",
            {"a_csv": "type,date,symbol,amount\ndividend,2025-01-08,S,30\n"},
        ),
        ("type,date,symbol,what\ncancel,2025-01-08,S,close\n", {"closes_csv": CLOSES.replace("2025-01-08,S,88\n", "")}),
    ],
    ids=["close", "rate", "added action", "cancelled close"],
)
def test_the_new_fixings_are_those_of_the_corrected_files(restate, tmp_path, correction, files):
    new = {
        (row["index"], row["date"]): row["new"]
        for row in restate(correction, "--json", files=CLEAN).rows
        if row["type"] == "fixing"
    }
    replayed = restrike("replay", write(tmp_path / "right", **CLEAN | files), "--only", "fixing").rows
    assert new
    assert all(new[key].items() <= row.items() for row in replayed if (key := (row["index"], row["date"])) in new)


@pytest.mark.parametrize(
    ("correction", "cause"),
    [
        (CANCEL.replace("16:00:00Z", "17:00:00Z"), "line 2: it matches nothing: there is no tick of S from"),
        ("date,symbol,close\n2025-01-07,T,1\n", "no close of T on 2025-01-07, nor any other event"),
        ("date,symbol,close\n2025-01-09,S,1\n", "no fixing for that day"),
        ("type,date,symbol,what\ncancel,2025-01-08,S,split\n", "there is no split of S on 2025-01-08"),
        ("date,symbol,close\n2025-01-07,S,-1\n", "cannot be negative"),
        ("type,symbol,from\ncancel,S,2025-01-07T16:00:00Z\n", "to is missing"),
        ('{"type":"clock","ts":1736265600}', "a correction is a cancel, an admit, a withdraw"),
        ('{"ts":1736265600,"symbol":"T","price":1}', "there is no other event of T"),
        ('{"ts":1936265600,"symbol":"S","price":1}', "there is nothing that was calculated at 2031"),
        ("type,id\nwithdraw,nobody\n", "there is no decision with the id nobody"),
        ("index,date,level\nLONG,2025-01-09,5\n", "there is no fixing of LONG for 2025-01-09"),
        ("type,symbol,what,date\nadmit,S,close,2025-01-07\n", "there is no late close of S on 2025-01-07"),
        (CANCEL.replace("cancel", "admit"), "there is no late tick of S from"),
        ("type,symbol,from\nadmit,S,2025-01-07T16:00:00Z\n", "admit needs symbol, from and to"),
        ("date,symbol,close\n", "holds no correction"),
    ],
)
def test_a_correction_that_cannot_apply_is_refused(restate, correction, cause):
    assert cause in restate(correction, status=2).err


def test_a_revised_fixing_is_followed_by_what_still_holds_and_later_days_are_withdrawn(tmp_path):
    def revised(files, close):
        corrections = Corrections.parse([("here", {"date": "2025-01-07", "symbol": "S", "close": close})])
        with open_replay(ReplayRequest([write(tmp_path, **files)], indices=["LONG"])) as replay:
            (part,) = restating.restate(replay, corrections)
        messages = revisions(part.changes, part.revs, "id", "author", "reason")
        return [(m.type, str(m.fields.get("date", "")), m.fields.get("rev"), m.fields.get("flags")) for m in messages]

    ending = [("correction", "", None, None), ("fixing", "2025-01-07", 1, []), ("terminated", "2025-01-07", None, None)]
    assert revised(FILES, 105) == ending
    assert revised(CLEAN, 40)[2:] == [
        ending[2],
        ("fixing", "2025-01-08", 1, ["withdrawn"]),
        ("fixing", "2025-01-10", 1, ["withdrawn"]),
    ]


def came(arrived):
    """The files, with the bad quote late."""
    ticks = CLEAN["ticks_csv"].replace("ask\n", "ask,arrived\n").replace("\n2", ",\n2").replace("arrived,", "arrived")
    return FILES | {"ticks_csv": f"{ticks.rstrip()},\n{BAD.rstrip()},{arrived}\n"}


def test_ticks_that_came_too_late_are_admitted(restate):
    admit, files = CANCEL.replace("cancel", "admit"), came("2025-01-08T15:00:00Z")
    assert fixings(restate(admit, "--json", files=files))[0] == ("2025-01-07", 1200, 0)


def test_it_starts_from_what_stands_after_late_ticks_were_corrected(restate):
    late, on_time = (restate(CANCEL, "--json", files=files).rows for files in (came("2025-01-07T23:00:00Z"), FILES))
    assert late == on_time


def test_two_closes_for_one_day_are_refused(restate):
    assert "contradicts" in restate("date,symbol,close\n2025-01-07,S,1\n2025-01-07,S,2\n", status=2).err


def test_publishing_needs_a_reason(restate):
    assert "needs a reason" in restate("date,symbol,close\n2025-01-07,S,1\n", "--publish", status=2).err


@pytest.mark.parametrize("method", ["corporate-leverage", "euro-premia", "high-yield"])
def test_the_other_methods_are_restated(tmp_path, method):
    restrike("simulate", tmp_path / "in", "--method", method, "--days", 3, "--ticks", 0)
    rows = restrike("replay", tmp_path / "in").rows
    first, day = next(row for row in rows if row["type"] == "composition"), rows[-1]["date"]
    held = restrike("holdings", tmp_path / "in", "--index", first["index"], "--at", day, "--json").rows[0]["symbol"]
    price = '"bid":1,"ask":2,"ytw_pct":9' if method == "high-yield" else '"close":0.01'
    write(tmp_path, fix_jsonl=f'{{"date":"{day}","symbol":"{held}",{price}}}')
    changes = restrike("restate", tmp_path / "in", "--corrections", tmp_path / "fix.jsonl", "--json").rows
    (change,) = (row for row in changes if row["index"] == first["index"])
    assert change["date"] == day
    assert change["new"]["level"] < change["old"]["level"]
