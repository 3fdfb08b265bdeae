"""Tables with odd tops, bottoms and sides, and files that must not take long."""

import datetime as dt

import polars as pl
import pytest
import xlsxwriter

from stream.audit.series import read_series
from stream.files import ReadOptions, parquet, workbook
from stream.files.layout import Layout
from tests.stream.files.reading import close, read, refusal, tick, write

TWO = [close("2023-06-05", "AA", 1), close("2023-06-05", "BB", 2), close("2023-06-06", "AA", 3)]


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Volume,Close,Volume\nTicker,AA,AA,BB,BB\nDate,,,,\n",
        "Ticker,AA,AA,BB,BB\nPrice,Close,Volume,Close,Volume\nDate,,,,\n",
        "Prices\n\nDate,Close,Volume,Close,Volume\n,AA,AA,BB,BB\n",
        ",Close,Volume,Close,Volume\r\n,AA,AA,BB,BB\r\n",
    ],
)
def test_columns_for_each_symbol(tmp_path, header):
    path = write(tmp_path / "a.csv", header + "2023-06-05,1,9,2,9\n2023-06-06,3,9,,\n")
    assert read(path).events == TWO
    line = header.count("\n") + 3
    text = path.read_text()
    assert f"line {line}: close of 'BB'" in refusal(write(path, text + "2023-06-07,3,9,x,9\n"))
    assert f"line {line}: the file is truncated" in refusal(write(path, text + "2023-06-07,3,9,4"))


def test_a_column_of_closes_for_each_symbol_needs_its_option(tmp_path):
    path = write(tmp_path / "a.csv", "Date,AA,BB\n2023-06-05,1,2\n2023-06-06,3,\n")
    assert "--row-type" in refusal(path)
    assert read(path, row_type="close").events == TWO


def test_a_row_of_units_is_no_row_of_symbols(tmp_path):
    path = write(tmp_path / "AA.csv", "Date,Close,Volume\n,USD,shares\n2023-06-05,1,9\n")
    assert "line 2" in refusal(path)


def test_columns_are_named_by_number_where_there_is_no_header(tmp_path):
    path = write(tmp_path / "a.csv", "71,9.5,1,1686052800000\n72,9.6,1,1686052801000\n")
    assert "--column ts=1" in refusal(path)
    found = read(path, column=("ts=4", "price=2"), symbol="A")
    assert found.ticks == [tick(1686052800, "A", "9.5"), tick(1686052801, "A", "9.6")]


@pytest.mark.parametrize(
    "footer",
    [
        '"Saved on 06-07-2023 at 08:15"',
        "\nSource: Acme,,\nPrices are delayed, and may be wrong, or both\n",
        "(3 rows)",
        "Highest:,,\n",
    ],
)
def test_a_footer_is_passed_over(tmp_path, footer):
    rows = "2023-06-05,AA,1\n2023-06-05,BB,2\n2023-06-06,AA,3\n"
    found = read(write(tmp_path / "a.csv", f"date,symbol,close\n{rows}{footer}"))
    assert (found.events, "footer" in found.inputs.warnings[0]) == (TWO, True)
    assert "line " in refusal(write(tmp_path / "a.csv", f"date,symbol,close\n{footer}\n{rows}"))


@pytest.mark.parametrize("last", ["2023-06", "Jun 6", "Ju", "tomorrow,AA,3\n"])
def test_a_broken_row_is_no_footer(tmp_path, last):
    assert "line 3" in refusal(write(tmp_path / "a.csv", f"date,symbol,close\n2023-06-05,AA,1\n{last}"))


def sheet_with(path, extra):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Date", "Symbol", "Close"])
        for row in range(1, 81):
            sheet.write_row(row, 0, [str(dt.date(2023, 1, 1) + dt.timedelta(row)), "AA", row])
        extra(sheet, book.add_format({"bold": True}))
    return path


def test_notes_beside_a_sheets_table(tmp_path):
    def notes(sheet, _):
        for cell, text in (("E1", "Date"), ("F1", "Symbol:"), ("E2", "today"), ("H70", "check"), ("E90", "done")):
            sheet.write(cell, text)

    assert [event.close for event in read(sheet_with(tmp_path / "a.xlsx", notes)).events] == list(range(1, 81))


def test_styled_cells_in_the_last_column_are_not_looked_at(tmp_path, monkeypatch):
    def styles(sheet, bold):
        for row in range(81):
            sheet.write(row, 16_383, "" if row else "stray", bold)

    seen, spelled = [], workbook._spelled
    monkeypatch.setattr(workbook, "_spelled", lambda *given: seen.append(1) or spelled(*given))
    assert (len(read(sheet_with(tmp_path / "a.xlsx", styles)).events), len(seen)) == (80, 3 * 81)


@pytest.mark.parametrize(
    ("top", "junk"),
    [("ts,symbol,price\n1686052800,A,1\n", "a,b,c\n"), ('{"ts":1686052800,"symbol":"A","price":1}\n', "x\n")],
)
def test_a_flood_of_junk_is_refused_early(tmp_path, monkeypatch, top, junk):
    seen, interpret = [], Layout.interpret
    monkeypatch.setattr(Layout, "interpret", lambda *given: seen.append(1) or interpret(*given))
    assert "10,000 lines within 1 MiB are no rows" in refusal(write(tmp_path / "a.txt", top + junk * 100_000))
    assert len(seen) <= 10_000


def test_many_bad_ticks_are_no_junk(tmp_path):
    path = write(tmp_path / "a.csv", "ts,symbol,price\n1686052800,A,1\n" + "1686052800,B,-1\n" * 10_001)
    assert read(path).inputs.rejects.count == 10_001


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        *(("daily_adjusted_ACME", "ACME"), ("ACME Historical Data", "ACME"), ("acme_us_d", "ACME")),
        *(("BRK-B", "BRK-B"), ("BRK-B_daily", "BRK-B"), ("brk-b", "BRK-B"), ("BTC-USD", "BTC-USD"), ("^GSPC", "^GSPC")),
        *(("7203.T", "7203.T"), ("ACMEUSDT-1d-2023-06", "ACMEUSDT"), ("ACME_D1_20230605", "ACME"), ("daily_D", "D")),
        *(("HistoricalQuotes", None), ("HistoricalData_1686052800", None), ("prices (2)", None)),
    ],
)
def test_the_symbol_in_a_files_name(tmp_path, name, symbol):
    path = write(tmp_path / f"{name}.csv", "Date,Open,High,Low,Close\n2023-06-05,1,1,1,1\n")
    assert read(path).events[0].symbol == symbol if symbol else "--symbol" in refusal(path)


def test_published_levels_are_read_like_any_table(tmp_path):
    text = 'Acme Indices\nDate;Level;Remark\n15.06.2023;1.000,5;"two\nlines"\n16.06.2023;999,25;\nSource: Acme\n'
    (levels,) = read_series(write(tmp_path / "a.csv", text), ReadOptions()).values()
    assert {day.day: str(level) for day, level in levels.items()} == {15: "1000.5", 16: "999.25"}


def test_a_huge_row_group_is_read_in_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "SLICE", 100)
    monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    seconds = range(1686052800, 1686052800 + 5050)
    pl.DataFrame({"ts": seconds, "symbol": "A", "price": 1}).write_parquet(tmp_path / "a.parquet", row_group_size=10**6)
    assert read(tmp_path).ticks == [tick(second, "A", 1) for second in seconds]
