"""What a replay needs to repeat a shard of the live service."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from engines.catalog.definitions import Definitions


class Stage(NamedTuple):
    """How a shard calculated after an instant: from its start, a restart, or a restatement."""

    after: int
    definitions: Definitions
    rebase: bool
    state: bytes | None = None  # the snapshot that it went on from, if not simply its own


@dataclass(frozen=True)
class RecordedShard:
    """One shard's part of a recording."""

    paths: list[Path]  # its input, as applied
    stages: list[Stage]
    end: int  # all up to this instant was final

    @property
    def ids(self) -> set[str]:
        """Of all the indices that it ever had."""
        return {definition.id for stage in self.stages for definition in stage.definitions}
