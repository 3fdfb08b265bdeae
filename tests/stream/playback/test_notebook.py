"""One command from a download, frames and dicts, and what a replay says of input that missed its index."""

import datetime as dt
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stream
from engines import Calculator, InputError, parse_definitions, parse_instant
from stream.files.defined import complete, parse_keys
from tests.commands import restrike
from tests.stream.files.reading import write

DAYS, CLOSES = [dt.date(2023, 6, day) for day in (5, 6, 7)], [100.0, 110.0, 99.0]
TWICE = [1000, 1200, 960]


def download(folder, name="ACME"):
    rows = "".join(f"{day},1,200,1,{close},5\n" for day, close in zip(DAYS, CLOSES, strict=True))
    return write(folder / f"{name}.csv", "Date,Open,High,Low,Close,Volume\n" + rows)


def levels(*paths, **options):
    return stream.replay(*paths, **{"definitions": {"leverage": 2}, "only": "fixing", **options})["level"].to_list()


def test_one_command_from_a_download(tmp_path):
    path, page = download(tmp_path, "IONQ"), tmp_path / "a.html"  # built-in indices follow it too, and need a rate
    defines = ("--define", "leverage=2", "--define", "leverage=-1.5,fee_pct=1")
    done = restrike("replay", path, *defines, "--report", page, "--out", tmp_path / "a.csv")
    found = pl.read_csv(tmp_path / "a.csv")
    assert found.filter(index="IONQ-2x-long")["level"].to_list() == TWICE
    assert set(found["index"]) == {"IONQ-2x-long", "IONQ-1.5x-short"}
    assert "IONQ-2x-long" in page.read_text()
    assert "warning" not in done.err
    assert "960" in restrike("explain", path, *defines, "--index", "IONQ-2x-long", "--at", DAYS[-1]).out
    assert "Can be calculated: IONQ-1.5x-short, IONQ-2x-long" in restrike("inspect", path, *defines).out


def test_index_adds_to_those_that_are_defined(tmp_path):
    write(tmp_path / "a.toml", '[[index]]\nid = "X"\nmethod = "spot-leverage"\nunderlying = "ACME"\nleverage = 3\n')
    download(tmp_path)
    assert (len(levels(tmp_path)), len(levels(tmp_path, index="X"))) == (3, 6)


def test_keys_are_as_in_toml_but_text_needs_no_quotes():
    text = 'underlying=007,id=1e5,open=09:00, holidays=[2023-06-05,2023-06-06],name="a,b=c",leverage=-2.5'
    (terms,) = (each.terms for each in complete([parse_keys(text)], ()))
    assert (terms.underlying, terms.id, terms.open, terms.name) == ("007", "1e5", dt.time(9), "a,b=c")
    assert (len(terms.holidays), terms.leverage) == (2, -2.5)


def test_defaults_come_from_the_input():
    futures = {"method": "futures-leverage", "leverage": 2, "rate": "none", "threshold_pct": 40}
    assert [each.id for each in complete([futures, futures], ["QXM24", "QXU24"])] == ["QX-2x-long", "QX-2x-long-2"]
    with pytest.raises(InputError, match="prices of A, B, so the index needs the key underlying"):
        complete([{"leverage": 2}], ["A", "A.N", "B"])


@pytest.mark.parametrize("text", ["2", "leverage=", "leverage=2,leverage=3"])
def test_a_define_that_is_malformed(text):
    with pytest.raises(InputError, match="--define is"):
        parse_keys(text)


def test_a_missing_rate_says_how_to_give_one_or_none(tmp_path):
    with pytest.raises(InputError, match=r'no rate SOFR .* give a row .* rate = "none"'):
        levels(download(tmp_path), definitions={"leverage": 2, "rate": "SOFR"})


def tokyo():
    return pd.DatetimeIndex(DAYS, name="Date").tz_localize("Asia/Tokyo")


FRAMES = {
    "polars": lambda: pl.DataFrame({"date": DAYS, "symbol": "ACME", "close": CLOSES}),
    "lazy": lambda: FRAMES["polars"]().lazy(),
    "pandas": lambda: pd.DataFrame({"date": DAYS, "symbol": "ACME", "close": CLOSES}),
    "an index in a zone": lambda: pd.DataFrame({"Ticker": "ACME", "Close": CLOSES}, tokyo()),
    "an index with an offset": lambda: FRAMES["an index in a zone"]().tz_convert(dt.timezone(dt.timedelta(hours=9))),
    "an unnamed index": lambda: pd.DataFrame({"symbol": "ACME", "close": CLOSES}, pd.to_datetime(DAYS)),
    "two levels of index": lambda: FRAMES["pandas"]().set_index(["symbol", "date"]),
    "two levels of columns": lambda: pd.DataFrame({("Close", "ACME"): CLOSES, ("Volume", "ACME"): 5}, tokyo()),
    "types of pandas' own": lambda: FRAMES["pandas"]().astype({"symbol": "category", "close": "Float32"}),
    "a series": lambda: FRAMES["two levels of index"]()["close"],
}


@pytest.mark.parametrize("frame", FRAMES)
def test_frames(frame):
    assert levels(FRAMES[frame]()) == TWICE


def test_frames_beside_paths_and_their_gaps(tmp_path):
    times = pd.to_datetime(["2023-06-06 10:00", "2023-06-06 10:01"]).tz_localize("America/New_York")
    ticks = pd.DataFrame({"symbol": "ACME", "price": [105, np.nan], "bid": [np.nan, 1]}, times)
    found = stream.replay([download(tmp_path), ticks], definitions={"leverage": 2}, only="level")
    assert set(found.filter(pl.col("ts").dt.hour() == 15)["level"]) == {1100}


def test_an_error_names_the_frame_and_the_row():
    with pytest.raises(InputError, match="frame 2, line 3: close of 'ACME'"):
        levels(FRAMES["polars"](), pl.DataFrame({"date": DAYS, "symbol": "ACME", "close": [100, 110, -1]}))


def test_pandas_needs_no_pyarrow_and_polars_no_pandas():
    program = """import sys; sys.modules["pyarrow"] = None
import polars, stream
rows = {"date": ["2023-06-05"], "symbol": "A", "close": 1}
assert len(stream.replay(polars.DataFrame(rows), definitions={"leverage": 2})) and "pandas" not in sys.modules
import pandas
assert len(stream.replay(pandas.DataFrame(rows), definitions={"leverage": 2}))"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_sweep_takes_numpys_numbers():
    sweep = [{"leverage": leverage, "decimals": np.int64(1)} for leverage in np.array([-1, 0.5])]
    assert levels(FRAMES["polars"](), definitions=sweep)[2:4] == [1050, 900]


@pytest.mark.parametrize(
    "wrong",
    [
        *({"definitions": 5}, {"definitions": [["a"]]}, {"index": 3}, {"only": "fixings"}, {"only": [1]}),
        *({"until": DAYS[0]}, {"state": 1}, {"reading": {"symbol": "A"}}),
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))} is"):
        levels(FRAMES["polars"](), **wrong)


@pytest.mark.parametrize("paths", [(), (5,), ({"close": [1]},), (np.ones(3),), (None,)], ids=str)
def test_wrong_paths(paths):
    with pytest.raises(InputError, match=r"^paths is"):
        levels(*paths)


def test_rows_take_the_dates_and_times_of_python_and_pandas():
    calculator = Calculator(parse_definitions('[[index]]\nid="X"\nmethod="spot-leverage"\nunderlying="A"\nleverage=2'))
    days = (DAYS[0], pd.Timestamp(DAYS[0]), dt.datetime(2023, 6, 5, tzinfo=dt.UTC), np.datetime64("2023-06-05", "ns"))
    calculator.add_rows({"date": day, "symbol": "A", "close": np.float32(100), "ts": pd.NaT} for day in days)
    times = (dt.datetime(2023, 6, 6, 14, tzinfo=dt.UTC), pd.Timestamp("2023-06-06 10:00:15.000000001", tz="US/Eastern"))
    calculator.add_rows(
        {"ts": ts, "symbol": "A", "price": np.int64(101 + n), "bid": np.nan} for n, ts in enumerate(times)
    )
    outputs = calculator.advance(parse_instant("2023-06-06T14:00:30Z"))
    assert [message.fields["level"] for output in outputs for message in output] == [1000, 1020, 1020, 1040]
    with pytest.raises(InputError, match=r"row 1: ts is .* no offset"):
        calculator.add_rows([{"ts": pd.Timestamp("2023-06-07 10:00"), "symbol": "A", "price": 1}])
    with pytest.raises(InputError, match="row 1 is 'date': should be a dict"):
        calculator.add_rows(FRAMES["pandas"]())


@pytest.fixture
def said(tmp_path, caplog):
    def replay(text, symbol="ACME", **keys):
        paths = download(tmp_path, symbol), write(tmp_path / "more.csv", text)
        levels(*paths, definitions={"leverage": 2, "underlying": symbol, **keys})
        return "\n".join(caplog.messages)

    return replay


@pytest.mark.parametrize(
    ("wanted", "given"), [("ACME", "acme"), ("BRK-B", "BRK.B"), ("ACME", "ACME.US"), ("ACME", "NYSE:ACME")]
)
def test_a_near_miss_is_named(said, wanted, given):
    text = said(f"ts,symbol,price\n2023-06-06T15:00Z,{given},100\n", wanted)
    assert f"the ticks of {given} are not used, but an index follows {wanted}" in text
    assert f"no level was published: no tick is of {wanted}" in text


def test_an_action_that_nearly_matches(said):
    assert "the actions of acme are not used" in said("type,date,symbol,ratio\nsplit,2023-06-06,acme,2\n")


def test_another_class_with_its_own_prices_is_no_near_miss(said):
    assert said("type,date,symbol,close,ratio\nclose,2023-06-05,ACME.B,9,\nsplit,2023-06-06,ACME.B,,2\n") == ""


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("ts,symbol,price\n2023-06-06T15:00Z,ACME,100", {"price": "mid"}, "not quotes with a bid and an ask"),
        ("ts,symbol,bid,ask\n2023-06-06T15:00Z,ACME,99,101", {}, "have no trades"),
        ("ts,symbol,price\n2023-06-06T23:00Z,ACME,100", {}, "lie in its hours"),
        ("date,symbol,rate\n2023-06-06,SOFR,5", {"threshold_pct": 40}, "no ticks, so only the closes count"),
        ("date,symbol,close\n2023-06-09,ACME,99", {}, "1 of 5 fixings had no close"),
        ("date,symbol,close\n2023-06-04,ACME,99", {}, "such as 2023-06-04, when XNYS is shut"),
    ],
)
def test_what_an_index_went_without(said, text, keys, words):
    assert words in said(text, **keys)


def test_a_bad_close_matters_only_if_an_index_uses_its_symbol(said):
    assert said("date,symbol,close\n2023-06-08,OTHER,\n2023-06-09,OTHER,-3\n") == ""
    with pytest.raises(InputError, match=r"more\.csv, line 2: close of 'ACME\.N'"):
        said("date,symbol,close\n2023-06-08,ACME.N,\n")


def test_control_characters_are_escaped_in_every_message(tmp_path):
    download(tmp_path)
    write(tmp_path / "a\x1b[2J\nb.csv", "ts,symbol,price\x1b\n2023-06-06T15:00Z,ACME,\x07\n")
    outputs = [restrike(command, tmp_path, "--define", "leverage=2") for command in ("replay", "inspect")]
    write(tmp_path / "c\x1b.csv", "date,symbol,close\nx\x1b,A,1\n")
    for done in (*outputs, restrike("replay", tmp_path, status=2)):
        assert "\\x1b" in done.out + done.err
        assert (done.out + done.err).replace("\n", "").isprintable()


def test_json_output_stays_json_beside_control_characters(tmp_path):
    path = write(tmp_path / "a.csv", "date,symbol,Last\x9b\n2023-06-05,ACME,1\n")
    assert "close from Last\x9b" in json.loads(restrike("inspect", path, "--json").out)["files"][0]["details"]
