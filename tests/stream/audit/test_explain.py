import json
import re
from decimal import Decimal
from fractions import Fraction

import pytest

from engines.basics.calendars import ONE_DAY
from engines.basics.times import midnight
from stream.playback.replay import ReplayRequest, open_replay
from tests.commands import restrike, write
from tests.engines.leverage.markets import random_market
from tests.stream.corrections.small import CLEAN, CLOSES


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path, **CLEAN)


def explained(folder, index, at):
    return restrike("explain", folder, "--index", index, "--at", at, "--json").rows[0]


def places(told):
    return {each["role"]: [piece["place"].rpartition("/")[2] for piece in each["from"]] for each in told["inputs"]}


def evaluated(filled):
    """The filled-in formula as Python reads it."""
    text = re.sub(r"\|(.*?)\|", r"abs(\1)", filled.replace("×", "*").replace("−", "-").replace("%", "/100"))
    return eval(re.sub(r"[\d.]+", r"Fraction('\g<0>')", text), {"Fraction": Fraction})


def test_a_fixing_names_each_input_with_its_line(folder):
    told = explained(folder, "LONG", "2025-01-08")
    assert told["level"] == Decimal("617.14")  # 1200 × 0.4 × (1 + 2 × (88 / 77 − 1))
    assert places(told) == {
        "previous fixing": ["calculated"],
        "previous close": ["closes.csv, line 3"],
        "interest rate": ["rates.csv, line 2"],
        "trigger of restrike 1": ["ticks.csv, line 4", "ticks.csv, line 5"],
        "extreme of restrike 1": ["ticks.csv, line 6", "ticks.csv, line 6"],
        "official close": ["closes.csv, line 4"],
    }


def test_the_text_has_terms_formula_and_section(folder):
    text = restrike("explain", folder, "--index", "LONG", "--at", "2025-01-08").out
    assert text.startswith("LONG, fixing of 2025-01-08: 617.14\n")
    assert [part.partition("\n")[0] for part in text.split("\n\n")[1:]] == ["Terms in force", "Inputs", "Steps"]
    assert re.search(r"threshold_pct +20\n", text)
    assert "restrike 1  [Software Leverage, 4.3]" in text
    assert "= max(0, 1200 × (1 + 2 × (77 / 110 − 1)))" in text


def test_every_level_agrees_with_its_explanation(folder):
    levels = [row for row in restrike("replay", folder, "--index", "LONG").rows if row["type"] == "level"]
    assert {row["status"] for row in levels} == {"live", "stale", "closed"}
    assert [explained(folder, "LONG", row["ts"])["level"] for row in levels] == [row["level"] for row in levels]


def test_a_time_between_marks_means_the_mark_before(folder):
    assert explained(folder, "SHORT", "2025-01-07T10:10:00-05:00")["ts"] == "2025-01-07T15:00:00Z"


def test_a_revised_fixing_is_explained_as_it_stands(folder):
    write(folder, late_csv="date,symbol,close,ts\n2025-01-07,S,105,2025-01-08T01:00:00Z\n", closes_csv=CLOSES)
    told = explained(folder, "LONG", "2025-01-07")
    assert (told["level"], places(told)["official close"]) == (1100, ["late.csv, line 2"])


@pytest.mark.parametrize(
    ("index", "at", "cause"),
    [
        ("LONG", "2025-01-09", "no fixing for 2025-01-09: the nearest is 2025-01-08"),
        ("LONG", "2025-01-08T03:00:00Z", "the last before it is at 2025-01-07T22:00:00Z"),
        ("LONGER", "2025-01-08", "did you mean LONG"),
        ("LONG", "2025-01-08T15:00", "no offset"),
    ],
)
def test_what_was_never_published_is_refused(folder, index, at, cause):
    assert cause in restrike("explain", folder, "--index", index, "--at", at, status=2).err


@pytest.mark.parametrize("rule_books", [False, True])
def test_every_fixing_of_random_markets_agrees_and_its_formulas_add_up(tmp_path, rule_books):
    folders = (random_market(seed, rule_books=rule_books).save(tmp_path / str(seed)) for seed in range(25))
    assert sum(map(count_explained_fixings, folders)) > 400


def count_explained_fixings(folder):
    with open_replay(ReplayRequest([folder])) as replay:
        fixings = [message for message in replay.messages() if message.type == "fixing"]
        again = replay.again()
        for fixing in fixings:
            list(again.outputs(fixing.ts))
            told = again.runs[0].calculator.explain(fixing.index, "fixing")
            assert (told.day, told.level) == (fixing.fields["date"], fixing.fields["level"])
            assert told.ts < midnight(told.day + ONE_DAY, "America/New_York")
            for step in (step for step in told.steps if step.name not in ("published", "reverse split")):
                assert float(evaluated(step.filled)) == pytest.approx(float(step.value), rel=1e-8, abs=1e-7), step
    return len(fixings)


@pytest.mark.parametrize("method", ["corporate-leverage", "euro-premia", "high-yield"])
def test_the_other_methods_are_explained_and_can_be_looked_into(tmp_path, method):
    restrike("simulate", tmp_path, "--method", method, "--days", 3, "--ticks", 50)
    last = {(row["index"], row["type"]): row for row in restrike("replay", tmp_path).rows}
    for (index, kind), row in last.items():
        if kind == "composition":
            table = restrike("selection", tmp_path, "--index", index, "--at", row["date"], "--json").rows
            assert set(row["symbols"]) < {each["symbol"] for each in table}
            day = last[index, "fixing"]["date"]
            header, *rows = restrike("holdings", tmp_path, "--index", index, "--at", day, "--csv").out.splitlines()
            weights = [Decimal(each.split(",")[header.split(",").index("weight")]) for each in rows]
            assert 0.9 < sum(weights) < 1.0001  # a bond index also holds paid cash
        else:
            told = explained(tmp_path, index, row.get("date", row["ts"]))
            assert told["level"] == row["level"]
            assert any(", line " in place for found in places(told).values() for place in found)


def test_it_goes_by_what_was_known_at_the_time(folder):
    late = '{"ts":"2025-01-08T14:06:00Z","arrived":"2025-01-08T23:00:00Z","symbol":"S","bid":70,"ask":70}\n'
    bad = "2025-01-08T19:00:00Z"
    cancel = json.dumps({"type": "cancel", "ts": "2025-01-08T20:00:00Z", "symbol": "S", "from": bad, "to": bad})
    write(folder, late_jsonl=late + cancel)
    fixing = explained(folder, "LONG", "2025-01-08")
    assert places(fixing)["extreme of restrike 1"] == ["late.jsonl, line 1"] * 2
    assert (fixing["level"], fixing["doubts"]) == (Decimal("495.58"), [])  # 1200 × 3/11 × (1 + 2 × (88/70 − 1))
    for time, line in (("19:30", 7), ("20:00", 6)):
        mark = places(explained(folder, "LONG", f"2025-01-08T{time}:00Z"))
        assert mark["live price"] == [f"ticks.csv, line {line}"] * 2


def test_it_shows_a_fixing_s_doubts(folder):
    write(folder, closes_csv=CLOSES.replace("110", "140"))
    assert explained(folder, "LONG", "2025-01-07")["doubts"] == ["close_off_market", "jump"]
    assert "close_off_market" in restrike("explain", folder, "--index", "LONG", "--at", "2025-01-07").out
