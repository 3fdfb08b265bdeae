"""The benchmarks on a real broker, which shares the machine with the service, the producer and the subscriber."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from typing import Any
from uuid import uuid4

from benchmarks.agreement import essence, require_same
from benchmarks.measuring import RESTRIKE, ROOT, WORK, Command, Plan, Row, Sample, Timing, peer, run, simulated

BACKLOG, TICKS_PER_SECOND, GRACE_S = 3_000_000, 50_000, 0.25


def backlog(plan: Plan) -> Iterator[Row]:
    from benchmarks.subscriber import read

    ticks = plan.sized(BACKLOG)
    folder = simulated("--ticks", ticks, "--crash", "--format", "jsonl")
    run([*RESTRIKE, "replay", folder, "--out", WORK / "backlog.out.jsonl"])
    expected = essence((WORK / "backlog.out.jsonl").read_bytes().splitlines())
    timings: dict[int, Timing] = {0: Timing(), 1: Timing(), 500: Timing()}  # by ticks per record; 0 is the peer
    with _kafka() as kafka:
        for per_record in [500, *list(timings) * plan.runs]:  # the first compiles, and warms the broker
            prefix = f"{uuid4().hex[:8]}."
            flags = ["--brokers", kafka.address, "--prefix", prefix]
            if per_record:
                run([*RESTRIKE, "feed", folder, *flags, "--ticks-per-record", per_record])
                began = time.perf_counter()
                with _started([*RESTRIKE, "run", *flags, "--clock", "event", "--http", "off"]) as service:
                    read(kafka.address, f"{prefix}fixings", len(expected[1]))
                    sample = Sample(time.perf_counter() - began, _megabytes(service, "VmHWM"))
            else:
                run([*peer("load_ticks.py"), kafka.address, prefix, folder])
                sample = run([*peer("run_quix.py"), kafka.address, prefix, folder])
            require_same(prefix, read(kafka.address, f"{prefix}levels", expected[0]), expected)
            timings[per_record].append(sample)
            print(f"  {per_record or 'Quix Streams'}: {sample.seconds:.2f} s", file=sys.stderr)
    del timings[500][0]
    yield Row("Peer: Quix Streams, one tick per record", str(timings[0]))
    for per_record, target in ((1, 3), (500, 15)):
        ratio = timings[0].seconds / timings[per_record].seconds
        measured = f"{timings[per_record]}: **{ratio:.1f} ×** the peer"
        yield Row(
            f"Kafka backlog of {ticks:,} ticks, {per_record} per record", measured, f"{target} ×", ratio >= target
        )


def latency(plan: Plan) -> Iterator[Row]:
    for underlyings, interval_s, marks, target in ((1, 1, 200, 50), (500, 2, 100, 500)):
        delays, _ = _live(underlyings, interval_s, plan.sized(marks))
        after_final = sorted(1000 * (delay - GRACE_S) for delay in delays)
        p99 = after_final[-(len(after_final) // 100) - 1]
        measured = f"**{p99:.0f} ms** at p99 of {len(delays)} marks; median {median(after_final):.0f}"
        measured += f", worst {after_final[-1]:.0f}"
        yield Row(f"From final to readable, {20 * underlyings:,} indices", measured, f"{target} ms", p99 <= target)


def soak(plan: Plan) -> Iterator[Row]:
    delays, megabytes = _live(50, 1, plan.sized(600))
    fifth = max(1, len(megabytes) // 5)
    early, late = median(megabytes[fifth : 2 * fifth]), median(megabytes[-fifth:])
    measured = f"worst mark readable **{max(delays):.2f} s** after its time; {early:.0f} MB, then {late:.0f} MB"
    met = max(delays) < 1 and late <= 1.05 * early
    yield Row(f"A one-second interval, 1,000 indices, for {len(delays)} s", measured, "1 s; flat", met)


def _live(underlyings: int, interval_s: int, marks: int) -> tuple[list[float], list[float]]:
    """For each mark: how long after its time its last level was read, and the service's memory then."""
    from benchmarks.subscriber import follow

    prefix, definitions = f"{uuid4().hex[:8]}.", WORK / "live.toml"
    timezone = f"Etc/GMT{datetime.now(UTC).hour - 12:+}"  # where it is about noon
    toml = f'[family]\nmethod = "stock-leverage"\ncalendar = "every-day"\ntimezone = "{timezone}"\n'
    toml += f"interval_s = {interval_s}\n"
    for number in range(20 * underlyings):
        toml += f'[[index]]\nid = "I{number}"\nunderlying = "S{number // 20}"\n'
        toml += f"leverage = {(-1) ** number * (2 + number % 20 // 2)}\nthreshold_pct = 8\n"
    WORK.mkdir(parents=True, exist_ok=True)
    definitions.write_text(toml)
    delays, megabytes = [], []
    with _kafka() as kafka:
        load = [sys.executable, "-m", "benchmarks.load", kafka.address, prefix, timezone, underlyings, TICKS_PER_SECOND]
        command = [*RESTRIKE, "run", "--brokers", kafka.address, "--prefix", prefix, "--definitions", definitions]
        with _started(load), _started([*command, "--index", "I*", "--http", "127.0.0.1:0"]) as service:
            for delay in follow(kafka.address, f"{prefix}levels", 20 * underlyings, marks):
                delays.append(delay)
                megabytes.append(_megabytes(service, "VmRSS"))
    return delays, megabytes


def _kafka() -> AbstractContextManager[Any]:
    from tests.servers import Kafka

    return Kafka(options=["--java-option=-XX:TieredStopAtLevel=4"])


@contextmanager
def _started(command: Command) -> Iterator[subprocess.Popen[bytes]]:
    with (WORK / f"{command[1]}.log").open("w") as log:
        process = subprocess.Popen(list(map(str, command)), cwd=ROOT, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def _megabytes(process: subprocess.Popen[bytes], figure: str) -> float:
    found = re.search(rf"{figure}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    if not found:
        raise SystemExit(f"the service has ended; see {WORK / 'run.log'}")
    return int(found[1]) / 1024
