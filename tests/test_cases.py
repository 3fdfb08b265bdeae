"""The worked cases that may lie beside the checkout, judged by their own checker."""

import os
import shlex
import subprocess
import sys

import pytest

LEVERAGE = ("edges", "storm", "us30-history", "us30-crash", "software-history", "ibm-week", "late-data")
RULE_BOOKS = ("rule-books", "nikkei", "vontobel", "us500-march-2020")


@pytest.mark.parametrize("case", [*LEVERAGE, *RULE_BOOKS, "corporate-leverage", "euro-premia", "high-yield"])
def test_the_case_holds(shared, case):
    environment = os.environ | {"RESTRIKE": shlex.join([sys.executable, "-m", "stream"])}
    done = subprocess.run([sys.executable, shared / "check", case], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 of 1 cases hold" in done.stdout
