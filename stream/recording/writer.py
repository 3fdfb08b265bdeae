"""Writes entries of the journal into a recording, so that a kill at any moment loses and repeats nothing."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np
import orjson
import polars as pl

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, DAY, day_of
from engines.model.rows import to_row
from engines.model.symbols import Symbols
from stream.base.errors import Failure
from stream.journal.accepted import KNOWN, OFFSET, PARTITION, Accepted, KnownEvent
from stream.journal.entries import Entry, partitions_read
from stream.output.tick_lines import tick_lines
from stream.recording.manifest import MANIFEST, VERSION, Manifest, StageFiles, Track, read_manifest

_FROM_THE_START = "start"
_NEXT_MANIFEST = f".{MANIFEST}.new"


class RecordingWriter:
    """What is appended counts only once `save` has put it in the manifest. The rest is cut off at the next start."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest, self.symbols = folder, manifest, Symbols()
        self.ticks = self.events = 0  # written by this run
        self._unsaved: set[Path] = set()
        self._places: dict[int, str] = {}  # the partitions' names, by their codes
        self._changed = True

    def track(self, shard: int) -> Track | None:
        return next((track for track in self.manifest.tracks if track.shard == shard), None)

    def add(self, shard: int, entry: Entry, position: int) -> None:
        """A shard's first entry must have a setup: it is the journal's first, or a snapshot."""
        track = self._staged(shard, entry)
        partitions = partitions_read(entry.sequencer)
        self._places |= {partition.code: partition.named(self.manifest.prefix) for partition in partitions}
        rest = entry.applied._replace(events=[])
        while rest.size:
            first = int(rest.ticks[KNOWN, 0])
            day, rest = rest.cut(first - first % DAY + DAY - 1)
            self._append(track, f"{day_of(first)}.ticks.jsonl", self._tick_lines(day))
        for stem, events in groupby(entry.applied.events, _stem):
            self._append(track, f"{stem}.reference.jsonl", b"".join(map(self._event_line, events)))
        track.entry, track.position, track.end = entry.number, position, entry.time
        track.closed = bool(entry.sequencer.get("moved_to"))
        self.ticks += entry.applied.ticks.shape[1]
        self.events += len(entry.applied.events)
        self._changed = True

    def save(self) -> None:
        if not self._changed:
            return
        self.manifest.version = VERSION
        self.manifest.tracks.sort(key=lambda track: track.shard)
        following = self.folder / _NEXT_MANIFEST
        following.write_text(self.manifest.model_dump_json(indent=2) + "\n")
        for path in (*self._unsaved, *{path.parent for path in self._unsaved}, following):
            _sync(path)
        following.replace(self.folder / MANIFEST)
        self._unsaved, self._changed = set(), False

    def cut_back(self) -> None:
        """Truncate each file to its length in the manifest, which drops what was never saved."""
        for track in self.manifest.tracks:
            for name, length in track.files.items():
                path = track.folder(self.folder) / name
                if path.is_file() and path.stat().st_size > length:
                    os.truncate(path, length)

    def _staged(self, shard: int, entry: Entry) -> Track:
        track, setup = self.track(shard), entry.setup
        if setup is None:
            assert track is not None
            return track
        names = {"definitions": f"definitions-{entry.number}.json", "state": setup.state and f"{entry.number}.state"}
        keys = {"rebase": setup.rebase, "legacy": setup.legacy, "left_out": sorted(setup.left_out)}
        stage = StageFiles.model_validate({"after": track.end if track else entry.time} | keys | names)
        if track:
            track.stages.append(stage)
        else:
            track = Track(shard=shard, entry=0, position=0, end=BEGINNING, stages=[stage])
            self.manifest.tracks.append(track)
        self._write(track, stage.definitions, setup.tables)
        if stage.state and setup.state:
            self._write(track, stage.state, setup.state)
        return track

    def _write(self, track: Track, name: str, data: bytes) -> None:
        path = track.folder(self.folder) / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        self._unsaved.add(path)

    def _append(self, track: Track, name: str, data: bytes) -> None:
        path, length = track.folder(self.folder) / name, track.files.get(name, 0)
        if length and (not path.is_file() or path.stat().st_size != length):
            raise Failure(f"{path} has been changed or removed, so the recording cannot go on; begin a new folder")
        with path.open("ab" if length else "wb") as file:
            file.write(data)
        track.files[name] = length + len(data)
        self._unsaved.add(path)

    def _tick_lines(self, day: Accepted) -> bytes:
        places = {code: self._place(code) for code in np.unique(day.ticks[PARTITION]).tolist()}
        place = pl.col("partition").replace_strict(places, return_dtype=pl.String)
        source = pl.concat_str(pl.lit(',"source":"'), place, pl.col("offset"), pl.lit('"'))
        columns = {"partition": day.ticks[PARTITION], "offset": day.ticks[OFFSET]}
        return tick_lines(day.columns, self.symbols.names, source, **columns)

    def _event_line(self, known: KnownEvent) -> bytes:
        row = to_row(known.event) | {"source": f"{self._place(known.partition)}{known.offset}"}
        return orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE)

    def _place(self, code: int) -> str:
        return self._places.get(code, "a forgotten topic") + "@"


@contextmanager
def open_recording(folder: Path, prefix: str) -> Iterator[RecordingWriter]:
    """Begin a recording, or go on with one."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"{folder}: another `restrike record` is writing to it") from None
        manifest = read_manifest(folder)
        if manifest is None and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder}: it holds other files; a recording needs a folder of its own")
        if manifest and manifest.prefix != prefix:
            raise InputError(f"{folder}: it is a recording of the prefix {manifest.prefix}, not {prefix}")
        recording = RecordingWriter(folder, manifest or Manifest(prefix=prefix))
        recording.cut_back()
        yield recording
    finally:
        os.close(lock)


def _stem(known: KnownEvent) -> str:
    return _FROM_THE_START if known.event.ts is None else str(day_of(known.event.ts))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
