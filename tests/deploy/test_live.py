"""`make live`."""

import contextlib
import re
import runpy
import signal
import sys
from datetime import UTC, datetime
from pathlib import Path

import orjson
import pytest

from engines.basics.times import SECOND, parse_instant
from tests.servers import free_port, require
from tests.stream.live.harness import Copy, environment, replayed
from tests.stream.monitor.site import Site

LIVE = Path(__file__).parents[2] / "deploy/live"


def processes_naming(text):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            found += [path] if text.encode() in path.read_bytes() else []
    return found


@pytest.mark.parametrize("now", ["2025-12-25T00:00:01", "2026-03-08T23:59:59"])
def test_a_restrike_comes_at_once_at_any_hour_of_any_day(tmp_path, now):
    began = datetime.fromisoformat(now).replace(tzinfo=UTC)
    runpy.run_path(str(LIVE))["write_market"](tmp_path / "market", began)
    others = list(map(orjson.loads, replayed(tmp_path / "market", "--only", "restrike_start,fixing,terminated")))
    assert others[0]["type"] == "restrike_start"
    assert 0 < parse_instant(others[0]["ts"]) / SECOND - began.timestamp() < 15
    assert [message.get("flags") for message in others if message["type"] != "restrike_start"] == [[]] * 18


def test_it_prints_the_addresses_restrikes_and_leaves_nothing_behind(tmp_path):
    for program in ("java", "prometheus"):
        require(program, "see .ci/run")
    (scratch := tmp_path / "scratch").mkdir()
    ports = {name: free_port() for name in ("kafka", "http", "prometheus")}
    command = [sys.executable, LIVE, *(f"--{name}-port={port}" for name, port in ports.items())]
    live = Copy(command, tmp_path / "live.log", environment(TMPDIR=str(scratch)))
    try:
        live.wait_for('"type":"restrike_start"')
        assert set(map(int, re.findall(r"127\.0\.0\.1:(\d+)", live.output))) == set(ports.values())
        assert Site(ports["http"]).wait_for(lambda status: status["windows"], "the window")["phases"] == {"running": 18}
        assert Site(ports["prometheus"]).get("/-/ready")[0] == 200
        assert len(processes_naming(str(scratch))) >= 4
        live.send(signal.SIGINT)
        assert live.wait(60) == 0
    finally:
        live.stop()
    assert not processes_naming(str(scratch))
    assert not list(scratch.glob("restrike-live-*"))
    assert "Traceback" not in live.output
