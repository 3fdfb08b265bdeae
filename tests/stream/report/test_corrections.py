"""The report shows what finally stands, however it came to."""

import pytest

from tests.commands import write
from tests.stream.corrections.small import CANCEL, CLEAN, FILES
from tests.stream.live.harness import replayed
from tests.stream.report.pages import BAD_PRINT, MOVED, WEEKEND, cancel, indices_of, market, quote, write_report

FRIDAY_NIGHT = "2025-03-07T20:00:00-05:00"


def long_index(folder, rows, **options):
    folder.mkdir(exist_ok=True)
    return indices_of(write_report(market(folder, rows), folder / "r.html", **options))["LONG"]


def standing(index):
    """All but the levels, which are as published, and the traces of how it came about."""
    detail = index["detail"]
    fixings = [row | dict.fromkeys(("rev", "reason", "restatement")) for row in detail["fixings"]["rows"]]
    overview = [index[key] for key in ("date", "level", "change", "restrikes", "flags", "doubts")]
    return (
        overview,
        fixings,
        detail["fixings"]["total"],
        [detail[k] for k in ("daily", "barriers", "restrikes", "flags")],
    )


def corrections(index):
    return [(row["message"], row["old"], row["new"]) for row in index["detail"]["corrections"]["rows"]]


def late(row, arrived):
    return row | {"arrived": arrived}


STRAY = quote("2025-03-07T09:30:00-05:00", 30)
MISHAPS = {
    "a print that wipes it out, cancelled in its window": [*WEEKEND, STRAY, cancel(STRAY, "2025-03-07T09:35:00-05:00")],
    "the same, cancelled between the true restrikes": [*WEEKEND, STRAY, cancel(STRAY, "2025-03-07T12:00:00-05:00")],
    "the same, cancelled after the termination": [*WEEKEND, STRAY, cancel(STRAY, FRIDAY_NIGHT)],
    "a late trigger": [*WEEKEND[:3], late(WEEKEND[3], "2025-03-07T14:00:00-05:00"), *WEEKEND[4:]],
    "a late extreme": [*WEEKEND[:4], late(WEEKEND[4], "2025-03-07T13:05:00-05:00"), *WEEKEND[5:]],
    "a day that comes at night": [*WEEKEND[:3], *(late(row, FRIDAY_NIGHT) for row in WEEKEND[3:7]), *WEEKEND[7:]],
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_leaves_no_trace_but_its_corrections(tmp_path, mishap):
    corrected, on_time = long_index(tmp_path / "a", MISHAPS[mishap]), long_index(tmp_path / "b", WEEKEND)
    assert standing(corrected) == standing(on_time)
    assert (bool(corrections(corrected)), corrections(on_time)) == (True, [])


def test_a_revival_is_listed_old_beside_new(tmp_path):
    index = long_index(tmp_path, BAD_PRINT)
    assert (index["level"], index["flags"], index["restrikes"]) == ("1020.00000", [], 0)
    assert corrections(index) == [
        ("restrike_start 1", "at 10:00:00, price 40.0, reference 100.0", "none"),
        ("restrike_end 1", "at 10:10:00, price 40.0, level 0.00000", "none"),
        ("fixing", "level 0.00000, restrikes 1", "level 1020.00000, restrikes 0"),
        ("terminated", "reason zero", "none"),
    ]


def test_a_termination_that_holds_through_a_revision_is_shown_once(tmp_path):
    index = long_index(tmp_path, [*BAD_PRINT[:-1], BAD_PRINT[-2] | {"close": 102, "ts": FRIDAY_NIGHT}])
    assert [row["flag"] for row in index["detail"]["flags"]["rows"]] == ["base", "terminated"]
    assert corrections(index) == [("fixing", "level 0.00000, close 101.0", "level 0.00000, close 102.0")]


def test_a_day_that_ends_before_its_fixing_has_the_corrected_barrier_and_its_doubts(tmp_path):
    rows = [*WEEKEND[:2], quote("2025-03-07T09:00:00-05:00", 50)]
    split = {"type": "split", "date": "2025-03-07", "symbol": "ACME", "ratio": 2, "ts": "2025-03-07T11:00:00-05:00"}
    doubted = long_index(tmp_path / "a", rows, until="2025-03-07T17:00:00Z")["detail"]
    assert doubted["doubts"]["rows"] == [{"date": "2025-03-07", "doubt": "jump"}]
    mended = long_index(tmp_path / "b", [*rows, split], until="2025-03-07T17:00:00Z")["detail"]
    assert (mended["barriers"]["prices"], mended["restrikes"]["total"], mended["doubts"]["total"]) == ([45], 0, 0)


def test_a_restrike_from_before_a_saved_state_is_corrected(tmp_path):
    folder, state = market(tmp_path, MOVED), tmp_path / "state"
    write_report(folder, tmp_path / "a.html", until="2025-03-07T16:00:00Z", save_state=state)
    detail = indices_of(write_report(folder, tmp_path / "b.html", state=state))["LONG"]["detail"]
    assert [row["triggered"] for row in detail["restrikes"]["rows"]] == ["10:30:00.000000001"]
    assert detail["barriers"]["prices"] == [79.2]


def test_a_restatement_reaches_back_over_days(rig, tmp_path):
    folder, recording, noon = write(tmp_path / "in", **FILES), tmp_path / "recording", "2025-01-10T17:00:00Z"
    rig.start("--clock", "event", "--definitions", folder / "indices.toml")
    rig.feed(folder, "--until", noon)
    rig.expect(replayed(folder, "--until", noon))
    rig.run("record", recording)
    fix = write(tmp_path, fix_csv=CANCEL) / "fix.csv"
    rig.run("restate", recording, "--corrections", fix, "--publish", "--author", "Committee")
    rig.play([], end := "2025-01-10T23:00:00Z")
    rig.wait_for(lambda lines: sum(b'"date":"2025-01-10"' in line for line in lines) >= 2)
    rig.run("record", recording)
    restated = indices_of(write_report(recording, tmp_path / "a.html"))["LONG"]
    clean = indices_of(write_report(write(tmp_path / "clean", **CLEAN), tmp_path / "b.html", until=end))["LONG"]
    assert standing(restated) == standing(clean)
    assert {row["reason"] for row in restated["detail"]["corrections"]["rows"]} == {"a stray quote"}
