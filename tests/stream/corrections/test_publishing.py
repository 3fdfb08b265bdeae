"""Restatements and decisions, on real Kafka."""

import orjson

from tests.commands import write
from tests.stream.corrections.small import CANCEL, CLEAN, FILES, TICKS
from tests.stream.live.harness import assert_same, replayed, restrike

NEXT_NOON = "2025-01-08T17:00:00Z"


def start(rig, folder, *options):
    return rig.start("--clock", "event", "--definitions", folder / "indices.toml", *options)


def feed_the_rest(rig, tmp_path):
    header, *rows = TICKS.splitlines(keepends=True)
    later = header + "".join(row for row in rows if row > NEXT_NOON)
    rig.feed(write(tmp_path / "rest", **FILES | {"ticks_csv": later}))
    return rig.wait_for(lambda lines: sum(b'"date":"2025-01-10"' in line for line in lines) >= 2)


def standing(lines):
    fixings = (message for message in map(orjson.loads, lines) if message["type"] == "fixing")
    hidden = ("ts", "seq", "rev", "reason", "restatement")
    return {(m["index"], m["date"]): {key: value for key, value in m.items() if key not in hidden} for m in fixings}


def test_a_bad_tick_is_cancelled_the_next_day_and_the_index_lives_again(rig, tmp_path):
    folder, recording = write(tmp_path / "in", **FILES), tmp_path / "recording"
    corrections = write(tmp_path, fix_csv=CANCEL) / "fix.csv"
    copy = start(rig, folder)
    rig.feed(folder, "--until", NEXT_NOON)
    rig.expect(before := replayed(folder, "--until", NEXT_NOON))
    assert any(b'"terminated"' in line for line in before)

    rig.run("record", recording)
    publish = ("restate", recording, "--corrections", corrections, "--publish", "--author", "Committee")
    assert b"is published" in rig.run(*publish).stderr
    revisions = rig.wait_for(lambda lines: len(lines) >= len(before) + 2)
    correction, fixing = (message for message in map(orjson.loads, revisions) if "restatement" in message)
    assert (fixing["date"], fixing["level"], fixing["rev"], fixing["reason"]) == (
        "2025-01-07",
        1200,
        1,
        "a stray quote",
    )
    assert [(change["date"], change["type"], change["new"] is None) for change in correction["changes"]] == [
        ("2025-01-07", "restrike_start", True),
        ("2025-01-07", "restrike_end", True),
        ("2025-01-07", "fixing", False),
        ("2025-01-07", "terminated", True),
        ("2025-01-08", "restrike_start", False),
        ("2025-01-08", "restrike_end", False),
    ]
    assert b"published before" in rig.run(*publish).stderr

    copy.kill()
    start(rig, folder)
    feed_the_rest(rig, tmp_path)
    clean = replayed(write(tmp_path / "clean", **CLEAN))
    published = rig.wait_for(lambda lines: sum(b'"ts":"2025-01-10T22:00:00Z"' in line for line in lines) == 2)
    assert standing(published) == standing(clean)
    assert set(before) < set(published)
    assert sum(b'"restatement"' in line for line in published) == 2

    def from_noon(lines):
        messages = (message for message in map(orjson.loads, lines) if message["ts"][:19] > NEXT_NOON[:19])
        return sorted((m["ts"], m["index"], m["type"], m["level"]) for m in messages)

    assert from_noon(published) == from_noon(clean)
    that_day = [m["seq"] for m in map(orjson.loads, published) if m["index"] == "LONG" and "01-08T" in m["ts"]]
    assert that_day == list(range(1, len(that_day) + 1))

    rig.run("record", recording)
    assert_same(published, replayed(recording))
    told = orjson.loads(restrike("explain", recording, "--index", "LONG", "--at", "2025-01-08", "--json").stdout)
    assert (told["level"], told["restatements"]) == (617.14, [fixing["restatement"]])
    assert told["inputs"][-1]["from"][0]["place"].startswith(f"{rig.prefix}reference/0, offset ")


def test_restatements_build_on_each_other_and_need_no_recording(rig, tmp_path):
    folder = write(tmp_path / "in", **FILES)
    start(rig, folder, "--shards", "2")
    rig.feed(folder, "--until", NEXT_NOON)
    rig.expect(replayed(folder, "--until", NEXT_NOON))
    write(tmp_path, one_csv=CANCEL, two_csv="date,symbol,close\n2025-01-07,S,105\n")
    for name in ("one.csv", "two.csv"):
        rig.run("restate", folder, "--corrections", tmp_path / name, "--publish", "--reason", name)
    header, *rows = TICKS.splitlines(keepends=True)
    right = CLEAN | {"closes_csv": CLEAN["closes_csv"].replace("110", "105")}
    rig.feed(write(tmp_path / "rest", **right | {"ticks_csv": header + "".join(r for r in rows if r > NEXT_NOON)}))
    published = rig.wait_for(lambda lines: sum(b'"date":"2025-01-10"' in line for line in lines) == 2, "fixings")
    assert standing(published) == standing(replayed(write(tmp_path / "right", **right)))
    fixings = (m for m in map(orjson.loads, published) if m["type"] == "fixing" and m["date"] == "2025-01-07")
    assert [(m["level"], m["rev"]) for m in fixings if m["index"] == "LONG"] == [(0, 0), (1200, 1), (1100, 2)]


def test_a_restatement_with_no_state_is_refused_and_the_service_goes_on(rig, tmp_path):
    folder = write(tmp_path / "in", **CLEAN)
    copy = start(rig, folder)
    event = {"type": "restatement", "id": "x", "attempt": "y", "author": "a", "reason": "r"}
    rig.send("reference", event | {"shard": 0, "start": 0, "end": 1})
    copy.wait_for("is refused: its state is not in")
    rig.feed(folder)
    rig.expect(replayed(folder))


def test_decisions_are_checked_applied_and_recorded(rig, tmp_path):
    folder, signed = write(tmp_path / "in", **CLEAN), ("--author", "Committee", "--reason", "a test")
    assert b"no service has run" in rig.run("announce", "suspend", "--index", "LONG", *signed, status=2).stderr
    start(rig, folder)
    rig.feed(folder, "--until", NEXT_NOON)
    rig.expect(replayed(folder, "--until", NEXT_NOON))
    for arguments, cause in (
        (("suspend", "--index", "LONGER"), b"no index LONGER; did you mean LONG?"),
        (("rescale", "--index", "LONG"), b"rescale needs factor"),
        (("remove", "--index", "LONG", "--symbol", "S"), b"LONG has no component S"),
        (("set-close", "--symbol", "T", "--date", "2025-01-08", "--close", 1), b"no index uses a close of T"),
    ):
        assert cause in rig.run("announce", *arguments, *signed, status=2).stderr
    rig.run("announce", "suspend", "--index", "SHORT", *signed)
    for _ in range(2):
        rig.run("announce", "rescale", "--index", "LONG", "--factor", "1e9", "--id", "billion", *signed)

    published = feed_the_rest(rig, tmp_path)
    later = [m for m in map(orjson.loads, published) if m["ts"] > NEXT_NOON]
    assert [(m["type"], m["flags"]) for m in later if m["index"] == "SHORT"] == [("fixing", ["suspended"])] * 2
    assert [m["level"] for m in later if m["type"] == "reverse_split"] == [617.14e9]
    published = rig.wait_for(lambda lines: any(b'"ts":"2025-01-10T22:00:00Z"' in line for line in lines))
    rig.run("record", tmp_path / "recording")
    assert_same(published, replayed(tmp_path / "recording"))


def test_an_announced_cancel_is_checked_and_revives_the_index_on_the_same_day(rig, tmp_path):
    folder, signed = write(tmp_path / "in", **FILES), ("--author", "Committee", "--reason", "a stray quote")
    night, bad = "2025-01-08T03:00:00Z", "2025-01-07T16:00:00Z"
    start(rig, folder)
    rig.feed(folder, "--until", night)
    rig.expect(replayed(folder, "--until", night))
    for arguments, cause in (
        (("--symbol", "T", "--from", bad, "--to", bad), b"no index uses the ticks of T"),
        (("--symbol", "S", "--what", "split", "--date", "2025-01-07"), b"holds no split of S for 2025-01-07"),
        (("--symbol", "S", "--from", bad), b"to is missing"),
    ):
        assert cause in rig.run("announce", "cancel", *arguments, *signed, status=2).stderr
    rig.run("announce", "cancel", "--symbol", "S", "--from", bad, "--to", bad, *signed)
    header, *rows = TICKS.splitlines(keepends=True)
    rig.feed(write(tmp_path / "rest", **FILES | {"ticks_csv": header + "".join(row for row in rows if row > night)}))
    published = rig.wait_for(lambda lines: sum(b'"date":"2025-01-10"' in line for line in lines) >= 2)
    assert standing(published) == standing(replayed(write(tmp_path / "clean", **CLEAN)))
