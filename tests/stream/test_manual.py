"""The manual's commands that need servers, run as they are written but for addresses and the prefix."""

import subprocess
import sys

import orjson
import pytest

from tests.commands import CRASH_DAY, restrike
from tests.manual import BLOCK, console_commands, save_files, text_of
from tests.servers import Mosquitto, require, wait_until
from tests.stream.live.harness import DEADLINE, assert_same, replayed
from tests.stream.monitor.site import Site

FIXING_TIME = "2025-04-07T21:15:00Z"  # of the crash day


@pytest.fixture
def follow(rig, tmp_path, monkeypatch):
    """Does what a page says, as a reader would, and returns what each command printed."""

    def follow(page):
        save_files(page, tmp_path)
        site, copy, printed = Site(), None, []
        for words in console_commands(page):
            if copy and words[1] in ("run", "reshard") and copy.running:
                assert copy.stop() == 0
            match words:
                case ["restrike", "run", *arguments]:
                    copy = rig.start(*arguments, *site.flags)
                case ["restrike", "feed", *arguments]:
                    rig.feed(*arguments)
                    site.wait_until_committed(FIXING_TIME)
                case ["restrike", "replay", *arguments]:
                    printed.append(restrike("replay", *arguments).out)
                case ["restrike", *arguments]:
                    printed.append(rig.run(*arguments).stdout.decode())
                case [program, *arguments]:
                    command = [require(program, "apt-get install mosquitto-clients"), "-h", "127.0.0.1", *arguments]
                    printed.append(subprocess.check_output(command, text=True, timeout=DEADLINE))
        return printed

    monkeypatch.chdir(tmp_path)
    return follow


def test_the_tutorial_sends_one_tick_and_receives_one_level(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = text_of("tutorial.md").replace("127.0.0.1:9092", rig.brokers).replace('"restrike.', f'"{rig.prefix}')
    save_files(page, tmp_path)
    _, run, send, receive = console_commands(page)
    rig.start(*run[2:])
    for words in (send, receive):
        printed = subprocess.check_output([sys.executable, *words[1:]], text=True, timeout=DEADLINE)
    assert BLOCK.findall(page)[-1][2].endswith(f"receive.py\n{printed}")


def test_the_service_takes_over_from_a_replay_and_is_recorded_and_resharded(rig, follow, tmp_path):
    follow(text_of("operations.md"))
    afternoon = replayed(CRASH_DAY, "--state", tmp_path / "noon.state")
    rig.expect(afternoon)
    assert_same((tmp_path / "published.jsonl").read_bytes().splitlines(), afternoon)
    rig.copies[-1].wait_for("shard 2: ready")


def test_a_restatement_is_published_and_a_decision_announced(rig, follow):
    *_, history, _ = follow(text_of("corrections.md"))
    old, new = (m for m in rig.messages("fixings") if m["type"] == "fixing" and m["date"] == "2025-04-07")
    assert (old["rev"], new["rev"], new["close"]) == (0, 1, 38000)
    assert f"{new['level']:.2f}" in history
    assert rig.messages("reference")[-1]["action"] == "suspend"


def test_mqtt_clients_get_a_level_and_send_a_tick(rig, follow):
    with Mosquitto() as broker:
        level, _ = follow(text_of("mqtt.md").replace("1883", str(broker.port)))
        assert level.strip().encode() in rig.read()
        wait_until(lambda: any(orjson.loads(line).get("price") == 38000 for line in rig.read("trades")[-9:]), 60, "it")
