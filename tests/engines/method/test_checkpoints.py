"""Checkpoints give back what they were given, and hold only the rows that changed."""

from random import Random

import numpy as np
import pytest

from engines.basics import stored
from engines.basics.records import record
from engines.basics.stored import dump_integers, load_column
from engines.method.checkpoints import Checkpoints, merged_first_checkpoints
from engines.method.price_history import PriceHistory
from tests.engines.driving import Session
from tests.stream.live import market

ROW = record(setting=float, price=int, at=int)
FIELDS = ["price", "at"]


def blank_rows(size):
    rows = np.zeros(size, ROW)
    rows["setting"], rows["at"] = np.arange(size) / 2, -1
    return rows


def history(checkpoints, live):
    return {each.time: checkpoints.read(each, np.arange(len(live)), live).tolist() for each in checkpoints.all}


def saved(checkpoints, size):
    return stored.unpack(stored.pack(checkpoints.snapshot(np.arange(size), FIELDS))) | {"names": list(range(size))}


def restored(state, live):
    checkpoints = Checkpoints(blank_rows(len(live)), FIELDS, 0)
    checkpoints.restore(state, np.arange(len(live)), np.arange(len(live)), live)
    return checkpoints


@pytest.mark.parametrize("seed", range(5))
def test_checkpoints_agree_with_whole_copies(seed):
    random, live = Random(seed), blank_rows(40)
    checkpoints, copies = Checkpoints(live, FIELDS, 0), {0: live.copy()}
    for time in range(1, 120):
        numbers = np.array(sorted(random.sample(range(40), random.choice((1, 3, 30)))))
        if random.random() < 0.5:
            live["price"][numbers], live["at"][numbers] = random.randrange(3), time
            checkpoints.add(time, time, live, pinned=random.random() < 0.05)
            copies[time] = live.copy()
        else:
            copy = copies[(checkpoint := random.choice(checkpoints.all)).time]
            copy["price"][numbers] = random.randrange(3)
            checkpoints.write(checkpoint, numbers, copy[numbers])
        if random.random() < 0.1:
            checkpoints = restored(saved(checkpoints, 40), live)
        assert history(checkpoints, live) == {each.time: copies[each.time].tolist() for each in checkpoints.all}
    assert 3 < len(checkpoints.all) < 20


def test_only_the_rows_that_changed_are_saved_also_after_a_restore():
    live = blank_rows(10_000)
    checkpoints = Checkpoints(live, FIELDS, 0)
    for time, numbers in enumerate(([7, 9000], [7], []), 1):
        live["price"][numbers] = time
        live["setting"] += 1  # no tick sets it
        checkpoints.add(time, time, live, pinned=True)
    state = saved(checkpoints, len(live))
    assert [load_column(each[-1]).tolist() for each in state["checkpoints"]] == [[], [7, 9000], [7], []]
    assert saved(restored(state, live), len(live)) == state


def test_rows_that_are_added_later_were_blank_before():
    checkpoints, live = Checkpoints(blank_rows(1), FIELDS, 0), blank_rows(3)
    live["price"][2] = 5
    checkpoints.add(1, 1, live, pinned=True)
    assert history(checkpoints, live) == {0: blank_rows(3).tolist(), 1: live.tolist()}


def as_released(time, prices):
    """Return the form of 0.2.0, which lists every row."""
    columns = [dump_integers(np.array(prices)), dump_integers(np.full(len(prices), -1))]
    return {"names": list(range(len(prices))), "fields": FIELDS, "checkpoints": [[time, 0, True, columns]]}


def test_the_form_of_0_2_0_is_restored_and_merged_with_today_s():
    old, rows = as_released(4, [0, 8]), blank_rows(3)
    assert history(restored(old, rows[:2]), rows[:2]) == {4: [(0, 0, -1), (0.5, 8, -1)]}
    rows["price"][1] = 6
    merged = merged_first_checkpoints([old, saved(Checkpoints(rows, FIELDS, 5), 3)], 4) | {"names": list(range(5))}
    (found,) = history(restored(merged, blank_rows(5)), blank_rows(5)).values()
    assert [row[1:] for row in found] == [(0, -1), (8, -1), (0, -1), (6, -1), (0, -1)]


def test_a_late_tick_goes_over_its_own_row_alone(monkeypatch):
    stocks, sizes, go_over = [f"S{number}" for number in range(50)], [], PriceHistory._go_over

    def counted(self, rows, *arguments):
        sizes.append(len(rows))
        go_over(self, rows, *arguments)

    monkeypatch.setattr(PriceHistory, "_go_over", counted)
    rows = [market.rate(market.BASE_DAY, 4), *(market.close(market.BASE_DAY, stock, 100) for stock in stocks)]
    rows += [market.quote(market.ny(0, 10, 30), stock, 99) for stock in stocks]
    rows.append(market.quote(market.ny(0, 10, 0), "S7", 90) | {"arrived": market.ny(0, 11, 0)})
    session = Session(market.toml(stocks, interval_s=1800), rows, wait=True).to(market.ny(0, 11, 1))
    assert session.of("restrike_end", "index", "price") == [("S73L", 90)]
    assert sizes == [1]
