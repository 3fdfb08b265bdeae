"""Doubts and corrections in the metrics and on the page of a real copy."""

from concurrent.futures import ThreadPoolExecutor
from typing import get_args

from playwright.sync_api import expect

from engines.model.messages import DOUBTS, AlertKind
from tests.stream.live.market import BASE_DAY, DAYS, close, ny, quote, rate, toml
from tests.stream.monitor.site import Site


def test_a_missing_split_raises_a_doubt_that_ends_with_its_correction(rig, page, tmp_path):
    def play(*arguments):
        with ThreadPoolExecutor() as pool:  # Playwright holds this thread's event loop
            pool.submit(rig.play, *arguments).result()

    site, errors = Site(), []
    (tmp_path / "i.toml").write_text(toml(["AAA", "BBB"], open="09:30", fixing="10:30", last="10:30"))
    flags = ["--definitions", tmp_path / "i.toml", "--index", "???3S", "--metrics-indices", 1]
    rig.start("--clock", "event", *flags, *site.flags)
    site.wait_for_metric("indices_in_doubt", 0)
    notices = {sample.labels["kind"]: sample.value for sample in site.samples("restrike_notices_total")}
    assert notices == dict.fromkeys(get_args(AlertKind), 0)
    assert {sample.labels["doubt"] for sample in site.samples("restrike_indices_in_doubt")} == set(DOUBTS)
    assert (site.metric("messages_total", type="correction"), site.metric("revised_fixings_total")) == (0, 0)

    rows = [rate(BASE_DAY, 0), *(close(BASE_DAY, stock, 100) for stock in ("AAA", "BBB"))]
    play([*rows, quote(ny(0, 9, 30), "AAA", 100), quote(ny(0, 9, 30), "BBB", 50)], ny(0, 9, 45))
    site.wait_for_metric("index_doubt", 1, index="BBB3S", doubt="jump")  # although another is nearer to its barrier
    assert (site.metric("indices_in_doubt", doubt="jump"), site.metric("notices_total", kind="jump")) == (1, 1)
    assert [(each["index"], each["doubts"]) for each in site.status(filter="doubt")["indices"]] == [("BBB3S", ["jump"])]
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(site.url)
    page.locator("#rows tr", has_text="doubt").dispatch_event("pointerdown")
    expect(page.locator("#details")).to_contain_text("In doubt: jump.", timeout=60_000)

    split = {"type": "split", "date": str(DAYS[0]), "symbol": "BBB", "ratio": 2.2, "ts": ny(0, 10, 40)}
    play([split, {"type": "cancel", "symbol": "AAA", "what": "split", "date": str(DAYS[0]), "ts": ny(0, 10, 41)}])
    play([], ny(0, 10, 45))
    site.wait_for_metric("notices_total", 1, kind="cancel")
    site.wait_for_metric("index_doubt", None)
    assert (site.metric("messages_total", type="correction"), site.metric("revised_fixings_total")) == (1, 1)
    for text in ("correctionreason late or withdrawn data", "at 2025-01-07T14:30:00Z", "AAAcancel"):
        expect(page.locator("#news")).to_contain_text(text, timeout=60_000)
    assert not errors
