import gzip
import os
import threading
from itertools import pairwise
from random import Random

import pytest
import zstandard

from engines.model.events import DailyColumns
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.files import ReadOptions, locate, read_inputs, spool, streams
from tests.stream.files.reading import close, read, refusal, tick, write
from tests.stream.files.test_forms import CLEAN, CLOSES, zipped

START = 1_700_000_000


def csv_of(rows):
    return "ts,symbol,price\n" + "".join(f"{ts},{symbol},{price}\n" for ts, symbol, price in rows)


@pytest.fixture
def small(monkeypatch):
    """Many blocks, runs and batches from little data, and a spool on disk."""
    monkeypatch.setattr(streams, "BLOCK", 20_000)
    monkeypatch.setattr(spool, "BATCH", 512)
    monkeypatch.setattr(spool, "IN_MEMORY", 1000)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("order", ["time", "symbol", "newest first", "symbol, newest first", "shuffled"])
def test_any_order_of_rows_comes_out_by_time(tmp_path, order):
    random, expected = Random(order), []
    for part in (1, 2, 10):
        times = sorted(START + random.randrange(2000) for _ in range(5000))
        rows = [(ts, random.choice("ABC"), random.randrange(1, 10 ** random.randint(1, 9))) for ts in times]
        if "symbol" in order:
            rows.sort(key=lambda row: row[1])
        if order == "shuffled":
            random.shuffle(rows)
        expected += rows
        write(tmp_path / f"part-{part}.csv", csv_of(rows[::-1] if "newest" in order else rows))
    expected = [Tick(ts * 10**9, name, price * 10**9) for ts, name, price in sorted(expected, key=lambda row: row[0])]
    symbols, reports = Symbols(), []

    with read_inputs([tmp_path], ReadOptions(), symbols=symbols, progress=lambda *done: reports.append(done)) as inputs:
        batches = list(inputs.ticks())
        assert sum(batch.size for batch in inputs.ticks()) == inputs.tick_count == 15_000

    assert [tick for batch in batches for tick in batch.listed(symbols)] == expected
    assert all(before.ts[-1] < after.ts[0] for before, after in pairwise(batches))
    assert max(batch.size for batch in batches) < 5000
    assert inputs.last_ticks == {tick.symbol: tick.ts for tick in expected}
    assert reports[-1] == (sum(path.stat().st_size for path in tmp_path.iterdir()),) * 2


@pytest.mark.usefixtures("small")
def test_rejected_ticks_are_counted_with_their_lines(tmp_path):
    path = write(tmp_path / "a.csv", "title\n" + csv_of((START + n, "A", n % 2) for n in range(1, 4001)))
    found = read(path)
    assert (len(found.ticks), found.inputs.rejects.count) == (2000, 2000)
    assert [reject.line for reject in found.inputs.rejects.first] == list(range(4, 2004, 2))
    assert refusal(path, strict=True) == f"{path}, line 4: price is 0: a trade needs a price"


def test_one_time_with_no_offset_is_a_reject(tmp_path):
    found = read(write(tmp_path / "a.csv", csv_of([("2024-01-02T10:00:00", "A", 1), (START, "A", 1)])))
    assert (len(found.ticks), found.inputs.rejects.count) == (1, 1)


def test_a_folder_as_it_is(tmp_path):
    for name in (".DS_Store", "~$a.xlsx", "README.md", "recording.json", "report.html", ".git/x.csv", "notes.txt"):
        write(tmp_path / name, "not data")
    write(tmp_path / "deep/er/a.csv", CLEAN)
    write(tmp_path / "clock.jsonl", f'{{"type":"clock","ts":{START}}}\n')
    write(tmp_path / "ticks.csv", csv_of([(START, "A", 1)]))
    (tmp_path / "deep/loop").symlink_to(tmp_path)

    found = read(tmp_path, tmp_path / "ticks.csv")

    assert (found.events, len(found.ticks), found.inputs.clock) == (CLOSES, 1, START * 10**9)
    assert ["notes.txt: skipped" in warning for warning in found.inputs.warnings] == [True]
    assert "notes.txt" in refusal(tmp_path / "notes.txt")
    assert "No such file" in refusal(tmp_path / "none.csv")
    assert "actions.csv" in refusal(write(tmp_path / "actions.csv", "a,b\n1,2\n").parent)


@pytest.mark.parametrize("text", ["", "date,symbol,close\n"])
def test_a_file_with_no_rows_is_noted(tmp_path, text):
    path = write(tmp_path / "a.csv", text)
    assert read(path).inputs.warnings == [f"{path}: it has no rows"]


def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=[CLEAN])
    writer.start()
    assert read(tmp_path / "pipe").events == CLOSES
    writer.join()


BOND = "symbol,issuer,coupon_pct,frequency,day_count,issue_date,maturity\nB,I,{},2,30/360,2020-01-15,2030-01-15\n"


@pytest.mark.parametrize(
    ("first", "second", "subject"),
    [
        ("date,symbol,close\n2018-02-05,YMH18,{}\n", "date,symbol,close\n2018-02-05,1YMH8,{}\n", "1YMH8 on 2018-02-05"),
        ("date,symbol,close\n2024-04-05,SMCI,{}\n", "date,symbol,close\n2024-04-05,SMCI.OQ,{}e0\n", "SMCI.OQ"),
        ("date,symbol,rate\n2024-04-05,R,{}\n", None, "rate of R on 2024-04-05"),
        ("date,symbol,bid,ytw_pct\n2024-04-05,B,{},-1\n", None, "evaluation of B"),
        (BOND, None, "coupon_pct of B"),
    ],
)
def test_two_values_for_one_day(tmp_path, first, second, subject):
    one = write(tmp_path / "a.csv", first.format("5"))
    write(tmp_path / "b.csv", (second or first).format("5.00"))
    assert len(read(tmp_path).events) == 1
    other = write(tmp_path / "b.csv", (second or first).format("6"))
    for part in (f"{one}, line 2", f"{other}, line 2", subject):
        assert part in refusal(tmp_path)


def test_a_close_with_a_time_is_a_replacement(tmp_path):
    path = write(tmp_path / "a.csv", f"date,symbol,close,ts\n2023-11-14,A,1,\n2023-11-14,A,2,{START}\n")
    assert [(event.close, event.ts) for event in read(path).events] == [(1, None), (2, START * 10**9)]


def test_a_member_twice(tmp_path):
    path = write(tmp_path / "a.csv", "date,pool,symbol\n2024-01-02,p,A\n2024-01-02,q,A\n2024-01-02,p,A\n")
    assert "line 4: A is in the pool p twice on 2024-01-02" in refusal(path)


@pytest.mark.usefixtures("small")
def test_many_closes_stay_columns(tmp_path):
    rows = [(f"2024-01-{day:02}", f"S{n}", f"{day}.{n}") for day in range(1, 29) for n in range(100)]
    text = "date,symbol,close,currency\n" + "".join(f"{','.join(row)},EUR\n" for row in rows)
    found = read(write(tmp_path / "a.csv", text))
    assert [type(event) for event in found.inputs.events] == [DailyColumns]
    assert [(str(e.date), e.symbol, e.close, e.currency) for e in found.events] == [
        (day, symbol, close(day, symbol, value).close, "EUR") for day, symbol, value in rows
    ]
    assert "line 2802: the close of S0" in refusal(write(tmp_path / "a.csv", text + "2024-01-02,S0,9,EUR\n"))


@pytest.mark.parametrize(("before", "warned"), [("41.64", True), ("416.4", False)])
def test_closes_that_look_adjusted(tmp_path, before, warned):
    write(tmp_path / "a.csv", f"date,symbol,close\n2024-09-30,SMCI,{before}\n2024-10-01,SMCI,40.55\n")
    write(tmp_path / "b.csv", "date,symbol,type,ratio\n2024-10-01,SMCI.OQ,split,10\n")
    assert any("already adjusted" in warning for warning in read(tmp_path).inputs.warnings) == warned


@pytest.mark.parametrize("symbol", ["YMc1", "1YMc2", "YM=F", "YM.c.0", "YM1!", "@YM#", "YM ##-##"])
def test_a_continuous_symbol_is_refused(tmp_path, symbol):
    for text in (csv_of([(START, "A", 1), (START, symbol, 1)]), f"date,symbol,close\n\n2024-01-02,{symbol},1\n"):
        assert f"line 3: {symbol} is a continuous symbol" in refusal(write(tmp_path / "a.csv", text))


def test_spreads_and_other_chains_are_left_alone(tmp_path):
    found = read(write(tmp_path / "a.csv", csv_of([(START, "CLc1", 1), (START, "YMH8-YMM8", -2)])), strict=True)
    assert [tick.symbol for tick in found.ticks] == ["CLc1"]


def test_our_own_csv_is_unguarded(tmp_path):
    rows = "level,'=A,2024-01-02T15:00:00Z,1,,5,3\nfixing,'=A,2024-01-02T22:00:00Z,2,2024-01-02,7.5,\n"
    found = read(write(tmp_path / "out.csv", f"type,index,ts,seq,date,level,price\n{rows}"))
    assert ([(event.index, event.level, event.ts) for event in found.events], found.ticks) == ([("=A", 7.5, None)], [])


TEXT = csv_of((START + n, "A", n) for n in range(1, 3000)).encode()


@pytest.mark.parametrize("packed", [gzip.compress(TEXT), zstandard.compress(TEXT), zipped(a=TEXT)], ids=range(3))
@pytest.mark.parametrize("lost", [1, 5, 1000])
def test_a_truncated_archive_is_an_error(tmp_path, packed, lost):
    assert "truncated" in refusal(write(tmp_path / "a.csv.gz", packed[:-lost]))


@pytest.mark.parametrize("text", [TEXT[:-8], b'{"ts":1700000000,"symbol":"A","price":1}\n{"ts":17'], ids=range(2))
def test_a_truncated_line_is_an_error(tmp_path, text):
    assert "truncated" in refusal(write(tmp_path / "a", text))


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "FREE_EXPANSION", 2 << 20)
    bomb, long = TEXT + b"\n" * (30 << 20), b"x" * (streams.MAX_LINE + 1)
    for packed in (gzip.compress(bomb), zstandard.compress(bomb), zipped(a=bomb)):
        assert "expands more than" in refusal(write(tmp_path / "a", packed))
    assert "line 3001: the line is longer" in refusal(write(tmp_path / "a", TEXT + long + b"\n"))
    assert "the line is longer" in refusal(write(tmp_path / "a", long))
    for wrap in (gzip.compress, lambda data: zipped(a=data)):
        assert "limit" in refusal(write(tmp_path / "a", wrap(wrap(wrap(wrap(TEXT))))))


@pytest.mark.usefixtures("small")
def test_locate(tmp_path):
    closes, ticks = write(tmp_path / "a.csv", CLEAN), write(tmp_path / "b.csv", TEXT)
    instant = (START + 2500) * 10**9
    assert list(locate([tmp_path], ReadOptions(), instants=[instant])) == [
        (str(closes), 2, CLOSES[0]),
        (str(closes), 3, CLOSES[1]),
        (str(ticks), 2501, tick(START + 2500, "A", 2500)),
    ]
    assert [found.item for found in locate([tmp_path], ReadOptions(), wanted="YMH24".__eq__)] == CLOSES
