"""A recording is read for ever. Each sample was written by the release that began its format: never remake it."""

import shutil

import pytest

from engines.basics.errors import InputError
from stream.recording.manifest import read_shards
from stream.recording.writer import open_recording
from tests.commands import ROOT
from tests.stream.live.harness import replayed

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize("name", ["recording-1", "recording-2"])
def test_each_recording_format_is_still_replayed(name):
    assert replayed(SAMPLES / name) == (SAMPLES / f"{name}.jsonl").read_bytes().splitlines()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"version": 1', '"version": 3', r"has format 3.*upgrade"),
        ("start.reference.jsonl", "../../elsewhere.jsonl", "should match pattern"),
        ("start.reference.jsonl", "absent.jsonl", "part of the recording, and is missing"),
        ("{", "", "not JSON"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, old, new, complaint):
    manifest = shutil.copytree(SAMPLES / "recording-1", tmp_path / "copy") / "recording.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        read_shards(manifest.parent)


def test_a_recording_needs_a_folder_of_its_own(tmp_path):
    other = shutil.copytree(SAMPLES / "recording-1", tmp_path / "copy")
    assert read_shards(tmp_path) is None
    for folder, complaint in ((tmp_path, "holds other files"), (other, "a recording of the prefix restrike.")):
        with pytest.raises(InputError, match=complaint), open_recording(folder, "another."):
            pass
