"""A replay as one Python call."""

import logging
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from engines.basics.decimals import standard_decimals
from engines.basics.errors import InputError, parsed, shown
from engines.basics.times import parse_instant
from engines.model.messages import parse_types
from stream.base.logs import escaped
from stream.files import ReadOptions
from stream.files.defined import Keys
from stream.files.frames import frame_source, is_frame
from stream.output.frames import Framer
from stream.playback.notices import Notices
from stream.playback.replay import ReplayRequest, open_replay

File = str | PathLike[str]
Frame = Any  # of polars or pandas


@standard_decimals
def replay(
    *paths: File | Frame | Iterable[File | Frame],
    definitions: File | Keys | Iterable[File | Keys] = (),
    index: str | Iterable[str] = (),
    only: str | Iterable[str] = (),
    until: str | datetime | None = None,
    state: File | None = None,
    reading: ReadOptions | None = None,
) -> pl.DataFrame:
    """Calculate from files and from polars or pandas frames, and return one row per message.

    The arguments are those of `restrike replay`, and a dict among the `definitions` is a `--define`. Bad input raises
    `engines.InputError`. Rejected ticks and other notices are warnings of the `restrike` logger.
    """
    wanted = "a path, or a polars or pandas frame"
    given = [each for group in paths for each in _items("paths", group, wanted, lambda v: _is_file(v) or is_frame(v))]
    indices = _items("definitions", definitions, "a path or a dict", lambda v: _is_file(v) or isinstance(v, Mapping))
    names = ",".join(_items("only", only, "a type of message", _is_text))
    if not given and state is None:
        raise InputError(f"paths is empty: give {wanted}")
    if state is not None and not _is_file(state):
        raise _wrong("state", state, "should be a path")
    if reading is not None and not isinstance(reading, ReadOptions):
        raise _wrong("reading", reading, "should be a stream.ReadOptions")
    types = parsed("only", parse_types, names) if names else None
    request = ReplayRequest(
        [Path(each) for each in given if _is_file(each)],
        [Path(each) for each in indices if _is_file(each)],
        _items("index", index, "an id or a glob", _is_text),
        None if until is None else parsed("until", parse_instant, until),
        Path(state) if state else None,
        reading=reading or ReadOptions(),
        defined=[_plain(each) for each in indices if not _is_file(each)],
        frames=[frame_source(frame, f"frame {n}") for n, frame in enumerate(filter(is_frame, given), 1)],
    )
    frames: list[pl.DataFrame] = []
    framer = Framer(frames.append)
    try:
        with open_replay(request) as opened:
            notices = Notices(opened, logging.getLogger("restrike").warning)
            for output in opened.outputs():
                notices.add(output)
                framer.add(output.only(types) if types else output)
            framer.flush()
            notices.conclude()
    except InputError as error:
        error.args = (escaped(str(error), keep="\n"),)
        if " --" in str(error):
            error.add_note("In Python, an option such as --symbol X is reading=stream.ReadOptions(symbol='X').")
        raise
    return pl.concat(frames, rechunk=True)


def _items(name: str, value: Any, wanted: str, fits: Callable[[Any], bool]) -> list[Any]:
    """One item, or several."""
    is_several = isinstance(value, Iterable) and not fits(value) and not isinstance(value, bytes | Mapping)
    items = list(value) if is_several and not is_frame(value) else [value]
    for item in items:
        if not fits(item):
            raise _wrong(name, item, f"should be {wanted}")
    return items


def _wrong(name: str, value: object, cause: str) -> InputError:
    return InputError(f"{name} is {f'a {type(value).__name__}' if is_frame(value) else shown(value)}: {cause}")


def _plain(keys: Keys) -> Keys:
    """A sweep's numbers often come from numpy."""
    return {str(key): value.item() if isinstance(value, np.generic) else value for key, value in keys.items()}


def _is_file(value: object) -> bool:
    return isinstance(value, str | PathLike)


def _is_text(value: object) -> bool:
    return isinstance(value, str)
