"""Corrections, their restrikes and doubts, in each format and in the summary."""

import csv
import json
from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest

import stream
from engines.basics.times import parse_instant
from stream.output.summary import Summary
from stream.playback.replay import ReplayRequest, open_replay
from tests.commands import restrike, write
from tests.stream.report.pages import BAD_PRINT, MOVED, WEEKEND, close, market

FIRST_COLUMNS = (
    "type,index,ts,seq,level,status,price,date,n,reference,until,carry,symbol,close,rate,days,restrikes,flags,"
    "split_due,rev,factor,reason,effective,symbols,weights,details,"
)


@pytest.fixture
def folder(tmp_path):
    return market(tmp_path, MOVED)


def summary(folder, capsys):
    with open_replay(ReplayRequest([folder], indices=["LONG"])) as replay:
        table = Summary(replay.starts(), restated=False)
        for output in replay.outputs():
            table.add(output)
    table.print(None)
    return " ".join(capsys.readouterr().out.splitlines()[1].split())


def test_every_format_has_all_of_a_correction_and_the_doubts(folder, tmp_path):
    rows = restrike("replay", folder).rows
    assert all(any(key in row for row in rows) for key in ("at", "doubts", "changes"))
    for suffix in ("csv", "parquet"):
        restrike("replay", folder, "--out", tmp_path / f"out.{suffix}")
    text, frame = (tmp_path / "out.csv").read_text(), pl.read_parquet(tmp_path / "out.parquet")
    assert text.startswith(FIRST_COLUMNS)
    assert frame.equals(stream.replay(folder))
    records = frame.with_columns(pl.col("at").dt.epoch("ns")).to_dicts()
    for row, line, record in zip(rows, csv.DictReader(text.splitlines()), records, strict=True):
        assert (line["at"], line["doubts"].split()) == (row.get("at", ""), row.get("doubts", []))
        assert (record["at"], record["doubts"]) == (
            parse_instant(row["at"]) if "at" in row else None,
            row.get("doubts"),
        )
        for each in (line, record) if row["type"] == "correction" else ():
            details = json.loads(each["details"], parse_float=Decimal)
            assert (details, each["reason"]) == (
                {"restatement": None, "author": None, "changes": row["changes"]},
                row["reason"],
            )


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_corrected_output_is_still_input(folder, tmp_path, suffix):
    restrike("replay", folder, "--out", out := tmp_path / f"out.{suffix}")
    (today := tmp_path / "today.jsonl").write_text(f"{json.dumps(WEEKEND[0])}\n{json.dumps(close('2025-03-10', 99))}\n")
    assert restrike("replay", out, today, folder / "indices.toml").rows == restrike("replay", folder, today).rows[-2:]
    restrike("reconcile", out, out)


def test_the_summary_has_a_revived_index_alive_and_without_its_restrike(tmp_path, capsys):
    assert summary(market(tmp_path, BAD_PRINT), capsys) == "LONG 2025-03-07 1020.00000 +2.00% 0 rev 1"


def test_the_summary_counts_a_corrected_restrike_once_and_shows_doubts(folder, capsys):
    assert summary(folder, capsys).endswith(" 1 in doubt (close_off_market, jump)")


@pytest.mark.parametrize(("day", "change"), [(7, ["-8.33%"]), (8, [])])
def test_the_summary_measures_no_change_from_a_fixing_that_a_saved_state_has_passed(tmp_path, day, change):
    closes = "date,symbol,close\n2025-01-06,S,100\n2025-01-07,S,120\n2025-01-08,S,110\n"
    folder = write(tmp_path / "in", closes_csv=closes, fixings_csv="date,index,level\n2025-01-06,A,1000\n")
    command, state = ("replay", folder, "--define", "id=A,underlying=S,leverage=1"), tmp_path / "noon.state"
    restrike(*command, "--until", f"2025-01-0{day}T17:00:00Z", "--save-state", state)
    printed = restrike(*command, "--state", state, "--out", tmp_path / "out.jsonl").err.splitlines()
    assert ["A", "2025-01-08", "1100.00", *change, "0"] in map(str.split, printed)


def test_the_summary_of_a_long_history_shows_each_last_fixing_and_its_change(tmp_path):
    days = [date(2024, 1, 1) + timedelta(n) for n in range(200)]
    closes = "date,symbol,close\n" + "".join(f"{day},S,{100 + n * 7 % 11}\n" for n, day in enumerate(days))
    defines = [word for n in (2, -3) for word in ("--define", f"leverage={n},calendar=every-day")]
    command = ("replay", write(tmp_path / "in", closes_csv=closes), *defines)
    fixings = restrike(*command).rows
    printed = restrike(*command, "--out", tmp_path / "out.jsonl").err.splitlines()
    for index in ("S-2x-long", "S-3x-short"):
        *_, before, last = (row for row in fixings if row["index"] == index)
        wanted = [index, str(days[-1]), str(last["level"]), f"{last['level'] / before['carry'] - 1:+.2%}", "0"]
        assert wanted in map(str.split, printed)
