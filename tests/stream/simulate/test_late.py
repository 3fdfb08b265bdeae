"""`simulate --late` changes how a market arrives, and not what it is."""

from collections import Counter
from dataclasses import replace

import pytest

from engines.basics.times import SECOND, day_of
from engines.model.events import Action, Cancel, Close, Evaluation
from stream.simulate.saving import FORMATS
from tests.commands import restrike
from tests.stream.files.reading import read
from tests.stream.simulate.test_command import contents

METHODS = ("futures-leverage", "stock-leverage", "corporate-leverage", "euro-premia", "high-yield")


def simulated(folder, *flags):
    restrike("simulate", folder, *flags)
    return read(folder, strict=True)


def standing(found):
    """The ticks and events that are left when all is in."""
    ticks, events = [tick._replace(arrived=0) for tick in found.ticks], {}
    for number, event in enumerate(sorted(found.events, key=lambda event: event.ts or 0)):
        if isinstance(event, Cancel) and event.what:
            assert events.pop((event.what, event.symbol, event.id)).date == event.date
        elif isinstance(event, Cancel):
            ticks = [t for t in ticks if t.symbol != event.symbol or not event.since <= t.ts <= event.until]
        elif isinstance(event, Close | Evaluation):
            events[event.type, event.symbol, event.date] = event
        else:
            events[(event.type, event.symbol, event.id) if isinstance(event, Action) and event.id else number] = event
    rows = (replace(event, id=None) if isinstance(event, Action) else event for event in events.values())
    return sorted(ticks, key=lambda tick: (tick.ts, tick.symbol, bool(tick.price))), Counter(rows)


@pytest.mark.parametrize("method", METHODS)
def test_the_same_events_finally_stand(tmp_path, method):
    flags = ("--method", method, "--days", 3, "--ticks", 10_000, "--crash")
    flags += () if method in METHODS[:2] else ("--underlyings", 150)
    on_time, late = simulated(tmp_path / "a", *flags), simulated(tmp_path / "b", *flags, "--late")

    assert standing(late) == standing(on_time)
    assert late.inputs.warnings == on_time.inputs.warnings

    news = [event for event in late.events if event.ts]
    assert any(isinstance(event, Close | Evaluation) for event in news)
    assert any(isinstance(event, Action) and event.id for event in news) == (method != "futures-leverage")
    assert all(day_of(event.ts) == (event.date or day_of(event.since)) for event in news)
    delayed = [tick for tick in late.ticks if tick.arrived]
    if method != "high-yield":
        assert any(isinstance(event, Cancel) and event.since for event in news)
        assert any(tick.arrived - tick.ts == 3 * SECOND for tick in delayed)
        assert sum(count > 50 for count in Counter(tick.arrived for tick in delayed).values()) == 2 * 3
    assert all(day_of(tick.arrived) == day_of(tick.ts) for tick in delayed)
    fields = Counter((tick.ts, tick.symbol, bool(tick.price)) for tick in late.ticks)
    assert all(fields[tick.ts, tick.symbol, bool(tick.price)] == 1 for tick in delayed)


def test_every_format_holds_the_same_late_ticks(tmp_path):
    found = [simulated(tmp_path / name, "--late", "--ticks", 500, "--format", name).ticks for name in FORMATS]
    assert found == [found[0]] * len(FORMATS)
    assert any(tick.arrived for tick in found[0])


@pytest.mark.parametrize("flags", [("--ticks", 0), ("--ticks", 1), ("--method", "high-yield")], ids=str)
def test_a_seed_gives_the_same_files(tmp_path, flags):
    for name in "ab":
        simulated(tmp_path / name, "--late", *flags)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
