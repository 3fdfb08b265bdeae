"""What a replay needs to repeat a shard of the live service."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from engines.definitions import Definitions


class Change(NamedTuple):
    """After an instant, a shard went on with other definitions, or from the corrected `state` of a restatement."""

    after: int
    definitions: Definitions
    state: bytes | None = None


@dataclass(frozen=True)
class Lane:
    """One shard's part of a recording."""

    paths: list[Path]  # its input, as applied
    definitions: Definitions  # those that it began with
    rebase: bool
    state: bytes | None  # the snapshot that it began from
    changes: list[tuple[int, Definitions]]  # after each of these instants, it went on with other definitions
    end: int  # all up to this instant was final

    @property
    def ids(self) -> set[str]:
        """Of all the indices that it ever had."""
        versions = (self.definitions, *(change[1] for change in self.changes))
        return {definition.id for version in versions for definition in version}
