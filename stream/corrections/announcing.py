"""Sends a committee's decision or a cancel, after checking it against what the service calculates."""

from collections.abc import Iterator
from datetime import date
from difflib import get_close_matches

import orjson

from engines.basics.errors import InputError
from engines.basics.times import day_of
from engines.calculator import Calculator
from engines.model.events import Cancel, Decision, Event
from engines.model.rows import to_row
from engines.model.symbols import Symbols, identify, is_pair, plain_root, underlying_of, without_exchange
from engines.model.terms import Terms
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
from stream.kafka.topics import JOURNAL, PER_SHARD, REFERENCE, Partition, partition_of
from stream.kafka.writer import Writer
from stream.settings import Connection


async def announce(connection: Connection, event: Decision | Cancel) -> None:
    calculators, ahead = await retry_with_backoff("waiting for Kafka", lambda: _shards(connection), RETRY_LIMIT_S)
    if isinstance(event, Cancel):
        _check_cancel(event, calculators)
    elif event.action == "withdraw":
        _check_withdrawal(event.withdraws or "", calculators, ahead)
    else:
        _check(event, calculators)
    await send(connection, getattr(event, "index", None) or event.symbol or "", event)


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


async def _shards(connection: Connection) -> tuple[list[Calculator], list[Event]]:
    """Each shard's calculator as of its last commit, and the events that have lately waited for their time."""
    calculators, ahead = [], []
    async with Cluster(connection, PER_SHARD) as cluster:
        for number in await store.shard_numbers(cluster):
            if snapshot := await store.latest_snapshot(cluster, number, fenced=False):
                symbols, own = Symbols(), Partition(JOURNAL, number)
                first, end = await cluster.bounds(own, committed=True)
                later = [each async for each in store.entries(cluster, own, max(first, snapshot.position), end)]
                saved, *entries = (journal.decode(each.data, symbols) for each in (snapshot, *later))
                assert saved.setup is not None
                calculators.append(journal.reapply(journal.set_up(saved.setup, symbols), entries))
                waiting = (known for entry in (saved, *entries) for known in entry.waiting.events)
                ahead += [known.event for known in waiting if known.at > calculators[-1].time]
    if not calculators:
        raise InputError(f"no service has run with the prefix {connection.prefix}")
    return calculators, ahead


def _check_withdrawal(name: str, calculators: list[Calculator], ahead: list[Event]) -> None:
    known = [(each, decision) for each in calculators if (decision := each.decision(name))]
    known = [(each, decision) for each, decision in known if decision.index in (None, *each.definitions)]
    if not known and not any(isinstance(event, Decision) and event.id == name for event in ahead):
        raise InputError(
            f"the service has no decision with the id {name}, or it has been withdrawn; its log has each id"
        )
    if known and not any(calculator.is_pending(decision) for calculator, decision in known):
        raise InputError(f"decision {name} has had its effect; `restrike restate` can undo it, with a withdraw")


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
    if status.phase == "left_out" and decision.action != "terminate":
        raise InputError(f"{index} is left out: {status.reason}")
    if status.phase == "terminated" or (status.phase == "idle" and decision.action not in ("suspend", "resume")):
        raise InputError(f"{index} is {status.phase}: {status.reason}")
    if decision.action == "remove" and without_exchange(decision.symbol or "") not in _components(known[index], index):
        raise InputError(f"{index} has no component {decision.symbol}")


def _check_close(decision: Decision, calculators: list[Calculator]) -> None:
    assert decision.symbol and decision.date
    followers = _followers(decision.symbol, decision.date, calculators)
    if not any(decision.date in terms.business_days for terms in followers):
        raise InputError(f"no index uses a close of {decision.symbol} for {decision.date}")


def _check_cancel(cancel: Cancel, calculators: list[Calculator]) -> None:
    if cancel.what:
        if not any(calculator.matches(cancel) for calculator in calculators):
            named = f" with the id {cancel.id}" if cancel.id else ""
            raise InputError(f"the service holds no {cancel.what} of {cancel.symbol} for {cancel.date}{named}")
    elif not any(_followers(cancel.symbol, day_of(cancel.since or 0), calculators, pairs=True)):
        raise InputError(f"no index uses the ticks of {cancel.symbol}")


def _followers(symbol: str, day: date, calculators: list[Calculator], *, pairs: bool = False) -> Iterator[Terms]:
    name, contract = identify(symbol, day.year)
    root = contract and underlying_of(contract).lstrip()
    for calculator in calculators:
        for terms in (definition.on(day) for definition in calculator.definitions.values()):
            if terms.stock or terms.contract_root:
                uses = name == terms.stock or root == plain_root(terms.contract_root or "")
            else:
                is_converted = pairs and is_pair(name, getattr(terms, "currency", ""))
                uses = is_converted or name in _components(calculator, terms.id)
            if uses:
                yield terms


def _components(calculator: Calculator, index: str) -> set[str]:
    return {without_exchange(row["symbol"]) for row in calculator.tables(index).get("holdings", ())}
