from decimal import Decimal

import pytest

from tests.commands import restrike, write

OURS = "date,index,level\n" + "".join(
    f"2025-01-{day},X,{level}\n"
    for day, level in zip(range(13, 18), ("100.00", "110.00", "121.37", "99.01", "90.00"), strict=True)
)


@pytest.fixture
def reconcile(tmp_path):
    def run(theirs, *options, ours=OURS, status=0):
        write(tmp_path, ours_csv=ours, theirs_csv=theirs)
        return restrike("reconcile", tmp_path / "ours.csv", tmp_path / "theirs.csv", *options, status=status)

    return run


def download(*levels):
    rows = (f"{day}.01.2025;{level}\n" for day, level in zip(range(13, 18), levels, strict=True) if level)
    return "Index history\n\nDate;Value\n" + "".join(reversed(list(rows)))


def test_a_download_in_another_spelling_agrees(reconcile):
    assert (
        reconcile(download("100", "110,0", "121,37", "99,01", "90")).out == "X: 5 fixings in common, all in agreement\n"
    )


def test_one_bad_day_is_told_from_the_drift_after_it(reconcile):
    theirs = download("100,00", "111,00", "122,47", "99,91", "90,82")
    (found,) = reconcile(theirs, "--json", status=1).rows
    assert found["breaks"] == [
        {
            "when": "2025-01-14",
            "ours": 110,
            "theirs": 111,
            "our_return_pct": 10,
            "their_return_pct": 11,
            "drift": 3,
            "drift_until": "2025-01-17",
        }
    ]
    assert "4 of 5 fixings differ, first on 2025-01-14" in reconcile(theirs, status=1).out


def test_a_second_bad_day_in_the_drift_is_found(reconcile):
    (found,) = reconcile(download("100,00", "111,00", "122,47", "99,95", "90,85"), "--json", status=1).rows
    assert [(each["when"], each["drift"]) for each in found["breaks"]] == [("2025-01-14", 1), ("2025-01-16", 1)]


def test_the_tolerance_includes_its_bound(reconcile):
    theirs = download("100,00", "110,00", "121,39", "99,01", "90,00")
    reconcile(theirs, "--tolerance", "0.02")
    assert reconcile(theirs, "--tolerance", "0.019", "--json", status=1).rows[0]["breaks"][0]["theirs"] == Decimal(
        "121.39"
    )


def test_missing_days_are_listed(reconcile):
    theirs = download("", "110,00", "", "99,01", "90,00") + "20.01.2025;91,00\n"
    assert (
        "missing from theirs: 2025-01-13, 2025-01-15\n  missing from ours: 2025-01-20"
        in reconcile(theirs, status=1).out
    )
    assert reconcile(theirs, "--overlap", status=1).out.endswith("missing from theirs: 2025-01-15\n")


def test_the_highest_revision_counts(reconcile):
    reconcile(
        "date,level\n2025-01-13,7\n",
        ours="type,index,date,level,rev\nfixing,X,2025-01-13,7,1\nfixing,X,2025-01-13,6,0\n",
    )


def test_an_index_is_found_by_isin_column_or_option(reconcile):
    ours = "date,index,level\n2025-01-13,.SOSMCIL2,5\n2025-01-13,Y,6\n"
    reconcile("Date,ISIN,Close\n2025-01-13,DE000SL0L5H4,5\n", ours=ours)
    reconcile("Date,Y,.SOSMCIL2\n2025-01-13,6,5\n", ours=ours)
    reconcile("Date,Level\n2025-01-13,6\n", "--index", "Y", ours=ours)
    assert "--index" in reconcile("Date,Level\n2025-01-13,6\n", ours=ours, status=2).err


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ("Date,Level\n01/02/2025,1\n", "line 2: date is '01/02/2025'"),
        ("Date,Level\n2025-01-13,many\n", "line 2: the level 'many' is not a number"),
        ("Date,Level\n2025-01-13,1\n2025-01-13,2\n", "line 3: 2 contradicts the 1 of"),
        ("a,b,c\n1,2,3\n", "no line has the headings"),
        ("date,index,level\n2025-01-13,Z,1\n", "Z is not among ours"),
        ("ts,level\n2025-01-13T15:00:00Z,1\n", "only fixings"),
    ],
)
def test_a_file_that_cannot_be_compared_says_why(reconcile, theirs, cause):
    assert cause in reconcile(theirs, status=2).err


def test_our_own_formats_agree_in_fixings_and_levels(tmp_path):
    restrike("simulate", tmp_path / "in", "--method", "stock-leverage", "--ticks", 100)
    for suffix in ("jsonl", "csv", "parquet"):
        restrike("replay", tmp_path / "in", "--out", tmp_path / f"out.{suffix}")
        found = restrike("reconcile", tmp_path / "out.jsonl", tmp_path / f"out.{suffix}", "--json").rows
        assert [(row["type"], row["compared"] > 1000) for row in found] == [("fixing", False), ("level", True)] * 2
