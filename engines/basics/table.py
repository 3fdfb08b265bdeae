"""Tables of whole numbers, and the few ways in which their columns are used."""

from collections.abc import Callable, Container, Hashable, Sequence, Sized
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from engines.basics.stored import JsonObject, dump_column, load_column

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Rows = Ints  # numbers of rows, in rising order and each once, unless they are paired with something else

NO_ROWS: Rows = np.empty(0, np.int64)
_FEW = 24  # up to this many rows, a dictionary finds the distinct ones sooner than a sort


@dataclass
class _Column:
    kind: type
    default: int
    is_stored: bool
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, table: "Table", owner: type) -> NDArray[Any]:
        """A table makes the array when it is first asked for it, since many live only for one calculation."""
        cells = table.__dict__[self.name] = table._records[self.name]
        return cells


def column(default: int = 0, *, stored: bool = True, kind: type = np.int64) -> Any:
    """Declare a column of a `Table`. One that is not `stored` is derived from others, and is in no snapshot."""
    return _Column(kind, default, stored)


def flag(default: bool = False, *, stored: bool = True) -> Any:
    """Declare a column of truth values."""
    return _Column(np.bool_, default, stored)


class Table:
    """A subclass declares its columns as attributes, and an instance has an array under each of those names."""

    _columns: ClassVar[dict[str, _Column]]
    _dtype: ClassVar[np.dtype[np.void]]
    _blank: ClassVar[NDArray[np.void]]

    def __init_subclass__(cls) -> None:
        cls._columns = {name: each for name, each in vars(cls).items() if isinstance(each, _Column)}
        dtype = np.dtype([(name, each.kind) for name, each in cls._columns.items()], align=True)
        blank = np.array([tuple(each.default for each in cls._columns.values())], dtype)
        cls._dtype, cls._blank = dtype, blank.view(f"V{dtype.itemsize}")

    def __init__(self, size: int) -> None:
        self._hold(self._blank.repeat(size))

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: Rows) -> Self:
        """Return a new table with copies of some rows."""
        taken = object.__new__(type(self))
        taken._hold(self._rows[rows])
        return taken

    def put(self, rows: Rows, other: Self, theirs: Rows | slice = slice(None)) -> None:
        """Overwrite some rows with those of another table."""
        self._rows[rows] = other._rows[theirs]

    def clear(self, rows: Rows) -> None:
        """Give some rows the defaults again."""
        self._rows[rows] = self._blank

    def dump(self) -> JsonObject:
        """Return the stored columns, fit for a snapshot."""
        return {name: dump_column(getattr(self, name)) for name, each in self._columns.items() if each.is_stored}

    def load(self, dumped: JsonObject, rows: Rows, theirs: Rows) -> None:
        """Fill some rows from those of a dump. A column that the dump lacks keeps its default."""
        for name, cells in dumped.items():
            getattr(self, name)[rows] = load_column(cells)[theirs]

    def _hold(self, rows: NDArray[np.void]) -> None:
        # Whole rows are kept as plain bytes, which numpy copies many times as fast as records.
        self._rows, self._records = rows, np.ndarray(len(rows), self._dtype, rows)


def once_each(function: Callable[..., Any], *columns: NDArray[Any], kind: type = np.int64) -> Any:
    """Call a function once for each distinct row of some columns, and return its result for every row.

    If the function returns a tuple, the result unpacks into a column for each item. There must be at least one row.
    """
    size = len(columns[0])
    varying = [each for each in columns if not is_constant(each)] if size > 1 else []
    if not varying:
        return np.array([function(*[each.item(0) for each in columns])], kind).repeat(size, 0).T
    if size <= _FEW:
        rows = list(zip(*(each.tolist() for each in columns), strict=True))
        found = {row: function(*row) for row in dict.fromkeys(rows)}
        return np.array([found[row] for row in rows], kind).T
    firsts, numbers = distinct(*varying)
    return np.array(list(map(function, *(each[firsts].tolist() for each in columns))), kind)[numbers].T


def distinct(first: NDArray[Any], *others: NDArray[Any]) -> tuple[Rows, Ints]:
    """Number the distinct rows of some columns. Return where each first stands, and every row's number."""
    _, firsts, numbers = np.unique(first, return_index=True, return_inverse=True)
    for other in others:
        pairs = numbers * len(other) + np.unique(other, return_inverse=True)[1]
        _, firsts, numbers = np.unique(pairs, return_index=True, return_inverse=True)
    return firsts, numbers


def numbered(items: Sequence[Any], likeness: Callable[[Any], Hashable]) -> tuple[Ints, list[Any]]:
    """Give items that are alike one number. Return each item's number, and the first item of each number."""
    numbers: dict[Hashable, int] = {}
    found = np.array([numbers.setdefault(each, len(numbers)) for each in map(likeness, items)], np.int64)
    return found, [items[place] for place in np.unique(found, return_index=True)[1].tolist()]


def is_constant(cells: NDArray[Any]) -> bool:
    """Return whether all cells are equal. Comparing bytes is the quickest way, for few cells and for many."""
    text = cells.tobytes()
    return text == text[: cells.itemsize] * len(cells)


class _SideTable(Container[int], Sized, Protocol):
    pass


def among(rows: Rows, side_table: _SideTable) -> list[int]:
    """Return those rows that have an entry in a side table, which is usually empty."""
    return [row for row in rows.tolist() if row in side_table] if side_table else []


def places_among(rows: Rows, side_table: _SideTable) -> list[tuple[int, int]]:
    """Like `among`, but each row comes after its place in `rows`."""
    return [(place, row) for place, row in enumerate(rows.tolist()) if row in side_table] if side_table else []


def absent_from(rows: Rows, side_table: _SideTable) -> Mask | slice:
    """Return what selects the rows that have no entry in a side table."""
    return np.array([row not in side_table for row in rows.tolist()], np.bool_) if side_table else slice(None)


def places(mask: Mask) -> list[int]:
    """Return where a mask is true."""
    return mask.nonzero()[0].tolist()


def united(*parts: Rows) -> Rows:
    """Return the rows that are in any of several sets."""
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else NO_ROWS
    return each_once(np.concatenate(filled))


def each_once(numbers: Ints) -> Rows:
    """Return some numbers in rising order and without repeats."""
    if len(numbers) < 2:
        return numbers
    ordered = np.sort(numbers)
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]


class Groups:
    """Finds the members of some groups without a scan of all."""

    def __init__(self, groups: Ints, members: Ints, count: int) -> None:
        """The two columns are pairs, and the groups are numbered below `count`."""
        self.members = members[groups.argsort(kind="stable")]
        self.sizes = np.bincount(groups, minlength=count)
        self.ends = self.sizes.cumsum()

    def of(self, group: int) -> Ints:
        return self.members[self.ends[group] - self.sizes[group] : self.ends[group]]

    def pairs(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return a pair for each member of some groups: the group's place in `groups`, and the member."""
        sizes = self.sizes[groups]
        which = np.arange(len(groups)).repeat(sizes)
        return which, self.members[np.arange(len(which)) + (self.ends[groups] - sizes.cumsum())[which]]
