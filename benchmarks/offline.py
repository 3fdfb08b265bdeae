"""The benchmarks that need no broker."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.agreement import essence, require_same
from benchmarks.measuring import RESTRIKE, ROOT, WORK, Command, Plan, Row, peer, run, side_by_side, simulated

TICKS, DAYS = 20_000_000, 5
PEERS = {"plain Python": "run_plain.py", "csp": "run_csp.py", "bytewax": "run_bytewax.py"}
FORMATS = {"jsonl": ("JSON Lines", 10), "csv": ("CSV, RFC 3339 times", 10), "parquet": ("Parquet", 13)}


def week(ticks: int, tick_format: str) -> Path:
    return simulated("--days", DAYS, "--ticks", ticks // DAYS, "--crash", "--format", tick_format)


def output(name: str) -> Path:
    return WORK / f"{name}.out.jsonl"


def replaying(folder: Path, name: str) -> Command:
    return [*RESTRIKE, "replay", folder, "--out", output(name)]


def clear(name: str) -> None:
    """Or a run would also pay for deleting the last one's output."""
    output(name).unlink(missing_ok=True)


def replay(plan: Plan) -> Iterator[Row]:
    ticks = plan.sized(TICKS)
    commands = {name: replaying(week(ticks, name), name) for name in FORMATS}
    for command in commands.values():
        run(command)  # compiles, and fills the page cache
    commands |= {name: [*peer(script), week(ticks, "jsonl"), output(name)] for name, script in PEERS.items()}
    timings = side_by_side(commands, plan.runs, clear)
    with output("jsonl").open("rb") as lines:
        ours = essence(lines)
    for name in commands:
        with output(name).open("rb") as lines:
            require_same(name, lines, ours)
    fastest = min(timings[name].seconds for name in PEERS)
    yield from (Row(f"Peer: {name}, from JSON Lines", str(timings[name])) for name in PEERS)
    for name, (title, target) in FORMATS.items():
        ratio = fastest / timings[name].seconds
        work = f"Replay {ticks:,} ticks to {ours[0]:,} messages, from {title}"
        yield Row(work, f"{timings[name]}: **{ratio:.1f} ×** the fastest peer", f"{target} ×", ratio >= target)


def growth(plan: Plan) -> Iterator[Row]:
    ticks = plan.sized(TICKS)
    for name, (title, _) in FORMATS.items():
        commands = {
            size: replaying(week(count, name), size) for size, count in (("small", ticks // 10), ("large", ticks))
        }
        run(commands["small"])
        small, large = side_by_side(commands, plan.runs, clear).values()
        memory, time = large.megabytes / small.megabytes, large.seconds / small.seconds
        measured = f"{small.megabytes:.0f} to {large.megabytes:.0f} MB (**{memory:.2f} ×**); time **{time:.1f} ×**"
        met = large.megabytes < 600 and memory <= 1.25 and time <= 11
        yield Row(f"From {ticks // 10:,} to {ticks:,} ticks, {title}", measured, "600 MB, 1.25 ×; 11 ×", met)


def kernel(plan: Plan) -> Iterator[Row]:
    ticks = plan.sized(TICKS)
    command = [sys.executable, "-m", "benchmarks.kernel", str(ticks)]
    seconds = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    rate = {name: ticks / 1e6 / median(times) for name, times in seconds.items()}

    def said(name: str) -> str:
        slowest, fastest = (ticks / 1e6 / pick(seconds[name]) for pick in (max, min))
        return f"{rate[name]:,.0f} million a second ({slowest:,.0f}–{fastest:,.0f})"

    yield Row("Bare loop over the same columns, one comparison", said("same columns"))
    yield Row("Bare loop over one column of ready prices", said("one column"))
    yield Row(
        "Engine, 18 indices, with 15-second marks", said("18 with marks"), "50 million", rate["18 with marks"] >= 50
    )
    for suffix, title in (("", "one symbol"), (" mixed", "three symbols at random")):
        share, cost = rate[f"18{suffix}"] / rate["same columns"], rate[f"18{suffix}"] / rate[f"1000{suffix}"]
        yield Row(
            f"Kernel alone, {title}", f"{said(f'18{suffix}')}: **{share:.2f} ×** the bare loop", "0.5 ×", share >= 0.5
        )
        yield Row(f"Cost per tick at 1,000 indices, {title}", f"**{cost:.2f} ×** that at 18", "1.2 ×", cost <= 1.2)


_MOMENTS = (  # each with its target, as a multiple of the yardstick
    ("open", "The open", 5),
    ("trigger", "Half of them trigger", 5),
    ("windows", "Their windows end", 5),
    ("closes", "All closes come at once", 5),
    ("closes apart", "They come 1 ms apart", 25),
    ("fixing", "The fixing", 5),
    ("revisions", "All are revised at once", 5),
    ("revisions apart", "They are revised 1 ms apart", 25),
    ("snapshot", "A first snapshot, which also spells out the definitions", 5),
    ("later snapshot", "A later one", 5),
    ("restore", "Restoring it", 10),
)


def moments(plan: Plan) -> Iterator[Row]:
    def measured(*arguments: object) -> dict[str, list[float]]:
        command = [sys.executable, "-m", "benchmarks.moments", *map(str, (*arguments, 2 * plan.runs))]
        return json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)

    def row(work: str, own: list[float], plain: list[float], most: int | None) -> Row:
        times = median(ours / theirs for ours, theirs in zip(own, plain, strict=True))
        text = f"{median(own):.3f} s ({min(own):.3f}–{max(own):.3f}): **{times:.1f} ×** the yardstick"
        return Row(work, text, f"{most} ×", times <= most) if most else Row(work, text)

    for stocks, per_stock in ((2 * plan.sized(50_000), 1), (plan.sized(500), 20)):
        seconds = measured("day", stocks, per_stock)
        yardstick = f"{median(seconds['plain']):.3f} s"
        yield Row(f"{per_stock * stocks:,} indices on {stocks:,} stocks: the yardstick", yardstick)
        yield from (row(work, seconds[name], seconds["plain"], most) for name, work, most in _MOMENTS)
        megabytes = seconds["megabytes"][0]  # later rounds use that memory again
        yield Row(
            "The peak memory that the book adds to the process", f"**{megabytes:.0f} MB**", "500 MB", megabytes <= 500
        )
    days = plan.sized(2520)
    for count, work in ((200, "A sweep of 200 indices"), (1, "One index")):
        seconds = measured("history", days, count)
        yield row(
            f"{work} over {days:,} days of closes", seconds["history"], seconds["plain"], 4 if count > 1 else None
        )


def writing(plan: Plan) -> Iterator[Row]:
    added = plan.sized(500)
    folder = simulated("--underlyings", added + 1, "--indices", 20, "--ticks", 2000 * added)
    command = replaying(folder, "levels")
    run(command)
    (timing,) = side_by_side({"levels": command}, plan.runs, clear).values()
    with output("levels").open("rb") as lines:
        count = sum(block.count(b"\n") for block in iter(lambda: lines.read(1 << 20), b""))
    clear("levels")
    rate = count / timing.seconds / 1e6
    work = f"Write a day of {20 * added + 18:,} indices as JSON Lines: {count:,} messages"
    yield Row(work, f"{timing}: **{rate:.1f} million** a second", "3 million", rate >= 3)


def start(plan: Plan) -> Iterator[Row]:
    demo = [*RESTRIKE, "replay", "replay_data/crash-day", "--report", WORK / "demo.html", "--out", output("demo")]
    run(demo)
    least = replaying(simulated("--ticks", 10, "--format", "jsonl"), "least")
    run(least)
    commands = {"help": [*RESTRIKE, "--help"], "demo": demo, "least": least}
    asked, replayed, fixed = side_by_side(commands, 3 * plan.runs).values()
    yield Row("The fixed cost of a replay: a day of ten ticks", str(fixed), "0.6 s", fixed.seconds <= 0.6)
    yield Row("`restrike --help`", str(asked).partition(",")[0], "0.3 s", asked.seconds <= 0.3)
    yield Row("The demo with its report, once compiled", str(replayed), "3 s", replayed.seconds <= 3)


def histories(plan: Plan) -> Iterator[Row]:
    jobs = (
        ("corporate-leverage", 20, 675, "stocks", 1),
        ("euro-premia", 20, 675, "stocks", 1),
        ("high-yield", 10, 2000, "bonds", 2),
    )
    for method, years, count, things, gigabytes in jobs:
        days = plan.sized(years * 256)
        folder = simulated(
            "--method", method, "--start", "2005-01-03", "--days", days, "--underlyings", count, "--ticks", 0
        )
        (timing,) = side_by_side({method: replaying(folder, method)}, plan.runs, clear).values()
        met = timing.seconds < 60 and timing.megabytes < 1000 * gigabytes
        yield Row(
            f"`{method}`: {days:,} Business Days of {count:,} {things}", str(timing), f"60 s, {gigabytes} GB", met
        )
