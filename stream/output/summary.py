"""The table that a replay ends with."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import TextIO

import numpy as np

from engines.model.events import Fixing
from engines.model.messages import MESSAGE_TYPES, Message, Output
from stream.output.standing import StandingDay, StandingMessages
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
    def __init__(self, starts: Mapping[str, Fixing], *, restated: bool) -> None:
        """`starts` are the fixings that the run begins from and does not publish."""
        self._records: dict[str, _SummaryRow] = {}
        self._standings: dict[str, StandingMessages] = {}
        self._restated = restated
        self._starts = {
            index: _SummaryRow(f.date, f.level, f.level if f.carry is None else f.carry) for index, f in starts.items()
        }

    def add(self, output: Output) -> None:
        for message in output.messages if self._restated else _telling(output):
            if (index := message.index) not in self._records:
                record = self._records[index] = self._starts.get(index) or _SummaryRow()
                self._standings[index] = StandingMessages(partial(_note_day, record), restated=self._restated)
            self._standings[index].add(message)

    def print(self, file: TextIO) -> None:
        for standing in self._standings.values():
            standing.settle()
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


def _telling(output: Output) -> list[Message]:
    """Of the fixings that travel as columns, only each index's last two days, since a sweep has millions."""
    others = output.others
    is_fixing = others.types() == MESSAGE_TYPES.index("fixing")
    rows, kept = others.fixing_rows(), np.ones(len(others), np.bool_)
    firsts = np.flatnonzero(rows["rev"] == 0)
    order = firsts[rows["index"][firsts].argsort(kind="stable")]
    has_two_later = order[:-2][rows["index"][order[:-2]] == rows["index"][order[2:]]]
    kept[np.flatnonzero(is_fixing & others.is_row)[has_two_later]] = False
    return others.part(kept).messages(output.ids)


def _note_day(record: _SummaryRow, day: StandingDay) -> None:
    for message in day.messages:
        _note(record, message)


def _note(record: _SummaryRow, message: Message) -> None:
    fields = message.fields
    if message.type == "restrike_start":
        record.restrikes += 1
    elif message.type == "fixing" and fields["date"] >= (record.date or dt.date.min):
        if fields["date"] != record.date:
            record.before = record.carry
        record.date, record.level, record.notes = fields["date"], fields["level"], list(fields["flags"])
        record.carry = fields.get("carry", record.level)
        if fields["rev"]:
            record.notes.append(f"rev {fields['rev']}")
        if "doubts" in fields:
            record.notes.append(f"in doubt ({', '.join(fields['doubts'])})")
    elif message.type == "reverse_split":
        record.carry = fields["level"]
        record.notes.append(f"split ×{fields['factor']}")
    elif message.type == "terminated":
        record.notes.append(f"terminated ({fields['reason']})")
