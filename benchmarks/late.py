"""What late data costs, in a replay and in the service."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from uuid import uuid4

from benchmarks.measuring import RESTRIKE, WORK, Plan, Row, run, side_by_side, simulated
from benchmarks.offline import TICKS, clear, output, replaying
from benchmarks.rig import TICKS_PER_SECOND, Live, broker, cpu_seconds, megabytes, started

DELAY_S, GAP_S = 900, 60
_DELAY_ALL = """import polars as pl, sys
ticks = pl.scan_parquet(sys.argv[1])
ticks.with_columns(arrived=pl.col("ts") + pl.duration(seconds=int(sys.argv[3]))).sink_parquet(sys.argv[2])"""


def late_replay(plan: Plan) -> Iterator[Row]:
    """One day, so that all its ticks are still open to news at its end."""
    ticks, sizes = plan.sized(TICKS), {"small": 10, "large": 1}
    days = {name: simulated("--ticks", ticks // share, "--crash", "--late") for name, share in sizes.items()}
    commands = {name: replaying(folder, name) for name, folder in days.items()}
    run(commands["small"])
    small, large = side_by_side(commands, plan.runs, clear).values()
    ratio = large.megabytes / small.megabytes
    measured = f"{small.megabytes:.0f} to {large.megabytes:.0f} MB (**{ratio:.2f} ×**)"
    yield Row(f"Replay a day of late data, from {ticks // 10:,} to {ticks:,} ticks", measured, "1.25 ×", ratio <= 1.25)

    on_time = simulated("--ticks", ticks, "--crash", "--format", "parquet")
    commands = {"on-time": replaying(on_time, "on-time"), "delayed": replaying(_delayed(on_time), "delayed")}
    plain, delayed = side_by_side(commands, plan.runs, clear).values()
    if _fixings("on-time") != _fixings("delayed"):
        raise SystemExit("the delayed ticks ended in other fixings")
    ratio = delayed.seconds / plain.seconds
    measured = f"{delayed}: **{ratio:.2f} ×** on time"
    yield Row(f"Replay {ticks:,} ticks that are all {DELAY_S // 60} minutes late", measured, "2 ×", ratio <= 2)


def late_feed(plan: Plan) -> Iterator[Row]:
    shares = []
    for delay in (0, DELAY_S):
        with Live(50, 1, "--delay-s", delay) as live:
            service = live.start()
            used = [cpu_seconds(service) for _ in live.marks(1 + plan.sized(60))]
        shares.append((used[-1] - used[0]) / (len(used) - 1))
    ratio = shares[1] / shares[0]
    measured = f"{shares[1]:.0%} of a core: **{ratio:.2f} ×** on time"
    yield Row(f"A feed that is always {DELAY_S // 60} minutes late, 1,000 indices", measured, "2 ×", ratio <= 2)


def gap(plan: Plan) -> Iterator[Row]:
    """The gap ends with a fall through every long index's barrier, so each of those must be corrected."""
    from benchmarks.subscriber import read

    seconds, gap_s = [], plan.sized(GAP_S)
    for _ in range(plan.runs):
        with Live(50, 1, "--gap-s", gap_s) as live:
            live.start()
            messages = read(live.brokers, f"{live.prefix}fixings", live.indices + 2 * (live.indices // 2))
            seconds.append(time.time() - float((WORK / "load.log").read_text()))
        if sum(line.startswith(b'{"type":"restrike_start"') for line in messages) != live.indices // 2:
            raise SystemExit("the gap was not corrected as it should be")
    measured = f"**{median(seconds):.2f} s** ({min(seconds):.2f}–{max(seconds):.2f})"
    work = f"From filling a gap of {gap_s * TICKS_PER_SECOND:,} ticks until 1,000 indices are right"
    yield Row(work, measured, "2 s", median(seconds) <= 2)


def long_day(plan: Plan) -> Iterator[Row]:
    from benchmarks.subscriber import read

    peaks, sizes = [], (plan.sized(5_000_000), plan.sized(50_000_000))
    for ticks in sizes:
        folder = simulated("--ticks", ticks, "--format", "parquet")
        run(replaying(folder, "long-day"))
        with broker() as kafka:
            flags = ["--brokers", kafka.address, "--prefix", prefix := f"{uuid4().hex[:8]}."]
            run([*RESTRIKE, "feed", folder, *flags, "--ticks-per-record", 500])
            with started([*RESTRIKE, "run", *flags, "--clock", "event", "--http", "off"]) as service:
                read(kafka.address, f"{prefix}fixings", len(_fixings("long-day")))
                peaks.append(megabytes(service, "VmHWM"))
    ratio = peaks[1] / peaks[0]
    measured = f"{peaks[0]:.0f} to {peaks[1]:.0f} MB (**{ratio:.2f} ×**)"
    yield Row(f"The service on a day of {sizes[0]:,} and of {sizes[1]:,} ticks", measured, "1.25 ×", ratio <= 1.25)


def _delayed(folder: Path) -> Path:
    delayed = folder.with_name(f"{folder.name}-delayed")
    delayed.mkdir(exist_ok=True)
    for path in (path for path in folder.iterdir() if not (delayed / path.name).exists()):
        if path.suffix == ".parquet":
            run([sys.executable, "-c", _DELAY_ALL, path, delayed / path.name, DELAY_S])
        else:
            (delayed / path.name).symlink_to(path)
    return delayed


def _fixings(name: str) -> dict[tuple[str, str], float]:
    """Those that stand."""
    with output(name).open("rb") as lines:
        fixings = (json.loads(line) for line in lines if line.startswith(b'{"type":"fixing"'))
        return {(fixing["index"], fixing["date"]): fixing["level"] for fixing in fixings}
