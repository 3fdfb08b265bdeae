"""What a replay needs to repeat a shard of the live service."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from engines.basics.times import BEGINNING
from engines.catalog.definitions import Definitions


class Stage(NamedTuple):
    """How a shard calculated after an instant: from its start, a restart, or a restatement."""

    after: int
    definitions: Definitions
    rebase: bool
    state: bytes | None = None  # a snapshot that replaced its state; None if it kept the state
    legacy: bool = False  # whether it ran release 0.1.0, whose rules then hold
    left_out: frozenset[str] = frozenset()  # the indices that published nothing


@dataclass(frozen=True)
class RecordedShard:
    """One shard's part of a recording."""

    paths: list[Path]  # its input, as applied
    stages: list[Stage]
    end: int  # all up to this instant was final
    is_closed: bool = False  # by a resharding, which handed its indices to other shards
    since: int = BEGINNING  # its first state holds the dated events up to this instant

    @property
    def ids(self) -> set[str]:
        """The ids of the indices in any of its stages."""
        return {definition.id for stage in self.stages for definition in stage.definitions}
