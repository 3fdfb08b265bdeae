"""A replay as one Python call."""

import logging
from collections.abc import Iterable
from datetime import datetime
from os import PathLike
from pathlib import Path

import polars as pl

from engines.basics.errors import InputError
from engines.basics.times import parse_instant
from engines.model.messages import parse_types
from stream.files import ReadOptions
from stream.output.frames import SCHEMA, to_frame
from stream.playback.notices import Notices
from stream.playback.replay import ReplayRequest, open_replay

File = str | PathLike[str]


def replay(
    *paths: File | Iterable[File],
    definitions: File | Iterable[File] = (),
    index: str | Iterable[str] = (),
    only: str | Iterable[str] = (),
    until: str | datetime | None = None,
    state: File | None = None,
    reading: ReadOptions | None = None,
) -> pl.DataFrame:
    """Calculate from files, and return one row per message.

    The arguments are those of `restrike replay`. Bad input raises `engines.InputError`. Rejected ticks and other
    notices are warnings of the `restrike` logger.
    """
    try:
        names = only if isinstance(only, str) else ",".join(only)
        types, end = parse_types(names) if names else None, None if until is None else parse_instant(until)
    except ValueError as error:
        raise InputError(f"only={only!r}, until={until!r}: {error}") from None
    request = ReplayRequest(
        [path for group in paths for path in _paths(group)],
        _paths(definitions),
        [index] if isinstance(index, str) else list(index),
        end,
        Path(state) if state else None,
        reading=reading or ReadOptions(),
    )
    frames = [SCHEMA.to_frame()]
    with open_replay(request) as opened:
        notices = Notices(opened, logging.getLogger("restrike").warning)
        for output in opened.outputs():
            notices.add(output)
            if len(wanted := output.only(types) if types else output):
                frames.append(to_frame(wanted))
        notices.conclude()
    return pl.concat(frames, rechunk=True)


def _paths(files: File | Iterable[File]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]
