import tracemalloc

import numpy as np
import pytest

from engines.basics.times import DAY, SECOND
from engines.model.messages import LEVEL
from stream.monitor.traces import CELLS, Traces

NOON = 20_000 * DAY + DAY // 2


def levels(*rows):
    block = np.zeros(len(rows), LEVEL)
    block["ts"], block["index"], block["level"] = zip(*rows, strict=True)
    block["decimals"] = 2
    return block


def points(traces, index, since=0):
    ts, values = traces.of(index, since)
    return list(zip(((ts - NOON) // SECOND).tolist(), values.round(2).tolist(), strict=True))


def test_few_indices_keep_every_mark():
    traces = Traces(["A", "B"], 2)
    traces.add(levels((NOON, 0, 10125), (NOON, 1, 0), (NOON + SECOND, 0, 10150)))
    assert (points(traces, "A"), points(traces, "B")) == ([(0, 101.25), (1, 101.5)], [(0, 0)])
    assert traces.last.tolist() == [NOON + SECOND, NOON]


def test_a_slot_that_comes_round_again_forgets_every_index():
    traces = Traces(["A", "B"], 10_000)
    for day in range(3):
        traces.add(levels(*((NOON + day * DAY + n * 15 * SECOND, min(day, 1), 100 + day) for n in range(5760))))
    assert points(traces, "A") == []
    assert {level for _, level in points(traces, "B", NOON + 2 * DAY)} == {1.02}


def test_recalled_levels_fill_gaps_and_displace_nothing():
    traces = Traces(["A", "B"], 2)
    traces.add(levels((NOON, 0, 500), (NOON, 1, 700)))
    traces.fill("A", np.array([NOON - DAY - 2 * SECOND, NOON - SECOND, NOON]), np.array([1.0, 2.0, 3.0]))
    assert (points(traces, "A"), points(traces, "B")) == ([(-1, 2), (0, 5)], [(0, 7)])


@pytest.mark.parametrize("count", [1, 100, 10_000, 100_000])
def test_memory_is_bounded(count):
    ids = list(map(str, range(count)))
    tracemalloc.start()
    Traces(ids, count)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4.4 * CELLS + 150 * count
