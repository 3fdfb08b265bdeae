"""The status page in Chromium, when something is wrong."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from engines.basics.times import DAY, SECOND, day_of
from engines.catalog.definitions import parse_definitions
from tests.commands import write
from tests.stream.corrections.small import CLEAN
from tests.stream.live.harness import Rig
from tests.stream.live.market import STOCKS, Now, close, quote
from tests.stream.monitor.site import Site

expect.set_options(timeout=60_000)


@pytest.fixture
def rig(kafka, prefix, tmp_path):
    with Rig(kafka.address, prefix, tmp_path) as rig:
        yield rig


def play(rig, *arguments):
    """On another thread, since Playwright holds this one's event loop."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(rig.play, *arguments).result()


def row(page, index):
    return page.locator("#rows tr", has_text=index)


def test_a_late_feed_a_dead_trade_feed_and_an_index_at_zero(rig, page, tmp_path):
    now, site = Now(tmp_path, window_s=3600), Site()
    future = 'id = "FUT3L"\nmethod = "futures-leverage"\nunderlying = "F"\nleverage = 3\nrate = "FEDFUNDS"\n'
    now.toml.write_text(f"{now.toml.read_text()}[[index]]\n{future}stale_after_s = 2\n")
    terms = parse_definitions(now.toml.read_text())[-1].terms
    held = [terms.held(day_of(time.time_ns() - days * DAY, now.zone), {}) for days in (0, 1)]
    rig.start(*now.flags, *site.flags)
    began = time.time_ns()
    trade = {"type": "trade", "ts": began + 2 * SECOND, "symbol": held[0], "price": 100}
    ahead = (quote(began + n * SECOND // 2, held[0], 100 if n < 16 else 102) for n in range(4, 100))
    play(
        rig,
        [*now.rows, *(close(now.yesterday, each, 100) for each in held), trade, quote(trade["ts"], "AAA", 100), *ahead],
    )
    page.goto(site.url)
    expect(page.locator("#fresh strong")).to_have_text("Fresh")

    expect(page.locator("#fresh")).to_contain_text("In doubtstale_trade")
    expect(page.locator("#notices")).to_contain_text("Doubt stale_trade: 1 index")
    play(rig, [quote(time.time_ns() - 900 * SECOND, "AAA", 100)])
    expect(page.locator("#fresh")).to_contain_text("15 min lateThe feed of quotes is delayed")
    expect(page.locator("#feeds tr", has_text="quotes").locator(".bad")).to_have_text("15 min late")
    assert 900 <= site.metric("feed_delay_seconds", topic="quotes") < 960

    play(rig, [quote(time.time_ns(), "AAA", 50)])
    expect(row(page, "AAA3L").locator(".pill.bad")).to_contain_text("at zero")
    expect(page.locator("#notices")).to_contain_text("At zero: 1 index")


def test_fixings_revisions_corrections_and_an_end_that_a_new_copy_did_not_see(rig, page, tmp_path):
    folder, site = write(tmp_path / "in", **CLEAN), Site()
    flags = ["--clock", "event", "--definitions", folder / "indices.toml", "--index", "LONG", "--index", "SHORT"]
    copy = rig.start(*flags, *site.flags)
    rig.feed(folder, "--until", "2025-01-07T22:10:00Z")
    page.goto(site.url)
    expect(row(page, "LONG")).to_contain_text("1,200.00+20.00%")
    expect(page.locator("#fixings tr", has_text="2025-01-07LONG")).to_have_text("2025-01-07LONG1,200.00")

    play(rig, [quote("2025-01-07T16:00:00Z", "S", 1)], "2025-01-07T22:40:00Z")
    expect(page.locator("#fixings tr", has_text="revision 1")).to_contain_text("2025-01-07LONG0.00")
    expect(page.locator("#corrections tr")).to_contain_text("LONG")
    expect(page.locator("#corrections tr")).to_contain_text("restrike_start of 2025-01-07")
    assert copy.stop() == 0
    rig.start(*flags[:-2], *site.flags)
    expect(page.locator("#notices")).to_contain_text("Terminated: 1 index")
    expect(row(page, "SHORT").locator(".pill.bad")).to_have_text("left out")
    assert site.metric("indices_affected", condition="terminated") == 1


def test_any_copy_shows_all_shards(rig, page, tmp_path):
    now, sites = Now(tmp_path, STOCKS), [Site(), Site()]
    for site in sites:
        rig.start(*now.flags, "--shards", 2, *site.flags)
    play(rig, [*now.rows, *(quote(time.time_ns(), stock, 101) for stock in STOCKS)])
    for site in sites:
        page.goto(site.url)
        expect(page.locator("#copy")).to_contain_text("1 of 2 shards here")
        expect(page.locator("#publishing")).to_contain_text("Yes8 indices in calculation hours")
        expect(page.locator("#rows .pill.good")).to_have_count(8)
        assert all(site.get("/chart.json", index=f"{stock}3L")[0] == 200 for stock in STOCKS)
        assert site.get("/status.json", method="POST")[0] == 405
