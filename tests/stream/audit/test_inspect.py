import json

from typer.testing import CliRunner

from engines.basics.errors import InputError
from stream.cli import make_app
from tests.stream.files.reading import write


def inspect(*arguments):
    return CliRunner().invoke(make_app(), ["inspect", *map(str, arguments)])


def folder(path):
    write(path / "closes.csv", "Date;Ticker;Settle\n26.03.2024;IONQ.K;9,11\n27.03.2024;IONQ.K;9,5\n")
    write(path / "DFF.csv", "observation_date,DFF\n2024-03-26,5.33\n")
    write(path / "ticks.csv", "time,last\n2024-03-27 10:00:01,9.2\n2024-03-27 10:00:00,9.3\n2024-03-27 10:00:00,-1\n")
    return path


def test_it_says_how_each_file_was_read(tmp_path):
    result = inspect(folder(tmp_path), "--symbol", "IONQ", "--timezone", "America/New_York@ticks.*")
    assert result.exit_code == 0
    for text in (
        "CSV; semicolons; symbol from Ticker; close from Settle; decimal comma; day first",
        "IONQ (as IONQ.K)",
        "2024-03-26 to 2024-03-27",
        "time zone  America/New_York",
        "2024-03-27T14:00:00Z to 2024-03-27T14:00:01Z",
        "2 trades, 1 rejected",
        "line 4: price is '-1'",
        "Can be calculated: .SOIONQL3\n",
        ".SOSMCIL2: ",
    ):
        assert text in result.stdout


def test_it_goes_on_after_an_error(tmp_path):
    result = inspect(folder(tmp_path), "--json", "--symbol", "IONQ")
    files = json.loads(result.stdout)["files"]
    assert isinstance(result.exception, InputError)
    assert [file["counts"] for file in files] == [{"rate": 1}, {"close": 2}, {}]
    assert "--timezone" in files[2]["error"]


def test_it_counts_late_ticks(tmp_path):
    path = write(tmp_path / "a.csv", "ts,arrived,symbol,price\n1700000000,1700000002.5,A,1\n1700000001,,A,1\n")
    assert "late       1 of the ticks, by up to 2.5 s" in inspect(path).stdout
