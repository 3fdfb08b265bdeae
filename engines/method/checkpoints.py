"""A kernel's prices as they stood at some instants. A row that has not changed between two of them is held once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from engines.basics.records import Records, cells_of
from engines.basics.stored import JsonObject, dump_column, load_column, load_integers

Numbers = NDArray[np.int64]  # of rows
Cells = NDArray[np.int64]  # by row and field

_BLANK = 0  # the version of a row that has had no tick


@dataclass(slots=True)
class Checkpoint:
    time: int
    count: int  # of the ticks before it
    pinned: bool  # whether it outlasts the thinning
    versions: NDArray[np.int32]  # by row: where its prices are in the pool


class Checkpoints:
    """The checkpoints of one array of records, oldest first. They share a pool of the versions that rows have had."""

    def __init__(self, rows: Records, fields: Sequence[str] | None, time: int) -> None:
        """Begin with `rows` at an instant. The first row must be blank. Only `fields` are kept, if it is given."""
        names = rows.dtype.names or ()
        self._fields = list(names if fields is None else fields)
        self._columns = np.array([names.index(name) for name in self._fields], np.int64)
        self._pool = np.zeros((1, len(self._fields)), np.int64)
        self._pool[: len(rows)] = cells_of(rows[:1])[:, self._columns]
        self._used = 1  # of the pool's rows
        self.all: list[Checkpoint] = []
        self.start_at(time, rows)

    def start_at(self, time: int, rows: Records) -> None:
        """Drop all checkpoints, and begin with the prices at an instant."""
        self.all = []
        self.add(time, 0, rows, pinned=True)

    def add(self, time: int, count: int, rows: Records, *, pinned: bool) -> None:
        """Add the prices at an instant, after `count` ticks, and thin out the earlier checkpoints."""
        versions = self._versions(self.all[-1], len(rows))[: len(rows)].copy() if self.all else _blanks(len(rows))
        new = Checkpoint(time, count, pinned, versions)
        # Going back then costs at most three times the ticks since the change, and a day needs some twenty.
        kept, older = [new], [each for each in self.all if each.time < time]
        for checkpoint, previous in zip(older[::-1], [*older[-2::-1], None], strict=False):
            is_spare = previous is not None and count - previous.count <= 3 * (count - kept[-1].count)
            kept += [] if is_spare and not checkpoint.pinned else [checkpoint]
        self.all = kept[::-1]
        self._store(new, np.arange(len(rows)), cells_of(rows), self._columns, like=new)

    def write(self, checkpoint: Checkpoint, numbers: Numbers, rows: Records) -> None:
        """Set the prices that some rows had at a checkpoint."""
        place = next(place for place, each in enumerate(self.all) if each is checkpoint)
        self._store(checkpoint, numbers, cells_of(rows), self._columns, like=self.all[max(place - 1, 0)])

    def read(self, checkpoint: Checkpoint, numbers: Numbers, live: Records) -> Records:
        """Return some rows as they stood at a checkpoint. The fields that are not kept are as in `live`."""
        rows = live.take(numbers, mode="clip")
        versions = self._versions(checkpoint, int(numbers.max(initial=-1)) + 1)[numbers]
        cells_of(rows)[:, self._columns] = self._pool.take(versions, axis=0)
        return rows

    def snapshot(self, numbers: Numbers, fields: Sequence[str]) -> JsonObject:
        """Save some fields of some rows. Each checkpoint lists those that differ from the one before, or from blank."""
        columns, size = [self._fields.index(name) for name in fields], int(numbers.max(initial=-1)) + 1
        saved, before = [], _blanks(len(numbers))
        for each in self.all:
            versions = self._versions(each, size)[numbers]
            places = np.flatnonzero(versions != before)
            new, old = (self._pool.take(own[places], axis=0).take(columns, axis=1) for own in (versions, before))
            differs, before = (new != old).any(axis=1), versions  # two versions may be alike in these fields
            listed = [list(map(dump_column, new[differs].T)), dump_column(places[differs])]
            saved.append([each.time, each.count, each.pinned, *listed])
        return {"fields": fields, "blank": self._pool[_BLANK, columns].tolist(), "checkpoints": saved}

    def restore(self, state: JsonObject, numbers: Numbers, places: Numbers, rows: Records) -> None:
        """Give the rows `numbers` the history that is saved at `places`. All else is as in `rows` throughout."""
        cells, self.all = cells_of(rows).take(self._columns, axis=1), []
        columns = np.array([self._fields.index(name) for name in state["fields"]], np.int64)
        cells[np.ix_(numbers, columns)] = state.get("blank", 0)
        for (time, count, pinned), listed, saved in _saved(state):
            position = np.full(len(state["names"]), -1)
            position[listed] = np.arange(len(listed))
            is_listed = position[places] >= 0
            cells[np.ix_(numbers[is_listed], columns)] = saved[position[places[is_listed]]]
            changed = numbers[is_listed] if self.all else np.arange(len(rows))
            new = Checkpoint(time, count, pinned, self.all[-1].versions.copy() if self.all else _blanks(len(rows)))
            self.all.append(new)
            self._store(new, changed, cells.take(changed, axis=0), np.arange(len(self._fields)), like=new)

    def _store(
        self, checkpoint: Checkpoint, numbers: Numbers, cells: Cells, columns: Numbers, like: Checkpoint
    ) -> None:
        """Set some rows of a checkpoint. Those that are the same in the checkpoint `like` share its versions."""
        size = int(numbers.max(initial=-1)) + 1
        changed = _differing(cells, columns, self._pool, self._versions(like, size)[numbers])
        self._make_room(len(changed))
        versions, end = like.versions[numbers], self._used + len(changed)
        versions[changed] = np.arange(self._used, end)
        self._pool[self._used : end] = cells.take(changed, axis=0).take(columns, axis=1)
        self._versions(checkpoint, size)[numbers], self._used = versions, end

    def _make_room(self, more: int) -> None:
        """If the pool is too full, move the versions that are still in use to a new one."""
        if self._used + more <= len(self._pool):
            return
        is_used = np.zeros(self._used, np.bool_)
        is_used[_BLANK] = True
        for each in self.all:
            is_used[each.versions] = True
        moved_to, used = is_used.cumsum(dtype=np.int32) - 1, np.flatnonzero(is_used)
        for each in self.all:
            each.versions = moved_to[each.versions]
        # The spare room grows with the rows too, since a move visits them all.
        spare = (len(used) + more) // 2 + len(self.all[-1].versions) // 16
        pool = np.empty((len(used) + more + spare, len(self._fields)), np.int64)
        pool[: len(used)] = self._pool.take(used, axis=0)
        self._pool, self._used = pool, len(used)

    @staticmethod
    def _versions(checkpoint: Checkpoint, size: int) -> NDArray[np.int32]:
        """Return a checkpoint's versions for at least `size` rows. Rows that were added since it are blank."""
        if len(checkpoint.versions) < size:
            checkpoint.versions = np.concatenate((checkpoint.versions, _blanks(size - len(checkpoint.versions))))
        return checkpoint.versions


def merged_first_checkpoints(states: Sequence[JsonObject], time: int) -> JsonObject:
    """Join the first checkpoints of snapshots with different rows into one, which stands for an instant."""
    fields, parts = states[0]["fields"], []
    blank = next((state["blank"] for state in states if "blank" in state), [0] * len(fields))
    for state in states:
        _, changed, saved = next(_saved(state))
        parts.append(np.tile(np.array(state.get("blank", blank), np.int64), (len(state["names"]), 1)))
        parts[-1][changed] = saved
    cells = np.concatenate(parts)
    places = np.flatnonzero((cells != blank).any(axis=1))
    first = [time, 0, True, list(map(dump_column, cells[places].T)), dump_column(places)]
    return {"fields": fields, "blank": blank, "checkpoints": [first]}


def _saved(state: JsonObject) -> Iterator[tuple[list[Any], Numbers, Cells]]:
    """Yield each saved checkpoint's time, count and pin, the places of the rows that it lists, and their prices."""
    for time, count, pinned, columns, *listed in state["checkpoints"]:
        if listed:
            yield [time, count, pinned], load_column(listed[0]), np.column_stack(list(map(load_column, columns)))
        else:  # 0.2.0 saved every row
            cells = np.column_stack(list(map(load_integers, columns)))
            yield [time, count, pinned], np.arange(len(cells)), cells


def _blanks(size: int) -> NDArray[np.int32]:
    return np.zeros(size, np.int32)


@kernel
def _differing(cells: Cells, columns: Numbers, pool: Cells, versions: NDArray[np.int32]) -> Numbers:
    """Return the rows of `cells` that differ in one of `columns` from their versions in the pool."""
    found, count = np.empty(len(cells), np.int64), 0
    for row in range(len(cells)):
        for field in range(len(columns)):
            if cells[row, columns[field]] != pool[versions[row], field]:
                found[count] = row
                count += 1
                break
    return found[:count]
