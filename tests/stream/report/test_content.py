from datetime import UTC, datetime

import pytest

from engines.basics.errors import InputError
from stream.playback.replay import ReplayRequest, open_replay
from stream.report import report_writer
from tests.stream.report.pages import LONG_AND_SHORT, WEEKEND, close, indices_of, market, quote, write_report


def barriers(index):
    """Each step as the day and time of its start, the time of its end, and its price."""
    found = index["detail"]["barriers"]
    times = [datetime.fromtimestamp(time, UTC) for time in found["spans"]]
    steps = zip(times[::2], times[1::2], found["prices"], strict=True)
    return [(f"{since:%a %H:%M}", f"{until:%H:%M}", price) for since, until, price in steps]


def test_barriers_step_down_for_a_long_index_and_up_for_a_short_one(tmp_path):
    indices = indices_of(write_report(market(tmp_path), tmp_path / "report.html"))
    assert list(indices) == ["LONG", "SHORT"]
    assert barriers(indices["LONG"]) == [
        ("Fri 09:00", "10:10", 90),
        ("Fri 10:10", "13:10", 79.2),
        ("Fri 13:10", "16:00", 69.3),
        ("Mon 09:00", "16:00", 72),
    ]
    assert barriers(indices["SHORT"]) == [
        ("Fri 09:00", "16:00", 110),
        ("Mon 09:00", "11:10", 88),
        ("Mon 11:10", "16:00", 99),
    ]


def test_a_day_cut_inside_a_window_and_resumed(tmp_path):
    folder, state = market(tmp_path), tmp_path / "state"
    first = indices_of(write_report(folder, tmp_path / "a.html", until="2025-03-07T15:07:00Z", save_state=state))
    assert barriers(first["SHORT"]) == [("Fri 09:00", "10:07", 110)]
    (begun,) = first["LONG"]["detail"]["restrikes"]["rows"]
    assert (begun["triggered"], begun["until"], "level" in begun) == ("10:00:30.25", "10:10:30.25", False)

    second = indices_of(write_report(folder, tmp_path / "b.html", until="2025-03-07T17:00:00Z", state=state))
    assert barriers(second["LONG"]) == [("Fri 10:07", "10:10", 90), ("Fri 10:10", "12:00", 79.2)]
    (ended,) = second["LONG"]["detail"]["restrikes"]["rows"]
    assert (ended["extreme"], ended["level"], "triggered" in ended) == ("88.0", "760.00000", False)
    assert (second["LONG"]["date"], second["LONG"]["level"]) == ("2025-03-06", "1000.00000")


def test_an_index_whose_data_ends_early_keeps_its_barrier(tmp_path):
    toml = LONG_AND_SHORT + '[[index]]\nid = "EARLY"\nleverage = 2\nunderlying = "BRIEF"\n'
    quotes = [quote(f"2025-03-07T{hour}:00:00-05:00", 50, "BRIEF") for hour in (10, 12)]
    folder = market(tmp_path, [*WEEKEND, close("2025-03-06", 50, "BRIEF"), *quotes], toml)
    assert barriers(indices_of(write_report(folder, tmp_path / "r.html"))["EARLY"]) == [("Fri 09:00", "12:00", 45)]


def test_a_wiped_out_index_has_no_further_barrier(tmp_path):
    folder = market(tmp_path, [*WEEKEND[:3], quote("2025-03-07T10:00:00-05:00", 40), close("2025-03-07", 40)])
    long = indices_of(write_report(folder, tmp_path / "r.html"))["LONG"]
    assert barriers(long) == [("Fri 09:00", "10:10", 90)]
    assert (long["level"], long["change"], long["flags"]) == ("0.00000", "-100.00%", ["terminated"])


def test_a_revised_fixing_is_listed_and_drawn_as_it_stands(tmp_path):
    late = close("2025-03-07", 105) | {"ts": "2025-03-07T18:00:00-05:00"}
    long = indices_of(write_report(market(tmp_path, [*WEEKEND[:3], late]), tmp_path / "r.html"))["LONG"]
    rows = [(row["level"], row["change"], row["rev"]) for row in long["detail"]["fixings"]["rows"]]
    assert rows == [("1000.00000", None, 0), ("1100.00000", "+10.00%", 1)]
    assert long["detail"]["daily"]["level"] == [100_000_000, 110_000_000]


def test_a_reverse_split_is_no_gain(tmp_path):
    toml = LONG_AND_SHORT.replace("[family]", "[family]\nsplit_below = 10\nsplit_delay_days = 1")
    start = {"date": "2025-03-06", "index": "LONG", "level": 5}
    rows = [*WEEKEND[:2], start, close("2025-03-07", 100), close("2025-03-10", 101)]
    long = indices_of(write_report(market(tmp_path, rows, toml), tmp_path / "r.html"))["LONG"]
    assert (long["level"], long["change"], long["flags"]) == ("510.00000", "+2.00%", ["reverse_split"])


def test_the_same_input_gives_the_same_page(tmp_path):
    folder = market(tmp_path)
    assert len({write_report(folder, tmp_path / name).read_bytes() for name in ("a.html", "b.html")}) == 1


def test_a_failed_replay_leaves_the_old_page(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with open_replay(ReplayRequest([market(tmp_path)])) as replay, pytest.raises(KeyError), report_writer(path, replay):
        raise KeyError
    assert path.read_text() == "old"
    assert sorted(each.name for each in tmp_path.iterdir()) == ["input", "report.html"]


@pytest.mark.parametrize(("name", "cause"), [("events.jsonl", "ends in .html"), ("events.jsonl/r.html", "be written")])
def test_a_bad_path_is_refused_before_anything_is_calculated(tmp_path, name, cause):
    folder = market(tmp_path)
    with open_replay(ReplayRequest([folder])) as replay, pytest.raises(InputError, match=cause):
        report_writer(folder / name, replay).__enter__()
