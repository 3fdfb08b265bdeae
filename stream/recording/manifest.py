"""A recording on disk: a folder for each shard, and `recording.json`, which says what in them counts."""

from pathlib import Path
from typing import Annotated

import orjson
from pydantic import BaseModel, Field, ValidationError

from engines.basics.errors import InputError, describe
from engines.catalog.definitions import Definitions, from_index_tables
from stream.recording.shards import RecordedShard, Stage

VERSION = 2
MANIFEST = "recording.json"

FileName = Annotated[str, Field(pattern=r"^\w[\w.-]*$")]  # in the shard's folder


class StageFiles(BaseModel):
    """What a shard calculated after an instant."""

    after: int
    definitions: FileName
    rebase: bool
    state: FileName | None = None  # the snapshot that it began from, or that a restatement gave it
    legacy: bool = True  # whether it ran release 0.1.0. Format 1, which only that release wrote, lacks the key
    left_out: list[str] = []


class Track(BaseModel):
    """One shard's entry in the manifest, where they are stored as `tracks`."""

    shard: int
    entry: int  # the number of the last entry of the journal that it holds
    position: int  # the journal's offset after that entry
    end: int  # all up to this instant was final
    stages: Annotated[list[StageFiles], Field(min_length=1)]
    files: dict[FileName, int] = {}  # of events, each with its length in bytes
    closed: bool = False  # by a resharding

    def folder(self, recording: Path) -> Path:
        return recording / f"shard-{self.shard}"


class Manifest(BaseModel):
    version: int = VERSION
    prefix: str
    tracks: list[Track] = []


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder is no recording."""
    path = folder / MANIFEST
    if not path.is_file():
        return None
    document = _json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path}: it has format {version}, and this release reads up to {VERSION}: upgrade")
    try:
        return Manifest.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def read_shards(folder: Path) -> list[RecordedShard] | None:
    """What `replay` needs to repeat each shard. None if the folder is no recording."""
    manifest = read_manifest(folder)
    return None if manifest is None else [_read_shard(track, track.folder(folder)) for track in manifest.tracks]


def _read_shard(track: Track, folder: Path) -> RecordedShard:
    paths = [folder / name for name in sorted(track.files)]
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: it is part of the recording, and is missing")
    stages = [
        Stage(
            each.after,
            _definitions(folder / each.definitions),
            each.rebase,
            _bytes(folder / each.state) if each.state else None,
            each.legacy,
            frozenset(each.left_out),
        )
        for each in track.stages
    ]
    return RecordedShard(paths, stages, track.end, track.closed)


def _definitions(path: Path) -> Definitions:
    return from_index_tables(_json(path), str(path))


def _json(path: Path) -> object:
    try:
        return orjson.loads(_bytes(path))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path}: not JSON: {error}") from None


def _bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
