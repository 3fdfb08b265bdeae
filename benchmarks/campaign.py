"""Random faults against the live service on a three-node Kafka cluster. From the checkout:

    python -m benchmarks.campaign

Three copies share two shards on the wall clock, while `restrike feed --now` plays a restless market with gaps that are
filled later. First it times take-overs with the default settings, then it lets the faults overlap, stalls of the feed
among them. The indices fix at times that are spread over the run. It exits 1 unless, in the end:

- each index has a mark for every second, and no gap or repeat in `seq`;
- each tick in the input topics was applied exactly once;
- a replay of the recording gives the bytes that were published;
- the restrikes and fixings that stand are those of a replay of the same ticks on time.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import orjson
from aiokafka.admin import NewPartitions
from aiokafka.errors import KafkaError

from engines.basics.times import SECOND, parse_instant
from tests.engines.driving import parsed, standing
from tests.servers import KafkaCluster, wait_until
from tests.stream.live.harness import DEADLINE, Copy, Rig, replayed
from tests.stream.live.market import STOCKS, Now, assert_unbroken, close, quote

COPIES, SHARDS, TICKS_PER_SECOND = 3, 2, 40
INDICES = 2 * len(STOCKS)


class Campaign:
    def __init__(self, cluster: KafkaCluster, rig: Rig, market: Now, chance: random.Random) -> None:
        self.cluster, self.rig, self.chance = cluster, rig, chance
        self.flags = [*market.flags, "--shards", SHARDS, "--session-s", 6]
        self.copies = [rig.start(*self.flags) for _ in range(COPIES)]
        self.feed = rig.spawn("feed", rig.folder / "market.jsonl", market.toml, "--now")
        self.faults: Counter[str] = Counter()
        self._frozen: set[Copy] = set()
        self._cures: list[tuple[float, Callable[[], object]]] = []
        self._broker_is_out = False
        self._partitions = 3

    def time_take_over(self, how: str) -> float:
        """From the signal until a subscriber has a later mark of every index."""
        wait_until(lambda: all("ready" in copy.output for copy in self.copies), DEADLINE, "all copies")
        self.wait_for_marks(time.time_ns() + SECOND)
        owner = self.chance.choice([copy for copy in self.copies if _owns(copy)])
        began = time.time_ns()
        {"killed": owner.kill, "frozen": owner.freeze, "stopped": owner.stop}[how]()
        self.wait_for_marks(began)
        seconds = (time.time_ns() - began) / SECOND
        if how == "frozen":
            owner.thaw()
            wait_until(lambda: not _owns(owner), DEADLINE, "the woken copy to stand by")
        else:
            self._replace(owner)
        return seconds

    def wait_for_marks(self, after: int) -> None:
        seen, fresh = 0, set()

        def all_have_one(lines: list[bytes]) -> bool:
            nonlocal seen
            messages, seen = map(orjson.loads, lines[seen:]), len(lines)
            fresh.update(m["index"] for m in messages if m["type"] == "level" and parse_instant(m["ts"]) > after)
            return len(fresh) == INDICES

        self.rig.wait_for(all_have_one)

    def strike(self) -> None:
        """One fault. It may begin before the last is over, but one broker is out at most."""
        faults = {self._kill_copy: 5, self._freeze_copy: 5, self._stop_copy: 2, self._kill_all_copies: 0.5}
        faults |= {} if self.feed in self._frozen else {self._stall_feed: 4}
        if not self._broker_is_out:
            faults |= {self._kill_broker: 6, self._freeze_broker: 6, self._stop_broker: 2, self._add_partition: 1}
        while not (name := self.chance.choices(list(faults), list(faults.values()))[0]()):
            self.pause(0.2)
        self.faults[name] += 1
        print(f"{time.strftime('%H:%M:%S', time.gmtime())} {self.faults.total():3} {name}", flush=True)

    def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (now := time.monotonic()) < deadline:
            due, self._cures = [c for at, c in self._cures if at <= now], [c for c in self._cures if c[0] > now]
            for cure in due:
                cure()
            time.sleep(0.05)

    def heal(self) -> None:
        while self._cures:
            self.pause(0.2)

    def _later(self, shortest: float, longest: float, cure: Callable[[], object]) -> None:
        self._cures.append((time.monotonic() + self.chance.uniform(shortest, longest), cure))

    def _victim(self) -> Copy | None:
        """Mostly one that has a shard."""
        awake = [copy for copy in self.copies if copy not in self._frozen and "ready" in copy.output]
        return self.chance.choices(awake, [1 + 4 * _owns(copy) for copy in awake])[0] if awake else None

    def _replace(self, copy: Copy) -> None:
        self._frozen.discard(copy)
        self.copies[self.copies.index(copy)] = self.rig.start(*self.flags, ready=False)

    def _kill_copy(self) -> str | None:
        if copy := self._victim():
            copy.kill()
            self._replace(copy)
        return copy and "copy killed"

    def _stop_copy(self) -> str | None:
        if copy := self._victim():
            assert copy.stop(30) == 0, f"it did not stop cleanly:\n{copy.output[-2000:]}"
            self._replace(copy)
        return copy and "copy stopped"

    def _freeze_copy(self) -> str | None:
        if copy := self._victim():
            self._freeze(copy)
        return copy and "copy frozen"

    def _stall_feed(self) -> str:
        self._freeze(self.feed)
        return "feed stalled"

    def _freeze(self, copy: Copy) -> None:
        copy.freeze()
        self._frozen.add(copy)
        self._later(0.5, 12, lambda: (copy.thaw(), self._frozen.discard(copy)))

    def _kill_all_copies(self) -> str | None:
        if not self._victim():
            return None
        for copy in list(self.copies):
            copy.kill()
            self._replace(copy)
        return "all copies killed"

    def _kill_broker(self) -> str:
        node = self.chance.choice(self.cluster.nodes)
        node.kill()
        self._restart(node)
        return "broker killed"

    def _stop_broker(self) -> str:
        node = self.chance.choice(self.cluster.nodes)
        node.stop()
        self._restart(node)
        return "broker stopped"

    def _freeze_broker(self) -> str:
        node, self._broker_is_out = self.chance.choice(self.cluster.nodes), True
        node.freeze()
        self._later(1, 9, lambda: (node.thaw(), self._later(2, 2, lambda: self._await(node))))
        return "broker frozen"

    def _restart(self, node) -> None:
        self._broker_is_out = True
        self._later(0, 3, lambda: (node.start(wait=False), self._await(node)))

    def _await(self, node) -> None:
        node.start(wait=False)  # Kafka exits if it cannot register in time
        if node.ready_line in node.process.output:
            self._broker_is_out = False
        else:
            self._later(1, 1, lambda: self._await(node))

    def _add_partition(self) -> str | None:
        self._partitions += 1
        try:
            self.rig.admin(lambda admin: admin.create_partitions({"restrike.quotes": NewPartitions(self._partitions)}))
        except (KafkaError, TimeoutError):
            return None
        return "partition added"


def _owns(copy: Copy) -> bool:
    return copy.output.count("taking it over") > copy.output.count("handed to another copy")


def write_market(market: Now, path: Path, chance: random.Random) -> None:
    """An hour of quotes that swing wider and wider, so that restrikes keep coming."""
    rows, first = [row | {"date": "2018-02-04"} for row in market.rows], market.noon_of("2018-02-05")
    rows += [close("2018-02-05", stock, 100) for stock in STOCKS]
    gaps = dict.fromkeys(STOCKS, (0, 0))  # when each one's latest gap ends, and when it is filled
    for number in range(3600 * TICKS_PER_SECOND):
        ts, stock = first + number * SECOND // TICKS_PER_SECOND, chance.choice(STOCKS)
        if ts > gaps[stock][0] and chance.random() < 0.002:
            end = ts + chance.randint(1, 20) * SECOND
            gaps[stock] = end, end + chance.randint(1, 40) * SECOND
        swing = chance.uniform(-1, 1) * number / TICKS_PER_SECOND / 100
        rows.append(
            quote(ts, stock, round(100 + swing, 3)) | ({"arrived": gaps[stock][1]} if ts < gaps[stock][0] else {})
        )
    path.write_bytes(b"\n".join(map(orjson.dumps, rows)))


def spread_fixings(market: Now, seconds: int) -> int:
    """Give each index its own Fixing Time within so many seconds. Returns the last."""
    family, *indices = market.toml.read_text().split("[[index]]")
    instants = [int(time.time()) + seconds * number // INDICES for number in range(1, INDICES + 1)]
    times = (datetime.fromtimestamp(instant, ZoneInfo(market.zone)) for instant in instants)
    indices = [f'{keys}fixing = "{fixing:%X}"\n' for keys, fixing in zip(indices, times, strict=True)]
    market.toml.write_text("[[index]]".join([family, *indices]))
    return instants[-1] * SECOND


def verify_on_time(rig: Rig, market: Now, until: int) -> str:
    rows = (row for topic in ("reference", "quotes") for row in rig.messages(topic) if row["type"] != "clock")
    (path := rig.folder / "on-time.jsonl").write_bytes(
        b"\n".join(orjson.dumps(row | {"arrived": None}) for row in rows)
    )
    published, on_time = (
        parsed(b"\n".join(lines)) for lines in (rig.read(), replayed(path, market.toml, "--until", until))
    )
    assert standing(published) == standing(on_time), "late ticks have left a trace"
    fixings = [message for message in published if message["type"] == "fixing" and message["days"]]
    assert len({fixing["index"] for fixing in fixings}) == INDICES
    assert not [fixing for fixing in fixings if "doubts" in fixing]
    corrections = sum(message["type"] == "correction" for message in published)
    assert corrections, "nothing had to be corrected"
    return f"{corrections} corrections and {len(fixings) - INDICES} revisions"


def verify(rig: Rig, recording: Path) -> str:
    rig.run("record", recording)
    repeated = replayed(recording)
    rig.expect(repeated)
    assert_unbroken(repeated)
    ticks = [
        orjson.loads(line) for path in recording.glob("*/*.ticks.jsonl") for line in path.read_bytes().splitlines()
    ]
    records = [record for record in rig.records("quotes") if b'"quote"' in record.value]
    assert len({record.value for record in records}) == len(records), "the feed sent a tick twice"
    applied = Counter(tick["source"] for tick in ticks)
    assert max(applied.values()) == 1, "a tick was applied twice"
    missing = [record for record in records if f"{record.topic}/{record.partition}@{record.offset}" not in applied]
    homes = {(record.key, record.partition) for record in records}
    assert not missing, f"{len(missing)} ticks were never applied, of keys with the homes {homes}: {missing[0]}"
    assert not rig.read("rejects")
    restrikes, late = sum(b"restrike_end" in line for line in repeated), sum("arrived" in tick for tick in ticks)
    return f"{len(repeated):,} messages with {restrikes} restrikes, from {len(ticks):,} ticks, {late:,} of them late"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--take-overs", type=int, default=3, help="of each kind")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    chance, folder = random.Random(arguments.seed), Path(tempfile.mkdtemp(prefix="restrike-campaign-"))
    print(f"Logs are in {folder}", flush=True)
    market = Now(folder, STOCKS, threshold_pct=0.3)
    write_market(market, folder / "market.jsonl", chance)
    last_fixing = spread_fixings(market, 60 + 20 * arguments.take_overs + 3 * arguments.faults)
    with KafkaCluster(folder) as cluster, Rig(cluster.address, "restrike.", folder) as rig:
        campaign = Campaign(cluster, rig, market, chance)
        for how in ("killed", "frozen", "stopped") if arguments.take_overs else ():
            times = [campaign.time_take_over(how) for _ in range(arguments.take_overs)]
            print(
                f"Take-over, owner {how}: median {statistics.median(times):.1f} s, longest {max(times):.1f} s",
                flush=True,
            )
        for _ in range(arguments.faults):
            campaign.strike()
            campaign.pause(chance.uniform(1, 5))
        campaign.heal()
        campaign.pause((last_fixing - time.time_ns()) / SECOND)
        assert campaign.feed.running, campaign.feed.output
        campaign.feed.kill()
        campaign.wait_for_marks(time.time_ns() + 2 * SECOND)
        assert [copy.stop() for copy in campaign.copies] == [0] * COPIES
        assert not [copy for copy in rig.copies if "Traceback" in copy.output or "error:" in copy.output]
        outcome = f"{verify(rig, folder / 'recording')}, with {verify_on_time(rig, market, last_fixing)}"
        recoveries = sum(copy.output.count(": ready, with") for copy in rig.copies) - SHARDS
    print(f"{campaign.faults.total()} faults: {dict(campaign.faults.most_common())}")
    print(f"Passed, after {recoveries} recoveries of a shard: {outcome}")


if __name__ == "__main__":
    main()
