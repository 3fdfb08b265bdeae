import datetime as dt
import json

import polars as pl
import pytest

from engines.basics.times import SECOND, parse_instant
from stream.files import streams
from stream.files.layout import Layout
from tests.stream.files.reading import close, read, refusal, tick, write

START = parse_instant("2023-06-06T14:00:00Z")
# Minutes from the start, then open, high, low and close. One rises, one falls, and a minute is missing.
BARS = [(0, 20, 23, 19, 22), (2, 22, 24, 17, 18), (3, 18, 21, 16, 18)]
PATH = [(0, 20), (15, 19), (30, 23), (45, 22), (120, 22), (135, 24), (150, 17), (165, 18)]
PATH += [(180, 18), (195, 16), (210, 21), (225, 18)]


def ticks(path=PATH, shift=0):
    return [tick(START + (seconds + shift) * SECOND, "ACME", price, price, price) for seconds, price in path]


def rows(form, bars=BARS):
    def fields(minute, o, h, low, c):
        at = dt.datetime(2023, 6, 6, 14, minute, tzinfo=dt.UTC)
        return {"at": at, "s": int(at.timestamp()), "o": o, "h": h, "l": low, "c": c}

    return "".join(form.format(**fields(*bar)) + "\n" for bar in bars)


SHAPES = {
    "one stamp": ("date,open,high,low,close,volume\n", "{at},{o},{h},{l},{c},5"),
    "another order": ("sym,close,low,open,high,window_start\n", "ACME,{c},{l},{o},{h},{s}000000000"),
    "last for close": ("Time,Open,High,Low,Last\n", "{at:%d %b %Y %H:%M},{o},{h},{l},{c}"),
    "day and clock": ("<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\n", "{at:%Y.%m.%d\t%X}\t{o}\t{h}\t{l}\t{c}"),
    "no colons": ("<TICKER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>\n", "ACME,{at:%Y%m%d,%H%M%S},{o},{h},{l},{c}"),
    "a zone's name": ("date,open,high,low,close\n", "{at:%Y%m%d %X} Etc/UTC,{o},{h},{l},{c}"),
    "letters": ("t,o,h,l,c\n", "{s}000,{o},{h},{l},{c}"),
    "numbered": ("date,1. open,2. high,3. low,4. close\n", "{at},{o},{h},{l},{c}"),
    "after the symbol": ("Time,ACME.Open,ACME.High,ACME.Low,ACME.Close\n", "{at},{o},{h},{l},{c}"),
    "Databento": ("ts_event,rtype,instrument_id,open,high,low,close,symbol\n", "{at},33,1,{o},{h},{l},{c},ACME"),
    "an unnamed index": (",Open,High,Low,Close\n", "{at},{o},{h},{l},{c}"),
    "no header": ("", "{s}000,{o},{h},{l},{c},7,{s}999,0"),
    "no header, a clock": ("", "{at:%Y-%m-%d,%H:%M},{o},{h},{l},{c},7"),
    "no header, no colons": ("", "{at:%Y%m%d %H%M%S};{o};{h};{l};{c};7"),
    "three header rows": (
        "Price,Close,High,Low,Open\nTicker,ACME,ACME,ACME,ACME\nDatetime,,,,\n",
        "{at},{c},{h},{l},{o}",
    ),
    "JSON Lines": ("", '{{"ts":{s},"symbol":"ACME","open":{o},"high":{h},"low":{l},"close":{c}}}'),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_bar_is_four_prices(tmp_path, shape, newest_first):
    header, form = SHAPES[shape]
    path = write(tmp_path / "ACME_1min.txt", header + rows(form, BARS[:: -1 if newest_first else 1]))
    found = read(path, timezone="UTC", strict=True)
    assert (found.ticks, found.events) == (ticks(), [])


def test_bars_in_parquet(tmp_path):
    minutes, *prices = zip(*BARS, strict=True)
    frame = pl.DataFrame(dict(zip(("open", "high", "low", "close"), prices, strict=True)))
    frame.with_columns(ts=pl.Series(minutes) * 60 * SECOND + START).write_parquet(tmp_path / "ACME.parquet")
    assert read(tmp_path).ticks == ticks()


def test_columns_of_bars_can_be_named(tmp_path):
    path = write(tmp_path / "ACME.csv", "Zeit,Erster,Hoch,Tief,Letzter\n" + rows("{s},{o},{h},{l},{c}"))
    assert read(path, column=("ts=Zeit", "open=Erster", "high=Hoch", "low=Tief", "close=Letzter")).ticks == ticks()


def test_stamps_may_be_the_end(tmp_path):
    path = write(tmp_path / "ACME.csv", "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}"))
    assert read(path, bar_stamp="end").ticks == ticks(shift=-60)


def test_it_says_once_that_bars_approximate(tmp_path):
    for name in "AB":
        write(tmp_path / f"{name}.csv", "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}"))
    assert ["only approximate restrikes" in warning for warning in read(tmp_path).inputs.warnings] == [True]


def test_the_length_is_that_of_the_whole_file_and_needs_no_python(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK", 3000)
    monkeypatch.delattr(Layout, "interpret")
    seconds = [*range(0, 300 * 300, 300), 299 * 300 + 60]
    text = "".join(f"{START // SECOND + second},2,4,1,3\n" for second in seconds)
    found = read(write(tmp_path / "ACME.csv", "time,open,high,low,close\n" + text)).ticks
    assert (found[:4], len(found)) == (ticks([(0, 2), (15, 1), (30, 4), (45, 3)]), 4 * 301)


def test_four_equal_prices_are_a_tick(tmp_path):
    path = [(0, 20), (1, 21), (1, 19), (47, 22)]
    text = "".join(f"{START // SECOND + second},{p},{p},{p},{p}\n" for second, p in path)
    found = read(write(tmp_path / "ACME.csv", "time,open,high,low,close\n" + text))
    assert (found.ticks, found.inputs.warnings) == (ticks(path), [])


def test_the_range_of_the_day_beside_each_trade_makes_no_bar(tmp_path):
    text = "time,symbol,open,high,low,last\n" + rows("{s},ACME,20,30,10,{c}")
    assert read(write(tmp_path / "a.csv", text)).ticks == [
        tick(START + m * 60 * SECOND, "ACME", c) for m, *_, c in BARS
    ]


@pytest.mark.parametrize(
    ("figures", "reason"),
    [("9,9,0,9", "low is 0"), ("0,9,9,9", "open is 0"), ("9,x,9,9", "high is 'x'"), ("9,9,9,-1", "close is '-1'")],
)
def test_a_bad_price_rejects_its_bar(tmp_path, figures, reason):
    text = "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}") + f"{START // SECOND + 240},{figures}\n"
    found = read(write(tmp_path / "ACME.csv", text))
    (reject,) = found.inputs.rejects.first
    assert (found.ticks, reject.line, reason in reject.reason) == (ticks(), 5, True)
    assert [event.type for event in found.events] == ["lost_ticks"]


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_an_empty_bar_is_skipped(tmp_path, cell):
    text = "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}") + f"{START // SECOND + 240}{f',{cell}' * 4}\n"
    assert read(write(tmp_path / "ACME.csv", text), strict=True).ticks == ticks()


def test_the_noise_of_short_floats_is_removed(tmp_path):
    noisy = [(minute, *["10.800000190734863"] * 2, "10.100000381469727", "10.5") for minute in (0, 1)]
    found = read(write(tmp_path / "ACME.csv", "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}", noisy)))
    assert found.ticks[:4] == ticks([(0, "10.8"), (15, "10.8"), (30, "10.1"), (45, "10.5")])


@pytest.mark.parametrize("stamps", [("05 00:00", "05 00:01"), ("05 00:00", "05 12:00", "06 00:00", "06 12:00")])
def test_bars_that_begin_at_midnight_are_no_days(tmp_path, stamps):
    text = "time,open,high,low,close\n" + "".join(f"2023-06-{stamp}Z,2,4,1,3\n" for stamp in stamps)
    found = read(write(tmp_path / "ACME.csv", text))
    assert (len(found.ticks), found.events) == (4 * len(stamps), [])


def test_one_bar_has_no_length(tmp_path):
    text = "time,open,high,low,close\n" + rows("{s},{o},{h},{l},{c}", BARS[:1])
    assert "does not show how long" in refusal(write(tmp_path / "ACME.csv", text))


DAYS = [close(f"2023-06-0{day}", "ACME", day) for day in (5, 6, 7)]


@pytest.mark.parametrize(
    ("form", "hour", "zone"),
    [
        ("{s}000", 4, "America/New_York"),
        ("{s}", -9, "Asia/Tokyo"),
        ("{s}", 13, "America/New_York"),
        ("{s}", 0, ()),
        ("{s}", 0, "America/New_York"),  # a day that starts at midnight in UTC is that day anywhere
        ("{at:%FT%XZ}", 4, "America/New_York"),
        ("{at:%FT%XZ}", 0, "America/New_York"),
        ("{at:%FT%X}+09:00", 8, ()),
        ("{at:%F %X}", 16, ()),
    ],
)
@pytest.mark.parametrize("header", ["timestamp,open,high,low,close", "timestamp,a,b,c,close"])
def test_days_that_are_stamped_as_instants(tmp_path, header, form, hour, zone):
    stamps = {day: dt.datetime(2023, 6, day, tzinfo=dt.UTC) + dt.timedelta(hours=hour) for day in (5, 6, 7)}
    text = "".join(f"{form.format(at=at, s=int(at.timestamp()))},1,9,1,{day}\n" for day, at in stamps.items())
    path = write(tmp_path / "ACME.csv", f"{header}\n{text}")
    assert read(path, timezone=zone).events == DAYS
    if hour and zone:
        assert "--timezone" in refusal(path)


def test_daily_bars_in_json_lines(tmp_path):
    bars = (
        {"date": f"2023-06-0{day}", "symbol": "ACME", "open": 1, "high": 9, "low": 1, "close": day} for day in (5, 6, 7)
    )
    assert read(write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, bars)))).events == DAYS


def test_a_row_that_was_saved_during_trading_is_no_close(tmp_path):
    text = "".join(f"2023-06-0{day},1,9,1,{day}\n" for day in (5, 6, 7)) + "2023-06-08 11:02:03-04:00,1,9,1,8\n"
    found = read(write(tmp_path / "ACME.csv", "Date,Open,High,Low,Close\n" + text))
    assert (found.events, found.ticks) == (DAYS, [])
    assert "line 5: the row has a time of day" in found.inputs.warnings[0]
