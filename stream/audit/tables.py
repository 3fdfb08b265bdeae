"""A basket's or bond index's selection and holdings on a past day."""

import sys
from datetime import date
from typing import Any, Literal

from engines.basics.calendars import ONE_DAY
from engines.basics.errors import InputError
from engines.basics.times import midnight
from engines.method.views import Rows
from engines.model.messages import to_json
from stream.output.csv import cell
from stream.output.terminal import print_table
from stream.playback.replay import Replay, ReplayRequest, open_replay

TableName = Literal["selection", "holdings"]


def table_on(replay: Replay, index: str, day: date, name: TableName) -> Rows:
    """As it stands after that day's fixing."""
    run = replay.run_of(index, day)
    definition = run.calculator.definitions[index]
    if definition.terms.stock or definition.terms.contract_root:
        raise InputError(f"{index} follows one underlying, and has no {name}")
    wanted = "composition" if name == "selection" else "fixing"
    outputs = run.advance(midnight(day + ONE_DAY, definition.terms.timezone) - 1)
    days = [m.fields["date"] for output in outputs for m in output.messages if m.type == wanted]
    if name == "selection" and definition.on(day).next_dates(day).get("selection") != day and day not in days:
        following = definition.on(day).next_dates(day).get("selection")
        raise InputError(f"{day} is not a selection day of {index}; the next is {following}")
    table = run.calculator.tables(index).get(name)
    ends_earlier = run.end < midnight(day, definition.terms.timezone)
    lacks_fixing = name == "holdings" and day not in days
    if not table or ends_earlier or lacks_fixing:
        raise InputError(f"the input gives {index} no {name} on {day}")
    return table


def show_table(request: ReplayRequest, name: TableName, day: date, *, as_json: bool, as_csv: bool) -> None:
    with open_replay(request) as replay:
        table = table_on(replay, request.indices[0], day, name)
    columns: list[Any] = list(dict.fromkeys(key for row in table for key in row))
    rows = [[row.get(column) for column in columns] for row in table]
    if as_json:
        sys.stdout.buffer.writelines(to_json(row) + b"\n" for row in table)
    elif as_csv:
        sys.stdout.writelines(",".join(map(cell, row)) + "\n" for row in [columns, *rows])
    else:
        print_table(columns, rows)
