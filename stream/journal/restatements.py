"""Carries a restatement to a shard through the `restatements` topic, and the answer back through the journal."""

import asyncio
import time
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import NamedTuple

from engines.basics import stored
from engines.basics.errors import InputError
from engines.model.events import Restatement
from engines.model.messages import Message, to_json
from engines.model.symbols import Symbols
from stream.base.errors import Failure
from stream.journal import store
from stream.journal.entries import StoredEntry, decode
from stream.kafka.cluster import Cluster
from stream.kafka.topics import JOURNAL, RESTATEMENTS, Partition
from stream.kafka.writer import Writer
from stream.settings import Connection

ANSWER_S = 120

_PAYLOADS = Partition(RESTATEMENTS, 0)


class Basis(NamedTuple):
    """The moment in a shard's past that a restatement was worked out for."""

    entry: int  # of the journal
    position: int  # the offset after it
    message_count: int  # messages published by then, levels aside
    restatement_count: int


class RestatementPayload(NamedTuple):
    basis: Basis
    corrections: str
    revisions: Sequence[Message]
    state: bytes  # of the corrected calculator

    def pack(self) -> bytes:
        revisions = [to_json(message.row()).decode() for message in self.revisions]
        parts = {"basis": self.basis._asdict(), "corrections": self.corrections, "revisions": revisions}
        return stored.pack(parts | {"state": b64encode(self.state).decode()})

    @classmethod
    def unpack(cls, data: bytes) -> "RestatementPayload":
        parts = stored.unpack(data)
        revisions = [Message.from_json(text) for text in parts["revisions"]]
        return cls(Basis(**parts["basis"]), parts["corrections"], revisions, b64decode(parts["state"]))


async def put(connection: Connection, payload: RestatementPayload) -> tuple[int, int]:
    """Returns the offsets that it lies between."""
    async with Cluster(connection, [RESTATEMENTS]) as cluster:
        writer = await Writer(cluster).start()
        batches = store.in_parts(cluster, payload.pack())
        end = (await writer.write({_PAYLOADS: batches}))[_PAYLOADS]
    return end - sum(batch.size for batch in batches), end


async def get(cluster: Cluster, restatement: Restatement) -> RestatementPayload:
    """Raises `InputError` if it is not there, whole."""
    first, end = await cluster.bounds(_PAYLOADS)
    try:
        if first <= restatement.start < restatement.end <= end:
            for each in [each async for each in store.entries(cluster, _PAYLOADS, restatement.start, restatement.end)]:
                return RestatementPayload.unpack(each.data)
    except (Failure, KeyError, TypeError) as error:
        raise InputError(f"its state cannot be read: {error}") from None
    raise InputError(f"its state is not in {cluster.name(_PAYLOADS)}")


async def entries_since(cluster: Cluster, shard: int, position: int) -> list[StoredEntry]:
    """The journal from an offset on. Only the shard's owner may call it, while no transaction is open."""
    partition = Partition(JOURNAL, shard)
    first, end = await cluster.bounds(partition)
    return [each async for each in store.entries(cluster, partition, max(first, min(position, end)), end)]


async def answer(connection: Connection, shard: int, position: int, attempt: str) -> str | None:
    """Wait until the shard has dealt with an attempt. Returns why it refused, if it did."""
    partition, deadline = Partition(JOURNAL, shard), time.monotonic() + ANSWER_S
    async with Cluster(connection, [JOURNAL]) as cluster:
        while time.monotonic() < deadline:
            _, end = await cluster.bounds(partition, committed=True)
            for each in [each async for each in store.entries(cluster, partition, position, end)]:
                setup, position = decode(each.data, Symbols()).setup, store.after_marker(each.end)
                if setup and setup.state and (outcome := stored.unpack(setup.state)["restatements"].get(attempt)):
                    return str(outcome["refusal"]) if "refusal" in outcome else None
            await asyncio.sleep(0.2)
    raise Failure(
        f"shard {shard} has not answered in {ANSWER_S} s. If it is down, it will take the restatement or refuse it "
        "when it is back; running this again is safe"
    )
