"""The status page in Chromium, on the crash day, stopped in the middle of a restrike."""

from pathlib import Path
from types import SimpleNamespace

import orjson
import pytest
from playwright.sync_api import expect

from tests.stream.live.harness import Rig
from tests.stream.monitor.site import Site

CRASH_DAY = Path(__file__).parents[3] / "replay_data/crash-day"
NOW = "2025-04-07T16:30:00Z"  # the window of .SOYMF15L ends at 16:36:43.946
MARKUP = '<img src=x onerror="document.title=1">&amp;'

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("page"), Site()
    keys = f"id = '{MARKUP}'\nname = '<b>bold</b>'\nunderlying = '<i>'\nleverage = 2\nthreshold_pct = 10"
    (folder / "odd.toml").write_text(f'[[index]]\nmethod = "stock-leverage"\n{keys}')
    with Rig(kafka.address, "page.", folder) as rig:
        flags = ["--definitions", folder / "odd.toml", "--index", ".SOYMF*", "--index", "<*"]
        copy = rig.start("--clock", "event", *flags, *site.flags, env={"RESTRIKE_SESSION_S": "60"})
        rig.feed(CRASH_DAY, "--until", NOW, "--ticks-per-record", 100)
        site.wait_for(lambda status: status["now"] == NOW and status["windows"], "the restrike")
        yield SimpleNamespace(site=site, copy=copy)


@pytest.fixture
def shown(page, service):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(service.site.url)
    expect(page.locator("#rows tr")).to_have_count(19)
    yield page
    assert not errors
    assert all(url.startswith(service.site.url) for url in requests)


def test_one_glance(shown):
    expect(shown.locator("#publishing")).to_contain_text("Yes18 indices in calculation hours")
    expect(shown.locator("#fresh strong")).to_have_text("Fresh")
    expect(shown.locator("#nearest p")).to_have_text(".SOYMF12L on YMM25; 1 in a restrike")
    expect(shown.locator("#notices")).to_have_text("Restrike on YMM25: 1 index, ends in 6:44")
    expect(shown.locator("#rows tr").first).to_contain_text(".SOYMF15Lobserving 6:44")
    expect(shown.locator("#news tr").first).to_contain_text(".SOYMF15Lrestrike start")
    distances = [float(text.rstrip("%")) for text in shown.locator(".gauge").all_text_contents() if text]
    assert len(distances) > 10
    assert distances == sorted(distances)


def test_filter_sort_and_chart(shown, service):
    shown.fill("#filter", "soymf2")
    shown.click("[data-sort=index]")
    expect(shown.locator("#rows td:first-child")).to_have_text([".SOYMF2L", ".SOYMF2S"])
    shown.get_by_role("button", name=".SOYMF2S").press("Enter")
    expect(shown.locator("#chosen")).to_contain_text(".SOYMF2S")
    expect(shown.locator("#details")).to_contain_text("Last fixing 1,000.00 on 2025-04-04")
    points = orjson.loads(service.site.get("/chart.json", index=".SOYMF2S")[1])["points"]
    assert len(shown.get_attribute("#chart polyline", "points").split()) == len(points) == 1000
    assert points[-1][1] == service.site.status(filter=".SOYMF2S")["indices"][0]["level"]


def test_users_text_stays_text(shown, service):
    shown.locator("#rows tr").last.dispatch_event("pointerdown")
    expect(shown.locator("#chosen")).to_have_text(f"{MARKUP} · <b>bold</b>")
    expect(shown.locator("#rows tr").last).to_have_text(f"{MARKUP}idleno close of <i>")
    expect(shown.locator("#chart")).to_have_text("No level today")
    assert shown.locator("img, b, i").count() == 0


def test_it_says_when_it_has_lost_the_service(shown, service):
    expect(shown.locator("#lost")).to_be_hidden()
    service.copy.freeze()  # harder to notice than a refused connection
    try:
        expect(shown.get_by_role("alert")).to_contain_text("No answer from the service since")
    finally:
        service.copy.thaw()
    expect(shown.locator("#lost")).to_be_hidden()
