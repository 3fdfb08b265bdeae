"""The tutorial's part on Kafka, run as it is written but for the broker's address and the prefix."""

import subprocess
import sys

from tests.commands import ROOT
from tests.stream.live.harness import DEADLINE
from tests.test_docs import BLOCK


def test_one_tick_is_sent_and_one_level_received(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = BLOCK.findall(page.replace("127.0.0.1:9092", rig.brokers).replace('"restrike.', f'"{rig.prefix}'))
    for name, _, text in blocks:
        if name:
            (tmp_path / name).write_text(text)
    _, run, send, receive, level = (line for _, kind, text in blocks if kind == "console" for line in text.splitlines())
    rig.start(*run.split()[3:])
    for line in (send, receive):
        printed = subprocess.check_output([sys.executable, *line.split()[2:]], text=True, timeout=DEADLINE)
    assert printed == level + "\n"
