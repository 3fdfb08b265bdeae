"""Bad records, and what the topic `rejects` says of them."""

from base64 import b64encode
from typing import NamedTuple

import orjson

from engines.basics.times import rfc3339
from stream.kafka.cluster import MAX_BYTES
from stream.kafka.topics import Partition, RecordColumns, whole_name

_MAX_LINES = 1000
_SURE_TO_FIT = 9  # such a part of the limit does, however a record is escaped


class Fault(NamedTuple):
    line: int
    reason: str
    future: bool = False

    @classmethod
    def ahead(cls, line: int, ts: int) -> "Fault":
        return cls(line, f"ts is {rfc3339(ts)}: in the future", future=True)


class RejectedRecord(NamedTuple):
    partition: Partition
    offset: int
    value: bytes
    faults: list[Fault]  # their lines count from 1 in the record

    @property
    def reason(self) -> str:
        return self.faults[0].reason.encode(errors="replace").decode()[:2000]

    def message(self, prefix: str, max_bytes: int = MAX_BYTES) -> bytes:
        place = {
            "topic": whole_name(prefix, self.partition.topic),
            "partition": self.partition.number,
            "offset": self.offset,
        }
        lines = [fault.line for fault in self.faults[:_MAX_LINES]]
        row = place | {"reason": self.reason, "lines": lines}
        whole = orjson.dumps(row | _shown(self.value))
        if len(whole) <= max_bytes:
            return whole
        room = max_bytes // _SURE_TO_FIT
        short = {"reason": self.reason[: room // 8], "lines": lines[: room // 8], "truncated": True}
        return orjson.dumps(row | _shown(self.value[:room]) | short)


def by_record(
    partition: Partition, sent: RecordColumns, records: RecordColumns, faults: list[Fault]
) -> list[RejectedRecord]:
    """The lines of `faults` count from 0 through all the `records`, which are those `sent`, translated."""
    rejected: dict[int, RejectedRecord] = {}
    faults = sorted(faults)
    for record, fault in zip(records.holding([fault.line for fault in faults]).tolist(), faults, strict=True):
        if record not in rejected:
            rejected[record] = RejectedRecord(partition, int(records.offsets[record]), sent.value(record), [])
        line = (fault.line - int(records.lines[record])) // records.spread + 1
        rejected[record].faults.append(fault._replace(line=line))
    return list(rejected.values())


def _shown(value: bytes) -> dict[str, str]:
    try:
        return {"record": value.decode()}
    except UnicodeDecodeError:
        return {"record_base64": b64encode(value).decode()}
