import gzip
import io
from collections import Counter
from datetime import date
from random import Random
from types import SimpleNamespace

import databento_dbn as dbn
import pytest
import zstandard

from engines.basics.times import DAY, day_of, parse_instant
from engines.model.ticks import Tick
from stream.files import streams
from tests.stream.files.reading import close, rate, read, refusal, tick, write
from tests.stream.files.test_forms import zipped

NOON = parse_instant("2018-02-05T12:00:00Z")


@pytest.mark.parametrize(
    ("name", "symbols", "counts"),
    [
        ("USDONTD156N.csv", {"USDONFSR="}, {"rate": 1233}),
        ("DFF.csv", {"FEDFUNDS"}, {"rate": 9526}),
        ("IONQ.csv", {"IONQ"}, {"close": 1357}),
        ("ibm", {"IBM"}, {"trade": 27_042, "quote": 135_492}),
        ("USA500.IDXUSD_Ticks_04.09.2023-04.09.2023.csv", {"USA500.IDXUSD"}, {"quote": 10_235}),
        ("usdjpy-ticks.csv", {"USDJPY"}, {"quote": 1000}),
        ("test_data.mbp-1.v3.dbn.zst", {"ESH21"}, {"quote": 2}),
        ("test_data.trades.v3.dbn.zst", {"ESH21"}, {"trade": 2}),
        ("test_data.tbbo.v2.dbn.zst", {"ESH21"}, {"trade": 2, "quote": 2}),
        ("test_data.statistics.v3.dbn.zst", set(), {}),
        ("es-bbo-1m.dbn.zst", {"ESZ25", "ESH26"}, {"trade": 20, "quote": 20}),
    ],
)
def test_real_files(shared, name, symbols, counts):
    found = read(shared / "vendor-files" / name, strict=True)
    assert {item.symbol for item in (*found.ticks, *found.events)} == symbols
    assert sum((file.counts for file in found.inputs.files), Counter()) == counts


def test_real_times_and_prices(shared):
    folder = shared / "vendor-files"
    assert read(*folder.glob("USA500*")).ticks[0] == tick(
        "2023-09-03T22:00:05.962Z", "USA500.IDXUSD", None, "4515.664", "4516.181"
    )
    assert read(folder / "es-bbo-1m.dbn.zst").ticks[0].ts == parse_instant("2025-12-19T14:25:00Z")
    assert read(folder / "test_data.trades.v3.dbn.zst").ticks[0] == tick(1609160400098821953, "ESH21", "3720.25")


def test_lean_gives_the_clean_rows(shared):
    clean = [
        tick for tick in read(shared / "cases/ibm-week/input").ticks if day_of(tick.ts, "EST") == date(2013, 10, 9)
    ]
    assert read(shared / "vendor-files/ibm").ticks == clean


def test_yahoo_and_fred_give_the_clean_history(shared):
    clean = read(shared / "cases/software-history/input").events
    downloaded = set(read(shared / "vendor-files/IONQ.csv", shared / "vendor-files/DFF.csv").events)
    assert [event for event in clean if event.symbol != "SMCI" and event not in downloaded] == []


@pytest.mark.parametrize(
    ("header", "day", "end"),
    [("Date-Time", "2018-02-05T", "Z"), ("Date[G],Time[G]", "05-FEB-2018,", ""), ("Date[G],Time[G]", "20180205,", "")],
)
def test_lseg(tmp_path, header, day, end):
    rows = [
        ("1YMH8^1", "15:00:02.000000001", "Trade,25000,3,24999,,"),
        ("1YMH8^1", "15:00:03.000000", "Quote,,,24999,,"),
        ("1YMH8^1", "15:00:04.000000", "Quote,,,,,"),
        ("1YMH8^1", "15:00:05.000000", 'Auction,1,,,,"a,b"'),
        ("1YMH8-M8", "15:00:00.000000", "Trade,-20,1,,,"),
        ("1YMM8", "15:00:01.000000", "Quote,7,,25010,25012,"),
    ]
    text = f"#RIC,{header},GMT Offset,Type,Price,Volume,Bid Price,Ask Price,Qualifiers\n"
    text += "".join(f"{ric},{day}{time}{end},-6,{rest}\n" for ric, time, rest in rows)

    assert read(
        write(tmp_path / "a.csv.gz", gzip.compress(text.encode())), strict=True, timezone="Asia/Tokyo"
    ).ticks == [
        tick("2018-02-05T15:00:01Z", "1YMM8", bid=25010, ask=25012),
        tick("2018-02-05T15:00:02.000000001Z", "1YMH8^1", 25000),
        tick("2018-02-05T15:00:03Z", "1YMH8^1", bid=24999),
    ]


def test_lean(tmp_path):
    members = {
        "20240102_brk.a_Trade_Tick": "34200001,5432101234,1,N,0,0\n34200002.5,1790500,1,N,0,0\n",
        "20240702_brk.a_Quote_Tick": "34200000,0,0,1848300,100,P,1,0\n",
    }
    assert read(write(tmp_path / "a.zip", zipped(**members)), strict=True).ticks == [
        tick("2024-01-02T14:30:00.001Z", "BRK.A", "543210.1234"),
        tick("2024-01-02T14:30:00.0025Z", "BRK.A", "179.05"),
        tick("2024-07-02T13:30:00Z", "BRK.A", ask="184.83"),
    ]


def test_dukascopy_in_gmt(tmp_path):
    path = write(tmp_path / "X_Ticks_1.csv", "Gmt time,Ask,Bid,AskVolume,BidVolume\n04.09.2023 01:00:05.962,2,1,0,0\n")
    assert read(path, date_order="mdy").ticks == [tick("2023-09-04T01:00:05.962Z", "X", bid=1, ask=2)]


def test_dukascopy_in_local_time(tmp_path):
    text = "Local time,Ask,Bid,AskVolume,BidVolume\n05.03.2024 00:30:01.250 GMT+0200,1.10002,1.0999900000000001,1,1"
    found = read(write(tmp_path / "EUR.X_Ticks_05.03.2024-05.03.2024.csv", text), strict=True)
    assert found.ticks == [tick("2024-03-04T22:30:01.25Z", "EUR.X", bid="1.09999", ask="1.10002")]


def test_quotes_that_are_named_by_their_file(tmp_path):
    path = write(tmp_path / "gbpchf-ticks.csv", "timestamp,bid,ask\n2024-03-05 08:00:00.125000+00:00,1.12,1.13\n")
    assert read(path, strict=True).ticks == [tick("2024-03-05T08:00:00.125Z", "GBPCHF", bid="1.12", ask="1.13")]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "IONQ (1)",
            "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-02,1,1,1,183.630005,9,1\n"
            "2024-01-03,null,null,null,null,null,null",
        ),
        ("ionq", "Date,Open,High,Low,Close,Volume\n2024-01-02 00:00:00-05:00,1,1,1,183.6300048828125,1"),
        ("x", "Price,Close,High,Low,Open\nTicker,IONQ,IONQ,IONQ,IONQ\nDate,,,,\n2024-01-02,183.6300048828125,1,1,1"),
        ("x", "Date,Ticker,Open,High,Low,Close\n2024-01-02,IONQ,1,1,1,183.6300048828125"),
    ],
)
def test_yahoo(tmp_path, name, text):
    assert read(write(tmp_path / f"{name}.csv", text)).events == [close("2024-01-02", "IONQ", "183.63")]


def test_a_symbol_for_other_files_leaves_yahoo_alone(tmp_path):
    bars = write(tmp_path / "IONQ.csv", "Date,Open,High,Low,Close,Volume\n2024-01-02,1,1,1,2,1\n")
    write(tmp_path / "ticks.csv", "ts,price\n1700000000,1\n")
    assert read(tmp_path, symbol="A").events[0].symbol == "IONQ"
    assert read(bars, symbol="A").events[0].symbol == "A"
    assert "continuous" in refusal(bars.rename(tmp_path / "YM=F.csv"))


def test_fred(tmp_path):
    path = write(tmp_path / "fredgraph.csv", "observation_date,DFF,SOFR\n2024-01-01,5.33,\n2024-01-02,.,-0.1\n")
    assert read(path).events == [rate("2024-01-01", "FEDFUNDS", "5.33"), rate("2024-01-02", "SOFR", "-0.1")]
    assert read(write(path, "DATE,USDONTD156N\n2016-05-02,0.4\n")).events == [rate("2016-05-02", "USDONFSR=", "0.4")]
    assert "monthly" in refusal(write(path, "DATE,FEDFUNDS\n2024-01-01,5.33\n2024-02-01,5.33\n"))


def encoded(schema, records, **options):
    span = {"start_date": date(2018, 2, 1), "end_date": date(2018, 2, 9)}
    mappings = [
        SimpleNamespace(raw_symbol=name, intervals=[SimpleNamespace(**span, symbol=str(number))])
        for number, name in enumerate(["YMH8", "YMM8", "YMH8-YMM8"])
    ]
    kinds = dbn.SType.PARENT, dbn.SType.INSTRUMENT_ID
    metadata = dbn.Metadata("GLBX.MDP3", 0, *kinds, schema, mappings=mappings, **options)
    return metadata.encode() + b"".join(map(bytes, records))


def as_csv(data, pretty):
    text = io.BytesIO()
    transcoder = dbn.Transcoder(text, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_px=pretty, pretty_ts=pretty)
    transcoder.write(data)
    transcoder.flush()
    return text.getvalue()


FORMS = pytest.mark.parametrize(
    "form",
    [lambda data: data, lambda data: as_csv(data, True), lambda data: as_csv(data, False)],
    ids=["dbn", "pretty", "raw"],
)


@FORMS
def test_databento_agrees_with_its_library(tmp_path, monkeypatch, form):
    monkeypatch.setattr(streams, "BLOCK", 9999)
    random, records, expected = Random(1), [], []
    for ts in range(NOON, NOON + 2000):
        number, action = random.randrange(3), random.choice([dbn.Action.TRADE, dbn.Action.ADD, dbn.Action.CANCEL])
        price, bid, ask = (random.randrange(10**9, 10**15) * (-1 if number == 2 else 1) for _ in range(3))
        bid = random.choice([bid, bid, dbn.UNDEF_PRICE])
        book = dbn.BidAskPair(bid_px=bid, ask_px=ask)
        records.append(dbn.MBP1Msg(1, number, ts, price, 1, action, dbn.Side.BID, 0, ts + 5, levels=book))
        if number < 2:
            expected.append(Tick(ts, "HM"[number], price * (action == dbn.Action.TRADE), bid % dbn.UNDEF_PRICE, ask))

    found = read(write(tmp_path / "a", form(encoded(dbn.Schema.MBP_1, records))), strict=True)

    assert [tick._replace(symbol=tick.symbol[2]) for tick in found.ticks] == expected


@FORMS
def test_a_sampled_book_counts_at_the_end_of_its_interval(tmp_path, form):
    book, minute = dbn.BidAskPair(bid_px=7 * 10**9, ask_px=9 * 10**9), NOON + 60 * 10**9
    record = dbn.BBOMsg(dbn.RType.BBO_1M, 1, 0, NOON, 8 * 10**9, 1, dbn.Side.BID, minute, levels=book)
    (found,) = read(write(tmp_path / "a", form(encoded(dbn.Schema.BBO_1M, [record]))), strict=True).ticks
    assert found._replace(symbol="YM") == tick(minute, "YM", 8, 7, 9)


def test_an_older_dbn_under_zstd(tmp_path):
    book = dbn.BidAskPair(bid_px=7 * 10**9, ask_px=9 * 10**9)
    record = dbn.MBP1Msg(1, 0, NOON, 8 * 10**9, 1, dbn.Action.TRADE, dbn.Side.BID, 0, NOON + 5, levels=book)
    data = zstandard.compress(encoded(dbn.Schema.TBBO, [record], version=2))
    assert read(write(tmp_path / "a.dbn.zst", data), strict=True).ticks == [tick(NOON, "YMH18", 8, 7, 9)]


@FORMS
def test_the_final_settlement_counts(tmp_path, form):
    def statistic(number, price, minute, flags, kind=dbn.StatType.SETTLEMENT_PRICE):
        ts = NOON + minute * 60 * 10**9
        return dbn.StatMsg(1, number, ts, ts, NOON - DAY // 2, price * 10**9, 0, kind, stat_flags=flags)

    first = [statistic(0, 10, 1, 2), statistic(1, 20, 1, 2), statistic(1, 21, 2, 2), statistic(2, -5, 2, 3)]
    second = [statistic(0, 11, 3, 3), statistic(0, 12, 4, 2), statistic(1, 22, 5, 8)]
    second.append(statistic(0, 13, 6, 3, dbn.StatType.OPENING_PRICE))
    for name, records in (("a", first), ("b", second)):
        write(tmp_path / name, form(encoded(dbn.Schema.STATISTICS, records)))

    closes = sorted((event.symbol[2], event.date, event.close) for event in read(tmp_path).events)

    assert closes == [("H", date(2018, 2, 5), 11), ("M", date(2018, 2, 5), 21)]


def test_damaged_dbn(tmp_path):
    trade = dbn.TradeMsg(1, 0, NOON, 10**9, 1, dbn.Action.TRADE, dbn.Side.BID, 0, NOON)
    data = encoded(dbn.Schema.TRADES, [trade] * 2)
    assert read(write(tmp_path / "a.dbn", data)).ticks == [tick(NOON, "YMH18", 1)] * 2
    for damaged, cause in ((data[:-1], "truncated"), (data[:50], "truncated"), (data + bytes(48), "damaged")):
        assert cause in refusal(write(tmp_path / "a.dbn", damaged))
