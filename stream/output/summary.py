"""The table that a replay ends with."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TextIO

from engines.model.events import Fixing
from engines.model.messages import Message, Output
from stream.output.terminal import print_table

_MOST_ROWS = 60


@dataclass
class _SummaryRow:
    date: dt.date | None = None
    level: Decimal | None = None
    carry: Decimal | None = None  # what the day after `date` starts from
    before: Decimal | None = None  # what `date` started from
    restrikes: int = 0
    notes: list[str] = field(default_factory=list)


class Summary:
    def __init__(self, starts: Mapping[str, Fixing]) -> None:
        """`starts` are the fixings that the run begins from and does not publish."""
        self._records = dict[str, _SummaryRow]()
        self._starts = {
            index: _SummaryRow(f.date, f.level, f.level if f.carry is None else f.carry) for index, f in starts.items()
        }

    def add(self, output: Output) -> None:
        for message in output.messages:
            record = self._records.setdefault(message.index, self._starts.get(message.index) or _SummaryRow())
            _note(record, message)

    def print(self, file: TextIO) -> None:
        records = sorted(self._records.items())
        if len(records) > _MOST_ROWS:
            records.sort(key=lambda item: -item[1].restrikes)
        rows = [
            (
                index,
                r.date,
                r.level,
                f"{r.level / r.before - 1:+.2%}" if r.level is not None and r.before else None,
                r.restrikes,
                r.notes,
            )
            for index, r in records[:_MOST_ROWS]
        ]
        print_table(("Index", "Date", "Fixing", "Change", "Restrikes", "Notes"), rows, file)
        if len(records) > _MOST_ROWS:
            print(f"and {len(records) - _MOST_ROWS:,} more, with as many restrikes or fewer", file=file)


def _note(record: _SummaryRow, message: Message) -> None:
    fields = message.fields
    if message.type == "restrike_start":
        record.restrikes += 1
    elif message.type == "fixing" and fields["date"] >= (record.date or dt.date.min):
        if fields["date"] != record.date:
            record.before = record.carry
        record.date, record.level, record.notes = fields["date"], fields["level"], list(fields["flags"])
        record.carry = fields.get("carry", record.level)
    elif message.type == "reverse_split":
        record.carry = fields["level"]
        record.notes.append(f"split ×{fields['factor']}")
    elif message.type == "terminated":
        record.notes.append(f"terminated ({fields['reason']})")
