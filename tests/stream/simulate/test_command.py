import polars as pl
import pytest

from stream.simulate.saving import FORMATS
from tests.commands import restrike

SMALL = ("--ticks", 500)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_seed_gives_the_same_files(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        restrike("simulate", tmp_path / name, "--seed", seed, "--format", "csv.gz", *SMALL)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")


def test_every_format_replays_to_the_same_bytes(tmp_path):
    outputs = set()
    for name in FORMATS:
        restrike("simulate", tmp_path / name, "--method", "stock-leverage", "--format", name, "--crash", *SMALL)
        outputs.add(restrike("replay", tmp_path / name, "--strict").out)
    assert len(outputs) == 1
    assert "restrike_end" in outputs.pop()


def test_many_underlyings_run_through_a_roll(tmp_path):
    restrike("simulate", tmp_path, "--start", "2025-03-06", "--days", 3, "--underlyings", 3, "--indices", 2, *SMALL)
    fixings = restrike("replay", tmp_path, "--only", "fixing,restrike_start").rows
    assert len(fixings) == 3 * (18 + 2 + 2)
    assert [row["symbol"] for row in fixings if row["index"] == "SIM003-2S"] == ["SIM003H25", "SIM003H25", "SIM003M25"]


@pytest.mark.parametrize(("method", "count"), [("corporate-leverage", 4), ("euro-premia", 3), ("high-yield", 1)])
def test_the_other_methods_reach_a_start_with_no_more_options(tmp_path, method, count):
    restrike("simulate", tmp_path, "--method", method, *SMALL)
    assert len({row["index"] for row in restrike("replay", tmp_path, "--only", "fixing").rows}) == count


def test_a_folder_with_files_in_it_is_left_alone(tmp_path):
    (tmp_path / "closes.csv").write_text("mine")
    assert "not an empty folder" in restrike("simulate", tmp_path, status=2).err
    assert contents(tmp_path) == {"closes.csv": b"mine"}


@pytest.mark.parametrize("method", ["corporate-leverage", "high-yield"])
def test_members_that_become_known_on_their_day_give_the_same_bytes(tmp_path, method):
    restrike("simulate", tmp_path, "--method", method, *SMALL)
    expected, members = restrike("replay", tmp_path).out, tmp_path / "members.csv"
    pl.read_csv(members, infer_schema=False).with_columns(ts=pl.col("date") + "T06:00:00Z").write_csv(members)
    assert restrike("replay", tmp_path).out == expected
