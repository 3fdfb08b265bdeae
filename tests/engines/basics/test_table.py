"""Tables, and their columns in a snapshot."""

import numpy as np
import pytest

from engines.basics import stored
from engines.basics.table import Groups, Table, column, flag, once_each


class Sample(Table):
    amount = column(7)
    is_set = flag()
    derived = column(stored=False)


@pytest.mark.parametrize("cells", [[], [5, 5], [-1, 254], [0, 2**40], [-(2**63), 2**63 - 1], [-(2**62), 2**62, 3]])
def test_a_column_comes_back_from_a_snapshot(cells):
    state = stored.unpack(
        stored.pack({"deep": [{"er": stored.dump_column(np.array(cells, np.int64))}], "text": "a\nb"})
    )
    assert (stored.load_column(state["deep"][0]["er"]).tolist(), state["text"]) == (cells, "a\nb")


def test_a_table_loads_some_rows_of_another_and_leaves_out_what_is_derived():
    table, other = Sample(3), Sample(2)
    table.amount[:], table.is_set[2], table.derived[:] = (1, 2, 3), True, 9
    other.load(table.dump(), np.array([0]), np.array([2]))
    assert (other.amount.tolist(), other.is_set.tolist(), other.derived.tolist()) == ([3, 7], [True, False], [0, 0])


@pytest.mark.parametrize("size", [1, 5, 500])
@pytest.mark.parametrize("values", [1, 3])
def test_a_function_is_called_once_for_each_distinct_row(size, values):
    (a, b), calls = np.random.default_rng(size).integers(values, size=(2, size)), []

    def both(x, y):
        calls.append((x, y))
        return x + y, 10 * x

    sums, tens = once_each(both, a, b)
    assert (sums.tolist(), tens.tolist()) == ((a + b).tolist(), (10 * a).tolist())
    assert sorted(calls) == sorted(set(zip(a.tolist(), b.tolist(), strict=True)))


def test_groups_give_their_members_in_pairs():
    which, members = Groups(np.array([2, 0, 2]), np.array([10, 11, 12]), 4).pairs(np.array([2, 3, 0, 2]))
    assert (which.tolist(), members.tolist()) == ([0, 0, 2, 3, 3], [10, 12, 11, 10, 12])
