"""Where a new shard of a resharding goes on reading, and what it takes over of the input that waits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.model.symbols import Symbols
from stream.journal.accepted import OFFSET, SYMBOL, Accepted
from stream.live.sequencer import Sequencer


def take_over_input(new: Sequencer, symbols: Symbols, old: Sequence[tuple[Sequencer, Symbols]]) -> list[Accepted]:
    """It reads on from where the slowest stood. What another had applied beyond that comes again, as a harmless repeat.

    Returns the waiting input, for its first entry.
    """
    new.origin = min(sequencer.origin for sequencer, _ in old)
    new.topic_ids = {topic: known for sequencer, _ in old for topic, known in sequencer.topic_ids.items()}
    for partition in {partition for sequencer, _ in old for partition in sequencer.cursors} & new.cursors.keys():
        cursors = [sequencer.cursors[partition] for sequencer, _ in old if partition in sequencer.cursors]
        new.cursors[partition] = replace(min(cursors, key=lambda cursor: cursor.offset or 0))
    by_code = {partition.code: cursor for partition, cursor in new.cursors.items()}
    taken, seen = list[Accepted](), set[object]()
    for sequencer, own_symbols in old:
        numbers = np.array([symbols.number(name) for name in own_symbols.names], np.int64)
        for code, part in sequencer.waiting.all().by_partition().items():
            if cursor := by_code.get(code):
                part.ticks[SYMBOL] = numbers[part.ticks[SYMBOL]]
                taken.append(_unseen(part, cursor.offset or 0, seen).in_order())
                new.waiting.add(code, taken[-1])
    return taken


def _unseen(part: Accepted, end: int, seen: set[object]) -> Accepted:
    """What lies before an offset, and no other shard has handed over."""
    ticks = list(map(tuple, part.ticks[SYMBOL:].T.tolist()))
    events = [(known.partition, known.offset, known.event) for known in part.events]
    is_new = np.array([tick not in seen for tick in ticks], np.bool_) & (part.ticks[OFFSET] < end)
    new_events = [
        known for known, key in zip(part.events, events, strict=True) if key not in seen and known.offset < end
    ]
    seen.update(ticks, events)
    return Accepted(part.ticks.compress(is_new, axis=1), new_events)
