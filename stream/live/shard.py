"""A shard's logic: records and the time in, checkpoints out. It has no I/O and no clock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from engines.basics.errors import InputError
from engines.basics.times import BEGINNING, DAY
from engines.calculator import Calculator
from engines.catalog.definitions import tables_of
from engines.method.tick_log import Archive
from engines.model.events import Restatement
from engines.model.messages import Alert, Output
from engines.model.symbols import Symbols
from stream import journal
from stream.base.errors import Failure
from stream.journal.accepted import NOTHING, Accepted
from stream.journal.entries import Entry, Setup, StoredEntry
from stream.journal.restatements import RestatementPayload
from stream.kafka.cluster import TRANSIENT_ERRORS
from stream.kafka.topics import Fetched, Partition
from stream.live.counters import Counters
from stream.live.handover import take_over_input
from stream.live.intake import Intake
from stream.live.plan import Plan, Share, uses
from stream.live.rejects import Fault, RejectedRecord
from stream.live.sequencer import Cursor, Sequencer, Timing, Unprocessable
from stream.live.successor import successor

# A checkpoint is due at either limit, which bounds memory and the length of a transaction.
MAX_MESSAGES = 50_000
MAX_INPUT = 300_000
REMEMBERED = 7 * DAY  # how long a topic that is not read any more keeps its place


@dataclass(frozen=True)
class Checkpoint:
    """All that one transaction holds."""

    number: int
    time: int
    outputs: list[Output]
    rejects: list[RejectedRecord]
    entry: bytes
    snapshot: bytes | None
    offsets: dict[Partition, int]  # only for lag tools; recovery takes the offsets from the entry


class Shard:
    """`begin` or `recover`; then `watch`, `step` and `checkpoint` in any order.

    If a checkpoint is not surely committed, throw the shard away and recover another.
    """

    calculator: Calculator
    _changed: Setup | None  # since the last checkpoint

    def __init__(
        self, number: int, plan: Plan, timing: Timing, *, rebase: bool, counters: Counters, intake: Intake | None = None
    ) -> None:
        self.number, self.symbols = number, Symbols()
        self._intake = intake or Intake()
        self.sequencer = Sequencer(timing, self.symbols, counters, self._intake)
        self.load = 1.0  # the share of the usual limits that one checkpoint may take
        self.entries = 0  # in the journal
        self.plan, self.moved_to = plan, range(0)  # once a resharding has closed it: the shards that follow it
        self._timing, self._rebase, self._counters = timing, rebase, counters
        self._take(Share(plan.shares[number]))
        self._anchored = BEGINNING  # when the journal last got a snapshot of its own
        self._counts: dict[str, int] = {}  # of each input topic's partitions
        self._until = BEGINNING  # the calculator has been given all input up to here
        self._released = NOTHING  # the part of it that it has yet to apply
        self._asked: list[Restatement] = []  # time stands still until they are dealt with
        self._clear()

    def begin(self, state: bytes | None, archive: Archive | None) -> None:
        """With an empty journal. `state` is a calculator's snapshot to start from."""
        self._change(self._setup._replace(state=state), None)
        self.calculator.tick_log.archive = archive
        self.sequencer.final = self.sequencer.origin = self.calculator.time

    @classmethod
    def succeeding(cls, old: Sequence["Shard"], state: bytes, number: int, plan: Plan) -> "Shard":
        """A new shard of a resharding. The `old` ones stand at one instant, and `state` is all of theirs."""
        shard = cls(number, plan, old[0]._timing, rebase=old[0]._rebase, counters=Counters(), intake=old[0]._intake)
        left_out = {each.id for each in plan.shares[number] if any(each.id in s.share.left_out for s in old)}
        shard._take(Share(plan.shares[number], frozenset(left_out)))
        shard.begin(state, None)
        shard.watch(old[0]._counts)
        shard._accepted = take_over_input(shard.sequencer, shard.symbols, [(s.sequencer, s.symbols) for s in old])
        return shard

    def recover(self, snapshot: bytes, entries: Iterable[bytes], archive: Archive) -> None:
        """From the latest snapshot and the entries after it. Raises if the definitions would now alter history."""
        first = journal.decode(snapshot, self.symbols)
        assert first.setup is not None
        setup, unchanged = first.setup, first.setup.tables == self._setup.tables
        self.calculator = journal.set_up(setup, self.symbols, None, self.share.definitions if unchanged else None)
        self.calculator.tick_log.archive = archive
        self._remember(first)
        for data in entries:
            entry = journal.decode(data, self.symbols)
            self.calculator, setup = journal.reapply(self.calculator, [entry]), entry.setup or setup
            self._remember(entry)
        if self.moved_to:
            raise Failure(f"shard {self.number} has been closed by `restrike reshard`: start this copy again")
        if setup._replace(state=None) != self._setup:
            self.plan.check_history(self.calculator.snapshot_without_ticks(), self.calculator.definitions)
            self._take(self.plan.share_after(self.number, self.calculator))
        if setup._replace(state=None) != self._setup:
            self._change(self._setup, self.calculator)
        self._note_restatements(self.sequencer.waiting.all())

    def skip_to(self, entry: int) -> None:
        """Go on after entries were lost. One number is left out, so that whoever reads the journal sees the gap."""
        self.entries, self._changed = entry + 1, self._changed or self._setup

    def watch(self, counts: Mapping[str, int]) -> None:
        """Take up the partitions that it needs, given how many each input topic has. Let those of other topics go."""
        sequencer = self.sequencer
        for partition, cursor in sequencer.cursors.items():
            cursor.retired_at = None if partition.topic in counts else cursor.retired_at or sequencer.final
        retired = {each.topic: at.retired_at for each, at in sequencer.cursors.items() if at.retired_at is not None}
        for topic in (topic for topic, since in retired.items() if BEGINNING < since < sequencer.final - REMEMBERED):
            self.forget(topic)
        for topic, count in counts.items():
            # Keys move each time that a topic grows, and it may have grown in several steps unseen.
            for passing in range(min(self._counts.get(topic, count), count), count + 1):
                for partition in self.plan.reads(self.number, topic, passing):
                    self.sequencer.cursors.setdefault(partition, Cursor())
        self._counts |= counts

    def forget(self, topic: str) -> None:
        """Read a topic from its start at the next `watch`, with whatever partitions it has by then."""
        self.sequencer.cursors = {each: at for each, at in self.sequencer.cursors.items() if each.topic != topic}
        self._counts.pop(topic, None)
        self.sequencer.topic_ids.pop(topic, None)

    def drop(self, skips: Mapping[Partition, Mapping[int, str]]) -> None:
        """Take skipped records out of the input that has been accepted and still waits. Call it after `recover`."""
        for partition, reasons in skips.items():
            for offset, reason in reasons.items():
                if self.sequencer.waiting.remove(partition.code, offset):
                    self._reject([RejectedRecord(partition, offset, b"", [Fault(1, reason)])])
                    self._changed = self._changed or self._setup  # so a snapshot is taken, or they would come back

    def step(self, answers: Sequence[Fetched], now: int) -> None:
        """Accept what was fetched, and calculate as far as is final, or until a checkpoint is `full`."""
        self.has_read |= any(each.position != self.sequencer.cursors[each.partition].offset for each in answers)
        accepted, rejected = self.sequencer.accept(answers, now)
        self._accepted += accepted
        self._reject(rejected)
        for part in accepted:
            self._note_restatements(part)
        new = NOTHING
        if not self.busy and not self._asked:
            self._released = self.sequencer.release(now)
            self._until, new = self.sequencer.final, self._released
        try:
            self._calculate(new)
        except (Failure, *TRANSIENT_ERRORS):
            raise
        except Exception as error:
            spans = self._released.offset_spans()
            raise Unprocessable(
                {each: spans[each.code] for each in self.sequencer.cursors if each.code in spans}
            ) from error
        applied, self._released = self._released.cut(self.calculator.time)
        self._applied.append(applied)

    def restate(self, payload: RestatementPayload | InputError, since: Sequence[StoredEntry]) -> None:
        """Apply `restatement` or refuse it, between two checkpoints. `since` is the journal after its basis."""
        asked, calculator = self._asked.pop(0), self.calculator
        try:
            if isinstance(payload, InputError):
                raise payload
            corrected = successor(calculator, payload, since, self.entries)
            self._check_homes(corrected)
            old = calculator.definitions
            redefined = [i for i, new in corrected.definitions.items() if new.versions() != old[i].versions()]
            calculator, outcome = corrected, {"corrections": payload.corrections, "redefined": "\n".join(redefined)}
            calculator.restatements[asked.attempt] = outcome
            self._take(self.plan.share_after(self.number, calculator))
            self.sequencer.pass_instant(calculator.time + 1)  # publish the revisions even if no more input comes
        except InputError as error:
            calculator.restatements[asked.attempt] = {"refusal": str(error)}
        self._change(self._setup._replace(state=calculator.snapshot_without_ticks()), self.calculator)

    @property
    def restatement(self) -> Restatement | None:
        """One that waits for `restate`."""
        return self._asked[0] if self._asked and not self.busy else None

    @property
    def busy(self) -> bool:
        """Whether it has more to calculate, with no more input."""
        return self.calculator.time < self._until

    @property
    def is_halted(self) -> bool:
        return self.calculator.time >= self._timing.halt_at

    @property
    def has_news(self) -> bool:
        """Whether the next checkpoint has messages, rejects or a new setup to publish."""
        return bool(self._outputs or self._rejects or self._changed)

    @property
    def input_size(self) -> int:
        """How many events have been accepted since the last checkpoint."""
        return sum(part.size for part in self._accepted)

    @property
    def full(self) -> bool:
        rejected = sum(10 + len(each.value) // 100 for each in self._rejects)  # their size, in ticks
        return self._messages >= MAX_MESSAGES * self.load or self.input_size + rejected >= MAX_INPUT * self.load

    def checkpoint(self, *, snapshot: bool = False) -> Checkpoint:
        """All since the last one. A snapshot is left out while the calculator holds input that it has not applied."""
        self.entries += 1
        sequencer, time = self.sequencer, self.calculator.time
        moved_to = (self.moved_to.start, self.moved_to.stop) if self.moved_to else None
        entry = Entry(
            self.entries,
            time,
            applied=Accepted.joined(self._applied),
            waiting=Accepted.joined(part.cut(time)[1] for part in self._accepted),
            sequencer=sequencer.state() | {"counts": self._counts, "keyed": self.plan.keyed, "moved_to": moved_to},
            setup=self._changed,
        )
        whole = self._snapshot(entry) if (snapshot or self._changed) and not self._released.size else None
        if whole and self.entries > 1 and time // DAY > self._anchored // DAY:
            entry, self._anchored = replace(entry, anchor=whole), time
        offsets = {each: cursor.offset for each, cursor in sequencer.reading.items() if cursor.offset is not None}
        data = journal.encode(entry, self.symbols)
        checkpoint = Checkpoint(self.entries, time, self._outputs, self._rejects, data, whole, offsets)
        self._clear()
        return checkpoint

    def _calculate(self, new: Accepted) -> None:
        new.add_to(self.calculator)
        self.calculator.step_share = self.load
        for output in self.calculator.advance(self._until):
            self._keep(output)
            if self._messages >= MAX_MESSAGES * self.load:
                break

    def _take(self, share: Share) -> None:
        self.share = share
        self._setup = Setup(tables_of(share.definitions), self._rebase, left_out=share.left_out)
        self.sequencer.follow(uses(share.definitions))

    def _check_homes(self, corrected: Calculator) -> None:
        for index, definition in corrected.definitions.items():
            if self.plan.shard_of(definition) != self.number:
                raise InputError(f"the new definition would move {index} to another shard: reshard to 1 first")

    def _clear(self) -> None:
        self.has_read = False
        self._accepted: list[Accepted] = []
        self._applied: list[Accepted] = []
        self._outputs: list[Output] = []
        self._rejects: list[RejectedRecord] = []
        self._messages = 0
        self._changed = None

    def _change(self, setup: Setup, before: Calculator | None) -> None:
        self.calculator = journal.set_up(setup, self.symbols, before, self.share.definitions)
        self._changed = setup

    def _note_restatements(self, accepted: Accepted) -> None:
        for event in (known.event for known in accepted.events):
            if isinstance(event, Restatement) and event.shard == self.number and event not in self._asked:
                self._asked += [] if event.attempt in self.calculator.restatements else [event]

    def _remember(self, entry: Entry) -> None:
        self.entries, self._counts = entry.number, entry.sequencer["counts"]
        self.moved_to = range(*entry.sequencer.get("moved_to") or (0,))
        self.sequencer.restore(entry.sequencer)
        self.sequencer.waiting.take(entry.time)
        for partition, part in entry.waiting.by_partition().items():
            self.sequencer.waiting.add(partition, part.in_order())

    def _snapshot(self, entry: Entry) -> bytes:
        setup = self._setup._replace(state=self.calculator.snapshot_without_ticks())
        return journal.encode(
            replace(entry, applied=NOTHING, waiting=self.sequencer.waiting.all(), setup=setup), self.symbols
        )

    def _reject(self, rejected: Iterable[RejectedRecord]) -> None:
        for record in rejected:
            if self.plan.reports(self.number, record.partition, self._counts[record.partition.topic]):
                self._rejects.append(record)
                self._counters.rejected[record.partition.topic] += len(record.faults)
                self._counters.future += sum(fault.future for fault in record.faults)

    def _keep(self, output: Output) -> None:
        if output.alerts:
            alerts = list(filter(self._concerns, output.alerts))
            output = Output.of(output.ids, output.levels, output.others, alerts, output.dropped)
        if len(output) or output.alerts or output.dropped:
            self._outputs.append(output)
            self._messages += len(output) + len(output.dropped)

    def _concerns(self, alert: Alert) -> bool:
        """False for another shard's index. A saved state holds those too, and they would be reported as removed."""
        return alert.index in self.calculator.definitions or alert.index not in self.plan.by_id
