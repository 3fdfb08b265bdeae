import numpy as np
import pytest

from engines.basics.times import SECOND
from engines.model.messages import LEVEL
from stream.report import curves
from stream.report.curves import Curves
from stream.report.downsample import POINT, Downsampler, PointBudget

START = 1_700_000_000 * SECOND


def walk(indices, marks, dtype=POINT, seed=1):
    random, points = np.random.default_rng(seed), np.zeros((marks, indices), dtype)
    points["ts"], points["index"] = START + 15 * SECOND * np.arange(marks)[:, None], np.arange(indices)
    points["level"] = 10**6 + random.integers(-50, 51, points.shape).cumsum(axis=0)
    points["price"] = 10**6 + random.integers(-50, 51, points.shape).cumsum(axis=0)
    return points.ravel()


def downsampled(points, indices, budget, batches):
    downsampler = Downsampler(indices, budget)
    for batch in np.array_split(points, batches):
        downsampler.add(batch)
    downsampler.settle()
    return downsampler


def test_what_fits_is_kept_whole():
    points = walk(3, 100)
    downsampler = downsampled(points, 3, PointBudget(100, 300), 7)
    assert [downsampler.kept(index).tolist() for index in range(3)] == [points[index::3].tolist() for index in range(3)]


@pytest.mark.parametrize(("indices", "marks", "batches"), [(3, 20_000, 1), (3, 20_000, 211), (300, 500, 40)])
def test_every_bucket_keeps_its_extremes(indices, marks, batches):
    points, budget = walk(indices, marks), PointBudget(400, 9000)
    downsampler = downsampled(points, indices, budget, batches)
    for index in (0, 1, indices - 1):
        own, kept, width = points[index::indices], downsampler.kept(index), downsampler.widths[index]
        assert budget.share(indices) / 4 < len(kept) <= budget.share(indices)
        assert downsampler.seen[index] == marks
        assert set(kept.tolist()) < set(own.tolist())
        assert (kept[0], kept[-1]) == (own[0], own[-1])
        assert (np.diff(kept["ts"]) > 0).all()
        for bucket in np.unique(own["ts"] // width):
            before, after = own[own["ts"] // width == bucket], kept[kept["ts"] // width == bucket]
            for name in ("level", "price"):
                assert (after[name].min(), after[name].max()) == (before[name].min(), before[name].max())


def test_a_quiet_index_is_not_thinned_for_a_busy_one():
    points = walk(2, 5000)
    points = points[(points["index"] == 0) | (np.arange(len(points)) < 100)]
    assert len(downsampled(points, 2, PointBudget(100, 1000), 9).kept(1)) == 50


def test_levels_round_a_restrike_stay_wherever_the_batches_end(monkeypatch):
    monkeypatch.setattr(curves, "LEVELS", PointBudget(50, 100))
    monkeypatch.setattr(curves, "_BATCH", 100)
    collected, triggers = Curves(2), range(500, 9000, 613)
    for mark, levels in enumerate(walk(2, 10_000, LEVEL).reshape(-1, 2)):
        if mark in triggers:
            collected.add_restrike(1, levels["ts"][0], levels["ts"][0] + 600 * SECOND)
        collected.add_levels(levels)
    collected.finish_levels()
    wanted = {mark for trigger in triggers for mark in range(trigger - 20, trigger + 61)}
    kept = set(((collected.levels(1)["ts"] - START) // (15 * SECOND)).tolist())
    assert wanted <= kept
    assert len(kept - wanted) <= 50
    assert len(collected.levels(0)) <= 50
