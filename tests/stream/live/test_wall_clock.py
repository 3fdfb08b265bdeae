"""The service on the wall clock, and its recordings."""

import time

import orjson

from engines.basics.times import SECOND, parse_instant
from stream.recording.manifest import read_manifest
from tests.servers import wait_until
from tests.stream.live.harness import DEADLINE, replayed
from tests.stream.live.market import Now, assert_unbroken, quote


def count(lines, text):
    return sum(text in line for line in lines)


def test_marks_keep_coming_and_a_window_closes_while_no_tick_arrives(rig, tmp_path):
    now = Now(tmp_path)
    rig.start(*now.flags)
    rig.play([*now.rows, quote(time.time_ns(), "AAA", 90)])
    lines = rig.wait_for(lambda lines: count(lines, b'"AAA3L"') >= 9)
    assert_unbroken(lines)
    start, end = (message for message in rig.messages("fixings") if message["type"].startswith("restrike"))
    assert parse_instant(end["ts"]) - parse_instant(start["ts"]) == 3 * SECOND
    assert count(lines, b'"observing"') == 3
    assert all(parse_instant(message["ts"]) <= time.time_ns() for message in map(orjson.loads, lines))


def test_a_recording_repeats_a_run_with_late_ticks_and_crashes_of_both_service_and_recorder(rig, tmp_path):
    now, recording = Now(tmp_path), tmp_path / "recording"
    copy = rig.start(*now.flags)
    recorder = rig.spawn("record", recording, "--follow")
    rig.play([*now.rows, quote(time.time_ns() - 20 * SECOND, "AAA", 100)])
    rig.wait_for(lambda lines: count(lines, b'"level"') >= 6)
    late = time.time_ns() - 5 * SECOND
    rig.play([quote(late, "AAA", 90), quote(late + 1, "AAA", 91), quote(late + 3600 * SECOND, "AAA", 1)])
    rig.wait_for(lambda lines: count(lines, b"restrike_start"))
    copy.kill()
    wait_until(lambda: list(recording.glob("*/*.ticks.jsonl")), DEADLINE, "a recorded tick")
    assert b"is writing to it" in rig.run("record", recording, status=1).stderr
    recorder.kill()
    for path in recording.glob("*/*.jsonl"):
        path.write_bytes(path.read_bytes() + b'{"type":"quote","ts":17')  # as if it died in the middle of a line

    rig.play([quote(time.time_ns(), "AAA", 92.5)])
    copy = rig.start(*now.flags)
    rig.wait_for(lambda lines: count(lines, b"restrike_end") and count(lines, b'"price":92.5'))
    assert copy.stop() == 0
    assert b"Added" in rig.run("record", recording).stderr
    assert b"Added 0 ticks and 0 dated events" in rig.run("record", recording).stderr

    (track,) = read_manifest(recording).tracks
    repeated = replayed(recording)
    rig.expect(repeated)
    assert_unbroken(repeated)
    ticks = [
        orjson.loads(line)
        for path in sorted(recording.glob("*/*.ticks.jsonl"))
        for line in path.read_text().splitlines()
    ]
    assert [tick["bid"] for tick in ticks] == [100, 90, 91, 92.5]
    assert (ticks[1]["ts"], ticks[1]["arrived"] > late, ticks[1]["source"]) == (
        late,
        True,
        f"{rig.prefix}quotes/{rig.records('quotes')[0].partition}@1",
    )
    assert ticks[-1]["ts"] <= track.end
    assert [message["reason"].endswith("in the future") for message in rig.messages("rejects")] == [True]


def test_feed_now_plays_an_old_day_to_the_wall_clock(rig, tmp_path):
    now, folder = Now(tmp_path), tmp_path / "old"
    folder.mkdir()
    first = now.noon_of("2018-02-05")
    rows = [row | {"date": "2018-02-04"} for row in now.rows]
    rows += [quote(first + n * SECOND, "AAA", price) for n, price in enumerate((100, 99, 90))]
    (folder / "events.jsonl").write_bytes(b"\n".join(map(orjson.dumps, rows)))
    rig.start(*now.flags, "--grace-ms", 5000)
    began = time.time_ns()
    rig.feed(folder, now.toml, "--now", "--until", first + 4 * SECOND)
    rig.wait_for(lambda lines: count(lines, b"restrike_start"), "fixings")
    (start,) = (message for message in rig.messages("fixings") if message["type"] == "restrike_start")
    assert began < parse_instant(start["ts"]) < time.time_ns()
    ticks = [message["ts"] for message in rig.messages("quotes") if message["type"] == "quote"]
    assert [ts - ticks[0] for ts in ticks] == [0, SECOND, 2 * SECOND]
    assert rig.read("rejects") == []
