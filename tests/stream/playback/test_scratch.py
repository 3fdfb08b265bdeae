from unittest.mock import patch

from engines.method import tick_log
from stream.playback.scratch import ScratchArchive
from tests.commands import restrike


def test_a_day_is_done_again_from_the_scratch_file_as_from_memory(tmp_path, monkeypatch):
    restrike("simulate", tmp_path, "--days", 3, "--ticks", 20_000, "--crash", "--late")
    from_memory = restrike("replay", tmp_path).rows
    monkeypatch.setattr(tick_log, "_SEGMENT", 500)
    monkeypatch.setattr(ScratchArchive, "in_memory", 0)
    with patch.object(ScratchArchive, "read", autospec=True, side_effect=ScratchArchive.read) as read:
        assert restrike("replay", tmp_path).rows == from_memory
    assert read.call_count > 3
