"""How a shard takes a restatement: it catches a corrected calculator up, and swaps it in. There is no I/O here."""

from collections.abc import Sequence
from dataclasses import replace

from engines.basics import stored
from engines.basics.errors import InputError
from engines.calculator import Calculator
from engines.catalog.definitions import definitions_in
from stream import journal
from stream.journal.entries import StoredEntry
from stream.journal.restatements import RestatementPayload


def successor(
    published: Calculator, payload: RestatementPayload, since: Sequence[StoredEntry], latest: int
) -> Calculator:
    """The corrected calculator, at the time of the published one. `since` are the entries after the basis.

    The revisions cover nothing after the basis, so it raises if any message but a level has fallen due since.
    """
    basis, symbols = payload.basis, published.symbols
    if [entry.number for entry in since] != list(range(basis.entry + 1, latest + 1)):
        raise InputError("the journal no longer holds all that came after the recording")
    if basis.restatement_count != sum("corrections" in each for each in published.restatements.values()):
        raise InputError("another restatement came first")
    state = stored.unpack(payload.state)
    corrected = Calculator(
        definitions_in(state), wait=True, rebase=state["rebase"], snapshot=payload.state, symbols=symbols
    )
    corrected.legacy, corrected.tick_log.archive = state["version"] == 1, published.tick_log.archive
    count = corrected.message_count
    for stored_entry in since:
        entry = journal.decode(stored_entry.data, symbols)
        setup = entry.setup and entry.setup._replace(state=None)  # such a state only records a refusal
        corrected = journal.reapply(corrected, [replace(entry, setup=setup)])
    if (published.message_count, corrected.message_count) != (basis.message_count, count):
        raise InputError("a fixing or restrike fell due while it was being worked out")
    if corrected.time != published.time:
        raise InputError("it was worked out on a recording of another service")
    corrected.succeed(published, payload.revisions)
    return corrected
