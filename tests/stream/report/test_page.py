"""The page in Chromium. Each load parses plotly.js, so a test looks at several things."""

import json
import re
from datetime import date

import pytest
from playwright.sync_api import expect

from stream.playback.replay import ReplayRequest, open_replay
from stream.report import collector, curves
from stream.report.downsample import PointBudget
from stream.simulate.bonds import high_yield
from stream.simulate.saving import save
from tests.stream.report.pages import FAMILY, MOVED, WEEKEND, close, market, quote, write_report

expect.set_options(timeout=30_000)


@pytest.fixture
def show(page):
    """Opens a report, and fails the test if it logs anything or asks for anything."""
    noise = []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(error.stack))

    def show(path):
        page.on("request", lambda request: request.url == path.as_uri() or noise.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("main[aria-busy=false]")

    yield show
    assert noise == []


def rows(page, section):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    return page.locator(f"#{section} tbody tr").evaluate_all(script)


def traces(page):
    return page.evaluate("Object.fromEntries(chart.data.map(({name, x, y}) => [name, {x, y}]))")


def windows(page):
    """Where each shaded window starts and ends."""
    return [
        (float(a), float(b)) for a, b in re.findall(r"M(.+?),0L(.+?),", page.evaluate("chart.layout.shapes[0].path"))
    ]


def choose(page, index):
    page.locator("#overview").get_by_text(index, exact=True).click()
    expect(page.locator("main[aria-busy=false] #index")).to_have_text(index)


def point_at(page, x):
    page.locator("#chart").scroll_into_view_if_needed()
    box, (low, high) = page.locator(".nsewdrag").first.bounding_box(), page.evaluate("chart.layout.xaxis.range")
    page.mouse.move(box["x"] + box["width"] * (x - low) / (high - low), box["y"] + box["height"] / 2)


def test_two_days_with_restrikes(page, show, tmp_path):
    show(write_report(market(tmp_path), tmp_path / "report.html"))
    assert page.inner_text("#index") == "LONG"
    assert rows(page, "overview") == [
        ["LONG", "768.01948", "+25.00%", "2", ""],
        ["SHORT", "1050.00000", "-25.00%", "1", ""],
    ]
    assert rows(page, "restrikes") == [
        ["2025-03-07", "2", "13:00:00", "13:10:00", "88.0", "77.0", "77.0", "570.00000"],
        ["2025-03-07", "1", "10:00:30.25", "10:10:30.25", "100.0", "89.0", "88.0", "760.00000"],
    ]
    assert [row[:3] for row in rows(page, "fixings")] == [
        ["2025-03-10", "768.01948", "+25.00%"],
        ["2025-03-07", "614.41558", "-38.56%"],
        ["2025-03-06", "1000.00000", ""],
    ]
    expect(page.locator("#thinned")).to_be_hidden()

    drawn = traces(page)
    assert drawn["Barrier"]["y"] == [90, 90, 79.2, 79.2, 69.3, 69.3, None, 72, 72]
    assert (drawn["Trigger"]["y"], drawn["Close"]["y"]) == ([89, 77], [100, 80, 90])
    _, *marks = drawn["Level"]["x"]
    minute = marks[1] - marks[0]
    assert len(marks) == 2 * 421
    assert marks[421] - marks[420] < 10 * minute  # the weekend
    minutes = [(x - marks[0]) / minute for window in windows(page) for x in window]
    assert minutes == pytest.approx([60.5, 70.5, 240, 250], abs=0.01)
    expect(page.locator(".shapelayer path")).to_have_count(1)

    page.locator("#restrikes tbody tr").first.click()
    expect(page.locator(".xtick", has_text="13:10")).to_be_visible()
    assert set(traces(page)["Underlying"]["y"]) == {88, 77}
    point_at(page, marks[245])
    expect(page.locator("#readout")).to_have_text(
        "2025-03-07 13:05:00 Level 570.00000 Price 77 Barrier ≈ 79.2 observing"
    )
    page.click("#reset")
    page.check("#log")
    assert (traces(page), page.evaluate("chart.layout.yaxis.type")) == (drawn, "log")

    point_at(page, marks[430])
    page.mouse.down()
    point_at(page, marks[800])
    page.mouse.up()
    expect(page.locator("#reset")).to_be_visible()
    assert traces(page)["Barrier"]["y"] == [72, 72]

    choose(page, "SHORT")
    assert traces(page)["Barrier"]["y"] == [110, 110, None, 88, 88, 99, 99]
    assert rows(page, "restrikes")[0][:4] == ["2025-03-10", "1", "11:00:00", "11:10:00"]
    page.go_back()
    expect(page.locator("#index")).to_have_text("LONG")


def test_corrections_and_doubts(page, show, tmp_path):
    show(write_report(market(tmp_path, MOVED), tmp_path / "report.html"))
    choose(page, "LONG")
    assert rows(page, "overview")[0][3:] == ["1", "corrected doubt: close_off_market doubt: jump"]
    assert [row[2] for row in rows(page, "restrikes")] == ["10:30:00.000000001"]
    assert (traces(page)["Trigger"]["y"], len(windows(page))) == ([88], 1)
    assert rows(page, "corrections")[-1] == [
        *("2025-03-07 12:00:00", "2025-03-07", "restrike_start 1"),
        *("at 10:00:00, price 89.0", "at 10:30:00.000000001, price 88.0", "late or withdrawn data"),
    ]
    assert [row[1] for row in rows(page, "doubts") if row[2]] == ["jump", "close_off_market"]
    expect(page.locator("#counts")).to_contain_text("1 restrike2 corrections4 doubts")
    choose(page, "SHORT")
    expect(page.locator("#corrections")).to_be_hidden()


def test_users_text_stays_text(page, show, tmp_path):
    ids = ["</script><script>window.hit=1</script>", "<!--<img src=x onerror=hit=1>", "$plotly %{x} +&#é", "__proto__"]
    name = "<a href='x'>name</a>"
    toml = FAMILY + "".join(f'[[index]]\nid = {json.dumps(id)}\nname = "{name}"\nleverage = 2\n' for id in ids)
    folder = market(tmp_path, [*WEEKEND, quote("2025-03-07T12:00:00Z", "<img src=y>")], toml, "<img src=z>.jsonl")
    show(write_report(folder, tmp_path / "report.html"))
    assert sorted(row[0] for row in rows(page, "overview")) == sorted(ids)
    for index in ids:
        choose(page, index)
    assert page.inner_text("#terms").startswith(name)
    ((file, line, reason),) = rows(page, "rejects")
    assert (file.endswith("<img src=z>.jsonl"), line, "<img src=y>" in reason) == (True, "12", True)
    (doubt,), rejected = rows(page, "notices")
    assert ("doubt lost_ticks" in doubt, ids[0] in doubt, rejected) == (True, True, ["1 row was rejected and left out"])
    assert page.evaluate("[window.hit, document.images.length, document.scripts.length]") == [None, 0, 3]


def test_many_indices_say_what_is_left_out(page, show, tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "LEVELS", PointBudget(100, 10_000))
    monkeypatch.setattr(collector, "ROWS", 0)
    toml = FAMILY + "".join(f'[[index]]\nid = "N{n}"\nleverage = {1 + n / 100}\n' for n in range(250))
    later = [close(f"2025-03-{day}", 90) for day in (11, 12, 13, 14)]
    show(write_report(market(tmp_path, WEEKEND + later, toml), tmp_path / "report.html"))
    assert re.match(r"The chart is thinned to \d\d of 842 levels.*round each restrike", page.inner_text("#thinned"))
    assert page.inner_text("#fixings .note") == "Only the latest 5 of 7 are listed."
    assert len(traces(page)["Fixing"]["y"]) == 7

    assert len(rows(page, "overview")) == 200
    page.click("#overview .more")
    listed = rows(page, "overview")
    assert {row[0] for row in listed} == {f"N{n}" for n in range(250)}
    assert [row[3] for row in listed] == sorted((row[3] for row in listed), reverse=True)  # most restrikes first
    page.fill("#filter", "n24")
    page.locator("#overview").get_by_text("Last fixing").click()
    assert [row[0] for row in rows(page, "overview")] == ["N24", *(f"N{n}" for n in range(240, 250))]


def test_a_history_of_fixings(page, show, tmp_path):
    closes = [close("2025-03-07", 85), close("2025-03-10", 85)]
    show(write_report(market(tmp_path, WEEKEND[:2] + closes), tmp_path / "report.html"))
    drawn = traces(page)
    assert drawn["Level"] == {"x": [1, 2, 3], "y": [1000, 700, 700]}
    assert drawn["Barrier"] == {"x": [1, 2, 2, 3], "y": [90, 90, 76.5, 76.5]}
    assert page.locator(".xtick").all_text_contents() == ["6 Mar 2025", "7 Mar", "10 Mar"]
    assert rows(page, "flags")[0][:3] == ["2025-03-07", "beyond_barrier", "700.00000"]


def test_bonds_have_compositions_and_no_underlying(page, show, tmp_path):
    folder = tmp_path / "input"
    save(high_yield(seed=1, start=date(2025, 4, 7), days=3, bonds=120, crash=False), folder, "csv")
    show(write_report(folder, tmp_path / "report.html"))
    with open_replay(ReplayRequest([folder])) as replay:
        latest = {message.type: message.fields for output in replay.outputs() for message in output.messages}
    assert list(traces(page)) == ["Level", "Fixing"]
    assert page.evaluate("'yaxis2' in chart.layout") is False
    assert page.inner_text("#level") == str(latest["fixing"]["level"])
    members = zip(latest["composition"]["symbols"], latest["composition"]["weights"], strict=True)
    assert [row[:2] for row in rows(page, "members")] == [[symbol, f"{weight:f}"] for symbol, weight in members]
    expect(page.locator("#restrikes")).to_be_hidden()
