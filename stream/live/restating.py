"""How a shard takes a restatement: it catches a corrected calculator up, and swaps it in. There is no I/O here."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from engines.basics import stored
from engines.basics.errors import InputError
from engines.calculator import Calculator, definitions_in
from engines.model.messages import Message, to_json
from stream import journal
from stream.journal.entries import Stored


class Basis(NamedTuple):
    """The moment in a shard's past that a restatement was worked out for."""

    entry: int  # of the journal
    position: int  # the offset after it
    message_count: int  # of all but levels
    restatement_count: int


class Parcel(NamedTuple):
    basis: Basis
    corrections: str
    revisions: Sequence[Message]
    state: bytes  # of the corrected calculator

    def pack(self) -> bytes:
        revisions = [to_json(message.row()).decode() for message in self.revisions]
        parts = {"basis": self.basis._asdict(), "corrections": self.corrections, "revisions": revisions}
        return stored.pack(parts | {"state": b64encode(self.state).decode()})

    @classmethod
    def unpack(cls, data: bytes) -> "Parcel":
        parts = stored.unpack(data)
        revisions = [Message.from_json(text) for text in parts["revisions"]]
        return cls(Basis(**parts["basis"]), parts["corrections"], revisions, b64decode(parts["state"]))


def successor(published: Calculator, parcel: Parcel, since: Sequence[Stored], latest: int) -> Calculator:
    """The corrected calculator, at the time of the published one. `since` are the entries after the basis.

    The revisions say nothing of what happened after the basis, so it raises if that was more than levels.
    """
    basis, symbols = parcel.basis, published.symbols
    if [entry.number for entry in since] != list(range(basis.entry + 1, latest + 1)):
        raise InputError("the journal no longer holds all that came after the recording")
    if basis.restatement_count != sum("corrections" in each for each in published.restatements.values()):
        raise InputError("another restatement came first")
    state = stored.unpack(parcel.state)
    corrected = Calculator(
        definitions_in(state), wait=True, rebase=state["rebase"], snapshot=parcel.state, symbols=symbols
    )
    count = corrected.message_count
    for stored_entry in since:
        entry = journal.decode(stored_entry.data, symbols)
        setup = entry.setup and entry.setup._replace(state=None)  # such a state only records a refusal
        corrected = journal.reapply(corrected, [replace(entry, setup=setup)])
    if (published.message_count, corrected.message_count) != (basis.message_count, count):
        raise InputError("a fixing or restrike fell due while it was being worked out")
    if corrected.time != published.time:
        raise InputError("it was worked out on a recording of another service")
    corrected.succeed(published, parcel.revisions)
    return corrected
