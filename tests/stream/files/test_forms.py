"""Files as people save them."""

import gzip
import io
import zipfile
from datetime import UTC, date, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest
import xlsxwriter
import zstandard

from engines.basics.times import parse_instant
from stream.files import read_definitions, spelling
from tests.stream.files.reading import close, rate, read, refusal, tick, write

CLEAN = "date,symbol,close\n2024-01-02,YMH24,37715.5\n2024-01-15,YMH24,1234\n"
CLOSES = [close("2024-01-02", "YMH24", "37715.5"), close("2024-01-15", "YMH24", "1234")]
TICKS = [tick("2024-01-15T14:30:00.25Z", "A", "1234.5"), tick("2024-07-15T19:30:01Z", "A", bid="1234", ask="1235")]
TOML = '# Société\n[[index]]\nid = "X"\nmethod = "stock-leverage"\nunderlying = "A"\nleverage = 2\nthreshold_pct = 40\n'


def dated(first, second):
    return CLEAN.replace("2024-01-02", first).replace("2024-01-15", second)


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return data.getvalue()


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": "date,symbol,close,Börse\n2024-01-02,YMH24,37715.5,é\n2024-01-15,YMH24,1\xa0234,ü\n".encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "unended": CLEAN.rstrip(),
    "decimal comma": "date;symbol;close\n02.01.2024;YMH24;37.715,5\n15.01.2024;YMH24;1.234\n",
    "thousands": 'date,symbol,close\n2024-01-02,YMH24,"$37,715.50"\n2024-01-15,YMH24,"1,234"\n',
    "usual names": " Settle , TICKER,Last,Trade Date\n37715.5, YMH24,1,2024-01-02\n1234, YMH24,1,2024-01-15\n",
    "last of a day": CLEAN.replace("date,symbol,close", "Timestamp,Ticker,Last"),
    "title": "Settlements, CME\nDate:,2024-02-01\n\n" + CLEAN.replace("\n2024-01-15", "\n,,\n \n\n2024-01-15"),
    "no value": CLEAN + "2024-01-16,YMH24,N/A\n2024-01-17,YMH24,.\n",
    "twice": CLEAN + CLEAN,
    "month first": dated("1/2/2024", "1/15/24"),
    "month names": dated("02-JAN-2024", '"January 15, 2024"'),
    "no-break spaces": dated("2\xa0Jan\xa02024", "\xa02024-01-15"),
    "year first": dated("20240102", "2024/1/15"),
    "midnight": dated("2024-01-02 00:00:00-05:00", "2024-01-15T00:00:00"),
    "gzip in two parts": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "zstd": zstandard.compress(CLEAN.encode()),
    "zip of gzip": zipped(a=gzip.compress(CLEAN.encode())),
    "zip of zip": zipped(a=zipped(b=CLEAN)),
    "json": '{"Date":"2024-01-02","Ticker":"YMH24","Settle":37715.5}\n'
    '{"Date":"1/15/2024","Ticker":"YMH24","Settle":1234}',
}


@pytest.mark.parametrize("form", FORMS)
def test_closes_in_any_form(tmp_path, form):
    assert read(write(tmp_path / "download", FORMS[form])).events == CLOSES


@pytest.mark.parametrize(
    ("header", "first", "second", "settings"),
    [
        ("Timestamp,Ticker,Last,Bid,Offer", "2024-01-15 09:30:00.25-05:00", "1721071801000", {}),
        (
            "Date,Ticker,Last,Bid,Ask",
            "1/15/2024 9:30:00.25 AM",
            "7/15/2024 3:30:01 PM",
            {"timezone": "America/New_York"},
        ),
        ("Date,Time,Sym,Price,Bid,Ask", "20240115,08:30:00.250", "20240715,14:30:01", {"timezone": "America/Chicago"}),
        (
            "Time (UTC),Symbol,Price,Bid,Ask",
            "2024-01-15 14:30:00.25",
            "2024-07-15 19:30:01",
            {"timezone": "Asia/Tokyo"},
        ),
        ("Settle,Timestamp,Ticker,Last,Bid,Ask", "9,2024-01-15T14:30:00.25Z", "9,1721071801", {}),
        ("when,symbol,p,bid,ask", "1705329000.25", "1721071801", {"column": ("ts=When", "price=p@*.csv")}),
    ],
)
def test_ticks_in_any_form(tmp_path, header, first, second, settings):
    path = write(tmp_path / "a.csv", f"{header}\n{first},A,1234.5,N/A,.\n{second},A,N/A,1234,1235\n")
    assert read(path, strict=True, **settings).ticks == TICKS


@pytest.mark.parametrize(
    ("content", "option", "value", "expected"),
    [
        ("date,symbol,close\n01/02/2024,A,1\n", "date_order", "dmy", close("2024-02-01", "A", 1)),
        ("date;symbol;close\n2024-01-02;A;1,234\n", "decimal", "comma", close("2024-01-02", "A", "1.234")),
        ("date;symbol;close\n2024-01-02;A;1.234\n", "decimal", "comma", close("2024-01-02", "A", 1234)),
        ('date,symbol,rate\n2024-01-02,R,"1,234%"\n', "decimal", "comma", rate("2024-01-02", "R", "1.234")),
        ("date,symbol,close\n2024-01-02,Я,1\n".encode("cp1251"), "encoding", "cp1251", close("2024-01-02", "Я", 1)),
        ("ts,symbol,price\n2024-01-02 10:00:00,A,1\n", "timezone", "+02:00", tick("2024-01-02T08:00:00Z", "A", 1)),
        ('{"ts":"2024-01-02T10:00:00","symbol":"A","price":1}', "timezone", "UTC", tick("2024-01-02T10:00Z", "A", 1)),
        ("ts,price\n1700000000,1\n", "symbol", "USDONFSR=", tick(1700000000, "USDONFSR=", 1)),
        ("date,symbol,Kurs\n2024-01-02,A,1\n", "column", "close=Kurs", close("2024-01-02", "A", 1)),
    ],
)
def test_what_is_ambiguous_names_its_option(tmp_path, content, option, value, expected):
    path = write(tmp_path / "data.csv", content)
    message, found = refusal(path), read(path, **{option: value})
    assert str(path) in message
    assert f"--{option.replace('_', '-')}" in message
    assert [*found.events, *found.ticks] == [expected]


def test_a_late_row_settles_day_and_month(tmp_path):
    rows = "".join(f"01/02/2024,S{number},1\n" for number in range(1000))
    events = read(write(tmp_path / "a.csv", f"date,symbol,close\n{rows}13/02/2024,A,1\n")).events
    assert {event.date for event in events} == {date(2024, 2, 1), date(2024, 2, 13)}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            "13/02/2024,A,1\n02/14/2024,A,1",
            "line 3: close of 'A': date is '02/14/2024': the file's dates are taken as dmy",
        ),
        ("2024-01-02,A,1,234.5", "line 2: '2024-01-02,A,1,234.5': it has 4 cells"),
        ("2024-01-02,A,5%", "not in percent"),
        ("2024-01-02,A,", "close is missing"),
        ("2024-01-02 15:31:00,A,1", "not a time of day"),
        ("45293,A,1", "serial number"),
        ('2024-01-02,A,1.5\n2024-01-03,A,1.5\n2024-01-04,A,"1,5"', "not a number with a decimal point"),
    ],
)
def test_a_doubtful_close_is_an_error(tmp_path, rows, cause):
    assert cause in refusal(write(tmp_path / "a.csv", f"date,symbol,close\n{rows}\n"))


def test_a_guess_is_never_silent(tmp_path):
    write(tmp_path / "a.csv", 'date,symbol,close\n2024-01-02,A,"25,428"\n2024-01-03,A,N/A\n')
    write(tmp_path / "b.csv", "date,pool,symbol,sector\n2024-01-02,p,A,Énergie\n".encode("cp1252"))
    write(tmp_path / "eurusd-ticks.csv", "ts,bid\n1700000000,1\n")

    found = read(tmp_path)

    assert (found.events[0].close, found.events[1].texts(), found.ticks[0].symbol) == (
        25428,
        {"sector": "Énergie"},
        "EURUSD",
    )
    for warning, words in zip(found.inputs.warnings, ["--decimal", "--encoding", "--symbol", "no value"], strict=True):
        assert words in warning


def test_local_times_agree_with_zoneinfo(tmp_path):
    random, zone = Random(1), ZoneInfo("America/New_York")
    moments = sorted(
        datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=random.randrange(32 * 10**6)) for _ in range(5000)
    )
    moments = [
        m for m in moments if not datetime(2024, 11, 3, 5, tzinfo=UTC) <= m < datetime(2024, 11, 3, 7, tzinfo=UTC)
    ]
    rows = "".join(f"{moment.astimezone(zone):%d.%m.%Y %H:%M:%S},A,1\n" for moment in moments)
    path = write(tmp_path / "a.csv", f"ts,symbol,price\n{rows}03.11.2024 01:30:00,A,1\n10.03.2024 02:30:00,A,1\n")

    found = read(path, timezone="America/New_York")

    assert [tick.ts for tick in found.ticks] == list(map(parse_instant, moments))
    assert ["skip or repeat" in reject.reason for reject in found.inputs.rejects.first] == [True, True]


@pytest.mark.parametrize(
    ("form", "order"),
    [
        ("%d/%m/%Y", "dmy"),
        ("%m-%d-%y", "mdy"),
        ("%Y%m%d", None),
        ("%a, %d %b %Y", None),
        ("%B %d, %Y", None),
        ("%d%b%y", None),
    ],
)
def test_dates_agree_with_strftime(form, order):
    for day in (date(1970, 1, 1) + timedelta(days) for days in range(0, 36_000, 13)):
        assert spelling.read_date(day.strftime(form), order) == day


@pytest.mark.parametrize(("thousands", "mark"), [(",", "."), (".", ","), ("'", "."), ("\u202f", ",")])
def test_numbers_agree_with_format(thousands, mark):
    random = Random(1)
    for _ in range(2000):
        plain = f"{random.uniform(-1, 1) * 10 ** random.randint(0, 10):,.{random.randint(0, 5)}f}"
        written = plain.translate({ord(","): thousands, ord("."): mark})
        assert spelling.read_number(written, mark) == plain.replace(",", "")
        assert spelling.mark_of(written) in (mark, None)


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("Notes").write("A1", "From the custodian")
        closes, rates = book.add_worksheet("Closes"), book.add_worksheet("Rates")
        closes.write("B1", "Settlements")
        closes.write_row("B3", ["Date", "Ticker", "Settle", "Remark"])
        closes.write_row("B4", [date(2024, 1, 2), "YMH24", 37715.5, "two\nlines"])
        closes.write_row("B6", ["2024-01-15", "YMH24", 1234])
        rates.write_row("A1", ["date", "symbol", "rate"])
        rates.write_row("A2", [date(2024, 1, 2), "R"])
        rates.write("C2", 0.0533, book.add_format({"num_format": "0.00%"}))

    found = read(tmp_path)

    assert found.events == [*CLOSES, rate("2024-01-02", "R", "5.33")]
    assert ["a.xlsx [Notes]: skipped" in warning for warning in found.inputs.warnings] == [True]


def test_numbers_typed_as_text_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(
            [["date", "symbol", "close"], ["2024-01-02", "A", 1.234], ["2024-01-02", "B", "1.234"]]
        ):
            sheet.write_row(number, 0, row)
    assert "line 3: close of 'B'" in refusal(tmp_path)
    assert read(tmp_path, decimal="comma").events == [close("2024-01-02", "A", "1.234"), close("2024-01-02", "B", 1234)]


def test_an_error_in_a_workbook_names_sheet_and_row(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet("Closes")
        sheet.write_row("A2", ["date", "symbol", "close"])
        sheet.write_row("A4", ["2024-01-02", "A"])
        sheet.write_formula("C4", "=1/0", None, "#DIV/0!")
    assert "a.xlsx [Closes], line 4: close of 'A'" in refusal(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_definitions_saved_on_windows(tmp_path, encoding):
    [definition] = read_definitions([write(tmp_path / "a.toml", TOML.replace("\n", "\r\n").encode(encoding))])
    assert (definition.id, definition.terms.leverage) == ("X", 2)


def test_an_id_in_a_code_page_is_not_guessed(tmp_path):
    path = write(tmp_path / "a.toml", TOML.replace('"X"', '"É"').encode("cp1252"))
    assert "--encoding" in refusal(path)
    assert read(path, encoding="cp1252").inputs.definitions[0].id == "É"


def test_a_type_for_rows_that_show_none(tmp_path):
    write(tmp_path / "a.csv", "Ex-Date,Ticker,Dividend\n2024-01-02,A,0.5\n")
    write(tmp_path / "b.csv", "date,symbol,ratio\n2024-01-02,A,2\n")
    assert "--row-type" in refusal(tmp_path)
    assert [event.type for event in read(tmp_path, row_type="split@b.csv").events] == ["dividend", "split"]


@pytest.mark.parametrize(
    "settings",
    [{"timezone": "Mars"}, {"column": "colour=x"}, {"encoding": "zip"}, {"decimal": "dot"}, {"symbol": "A@none.csv"}],
)
def test_a_bad_option_is_named(tmp_path, settings):
    assert refusal(write(tmp_path / "a.csv", CLEAN), **settings).startswith(f"--{next(iter(settings))}")
