"""Late ticks, cancels and lost ticks, on their way in from files."""

import csv
import io
from itertools import pairwise
from random import Random

import openpyxl
import orjson
import polars as pl
import pytest

from engines.basics.times import SECOND
from engines.model.events import LostTicks
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec.lines import decode_lines
from stream.files import ReadOptions, locate, lost, read_inputs, spool, streams
from stream.files.layout import Layout
from tests.stream.files.reading import close, read, refusal, tick, write

START = 1_700_000_100  # a quarter of an hour begins
FORMATS = ("csv", "jsonl", "parquet", "xlsx")
NINE, TEN = "2025-02-13T09:00:00Z", "2025-02-13T10:00:00Z"
LATE = parse_row({"ts": NINE, "arrived": TEN, "symbol": "A", "price": 1})
CANCEL = {"type": "cancel", "symbol": "A", "from": NINE, "to": TEN}


def saved(path, rows):
    frame = pl.DataFrame(rows, infer_schema_length=None)
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in (frame.columns, *frame.rows()):
            book.active.append(row)
        book.save(path)
    else:
        {".csv": frame.write_csv, ".jsonl": frame.write_ndjson, ".parquet": frame.write_parquet}[path.suffix](path)
    return path


def losses(found):
    events = (event for event in found.events if isinstance(event, LostTicks))
    return [(event.symbol, event.ts // SECOND - START, event.reason) for event in events]


@pytest.mark.parametrize("form", FORMATS)
def test_late_ticks_need_no_python(tmp_path, monkeypatch, form):
    monkeypatch.delattr(Layout, "interpret")
    times = [(0, 9), (1, None), (3, 2), (4, 4)]
    rows = [{"ts": START + ts, "arrived": at and START + at, "symbol": "A", "price": 1} for ts, at in times]
    path = saved(tmp_path / f"a.{form}", rows)

    found = read(path)

    assert found.ticks == [parse_row(row) for row in (*rows[1:], rows[0])]
    assert found.inputs.last_ticks == {"A": (START + 4) * SECOND}
    assert found.inputs.last_arrivals == {"A": (START + 9) * SECOND}
    assert [each.item for each in locate([path], ReadOptions(), instants=[START * SECOND])] == found.ticks[-1:]


@pytest.mark.parametrize("form", FORMATS)
def test_ticks_on_time_have_no_column_of_arrivals(tmp_path, form):
    path = saved(
        tmp_path / f"a.{form}", [{"ts": START, "arrived": START, "ts_recv": START + 1, "symbol": "A", "bid": 1}]
    )
    with read_inputs([path], ReadOptions(), symbols=Symbols()) as inputs:
        assert ([batch.arrived for batch in inputs.ticks()], inputs.last_arrivals) == ([None], {})


@pytest.mark.parametrize(
    "text",
    [
        "Time;Arrived;Ticker;Last\n13.02.2025 10:00;13.02.2025 11:00;A;1",
        "Date,Time,Arrived,Ticker,Last\n2025-02-13,10:00:00,11:00:00,A,1",
        "Date,Time,Arrived,Ticker,Last\n2025-02-13,10:00:00,2025-02-13 10:00:00Z,A,1",
        f"#RIC,Date-Time,Type,Price,arrived\nA,{NINE},Trade,1,{TEN}",
    ],
)
def test_arrived_takes_the_forms_and_options_of_ts(tmp_path, text):
    assert read(write(tmp_path / "a.csv", text), timezone="Europe/Berlin").ticks == [LATE]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_arrived_as_a_parquet_datetime(tmp_path, zone):
    times = pl.col("ts", "arrived").cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("Europe/Berlin")
    frame = pl.DataFrame({"ts": LATE.ts, "arrived": [LATE.arrived, None], "symbol": "A", "price": 1})
    frame.with_columns(times.dt.replace_time_zone(zone)).write_parquet(tmp_path / "a.parquet")
    assert read(tmp_path, timezone="Europe/Berlin").ticks == [LATE._replace(arrived=0), LATE]


@pytest.mark.parametrize("order", ["known", "own", "newest first", "shuffled"])
def test_ticks_come_out_as_they_became_known(tmp_path, monkeypatch, order):
    monkeypatch.setattr(streams, "BLOCK", 20_000)
    monkeypatch.setattr(spool, "BATCH", 512)
    random, expected, symbols = Random(order), [], Symbols()
    for part, odds in enumerate((0.3, 0, 1, 0.001)):
        times = sorted(START + random.randrange(2000) for _ in range(3000))
        rows = [
            (ts, ts + random.choice([1, 300, 10**9]) * (random.random() < odds), n) for n, ts in enumerate(times, 1)
        ]
        if order == "shuffled":
            random.shuffle(rows)
        elif order != "own":
            rows.sort(key=lambda row: row[1])
        expected += rows
        text = io.StringIO()
        csv.writer(text).writerows([("ts", "arrived", "price"), *(rows[::-1] if order == "newest first" else rows)])
        write(tmp_path / f"{part}.csv", text.getvalue())

    with read_inputs([tmp_path], ReadOptions(symbol=("A",)), symbols=symbols) as inputs:
        batches = list(inputs.ticks())

    assert [tick for batch in batches for tick in batch.listed(symbols)] == [
        Tick(ts * SECOND, "A", price * 10**9, arrived=known * SECOND * (known > ts))
        for ts, known, price in sorted(expected, key=lambda row: row[1])
    ]
    assert all(before.known[-1] < after.known[0] for before, after in pairwise(batches))
    assert max(batch.size for batch in batches) < 5000


def test_a_file_that_came_at_once_may_run_newest_first(tmp_path):
    rows = [{"ts": START + n // 2, "arrived": START + 9, "symbol": "A", "price": n + 1} for n in range(6)]
    assert read(saved(tmp_path / "a.csv", rows[::-1])).ticks == list(map(parse_row, rows))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("count", [1, 4])
def test_cancels_and_ids_in_every_format(tmp_path, form, count):
    rows = [
        CANCEL,
        CANCEL | {"ts": TEN, "author": "Desk", "reason": "bad print"},
        {"type": "cancel", "symbol": "A", "what": "split", "date": "2025-02-13", "id": "s1", "ts": TEN},
        {"type": "split", "symbol": "A", "ratio": 2, "date": "2025-02-13", "id": "s1"},
    ][:count]
    found = read(saved(tmp_path / f"a.{form}", rows))
    assert [(event, event.ts) for event in found.events] == [(event, event.ts) for event in map(parse_row, rows)]


def test_a_cancel_among_plain_parquet_ticks(tmp_path):
    rows = [{"type": "trade", "ts": START, "symbol": "A", "price": 1}, CANCEL | {"ts": START}]
    found = read(saved(tmp_path / "a.parquet", rows))
    assert [*found.ticks, *found.events] == list(map(parse_row, rows))


def test_cancels_as_people_write_them(tmp_path):
    path = write(tmp_path / "a.csv", "Time;Ticker;From;To\n13.02.2025 11:00;A;13.02.2025 10:00;13.02.2025 11:00\n")
    assert "--row-type cancel" in refusal(path)
    assert "--timezone" in refusal(path, row_type="cancel")
    assert read(path, row_type="cancel", timezone="Europe/Berlin").events == [parse_row(CANCEL | {"ts": TEN})]


@pytest.mark.parametrize(
    "text",
    [
        f"type,ts,symbol,price,from,to\ncancel,{TEN},A,,{NINE}\ntrade,{TEN},A,1,,\n",
        '{"type":"cancel","symbol":"A","fr\n{"ts":1700000000,"symbol":"A","price":1}\n',
    ],
)
def test_a_malformed_cancel_is_an_error(tmp_path, text):
    assert "line" in refusal(write(tmp_path / "a.txt", text))


@pytest.mark.parametrize("kind", ["", "type,"])
def test_other_rows_ignore_the_words_of_a_cancel(tmp_path, kind):
    more, values = "id,from,to,To,what,stamp,Stamp", "7,02/13/2025 10:00,x,y,z,1,2"
    write(tmp_path / "a.csv", f"{kind}ts,symbol,price,{more}\n{kind and 'trade,'}{NINE},A,1,{values}\n")
    write(tmp_path / "b.csv", f"{kind}date,symbol,close,{more}\n{kind and 'close,'}13/02/2025,A,1,{values}\n")
    found = read(tmp_path)
    assert (found.ticks, found.events) == ([tick(NINE, "A", 1)], [close("2025-02-13", "A", 1)])


def test_an_id_that_several_actions_share_is_pointed_out(tmp_path):
    path = write(tmp_path / "a.csv", "date,symbol,dividend,id\n2025-01-02,A,1,77\n2025-04-02,A,1,77\n")
    assert "--column id=" in read(path).inputs.warnings[0]
    assert [event.id for event in read(path, column="id=").events] == [None, None]


def test_lost_ticks_are_at_their_own_time_or_that_of_the_nearest_good_tick(tmp_path):
    rows = ["soon,A,1", f"{START},G,1", "x,B,1", f"{START + 8},C,-2", f"{START + 7},C.N,-1", f'{START + 900},C,"1,2,3"']
    rows += ["y,D,1", f"{START + 1000},G,1", f"{START},,1", f"{START + 5},E,1,1", "z,F,1"]
    write(tmp_path / "a.csv", "\n".join(["ts,symbol,price", *rows, ""]))
    write(tmp_path / "b.csv", f"ts,symbol,price\nnever,H,1\n{START},,1\n")

    found = losses(read(tmp_path, decimal="point"))

    assert [loss[:2] for loss in found] == [
        *[("A", 0), ("B", 0), ("C.N", 7), ("C", 900)],
        *[("D", 1000), ("E", 5), ("F", 1000)],
    ]
    assert found[0][2] == "ts is 'soon': not an RFC 3339 time or a count since 1970"


def test_lost_ticks_do_not_depend_on_chunks_and_have_a_limit(tmp_path, monkeypatch):
    random, rows = Random(1), ["ts,symbol,price\n"]
    for n in range(3000):
        ts = f"x{n}" if random.random() < (0.1, 1)[n // 200 % 2] else START + 10 * n + random.randint(-500, 500)
        rows.append(f"{ts},{random.choice('ABCDE')},{random.choice([1, 1, 1, -n])}\n")
    path, found = write(tmp_path / "a.csv", "".join(rows)), []
    for most in (1000, 50):
        monkeypatch.setattr(lost, "MOST_LOST", most)
        for block in (1 << 20, 997, 150):
            monkeypatch.setattr(streams, "BLOCK", block)
            found.append(losses(read(path)))
    assert found == [found[0]] * 3 + [found[3]] * 3
    assert len({(symbol, ts // 900) for symbol, ts, _ in found[0]}) == len(found[0]) > len(found[3]) == 50
    assert "lost_ticks" in read(path).inputs.warnings[0]


def test_a_reject_of_the_codec_names_its_tick():
    row = {"ts": START, "symbol": "A", "price": 1}
    lines = [orjson.dumps(row | change) for change in ({"price": -1}, {"arrived": "x"}, {"ts": "x"}, {"symbol": ""})]
    rejects = decode_lines(b"\n".join([*lines, lines[0][:-1], b'{"symbol":"A","ts":170000010']), Symbols()).rejects
    known, untimed = ("A", START * SECOND), ("A", None)
    assert [(error.symbol, error.ts) for _, error in rejects] == [known, known, untimed, (None, None), known, untimed]
