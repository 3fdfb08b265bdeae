"""The drill of the docs, run as it is written, on real Kafka."""

import shlex
import subprocess

from tests.commands import restrike
from tests.manual import console_commands, save_files, text_of
from tests.stream.monitor.site import Site


def figures(fixings):
    hidden = ("ts", "seq", "rev", "reason", "restatement")
    return [{key: value for key, value in fixing.items() if key not in hidden} for fixing in fixings]


def test_five_slips_end_in_the_fixings_of_the_clean_data(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site, copy, wrong, page = Site(), None, None, text_of("drill.md")
    save_files(page, tmp_path)
    for words in console_commands(page):
        match words:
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
                subprocess.run(shlex.join(words).replace("'>'", ">"), shell=True, check=True)

    right = {index: [fixing for fixing in clean if fixing["index"] == index] for index in "ABCDE"}
    slipped = {m["index"]: m["level"] for m in wrong if m["type"] == "fixing"}
    assert [index for index in slipped if slipped[index] == float(right[index][0]["level"])] == ["D"]
    assert ("A" in slipped, {m["index"] for m in wrong if m["type"] == "terminated"}) == (False, {"C", "D"})
    for index, fixings in right.items():
        assert len(fixings) == 2
        assert figures(rig.call("history", "--index", index, "--json").rows) == figures(fixings)
    rig.assert_no_rev_twice()
    rig.assert_recording_repeats()
