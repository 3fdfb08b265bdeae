"""Plays seeded markets on this tree and on an earlier release, and compares messages, alerts and statuses.

    python -m benchmarks.differential FOLDER_OF_THE_RELEASE 0 500

Each market is also played here from the snapshots that the release took.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from tests.engines.method.busy import busy_market, play

HERE = Path(__file__).parents[1]
# The release's `engines` and `stream` come first on the path, but the markets are always this tree's.
_AS_RELEASE = f"""
import pickle, sys
import engines, stream
assert not engines.__file__.startswith({str(HERE)!r}), "the folder holds no release"
sys.path.insert(0, {str(HERE)!r})
from tests.engines.method.busy import busy_market, play
for seed in range(int(sys.argv[1]), int(sys.argv[2])):
    snapshots = []
    pickle.dump((play(busy_market(seed), on_snapshot=snapshots.append), snapshots), sys.stdout.buffer)
    sys.stdout.flush()
"""


def differences(theirs: dict[str, Any], own: dict[str, Any]) -> Iterator[str]:
    """Yield the first difference in each part."""
    for part in theirs.keys() | own.keys():
        a, b = theirs.get(part), own.get(part)
        while a != b and isinstance(a, list) and isinstance(b, list) and part != "alerts" * isinstance([*a, 0][0], str):
            a, b = next(pair for pair in zip_longest(a, b) if pair[0] != pair[1])
        if isinstance(a, dict) and isinstance(b, dict) and a != b:
            a, b = ({key: each[key] for key in each if a[key] != b[key] or key == "index"} for each in (a, b))
        if a != b:
            yield f"  {part}\n    release: {json.dumps(a)[:900]}\n    here:    {json.dumps(b)[:900]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    given, failed, count = parser.parse_args(), [], 0
    command = [sys.executable, "-c", _AS_RELEASE, str(given.first), str(given.end)]
    environment = os.environ | {"PYTHONPATH": str(given.release.resolve())}
    with subprocess.Popen(command, cwd=given.release, env=environment, stdout=subprocess.PIPE) as release:
        assert release.stdout
        for seed in range(given.first, given.end):
            theirs, snapshots = pickle.load(release.stdout)
            market, count = busy_market(seed), count + len(theirs.get("messages", ()))
            found = list(differences(theirs, play(market)))
            if not found and market.cuts:
                found = [f"  upgraded{each}" for each in differences(theirs, play(market, snapshots=iter(snapshots)))]
            if found:
                failed.append(seed)
                print(f"seed {seed}", *found, sep="\n", flush=True)
    print(f"{given.end - given.first} markets, {count:,} messages; {len(failed)} differ {failed or ''}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
