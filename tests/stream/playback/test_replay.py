import contextlib
import csv
import os
import pty
import subprocess
import sys
from decimal import Decimal

import polars as pl
import pytest

import stream
from engines.basics.errors import InputError
from engines.basics.version import __version__
from tests.commands import CRASH_DAY, restrike, write

TOML = """
[family]
method = "stock-leverage"
leverage = 2
threshold_pct = 20
rate_spread_pct = 0
interval_s = 1800
[[index]]
id = "=A"
underlying = "A"
[[index]]
id = "B"
underlying = "B"
"""
FILES = {
    "indices_toml": TOML,
    "rates_csv": "date,symbol,rate\n2025-01-06,FEDFUNDS,0\n",
    "closes_csv": "date,symbol,close\n2025-01-06,A,100\n2025-01-06,B,50\n2025-01-07,A,110\n2025-01-07,B,50\n",
    "ticks_csv": "ts,symbol,bid,ask\n2025-01-07T15:00:00Z,A,79,79\n2025-01-07T16:00:00Z,B,51,51\n",
}


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path / "in", **FILES)


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("storm")
    restrike("simulate", folder, "--method", "stock-leverage", "--days", 3, "--ticks", 3000, "--crash")
    return folder


def test_the_crash_day_restrikes_and_wipes_out_an_index():
    rows = restrike("replay", CRASH_DAY, "--only", "restrike_end,terminated").rows
    assert [row["type"] for row in rows] == ["restrike_end"] * 6 + ["terminated"]


def test_only_and_index_cut_the_same_messages_down(folder):
    everything = restrike("replay", folder).rows
    chosen = restrike("replay", folder, "--index", "=*", "--only", "level, restrike_end").rows
    assert chosen == [row for row in everything if row["index"] == "=A" and row["type"] in ("level", "restrike_end")]
    assert "'levels' is not one of" in restrike("replay", folder, "--only", "levels", status=2).err


def test_a_state_saved_in_a_window_goes_on_to_the_same_bytes(storm, tmp_path):
    whole = restrike("replay", storm)
    start = next(row for row in whole.rows if row["type"] == "restrike_start")
    first = restrike("replay", storm, "--until", start["ts"], "--save-state", tmp_path / "state")
    assert first.rows[-1] == start
    assert first.out + restrike("replay", storm, "--state", tmp_path / "state").out == whole.out
    assert "after --until" in restrike("replay", storm, "--state", tmp_path / "state", "--until", 10**9, status=2).err


def test_a_state_needs_only_the_later_files(folder, tmp_path):
    later = write(tmp_path / "later", closes_csv="date,symbol,close\n2025-01-08,A,121\n2025-01-08,B,50\n")
    first = restrike("replay", folder, "--save-state", tmp_path / "state")
    second = restrike("replay", later, "--state", tmp_path / "state")
    assert first.out + second.out == restrike("replay", folder, later).out


def test_until_runs_the_clock_past_the_data(folder):
    last = restrike("replay", folder, "--until", "2025-01-08T23:00:00Z").rows[-1]
    assert (last["date"], last["flags"]) == ("2025-01-08", ["no_close"])


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_yesterdays_output_starts_today(folder, tmp_path, suffix):
    restrike("replay", folder, "--out", tmp_path / f"yesterday.{suffix}")
    today = write(tmp_path / "today", closes_csv="date,symbol,close\n2025-01-08,A,121\n2025-01-08,B,55\n")
    continued = restrike(
        "replay", tmp_path / f"yesterday.{suffix}", today, folder / "indices.toml", folder / "rates.csv"
    )
    assert continued.rows == restrike("replay", folder, today).rows[-2:]


def test_all_formats_hold_the_same_figures(folder, tmp_path):
    rows = restrike("replay", folder).rows
    for suffix in ("csv", "parquet"):
        restrike("replay", folder, "--out", tmp_path / f"out.{suffix}")
    with (tmp_path / "out.csv").open() as file:
        assert [(r["type"], r["ts"], r["level"]) for r in csv.DictReader(file)] == [
            (row["type"], row["ts"], str(row.get("level", ""))) for row in rows
        ]
    frame = pl.read_parquet(tmp_path / "out.parquet")
    assert frame.equals(stream.replay(folder))
    assert frame["level"].to_list() == [float(row["level"]) if "level" in row else None for row in rows]


def test_the_python_call_takes_the_commands_options(folder):
    frame = stream.replay(str(folder), index="B", only="fixing", until="2025-01-07T00:00:00Z")
    assert frame.select("index", "level", "flags").rows() == [("B", 1000.0, ["base"])]
    expected = stream.replay(folder)
    write(folder, ticks_csv=FILES["ticks_csv"].replace("Z,", ","))
    assert stream.replay(folder, reading=stream.ReadOptions(timezone="UTC")).equals(expected)
    with pytest.raises(InputError, match="no offset"):
        stream.replay(folder, until="2025-01-07T00:00:00")


def test_a_failed_run_leaves_the_old_output_and_no_other(folder, tmp_path):
    out = write(tmp_path / "out", levels_jsonl="old") / "levels.jsonl"
    (folder / "rates.csv").unlink()
    done = restrike("replay", folder, "--out", out, "--save-state", out.with_name("state"), status=2)
    assert "=A: no rate FEDFUNDS dated 2025-01-06" in done.err
    assert [(path.name, path.read_text()) for path in out.parent.iterdir()] == [("levels.jsonl", "old")]


def test_a_rejected_tick_is_reported_and_only_strict_stops(folder):
    clean = restrike("replay", folder).out
    write(folder, ticks_csv=FILES["ticks_csv"] + "2025-01-07T17:00:00Z,B,-1,5\n")
    done = restrike("replay", folder)
    assert done.out.replace('"doubts":["lost_ticks"],', "", 1) == clean != done.out
    assert "ticks.csv, line 4: bid is '-1'" in done.err
    assert "1 row was rejected" in done.err
    assert restrike("replay", folder, "--strict", status=2).out == ""


def test_an_input_that_serves_no_index_says_what_each_lacks(folder):
    (folder / "closes.csv").unlink()
    assert "B: no close of B" in restrike("replay", folder, status=2).err


def test_an_own_index_with_no_data_is_mentioned(folder):
    write(folder, closes_csv="date,symbol,close\n2025-01-06,A,100\n")
    assert restrike("replay", folder).err == "not calculated: B: no close of B\n"


def test_output_is_never_written_over_input(folder):
    restrike("replay", folder, "--out", folder / "out.jsonl")
    assert "among the input" in restrike("replay", folder, "--out", folder / "out.jsonl", status=2).err


def test_what_a_guard_drops_is_counted_and_listed(folder, tmp_path):
    write(folder, indices_toml=TOML + "max_spread_pct = 2", stub_csv="ts,symbol,bid,ask\n1736262000,B,0.01,200000\n")
    assert "max_spread_pct dropped 1 tick" in restrike("replay", folder, "--dropped", tmp_path / "dropped").err
    listed = '{"ts":"2025-01-07T15:00:00Z","symbol":"B","bid":0.01,"ask":200000.0,"guard":"max_spread_pct"}\n'
    assert (tmp_path / "dropped").read_text() == listed


def test_a_terminal_gets_progress_and_a_table(folder):
    controller, terminal = pty.openpty()
    command, shown = [sys.executable, "-m", "stream", "replay", folder], b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        with os.fdopen(controller, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert b"Calculating" in shown
    rows = [" ".join(line.split()) for line in shown.decode().splitlines()]
    assert "=A 2025-01-07 1035.18987 +3.52% 1 in doubt (close_off_market)" in rows


def test_a_closed_pipe_is_no_traceback():
    command = [sys.executable, "-m", "stream", "replay", CRASH_DAY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


def test_indices_lists_the_next_days():
    rows = {row["id"]: row for row in restrike("indices", "--on", "2025-01-07", "--json").rows}
    assert rows[".SOYMF2S"]["next_roll"] == "2025-03-07"
    assert Decimal(rows[".SOYMF2S"]["spread_cost_pct"]) == Decimal("-0.4")
    assert (rows[".SOLUSCL"]["next_selection"], rows[".SOLHYCLB"]["next_adjustment"]) == ("2025-03-31", "2025-01-31")
    assert "DE000SL0L5H4  Solactive 2x Long SMCI Index" in restrike("indices").out


def test_version():
    assert restrike("--version").out == f"restrike {__version__}\n"


def test_help_imports_nothing_slow():
    code = "import sys, stream.cli; print(*{'numpy', 'pydantic', 'rich', 'polars', 'asyncio'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
