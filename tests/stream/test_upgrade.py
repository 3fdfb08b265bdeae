"""An earlier release runs half a day, and today's code goes on from what it stored."""

import os
import subprocess
import sys
from typing import NamedTuple

import orjson
import pytest

from tests.commands import ROOT
from tests.engines.driving import parsed
from tests.stream.live.harness import DEADLINE, Copy, by_index, environment, replayed
from tests.stream.live.market import calculated, ny, quote

HALF_WAY = ny(0, 10, 5)  # within a window


class Release(NamedTuple):
    commit: str
    late_restrike: str  # the time that it gave to a restrike whose tick came late
    dip: int  # the time of a tick that comes late after the upgrade


RELEASES = {
    # It applied a late tick from its arrival on. It kept no ticks, so only those since the upgrade can be placed.
    "0.1.0": Release("a7b374a", "2025-01-07T14:40:00.000000001Z", ny(0, 10, 7) + 1),
    # A late tick reaches back into its checkpoints and its journal.
    "0.2.0": Release("fd35246", "2025-01-07T14:39:59.999999999Z", ny(0, 9, 50) + 1),
}


@pytest.fixture(scope="module", params=RELEASES.values(), ids=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    """The command of a release, from a folder of its own, on the libraries that are installed here."""
    archive = subprocess.run(
        ["git", "archive", release.commit, "engines", "stream"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"this checkout lacks the commit {release.commit}")
    folder = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    python, env = [sys.executable, "-P"], environment(PYTHONPATH=os.fspath(folder))
    homes = run((python, env), "-c", "import engines, stream; print(engines.__file__, stream.__file__)").decode()
    assert homes.count(os.fspath(folder)) == 2  # or today's code would be tested against itself
    return [*python, "-m", "stream"], env


def run(released, *arguments):
    command, env = released
    done = subprocess.run([*command, *map(str, arguments)], env=env, capture_output=True, timeout=DEADLINE, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def test_a_state_file_goes_on(released, market, tmp_path):
    first = run(released, "replay", market.folder, "--until", HALF_WAY, "--save-state", tmp_path / "state").splitlines()
    assert first == market.until(HALF_WAY)
    assert first + replayed(market.folder, "--state", tmp_path / "state") == market.expected


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_cluster_and_its_recording_go_on(release, released, rig, market, tmp_path, ending):
    (command, env), recording, early = released, tmp_path / "recording", ny(0, 9, 40)
    old = Copy([*command, "run", *rig.flags, *map(str, market.flags)], tmp_path / "old.log", env)
    rig.copies.append(old)
    old.wait_for("ready")
    rig.play(market.between(None, early), clock=early)
    rig.expect(market.until(early))
    # What the release made of a late tick stands.
    rig.play([quote(early - 1, "CCC", 90), *market.between(early, HALF_WAY)], clock=HALF_WAY)
    before = rig.wait_for(lambda lines: sum(b'"ts":"2025-01-07T15:05:00Z"' in line for line in lines) >= 8)
    start = next(m for m in parsed(b"\n".join(before)) if (m["type"], m["index"]) == ("restrike_start", "CCC3L"))
    assert start.get("at", start["ts"]) == release.late_restrike
    getattr(old, ending)()
    run(released, "record", *rig.flags, recording)
    assert by_index(replayed(recording)) == by_index(before)

    # Today's rule holds from the upgrade on: a tick that comes late takes its own place.
    rig.start(*market.flags)
    noon, dip = ny(0, 10, 20), quote(release.dip, "DDD", 93)
    rig.play(market.between(HALF_WAY, noon), clock=noon)
    rig.play([dip, *market.between(noon, market.end)], clock=market.end)
    lines = rig.wait_for(lambda lines: sum(b'"ts":"2025-01-08T15:32:00Z"' in line for line in lines) >= 8)
    published, calm = by_index(lines), by_index(market.expected)
    assert [published[index] for index in ("AAA3L", "BBB3S")] == [calm[index] for index in ("AAA3L", "BBB3S")]
    on_time = by_index(calculated(market.definitions, [*market.rows, dip], market.end))
    assert (
        levels_of_fixings(published["DDD3L"]) == levels_of_fixings(on_time["DDD3L"]) != levels_of_fixings(calm["DDD3L"])
    )
    rig.run("record", recording)
    assert by_index(replayed(recording)) == published


def levels_of_fixings(lines):
    return [message["level"] for message in map(orjson.loads, lines) if message["type"] == "fixing"]
