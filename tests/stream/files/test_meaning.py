"""Columns that change what a row means, and data that makes no sense."""

import pytest

from engines.model.rows import parse_row
from stream.files.layout import Layout
from tests.stream.files.reading import close, rate, read, refusal, tick, write

NOON = 1_686_052_800


def action(kind, day, figure):
    name = "ratio" if kind == "split" else "amount"
    return parse_row({"type": kind, "date": f"2023-06-0{day}", "symbol": "ACME", name: figure})


def actions(found):
    return [event for event in found.events if event.type != "close"]


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found.inputs.warnings)


def download(folder, headings, name="ACME.csv"):
    rows = ("2023-06-05,1,99,1,90,0.0,1.0,30", "2023-06-06,1,99,1,30,0.0,3.0,30", "2023-06-07,1,99,1,29,0.5,1.0,29")
    return write(folder / name, "\n".join((f"Date,Open,High,Low,Close,{headings}", *rows)))


@pytest.mark.parametrize(
    "headings",
    ["dividend_amount,split_coefficient,adjusted_close", "divCash,splitFactor,adjClose", "Ex-Dividend,Split Ratio,x"],
)
def test_splits_and_dividends_beside_raw_closes_apply(tmp_path, headings):
    found = read(download(tmp_path, headings))
    assert (actions(found), found.inputs.warnings) == ([action("split", 6, 3), action("dividend", 7, "0.5")], [])


def test_with_decimal_commas_too(tmp_path):
    path = download(tmp_path, "divCash,splitFactor,x")
    write(path, path.read_text().replace(",", ";").replace(".", ","))
    assert actions(read(path)) == [action("split", 6, 3), action("dividend", 7, "0.5")]


def test_they_count_once(tmp_path):
    for name in ("ACME.csv", "ACME (1).csv"):
        download(tmp_path, "divCash,splitFactor,x", name)
    write(tmp_path / "actions.csv", "type,date,symbol,amount\ndividend,2023-06-07,ACME,0.4\n")
    assert actions(read(tmp_path)) == [action("split", 6, 3), action("dividend", 7, "0.4")]


def test_downloads_that_disagree_on_an_action(tmp_path):
    text = download(tmp_path, "divCash,splitFactor,x").read_text()
    write(tmp_path / "ACME (1).csv", text.replace("0.5", "0.6"))
    assert "the dividend of ACME on 2023-06-07 is another than in" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("headings", "column", "kinds", "words"),
    [
        ("Dividends,Stock Splits,Adj Close", (), ["dividend"], "splits are not read"),
        ("Dividends,Stock Splits,Volume", (), [], "auto_adjust=False"),
        ("divCash,splitFactor,adjClose", "close=adjClose", [], "'adjClose' are adjusted"),
        ("Capital Gains,AdjustmentFactor,x", (), [], "'AdjustmentFactor' is not read"),
    ],
)
def test_those_that_would_count_twice_or_are_unknown_are_named(tmp_path, headings, column, kinds, words):
    found = read(download(tmp_path, headings), column=column)
    assert ([event.type for event in actions(found)], warned(found, words)) == (kinds, True)


def test_splits_beside_closes_that_do_not_jump_are_named_and_left_out(tmp_path):
    path = download(tmp_path, "dividends,splits,adjclose")
    found = read(write(path, path.read_text().replace(",90,", ",31,")))
    assert (actions(found), warned(found, "splits of ACME are not read")) == ([action("dividend", 7, "0.5")], True)


def test_levels_of_a_book(tmp_path):
    assert "order book" in refusal(write(tmp_path / "a.csv", f"ts,symbol,side,level,price\n{NOON},A,B,2,1\n"))


def test_a_yearly_dividend_on_every_day_is_no_action(tmp_path):
    text = "date,symbol,close,dividend\n" + "".join(f"2023-06-0{day},ACME,50,2.4\n" for day in range(5, 10))
    found = read(write(tmp_path / "a.csv", text))
    assert (actions(found), warned(found, "'dividend' is not read")) == ([], True)


def test_a_table_of_both_splits_and_dividends(tmp_path):
    path = write(tmp_path / "ACME.csv", "Date,Dividends,Stock Splits\n2023-06-06,0.0,3.0\n2023-06-07,0.5,0.0\n")
    assert read(path).events == [action("split", 6, 3), action("dividend", 7, "0.5")]


@pytest.mark.parametrize(("text", "ratio"), [("3:2", "1.5"), ("1:8", "0.125"), ("7 for 1", 7), ("5.0/1.0", 5)])
def test_a_split_as_people_write_it(tmp_path, text, ratio):
    path = write(tmp_path / "splits.csv", f"Date,Stock Splits\n2023-06-06,{text}\n")
    assert read(path, symbol="ACME").events == [action("split", 6, ratio)]


@pytest.mark.parametrize("heading", ["SYM_SUFFIX", "Share Class"])
def test_another_class_is_another_stock(tmp_path, heading):
    text = f"ts,symbol,{heading},price\n{NOON},ACME,,1\n{NOON},ACME,B,2\n{NOON},ACME,K,3\n"
    assert [each.symbol for each in read(write(tmp_path / "a.csv", text)).ticks] == ["ACME", "ACME.B", "ACME-K"]


@pytest.mark.parametrize(
    ("heading", "marks"),
    [("TR_CORR", "00,01,07,08,10,12"), ("correction", "0,,7,8,10,11"), ("Canceled", "false,N,true,Y,1,1")],
)
def test_cancelled_prints_are_no_trades(tmp_path, heading, marks):
    text = "".join(f"{NOON},ACME,{price},{mark}\n" for price, mark in enumerate(marks.split(","), 1))
    found = read(write(tmp_path / "a.csv", f"ts,symbol,price,{heading}\n{text}"), strict=True)
    assert found.ticks == [tick(NOON, "ACME", 1), tick(NOON, "ACME", 2)]


def test_marks_that_are_unknown(tmp_path):
    known, odd = f"{NOON},ACME,1,00\n", f"{NOON},ACME,2,X\n"
    assert warned(read(write(tmp_path / "a.csv", "ts,symbol,price,corr\n" + odd)), "'corr' is not read")
    assert "mark 'x'" in refusal(write(tmp_path / "a.csv", "ts,symbol,price,corr\n" + known * 300 + odd), strict=True)


def test_plain_rows_beside_such_columns_need_no_python(tmp_path, monkeypatch):
    monkeypatch.delattr(Layout, "interpret")
    path = write(tmp_path / "a.csv", f"ts,symbol,suffix,px,tr_corr\n{NOON},ACME,,5,00\n")
    assert read(path).ticks == [tick(NOON, "ACME", 5)]
    assert read(path, column=("bid=px", "ask=px")).ticks == [tick(NOON, "ACME", bid=5, ask=5)]


@pytest.mark.parametrize(("symbols", "is_named"), [("AA", True), ("AB", False)])
def test_quotes_of_several_venues(tmp_path, symbols, is_named):
    text = "".join(f"{NOON},{symbol},{venue},1,2\n" for symbol, venue in zip(symbols, "NP", strict=True))
    assert warned(read(write(tmp_path / "a.csv", "ts,symbol,venue,bid,ask\n" + text)), "several venues") == is_named


@pytest.mark.parametrize("form", ["ts,symbol,side,price\n%d,A,%s,1\n", '{"ts":%d,"symbol":"A","side":"%s","price":1}'])
def test_rows_of_a_book_are_no_trades(tmp_path, form):
    assert "order book" in refusal(write(tmp_path / "a.txt", form % (NOON, "Ask")))
    assert read(tmp_path / "a.txt", row_type="trade").ticks == [tick(NOON, "A", 1)]
    assert read(write(tmp_path / "a.txt", form % (NOON, "sell"))).ticks == [tick(NOON, "A", 1)]


def test_several_rates_a_day(tmp_path):
    path = write(tmp_path / "SOFR.csv", "Effective Date,Rate Type,Rate (%)\n06/16/2023,OBFR,5.1\n06/16/2023,SOFR,5.2\n")
    assert read(path).events == [rate("2023-06-16", "OBFR", "5.1"), rate("2023-06-16", "SOFR", "5.2")]


def closes(folder, *rows):
    return write(folder / "closes.csv", "date,symbol,close\n" + "".join(f"{day},ACME,{price}\n" for day, price in rows))


def test_a_close_of_zero(tmp_path):
    closes(tmp_path, ("2023-06-05", 9), ("2023-06-06", 0))
    assert warned(read(tmp_path), "line 3: the close of ACME on 2023-06-06 is 0")
    write(tmp_path / "actions.csv", "type,date,symbol\ninsolvency,2023-06-06,ACME\n")
    assert read(tmp_path).inputs.warnings == []


@pytest.mark.parametrize(
    ("days", "word"), [(("06-05", "06-12", "06-20"), "weekly"), (("05-01", "06-01", "07-03"), "monthly")]
)
def test_closes_that_are_not_daily(tmp_path, days, word):
    assert warned(read(closes(tmp_path, *((f"2023-{day}", 9) for day in days))), "ACME", word)


def test_a_row_years_after_the_rest(tmp_path):
    days = [(f"2023-06-0{day}", 9) for day in range(5, 9)]
    assert warned(
        read(closes(tmp_path, *days[:2], ("2032-06-09", 9), *days[2:])), "line 4", "2032-06-09", "a year after"
    )
    closes(tmp_path, *days)
    write(tmp_path / "ticks.csv", "ts,symbol,price\n2023-06-06T15:00Z,ACME,9\n")
    assert read(tmp_path).inputs.warnings == []
    write(tmp_path / "ticks.csv", "ts,symbol,price\n2032-06-06T15:00Z,ACME,9\n2023-06-06T15:00Z,ACME,9\n")
    assert warned(read(tmp_path), "ticks.csv, line 2: the tick of 2032-06-06")


@pytest.mark.parametrize(("before", "ratio", "suggested"), [(50, "0.2", "5.0"), (1, "10", "0.1")])
def test_a_split_upside_down(tmp_path, before, ratio, suggested):
    closes(tmp_path, ("2023-06-05", before), ("2023-06-06", 10))
    write(tmp_path / "splits.csv", f"type,date,symbol,ratio\nsplit,2023-06-06,ACME,{ratio}\n")
    assert warned(read(tmp_path), "upside down", f"suggest {suggested}")


@pytest.mark.parametrize(
    "option",
    [
        *({"symbol": "X"}, {"timezone": "UTC"}, {"column": "close=Kurs"}, {"row_type": "split"}),
        *({"date_order": "dmy"}, {"bar_stamp": "end"}),
    ],
    ids=str,
)
def test_an_option_that_applied_to_no_file(tmp_path, option):
    write(tmp_path / "a.csv", "type,ts,symbol,price\ntrade,2023-06-06T15:00Z,ACME,9\n")
    ((name, value),) = option.items()
    assert warned(read(tmp_path, **option), f"--{name.replace('_', '-')} {value} applied to no file")


def test_options_that_applied(tmp_path):
    path = write(tmp_path / "a.csv", "Zeit;Kurs\n06.07.2023 15:00;9,5\n")
    options = {"symbol": "A", "timezone": "UTC", "column": ("ts=Zeit", "price=Kurs"), "date_order": "dmy"}
    found = read(path, **options, row_type="trade", decimal="comma", encoding="cp1252")
    assert (found.ticks, found.inputs.warnings) == ([tick("2023-07-06T15:00Z", "A", "9.5")], [])
    assert read(closes(tmp_path, ("2023-06-05", 9))).events == [close("2023-06-05", "ACME", 9)]
