"""The benchmarks on a real broker, which shares the machine with the service, the producer and the subscriber."""

import sys
import time
from collections.abc import Iterator
from statistics import median
from uuid import uuid4

from benchmarks.agreement import essence, require_same
from benchmarks.measuring import RESTRIKE, WORK, Plan, Row, Sample, Timing, peer, run, simulated
from benchmarks.rig import Live, broker, megabytes, started

BACKLOG, GRACE_S = 3_000_000, 0.25


def backlog(plan: Plan) -> Iterator[Row]:
    from benchmarks.subscriber import read

    ticks = plan.sized(BACKLOG)
    folder = simulated("--ticks", ticks, "--crash", "--format", "jsonl")
    run([*RESTRIKE, "replay", folder, "--out", WORK / "backlog.out.jsonl"])
    expected = essence((WORK / "backlog.out.jsonl").read_bytes().splitlines())
    timings: dict[int, Timing] = {0: Timing(), 1: Timing(), 500: Timing()}  # by ticks per record; 0 is the peer
    with broker() as kafka:
        for per_record in [500, *list(timings) * plan.runs]:  # the first compiles, and warms the broker
            prefix = f"{uuid4().hex[:8]}."
            flags = ["--brokers", kafka.address, "--prefix", prefix]
            if per_record:
                run([*RESTRIKE, "feed", folder, *flags, "--ticks-per-record", per_record])
                began = time.perf_counter()
                with started([*RESTRIKE, "run", *flags, "--clock", "event", "--http", "off"]) as service:
                    read(kafka.address, f"{prefix}fixings", len(expected[1]))
                    sample = Sample(time.perf_counter() - began, megabytes(service, "VmHWM"))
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
    delays, _ = _live(1, 1, plan.sized(200))
    measured, p99, _ = _spread([1000 * (delay - GRACE_S) for delay in delays])
    yield Row("From final to readable, 20 indices", measured, "50 ms", p99 <= 50)


def _spread(milliseconds: list[float]) -> tuple[str, float, float]:
    """In words; and the 99th percentile and the worst."""
    ranked = sorted(milliseconds)
    p99, worst = ranked[-(len(ranked) // 100) - 1], ranked[-1]
    return f"**{p99:.0f} ms** at p99 of {len(ranked)} marks; median {median(ranked):.0f}, worst {worst:.0f}", p99, worst


def busy_marks(plan: Plan) -> Iterator[Row]:
    """The open, a crash through half of the barriers, the windows' end, the closes and the fixing fall on marks."""
    from benchmarks.subscriber import read

    marks, opens = max(plan.sized(200), 30), int(time.time()) + 45
    crash, close, fixing = (opens + 2 * (marks * part // 10) for part in (3, 7, 9))
    with Live(500, 2, "--crash-at", crash, "--close-at", close, open=opens, fixing=fixing, last=fixing + 3600) as live:
        live.start()
        after_final = [1000 * (delay - GRACE_S) for delay in live.marks(marks, warm_up_s=-60)]
        others = read(live.brokers, f"{live.prefix}fixings", 3 * live.indices)
    if len(after_final) != marks or sum(b'"restrikes":1' in line for line in others) != live.indices // 2:
        raise SystemExit("the run lacked its crash or its fixing")
    print("  ms by mark:", *(f"{delay:.0f}" for delay in after_final), file=sys.stderr)
    measured, p99, worst = _spread(after_final)
    work = f"From final to readable, {live.indices:,} indices, with an open, a crash, a fixing and snapshots"
    yield Row(work, measured, "100 ms; 250 ms", worst <= 250 and p99 <= 100)


def soak(plan: Plan) -> Iterator[Row]:
    delays, sizes = _live(50, 1, plan.sized(600))
    fifth = max(1, len(sizes) // 5)
    early, late = median(sizes[fifth : 2 * fifth]), median(sizes[-fifth:])
    measured = f"worst mark readable **{max(delays):.2f} s** after its time; {early:.0f} MB, then {late:.0f} MB"
    met = max(delays) < 1 and late <= 1.05 * early
    yield Row(f"A one-second interval, 1,000 indices, for {len(delays)} s", measured, "1 s; flat", met)


def take_over(plan: Plan) -> Iterator[Row]:
    seconds = []
    with Live(50, 1) as live:
        owner = live.start()
        list(live.marks(1))
        for _ in range(plan.runs):
            standby = live.start("standby")
            list(live.marks(1, warm_up_s=plan.sized(20)))
            owner.kill()
            owner = standby
            seconds.append(max(live.marks(3, warm_up_s=-60)))
    measured = f"**{median(seconds):.1f} s** ({min(seconds):.1f}–{max(seconds):.1f})"
    yield Row("The latest mark when a standby takes over from a killed copy, 1,000 indices", measured)


def _live(underlyings: int, interval_s: int, marks: int) -> tuple[list[float], list[float]]:
    """For each mark: how long after its time its last level was read, and the service's memory then."""
    with Live(underlyings, interval_s) as live:
        service = live.start()
        delays, sizes = zip(*((delay, megabytes(service, "VmRSS")) for delay in live.marks(marks)), strict=True)
    return list(delays), list(sizes)
