"""No result depends on the `decimal` settings of the program that calls Restrike."""

import decimal
import os
import subprocess
import sys
from contextlib import contextmanager, nullcontext

import pytest
import xlsxwriter

import stream
from engines import Calculator, parse_definitions, parse_instant
from engines.model.messages import to_json
from engines.model.rows import to_row
from tests.commands import CRASH_DAY, ROOT, restrike, write
from tests.engines.method.cases import CASES
from tests.engines.method.mishaps import Mishaps
from tests.stream.files.reading import read

COARSE = {"prec": 2, "rounding": decimal.ROUND_UP, "Emin": -2, "Emax": 2, "capitals": 0, "clamp": 1}
SIGNALS = list(decimal.DefaultContext.traps)


@contextmanager
def hostile(*, traps):
    """Spoil this thread's context, and that of every thread that starts meanwhile."""
    default, before = decimal.DefaultContext, decimal.DefaultContext.copy()
    try:
        for name, value in (COARSE | {"traps": dict.fromkeys(SIGNALS, traps)}).items():
            setattr(default, name, value)
        with decimal.localcontext(default) as context:
            yield
        assert not any(context.flags.values())  # the caller's context was not even used
    finally:
        for name in (*COARSE, "traps"):
            setattr(default, name, getattr(before, name))


def assert_independent(work):
    """The hostile runs come first, so that they cannot draw on a cache that the plain one has filled."""
    results = []
    for context in (hostile(traps=True), hostile(traps=False), nullcontext()):
        with context:
            results.append(work())
    assert results[0] == results[1] == results[2]
    return results[0]


@pytest.mark.parametrize(
    ("count", "instant"),
    [
        (1_736_250_815, 1_736_250_815_000_000_000),
        ("1736250815.1234567899", 1_736_250_815_123_456_789),
        ("1736250815123.5", 1_736_250_815_123_500_000),
        ("1736250815123456.", 1_736_250_815_123_456_000),
        ("1736250815123456789.9", 1_736_250_815_123_456_789),
    ],
)
def test_a_count_since_1970_keeps_its_digits(count, instant):
    assert assert_independent(lambda: parse_instant(count)) == instant


@pytest.mark.parametrize("method", CASES)
def test_each_method_gives_the_same_bytes(method):
    mishaps = Mishaps(method, 1)

    def calculate():
        definitions, told = parse_definitions(mishaps.toml), []
        calculator = Calculator(definitions, wait=True)
        calculator.add_rows(mishaps.sent)
        fixings = [definitions[0].hours(day).fixing for day in mishaps.days]
        for instant in sorted({*mishaps.changes[1::10], *fixings, mishaps.end}):
            for output in calculator.advance(instant):
                told += [*(to_json(message.row()) for message in output), *output.alerts]
            index = definitions[0].id
            told += [*calculator.statuses(), calculator.explain(index, "fixing"), calculator.tables(index)]
            told.append(snapshot := calculator.snapshot())
            calculator = Calculator(definitions, wait=True, snapshot=snapshot)
        return told

    told = assert_independent(calculate)
    assert sum(isinstance(each, bytes) and each.startswith(b'{"type":"fixing"') for each in told) > 1


def test_files_are_read_the_same(tmp_path):
    write(
        tmp_path,
        ticks_csv="ts,symbol,price\n1736250815.1234567891,S,1234.5678901234\n1736250816,S,1.2345e3\n",
        splits_csv="type,date,symbol,ratio\nsplit,2025-01-07,S,1:3\nsplit,2025-01-08,S,1001:8\n",
        members_jsonl='{"date": "2025-01-07", "pool": "p", "symbol": "S", "adv": "1.2345e12"}\n',
        ACME_csv="Date,Open,High,Low,Close,Adj Close,Volume\n2025-01-07,1,1,1,10.800000190734863,1,1\n",
    )
    with xlsxwriter.Workbook(tmp_path / "rates.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "symbol", "rate"])
        sheet.write_row(1, 0, ["2025-01-07", "R"])
        sheet.write(1, 2, 0.053312, book.add_format({"num_format": "0.00%"}))

    found = assert_independent(lambda: ((done := read(tmp_path)).ticks, done.events))
    assert [tick[:3] for tick in found[0]] == [
        (1_736_250_815_123_456_789, "S", 1_234_567_890_123),
        (1_736_250_816_000_000_000, "S", 1_234_500_000_000),
    ]
    figures = {value for row in map(to_row, found[1]) for value in row.values()}
    assert figures >= {"1/3", "125.125", "1.2345E+12", "10.800000000", "5.3312"}


def test_a_replay_gives_the_same_frame():
    index = {"method": "futures-leverage", "underlying": "YM", "leverage": "12.25", "threshold_pct": "6.125"}
    index["rate"] = "SOFR"
    rows = assert_independent(lambda: stream.replay(CRASH_DAY, definitions=index).to_dicts())
    assert {row["type"] for row in rows} >= {"level", "restrike_end", "fixing"}


def test_a_command_writes_the_same_files(tmp_path):
    def replay():
        done = restrike("replay", CRASH_DAY, "--out", tmp_path / "out.csv", "--report", tmp_path / "report.html")
        return done.out, (tmp_path / "out.csv").read_bytes(), (tmp_path / "report.html").read_bytes()

    assert b"restrike_end" in assert_independent(replay)[1]


def test_settings_that_are_made_before_the_import_change_nothing():
    program = (
        "import decimal; d = decimal.DefaultContext; d.prec, d.Emax, d.clamp = 2, 2, 1\n"
        "d.traps = dict.fromkeys(d.traps, True); decimal.setcontext(d)\n"
        "from stream.cli import main; main()"
    )
    arguments = ["replay", os.fspath(CRASH_DAY), "--only", "fixing,restrike_end"]
    done = subprocess.run([sys.executable, "-c", program, *arguments], cwd=ROOT, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout.decode() == restrike(*arguments).out
