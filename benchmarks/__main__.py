"""Runs the benchmarks, and prints their table as Markdown. Progress goes to standard error."""

import argparse
import os
import platform
import re
from pathlib import Path

from benchmarks import late, offline, online, sources
from benchmarks.measuring import RESTRIKE, Plan

BENCHMARKS = {
    each.__name__: each
    for each in (
        *(
            offline.replay,
            offline.growth,
            offline.kernel,
            offline.moments,
            offline.writing,
            offline.start,
            offline.histories,
        ),
        *(online.backlog, online.latency, online.busy_marks, online.soak, online.take_over),
        *(late.late_replay, late.late_feed, late.gap, late.long_day),
        *(sources.mapped_backlog, sources.shapes),  # last, since they swell this process, and so its children's peaks
    )
}


def machine() -> str:
    description = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", description.read_text()) if description.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = named[1] if named else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {memory:.0f} GB, {software}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink all sizes, to try the harness")
    parser.add_argument("--runs", type=int, default=3, help="of each command")
    parser.add_argument("--program", default=RESTRIKE[0], help="another release's `restrike`, to compare with")
    arguments = parser.parse_args()
    RESTRIKE[0] = arguments.program
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}")
    print(f"{machine()}\n\n| Work | Measured | Target | Met |\n|---|---|---|---|", flush=True)
    for name in arguments.names or BENCHMARKS:
        for row in BENCHMARKS[name](Plan(arguments.scale, arguments.runs)):
            met = {True: "yes", False: "**no**", None: ""}[row.met]
            print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)


main()
