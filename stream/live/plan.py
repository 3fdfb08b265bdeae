"""Which shard calculates which indices, and which input it needs for them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

from engines.basics import stored
from engines.basics.errors import InputError
from engines.basics.times import day_of
from engines.calculator import Calculator
from engines.catalog.changes import check_history
from engines.catalog.definitions import Definitions, aliases_of
from engines.model.symbols import parse_contract
from engines.model.terms import Definition, Terms
from stream.kafka.topics import QUOTES, TRADES, Partition, partition_of

_ANY_YEAR = 2000  # a contract's year has no bearing on its root


def shard_of(family: str, shards: int) -> int:
    """Saved state depends on it, so it can never change."""
    return int.from_bytes(sha256(family.encode()).digest()[:8], "big") % shards


class Share(NamedTuple):
    definitions: Definitions
    left_out: frozenset[str] = frozenset()  # they have published, and the service was not given them this time
    outdated: frozenset[str] = frozenset()  # a restatement has replaced the definitions that it was given for these


@dataclass(frozen=True)
class Plan:
    """It is the same in every copy. If `keyed`, each stock's ticks are where Kafka's default partitioner puts them."""

    definitions: Definitions
    shards: int = 1
    keyed: bool = False
    first: int = 0  # the first shard's number, which a resharding raises
    _readers: dict[int, dict[int, set[int]]] = field(default_factory=dict)

    @cached_property
    def by_id(self) -> dict[str, Definition[Terms]]:
        return {definition.id: definition for definition in self.definitions}

    @cached_property
    def shares(self) -> dict[int, list[Definition[Terms]]]:
        shares: dict[int, list[Definition[Terms]]] = {number: [] for number in self.numbers}
        for _, definition in sorted(self.by_id.items()):
            shares[self.shard_of(definition)].append(definition)
        return shares

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.shards)

    def shard_of(self, definition: Definition[Terms]) -> int:
        return self.first + shard_of(definition.terms.family, self.shards)

    def share_after(self, shard: int, saved: Calculator) -> Share:
        """What a shard calculates when it goes on from a state."""
        own = {definition.id: definition for definition in self.shares[shard]}
        left_out = {index for index in saved.definitions if index not in self.by_id and saved.has_published(index)}
        restated = _redefined(saved.restatements) & saved.definitions.keys() & self.by_id.keys()
        outdated = {index for index in restated if not _continues(saved, self.by_id[index])}
        own |= {index: saved.definitions[index] for index in left_out | outdated}
        return Share([own[index] for index in sorted(own)], frozenset(left_out), frozenset(outdated))

    def reads(self, shard: int, topic: str, count: int) -> list[Partition]:
        """The partitions that a shard reads, of a topic that has `count`."""
        return [Partition(topic, n) for n in range(count) if shard in self._readers_of(Partition(topic, n), count)]

    def reports(self, shard: int, partition: Partition, count: int) -> bool:
        """Of all shards that read a bad record, one sends it to `rejects`."""
        return shard == min(self._readers_of(partition, count), default=shard)

    def check_history(self, state: bytes, indices: Iterable[str]) -> None:
        """Raise if these indices' definitions would alter what a saved calculator has published.

        This also covers an index that a new family has moved to another shard, which would else look removed.
        """
        checked = set(indices) - _redefined(stored.unpack(state)["restatements"])
        Calculator([self.by_id[index] for index in checked if index in self.by_id], wait=True, snapshot=state)

    def _readers_of(self, partition: Partition, count: int) -> range | set[int]:
        if not self.keyed or partition.topic not in (TRADES, QUOTES):
            return self.numbers
        if count not in self._readers:
            readers: dict[int, set[int]] = {number: set() for number in range(count)}
            for shard in self.numbers:
                # A future's key changes at each roll, and a basket's keys at each selection.
                stocks = {terms.stock for terms in self._terms(shard)}
                numbers = range(count) if None in stocks else {partition_of(str(s).encode(), count) for s in stocks}
                for number in numbers:
                    readers[number].add(shard)
            self._readers[count] = readers
        return self._readers[count].get(partition.number, set())

    def _terms(self, shard: int) -> list[Terms]:
        return [terms for definition in self.shares[shard] for terms in definition.versions()]


def uses(definitions: Definitions) -> Callable[[str], bool]:
    """Tells whether a symbol's ticks can matter to some indices. A basket may come to hold any."""
    if not all(terms.stock or terms.contract_root for each in definitions for terms in each.versions()):
        return lambda symbol: True
    followed = follower(definitions)
    return lambda symbol: followed(symbol) is not None


def follower(definitions: Definitions) -> Callable[[str], str | None]:
    """Tells which of the definitions' stocks and futures a symbol is, if any."""
    aliases = aliases_of(definitions)

    def followed(symbol: str) -> str | None:
        name = aliases.canonical(symbol, _ANY_YEAR)
        root, *_ = parse_contract(name, _ANY_YEAR) or ("",)
        return name if name in aliases.stocks else root if root in aliases.roots else None

    return followed


def _redefined(restatements: Mapping[str, Mapping[str, str]]) -> set[str]:
    """The indices whose definitions a restatement has replaced."""
    return {index for each in restatements.values() for index in each.get("redefined", "").splitlines()}


def _continues(saved: Calculator, definition: Definition[Terms]) -> bool:
    try:
        check_history(saved.definitions[definition.id], definition, day_of(saved.time, definition.terms.timezone))
    except InputError:
        return False
    return True
