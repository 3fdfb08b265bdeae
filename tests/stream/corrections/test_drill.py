"""The drill of the docs, run as it is written, on real Kafka."""

import shlex
import subprocess

from tests.commands import ROOT, restrike
from tests.stream.monitor.site import Site
from tests.test_docs import BLOCK


def figures(fixings):
    hidden = ("ts", "seq", "rev", "reason", "restatement")
    return [{key: value for key, value in fixing.items() if key not in hidden} for fixing in fixings]


def test_five_slips_end_in_the_fixings_of_the_clean_data(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site, copy, lines, wrong = Site(), None, [], None
    for name, language, text in BLOCK.findall((ROOT / "docs/drill.md").read_text()):
        if name:
            (tmp_path / name).write_text(text)
        lines += [line[2:] for line in text.splitlines() if language == "console"]
    for line in lines:
        match shlex.split(line):
            case ["restrike", "run", *arguments]:
                assert copy is None or copy.stop() == 0
                copy = rig.start(*arguments, *site.flags)
            case ["restrike", "feed", *arguments, until]:
                rig.call("feed", *arguments, until)
                site.wait_until_committed(until)
                wrong = wrong if "split.jsonl" in arguments else rig.messages("fixings")
            case ["restrike", "replay", *arguments]:
                clean = restrike("replay", *arguments).rows
            case ["restrike", *arguments]:
                rig.call(*arguments)
            case _:
                subprocess.run(line, shell=True, check=True)

    right = {index: [fixing for fixing in clean if fixing["index"] == index] for index in "ABCDE"}
    slipped = {m["index"]: m["level"] for m in wrong if m["type"] == "fixing"}
    assert [index for index in slipped if slipped[index] == float(right[index][0]["level"])] == ["D"]
    assert ("A" in slipped, {m["index"] for m in wrong if m["type"] == "terminated"}) == (False, {"C", "D"})
    for index, fixings in right.items():
        assert len(fixings) == 2
        assert figures(rig.call("history", "--index", index, "--json").rows) == figures(fixings)
    rig.assert_no_rev_twice()
    rig.assert_recording_repeats()
