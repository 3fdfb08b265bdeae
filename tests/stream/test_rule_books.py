"""The commands, on indices that have the keys for other rule books."""

import pytest

from tests.commands import restrike, write
from tests.stream.audit.test_explain import evaluated, explained, places
from tests.stream.report.pages import indices_of, write_report

TOML = """
[family]
leverage = 2
interval_s = 1800
rate = "none"

[[index]]
id = "FACTOR"
method = "spot-leverage"
underlying = "S.N"
restrike = "barrier"
threshold_pct = 10
dividend = "price"
fee_pct = 3.65
day_basis = 365

[[index]]
id = "CRUDE"
method = "futures-leverage"
underlying = "CL"
restrike = "none"
price = "last"
contract_months = "FGHJKMNQUVXZ"
notice = "given"
"""
FILES = {
    "indices_toml": TOML,
    "closes_csv": "date,symbol,close\n2025-01-06,S.N,100\n2025-01-07,S.N,80\n2025-01-06,CLG5,70\n2025-01-07,CLG5,77\n",
    "actions_csv": "type,date,symbol,amount\ndividend,2025-01-07,S.N,5\n",
    "contracts_csv": "type,date,symbol\ncontract,2025-01-24,CLG25\n",
    "ticks_csv": "ts,symbol,price\n2025-01-07T15:00:00Z,S.N,95\n2025-01-07T16:00:00Z,S.N,80\n",
}


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path / "in", **FILES)


def test_explain_finds_their_inputs_and_its_formulas_add_up(folder):
    factor, crude = (explained(folder, index, "2025-01-07") for index in ("FACTOR", "CRUDE"))
    assert places(factor)["dividend"] == ["actions.csv, line 2"]
    assert places(factor)["trigger of restrike 1"] == ["ticks.csv, line 3"]
    assert places(crude)["First Notice Date"] == ["contracts.csv, line 2"]
    assert "interest rate" not in places(factor) | places(crude)
    for step in (*factor["steps"][:-1], *crude["steps"][:-1]):
        assert float(evaluated(step["filled"])) == pytest.approx(float(step["value"])), step
    text = restrike("explain", folder, "--index", "FACTOR", "--at", "2025-01-07").out
    assert ["dividend", "price"] in map(str.split, text.splitlines())


def test_the_report_draws_the_barrier_at_market_prices_or_not_at_all(folder, tmp_path):
    indices = indices_of(write_report(folder, tmp_path / "report.html"))
    factor, crude = (indices[index]["detail"] for index in ("FACTOR", "CRUDE"))
    assert (factor["barriers"]["prices"], factor["terms"][-1]) == ([85, 76.5], "restrike at the barrier")
    assert (crude["barriers"]["prices"], crude["terms"][-1]) == ([], "no restrike")


def test_inspect_says_which_contract_is_lacking(folder):
    assert "Can be calculated: CRUDE, FACTOR" in restrike("inspect", folder).out
    (folder / "contracts.csv").unlink()
    assert "CRUDE: no contract of CL to hold on 2025-01-07" in restrike("inspect", folder).out


def test_two_notice_dates_for_one_contract_are_refused(folder):
    write(folder, more_csv="type,date,symbol\ncontract,2025-01-23,CLG5\n")
    assert "the date of CLG25 is 2025-01-23, but 2025-01-24 in" in restrike("replay", folder, status=2).err
