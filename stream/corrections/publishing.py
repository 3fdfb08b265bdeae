"""Hands a restatement to the running service, and waits for its answer."""

import asyncio
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

from engines.basics.errors import InputError
from engines.model.rows import from_row
from stream.base.errors import Failure
from stream.corrections.announcing import send
from stream.corrections.changes import revisions
from stream.corrections.items import Corrections
from stream.corrections.published import read_published
from stream.corrections.restating import Restated, applied, restate
from stream.journal import restatements
from stream.journal.restatements import Basis, RestatementPayload
from stream.kafka.cluster import RETRY_LIMIT_S, retry_with_backoff
from stream.output.terminal import notice
from stream.playback.replay import ReplayRequest, open_replay
from stream.recording.manifest import Track, read_manifest, read_shards
from stream.recording.recorder import record
from stream.recording.writer import open_recording
from stream.settings import Connection

ATTEMPTS = 3


def publish_restatement(
    connection: Connection, request: ReplayRequest, corrections: Corrections, author: str, reason: str
) -> list[Restated]:
    """What is published must follow from what the service really applied, so it is always worked out on a recording."""
    taken: dict[int, Restated] = {}
    with TemporaryDirectory(prefix="restrike-") as scratch:
        folder = _recording(request, Path(scratch))
        for _ in range(ATTEMPTS):
            with open_recording(folder, connection.prefix) as recording:
                asyncio.run(record(connection, recording, follow=False))
                with open_replay(ReplayRequest([folder])) as replay:
                    tracks = zip(recording.manifest.tracks, read_shards(folder) or (), strict=True)
                    calculating = [track for track, shard in tracks if shard.ids and not shard.is_closed]
                    parts = list(
                        zip(calculating, restate(replay, corrections, read_published(connection)), strict=True)
                    )
            for track, part in ((track, part) for track, part in parts if track.shard not in taken):
                if refusal := asyncio.run(_deliver(connection, track, part, corrections, author, reason)):
                    notice(f"Shard {track.shard} did not take it: {refusal}")
                else:
                    taken.setdefault(track.shard, part)
            if len(taken) == len(parts):
                return list(taken.values())
    raise Failure(f"refused {ATTEMPTS} times; if a fixing or restrike was under way, run it again")


def _recording(request: ReplayRequest, scratch: Path) -> Path:
    if request.definitions or request.state:
        raise InputError("--publish takes the definitions and the state from the service: leave those options out")
    for path in request.paths:
        if path.is_dir() and read_manifest(path):
            if len(request.paths) > 1:
                raise InputError(
                    f"--publish takes the recording {path} alone; other input belongs among the corrections"
                )
            return path
    if request.paths:
        notice("These files are not a recording, so the service's own journal is used in their place")
    return scratch


async def _deliver(
    connection: Connection, track: Track, part: Restated, corrections: Corrections, author: str, reason: str
) -> str | None:
    """Returns why the shard refused, if it did."""
    if part.corrected is None:
        return None
    messages = revisions(part.changes, part.revs, corrections.id, author, reason)
    basis = Basis(track.entry, track.position, part.published.message_count, len(applied(part.published)))
    payload = RestatementPayload(basis, corrections.text, messages, part.corrected.snapshot_without_ticks())
    row = {"type": "restatement", "id": corrections.id, "attempt": uuid4().hex[:12], "author": author, "reason": reason}
    from_row(row | {"shard": 0, "start": 0, "end": 0})  # a bad author or reason is refused before anything is sent
    start, end = await retry_with_backoff(
        "sending the state", lambda: restatements.put(connection, payload), RETRY_LIMIT_S
    )
    await send(connection, corrections.id, from_row(row | {"shard": track.shard, "start": start, "end": end}))
    waiting = partial(restatements.answer, connection, track.shard, track.position, row["attempt"])
    return await retry_with_backoff("waiting for the service", waiting, RETRY_LIMIT_S)
