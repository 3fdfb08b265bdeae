"""A change to `formulas.level` alone reaches every number, also those of kernels that were compiled before it."""

import json
import shutil
import subprocess
import sys

from tests.commands import ROOT

PROGRAM = """
import json
from engines import Calculator, parse_definitions, parse_instant

toml = '[family]\\nmethod = "spot-leverage"\\nunderlying = "S"\\nleverage = 2\\nthreshold_pct = 10\\n'
toml += 'interval_s = 3600\\n'
calculator = Calculator(parse_definitions(toml + '[[index]]\\nid = "A"\\n[[index]]\\nid = "B"\\n'))
closes = {"01-06": 100, "01-07": 88, "01-08": 110, "03-03": 88}
calculator.add_rows({"date": f"2025-{day}", "symbol": "S", "close": close} for day, close in closes.items())
ticks = {"10:00": 120, "11:25": 80}
calculator.add_rows({"ts": f"2025-01-07T{at}:00-05:00", "symbol": "S", "price": price} for at, price in ticks.items())
found = {}
for until in ("01-07T10:30", "01-07T11:30", "01-07T11:35", "01-07T16:00", "01-08T16:00", "03-03T17:00"):
    messages = [m for output in calculator.advance(parse_instant(f"2025-{until}:00-05:00")) for m in output]
    found[until] = [str(message.fields["level"]) for message in messages[-2:]]
    if until == "01-08T16:00":
        found["explained"] = [step.filled for step in calculator.explain("A", "fixing").steps if step.name == "fixing"]
print(json.dumps(found))
"""


def test_a_cap_on_the_move_shows_in_marks_restrikes_fixings_histories_and_explanations(tmp_path):
    def run(folder):
        return json.loads(
            subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, capture_output=True, check=True).stdout
        )

    assert run(ROOT)["01-07T10:30"] == ["1400.00"] * 2  # this also leaves the compiled kernels to be copied
    formulas = shutil.copytree(ROOT / "engines", tmp_path / "engines") / "leverage" / "formulas.py"
    text = formulas.read_text().replace("import Number, maximum,", "import Number, maximum, minimum,")
    move = "(price + strike.dividend) / strike.reference - 1"
    formulas.write_text(text.replace(f"move = {move}", f"move = maximum(-0.05, minimum({move}, 0.05))"))
    assert run(tmp_path) == {
        "01-07T10:30": ["1100.00"] * 2,  # a mark
        "01-07T11:30": ["900.00"] * 2,  # one in a window
        "01-07T11:35": ["900.00"] * 2,  # the restrike's end
        "01-07T16:00": ["990.00"] * 2,  # the fixing
        "01-08T16:00": ["1089.00"] * 2,  # a day with no ticks
        "explained": ["max(0, 990 × (1 + 2 × max((-0.05), min(110 / 88 − 1, 0.05))))"],
        "03-03T17:00": ["980.10"] * 2,  # after weeks that are taken in one step
    }
