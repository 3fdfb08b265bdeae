"""What a restatement or a withdrawal can mend, and that it changes nothing else. On real Kafka."""

from decimal import Decimal

import orjson
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.stream.live.market import close, quote, rate
from tests.stream.monitor.site import Site

NOON, NEXT_NOON, END = "2025-01-07T17:00:00Z", "2025-01-08T17:00:00Z", "2025-01-08T23:00:00Z"
NAMES = ("ADDED", "ADMITTED", "LATE", "SET", "SCALED", "SPARED", "SPLIT", "OTHER")
SIGNED = ("--author", "Committee", "--reason", "a test")
FAMILY = '[family]\nmethod = "stock-leverage"\nleverage = 5\nthreshold_pct = 10\nrate_spread_pct = 0\ndecimals = 2\n'
DIP, SECOND_DIP = "2025-01-07T16:00:00Z", "2025-01-08T16:00:00Z"
SPLIT = {"type": "split", "date": "2025-01-08", "symbol": "SPLIT", "ratio": 0.1}


class Service:
    """Each index follows a stock of its own name. All stand at 100, so an untouched fixing is 1000."""

    def __init__(self, rig):
        self.rig, self.site, toml = rig, Site(), rig.folder / "indices.toml"
        indices = (f'[[index]]\nid = "{name}"\nunderlying = "{name}"\ninterval_s = 1800\n' for name in NAMES)
        toml.write_text(FAMILY + "".join(indices))
        self.toml = toml
        self.flags = ("--clock", "event", "--definitions", toml, "--shards", 2, *self.site.flags)
        self.copy = rig.start(*self.flags)
        closes = (close(f"2025-01-0{day}", name, 100) for name in NAMES for day in (6, 7, 8))
        quotes = (quote(f"2025-01-07T{time}Z", name, 100) for time in ("15:00:00", "16:30:00") for name in NAMES)
        self.play(NOON, rate("2025-01-06", 0), *closes, *quotes)

    def play(self, until, *rows):
        self.rig.play(rows, until)
        self.site.wait_until_committed(until)

    def restate(self, *rows, status=0):
        """Returns the indices that it says it changes."""
        path = self.rig.folder / "fix.jsonl"
        path.write_bytes(b"\n".join(map(orjson.dumps, rows)))
        done = self.rig.call("restate", "--corrections", path, "--publish", *SIGNED, "--json", status=status)
        return done.err if status else {row["index"] for row in done.rows}

    def history(self, index):
        return [(m["level"], m["rev"]) for m in self.rig.call("history", "--index", index, "--json").rows[1:]]


@pytest.fixture
def service(rig):
    return Service(rig)


def test_each_kind_of_correction_changes_its_own_index_alone(service, rig):
    for index in ("SCALED", "SPARED"):
        rig.call("announce", "rescale", "--index", index, "--factor", 10, "--id", index.lower(), *SIGNED)
    service.play("2025-01-07T18:00:00Z")
    rig.call("announce", "withdraw", "--id", "spared", *SIGNED)
    service.play("2025-01-08T16:00:00Z", SPLIT, quote("2025-01-08T15:00:00Z", "SPLIT", 100))
    service.play("2025-01-08T16:30:00Z", quote("2025-01-08T16:30:00Z", "ADDED", 100))
    service.play(
        NEXT_NOON, quote(DIP, "ADMITTED", 85), close("2025-01-07", "LATE", 110), close("2025-01-07", "OTHER", 5)
    )
    assert "has had its effect" in rig.call("announce", "withdraw", "--id", "scaled", *SIGNED, status=2).err
    assert "no decision with the id" in rig.call("announce", "withdraw", "--id", "spared", *SIGNED, status=2).err
    assert "there is no decision with the id typo" in service.restate({"type": "withdraw", "id": "typo"}, status=2)

    assert service.restate(
        quote(DIP, "ADDED", 85),
        quote(SECOND_DIP, "ADDED", 85),
        {"type": "admit", "symbol": "ADMITTED", "from": DIP, "to": DIP},
        {"type": "admit", "symbol": "LATE", "what": "close", "date": "2025-01-07"},
    ) == {"ADDED", "ADMITTED", "LATE"}
    cancel = {"type": "cancel", "what": "split", "symbol": "SPLIT", "date": "2025-01-08"}
    fixing = {"type": "fixing", "index": "SET", "date": "2025-01-07", "level": 1234.5}
    assert service.restate(fixing, {"type": "withdraw", "id": "scaled"}, cancel) == {"SET", "SCALED", "SPLIT"}

    service.copy.kill()
    rig.start(*service.flags)
    service.play(END, SPLIT)  # the feed repeats it
    dipped = Decimal("470.59")  # 1000 × (1 − 5 × 15/100) × (1 + 5 × 15/85)
    assert {name: service.history(name) for name in NAMES} == {
        "ADDED": [(dipped, 1), (Decimal("221.45"), 0)],
        "ADMITTED": [(dipped, 1), (dipped, 0)],
        "LATE": [(1500, 1), (Decimal("818.18"), 0)],  # 1500 × (1 − 5 × 10/110)
        "SET": [(Decimal("1234.5"), 1), (Decimal("1234.5"), 0)],
        "SCALED": [(1000, 1), (1000, 0)],
        "SPARED": [(1000, 0), (1000, 0)],
        "SPLIT": [(1000, 0), (1000, 0)],
        "OTHER": [(1000, 0), (1000, 0)],
    }
    assert "set, restated: a test" in rig.call("history", "--index", "SET").out
    (told,) = rig.call("explain", "--index", "SET", "--at", "2025-01-07", "--json").rows
    assert told["level"] == Decimal("1234.5")
    for at in ("2025-01-07", "2025-01-08T20:00:00Z"):
        (told,) = rig.call("explain", "--index", "ADDED", "--at", at, "--json").rows
        places = {each["what"]: each["place"] for given in told["inputs"] for each in given["from"]}
        dip = DIP if at == "2025-01-07" else SECOND_DIP
        assert places[f"bid 85.0 at {dip}"] == f"restatement {told['restatements'][0]}"
    assert places["bid 100.0 at 2025-01-08T16:30:00Z"].rpartition(" ")[0].endswith(", offset")
    assert "holds no fixing of NONE" in rig.call("history", "--index", "NONE", status=2).err
    rig.assert_no_rev_twice()
    rig.assert_recording_repeats()


def test_a_restatement_announces_every_difference_from_what_was_published(service, rig):
    service.play(NEXT_NOON)
    record = next(r for r in rig.records("fixings") if r.key == b"OTHER" and b'"date":"2025-01-07"' in r.value)
    stray = orjson.loads(record.value) | {"level": 999, "rev": 1}  # as a release with other rules may have left it
    rig.send("fixings", stray, partition=record.partition, key=record.key)
    assert service.restate(quote(DIP, "ADDED", 85)) == {"ADDED", "OTHER"}
    rig.wait_for(lambda lines: any(b'"rev":2' in line for line in lines), "fixings")
    assert service.history("OTHER") == [(1000, 2)]


def test_suspension_and_resumption_are_published(service, rig):
    for action, until in (("suspend", "18:00"), ("suspend", "18:30"), ("resume", "19:00")):
        rig.call("announce", action, "--index", "OTHER", *SIGNED)
        service.play(f"2025-01-07T{until}:00Z")
    said = [(m["type"], m["author"], m["reason"]) for m in rig.messages("fixings") if "author" in m]
    assert said == [("suspended", "Committee", "a test"), ("resumed", "Committee", "a test")]


def test_a_restated_definition_outlasts_a_restart_with_the_old_one(service, rig):
    service.play(NEXT_NOON, close("2025-01-07", "OTHER", 110))
    right = rig.folder / "right.toml"
    right.write_text(service.toml.read_text().replace('id = "OTHER"', 'id = "OTHER"\nleverage = 2'))
    publish = ("restate", "--publish", *SIGNED, "--corrections")
    assert "changes the definition of no index" in rig.call(*publish, service.toml, status=2).err
    rig.call(*publish, right)
    service.copy.kill()
    rig.start(*service.flags)
    service.play(END)
    assert service.history("OTHER") == [(1200, 1), (Decimal("981.82"), 0)]  # 1200 × (1 − 2 × 10/110)
    service.site.wait_for(lambda status: "replaced the definition of OTHER" in str(status["warnings"]), "the warning")


def test_restating_begins_at_a_daily_snapshot_once_the_journal_has_expired(service, rig):
    service.play(NEXT_NOON, quote("2025-01-08T15:00:00Z", "OTHER", 100))
    service.copy.wait_for("no levels in calculation hours", 2)
    starts = {record.partition: record.offset for record in reversed(rig.records("journal")) if record.offset > 1}
    gone = {TopicPartition(rig.prefix + "journal", number): RecordsToDelete(at) for number, at in starts.items()}
    rig.admin(lambda admin: admin.delete_records(gone))
    service.play(END)
    service.copy.wait_for("it is over: no levels in calculation hours", 2)
    assert "the input begins with a state of" in service.restate(quote("2025-01-06T16:00:00Z", "ADDED", 85), status=2)
    assert service.restate(quote("2025-01-08T18:00:00Z", "ADDED", 85)) == {"ADDED"}
    service.play("2025-01-08T23:01:00Z")
    assert service.history("ADDED") == [(1000, 0), (Decimal("470.59"), 1)]
