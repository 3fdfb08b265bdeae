import tracemalloc

import numpy as np
import pytest

from engines.basics.times import DAY, SECOND
from engines.model.messages import LEVEL
from stream.monitor.recent_levels import CELLS, RecentLevels

NOON = 20_000 * DAY + DAY // 2


def levels(*rows):
    block = np.zeros(len(rows), LEVEL)
    block["ts"], block["index"], block["level"] = zip(*rows, strict=True)
    block["decimals"] = 2
    return block


def points(recent_levels, index, since=0):
    ts, values = recent_levels.of(index, since)
    return list(zip(((ts - NOON) // SECOND).tolist(), values.round(2).tolist(), strict=True))


def test_few_indices_keep_every_mark():
    recent_levels = RecentLevels(["A", "B"], 2)
    recent_levels.add(levels((NOON, 0, 10125), (NOON, 1, 0), (NOON + SECOND, 0, 10150)))
    assert (points(recent_levels, "A"), points(recent_levels, "B")) == ([(0, 101.25), (1, 101.5)], [(0, 0)])
    assert recent_levels.last.tolist() == [NOON + SECOND, NOON]


def test_a_slot_that_comes_round_again_forgets_every_index():
    recent_levels = RecentLevels(["A", "B"], 10_000)
    for day in range(3):
        recent_levels.add(levels(*((NOON + day * DAY + n * 15 * SECOND, min(day, 1), 100 + day) for n in range(5760))))
    assert points(recent_levels, "A") == []
    assert {level for _, level in points(recent_levels, "B", NOON + 2 * DAY)} == {1.02}


def test_recalled_levels_fill_gaps_and_displace_nothing():
    recent_levels = RecentLevels(["A", "B"], 2)
    recent_levels.add(levels((NOON, 0, 500), (NOON, 1, 700)))
    recent_levels.fill("A", np.array([NOON - DAY - 2 * SECOND, NOON - SECOND, NOON]), np.array([1.0, 2.0, 3.0]))
    assert (points(recent_levels, "A"), points(recent_levels, "B")) == ([(-1, 2), (0, 5)], [(0, 7)])


@pytest.mark.parametrize("count", [1, 100, 10_000, 100_000])
def test_memory_is_bounded(count):
    ids = list(map(str, range(count)))
    tracemalloc.start()
    RecentLevels(ids, count)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4.4 * CELLS + 150 * count
