"""What a replay needs to repeat a shard of the live service."""

from dataclasses import dataclass
from pathlib import Path

from engines.definitions import Definitions


@dataclass(frozen=True)
class Lane:
    """One shard's part of a recording."""

    paths: list[Path]  # its input, as applied
    definitions: Definitions  # those that it began with
    rebase: bool
    state: bytes | None  # the snapshot that it began from
    changes: list[tuple[int, Definitions]]  # after each of these instants, it went on with other definitions
    end: int  # all up to this instant was final
