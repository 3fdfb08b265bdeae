"""A ratio that no decimal holds, such as 1:3, stays exact on its whole way."""

import json
from decimal import Decimal
from fractions import Fraction

import pytest
from jsonschema import validate

from engines.model.rows import BadRow, from_row, parse_row, to_row
from stream.audit.schemas import event_schema
from tests.commands import restrike, write
from tests.engines.baskets import markets as baskets
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import RATE, STOCK, close, quote
from tests.stream.files.reading import read

NIGHT = "2025-01-08T03:00:00Z"
START = [RATE, close("01-06", 100)]
SPLIT = {"type": "split", "date": "2025-01-07", "symbol": "S", "ratio": "1:3"}
RIGHTS = SPLIT | {"type": "rights", "ratio": "2:3", "price": 50}
AS_STORED_BEFORE = SPLIT | {"ratio": "0." + "3" * 28}


@pytest.mark.parametrize(
    ("given", "exact", "written"),
    [
        ("1:3", Fraction(1, 3), "1/3"),
        ("4 for 6", Fraction(2, 3), "2/3"),
        (Fraction(7, 3), Fraction(7, 3), "7/3"),
        ("999999999.999999998:0.000000007", Fraction(999999999999999998, 7), "999999999999999998/7"),
        ("3:2", Fraction(3, 2), "1.5"),
        ("100:0.5", 200, "200"),
        (Fraction(4), 4, "4"),
        ("4.0", 4, "4.0"),
        (0.1, Fraction(1, 10), "0.1"),
        (AS_STORED_BEFORE["ratio"], Fraction(10**28 // 3, 10**28), AS_STORED_BEFORE["ratio"]),
    ],
)
def test_a_ratio_is_read_exactly_and_written_so_that_it_reads_back(given, exact, written):
    split = parse_row(SPLIT | {"ratio": given})
    assert Fraction(split.ratio) == exact
    assert to_row(split)["ratio"] == written
    assert from_row(to_row(split)) == split
    validate(to_row(split), event_schema())


@pytest.mark.parametrize(
    ("given", "cause"),
    [("0:3", "greater than 0"), ("1:0", "not a finite number"), ("-1/3", "not a finite"), ("1e19", "from 1e-18")],
)
def test_an_impossible_ratio_is_refused(given, cause):
    with pytest.raises(BadRow, match=cause):
        parse_row(SPLIT | {"ratio": given})


@pytest.mark.parametrize(
    "files",
    [
        {"a_csv": "type,date,symbol,ratio\nsplit,2025-01-07,S,1:3\n"},
        {"a_csv": "Date,Symbol,Stock Splits\n2025-01-07,S,1 for 3\n"},
        {"a_jsonl": json.dumps(SPLIT)},
    ],
)
def test_files_keep_a_ratio_exact(tmp_path, files):
    assert [split.ratio for split in read(write(tmp_path, **files)).events] == [Fraction(1, 3)]


@pytest.mark.parametrize(("action", "barrier"), [(SPLIT, "276"), (RIGHTS | {"ratio": "1:3"}, "80.5"), (RIGHTS, "73.6")])
@pytest.mark.parametrize(("below", "restrikes"), [("0", 0), ("1e-9", 1)])
def test_a_price_on_the_barrier_does_not_restrike_even_after_a_restart(action, barrier, below, restrikes):
    rows = [*START, action, quote("14:05:00", Decimal(barrier) - Decimal(below))]
    session = Session(STOCK, rows, wait=True).to("2025-01-07T03:00:00Z").restarted().to(NIGHT)
    assert len(session.of("restrike_start")) == restrikes


def test_a_split_that_an_earlier_release_stored_counts_once_if_it_comes_again():
    session = Session(STOCK, [*START, AS_STORED_BEFORE]).to("2025-01-07T03:00:00Z").restarted()
    assert session.add(SPLIT, close("01-07", 300)).to(NIGHT).of("fixing", "reference")[-1] == 300


def test_a_split_that_an_earlier_release_withdrew_stays_withdrawn():
    cancel = {"type": "cancel", "symbol": "S", "what": "split", "date": "2025-01-07"}
    session = Session(STOCK, [*START, AS_STORED_BEFORE, cancel]).to("2025-01-07T03:00:00Z").restarted()
    assert session.add(SPLIT, close("01-07", 100)).to(NIGHT).of("fixing", "reference")[-1] == 100


def test_a_basket_rounds_a_true_half_of_its_shares_up():
    split = baskets.action("split", baskets.MONDAY, "A", ratio="1:30")
    start = [*baskets.us_members(), *baskets.us_day(baskets.START, A="111.111111111")]  # it buys 4.5 shares
    session = Session(baskets.us_toml(share_decimals=1), [*start, split])
    assert baskets.held(session.to(f"{baskets.MONDAY}T08:00:00Z"), "long")["A"] == 0.2  # 4.5 / 30 is 0.15


def test_a_doubt_shows_the_fraction():
    session = Session(STOCK, [*START, SPLIT, SPLIT | {"ratio": 3, "ts": "2025-01-07T15:00:00Z"}], wait=True).to(NIGHT)
    (text,) = {alert.text for alert in session.alerts if alert.kind == "second_action"}
    assert "ratio 1/3 and ratio 3" in text


def test_explain_shows_the_fraction_and_finds_its_line(tmp_path):
    rows = "\n".join(map(json.dumps, [*START, SPLIT, SPLIT | {"ratio": 6}, close("01-07", 50)]))
    command = "explain", write(tmp_path, x_toml=STOCK, a_jsonl=rows), "--index", "X", "--at", "2025-01-07"
    assert "split: 1/3 (S, 2025-01-07)" in restrike(*command).out
    (used,) = [each for each in restrike(*command, "--json").rows[0]["inputs"] if "fraction" in each]
    assert (used["value"], used["fraction"]) == (Decimal(AS_STORED_BEFORE["ratio"]), "1/3")
    assert used["from"][0]["place"].endswith("a.jsonl, line 3")
