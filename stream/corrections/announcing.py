"""Sends a committee's decision, after checking it against what the service calculates."""

from difflib import get_close_matches

import orjson

from engines.basics.errors import InputError
from engines.calculator import Calculator
from engines.catalog.definitions import aliases_of
from engines.model.events import Decision, Event
from engines.model.rows import to_row
from engines.model.symbols import Symbols, parse_contract
from stream import journal
from stream.base.errors import Failure
from stream.journal import store
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import (
    RETRY_LIMIT_S,
    TRANSIENT_ERRORS,
    Cluster,
    explained,
    raise_if_refused,
    retry_with_backoff,
)
from stream.kafka.topics import JOURNAL, REFERENCE, SNAPSHOTS, Partition, partition_of
from stream.kafka.writer import Writer
from stream.settings import Connection


async def announce(connection: Connection, decision: Event) -> None:
    assert isinstance(decision, Decision)
    _check(
        decision, await retry_with_backoff("waiting for Kafka", lambda: _calculators(connection), seconds=RETRY_LIMIT_S)
    )
    await send(connection, decision.index or decision.symbol or "", decision)


async def send(connection: Connection, key: str, event: Event) -> None:
    """Write one event to the `reference` topic."""
    try:
        async with Cluster(connection, [REFERENCE]) as cluster:
            partition = Partition(REFERENCE, partition_of(key.encode(), cluster.count(REFERENCE)))
            writer = await Writer(cluster).start()
            await writer.write({partition: pack_pairs([(key.encode(), orjson.dumps(to_row(event)))])})
    except TRANSIENT_ERRORS as error:
        raise_if_refused(error)
        raise Failure(f"it may or may not have been sent: {explained(error)}") from None


async def _calculators(connection: Connection) -> list[Calculator]:
    """Each shard's calculator, as of its last commit."""
    calculators = []
    async with Cluster(connection, (JOURNAL, SNAPSHOTS)) as cluster:
        for partition in cluster.partitions(SNAPSHOTS):
            if snapshot := await store.latest_snapshot(cluster, partition.number, fenced=False):
                symbols, own = Symbols(), Partition(JOURNAL, partition.number)
                first, end = await cluster.bounds(own, committed=True)
                later = [each.data async for each in store.entries(cluster, own, max(first, snapshot.position), end)]
                setup = journal.decode(snapshot.data, symbols).setup
                assert setup is not None
                entries = (journal.decode(data, symbols) for data in later)
                calculators.append(journal.reapply(journal.set_up(setup, symbols), entries))
    if not calculators:
        raise InputError(f"no service has run with the prefix {connection.prefix}")
    return calculators


def _check(decision: Decision, calculators: list[Calculator]) -> None:
    if decision.action == "set_close":
        _check_close(decision, calculators)
        return
    known = {index: calculator for calculator in calculators for index in calculator.definitions}
    index = decision.index or ""
    if index not in known:
        hint = "".join(f"; did you mean {near}?" for near in get_close_matches(index, known, 1))
        raise InputError(f"the service calculates no index {index}{hint}")
    status = next(status for status in known[index].statuses() if status.index == index)
    if status.phase == "terminated" or (status.phase == "idle" and decision.action not in ("suspend", "resume")):
        raise InputError(f"{index} is {status.phase}: {status.reason}")
    if decision.action == "remove" and decision.symbol not in _components(known[index], index):
        raise InputError(f"{index} has no component {decision.symbol}")


def _check_close(decision: Decision, calculators: list[Calculator]) -> None:
    assert decision.symbol and decision.date
    for calculator in calculators:
        definitions = list(calculator.definitions.values())
        symbol = aliases_of(definitions).canonical(decision.symbol, decision.date.year)
        contract = parse_contract(symbol, decision.date.year)
        for definition in definitions:
            terms = definition.on(decision.date)
            if terms.stock or terms.contract_root:
                uses = symbol == terms.stock or (contract is not None and contract[0] == terms.contract_root)
            else:
                uses = symbol in _components(calculator, terms.id)
            if uses and decision.date in terms.business_days:
                return
    raise InputError(f"no index uses a close of {decision.symbol} for {decision.date}")


def _components(calculator: Calculator, index: str) -> set[str]:
    return {row["symbol"] for row in calculator.tables(index).get("holdings", ())}
