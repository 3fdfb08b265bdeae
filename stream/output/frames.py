"""Messages as polars data frames."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from engines.basics.times import parse_instant
from engines.model.messages import NO_PRICE, STATUSES, Cell, Message, Others, Output, Template
from stream.output.columns import COLUMNS, table_row

_ROWS_PER_FRAME = 200_000
_INSTANTS = ("until", "at")  # besides `ts`
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("ts", *_INSTANTS), pl.Datetime("ns", "UTC")),
    **dict.fromkeys(("seq", "n", "days", "restrikes", "rev"), pl.Int64),
    **dict.fromkeys(("level", "price", "reference", "carry", "close", "rate", "factor"), pl.Float64),
    **dict.fromkeys(("date", "split_due", "effective"), pl.Date),
    **dict.fromkeys(("flags", "symbols", "doubts"), pl.List(pl.String)),
    "weights": pl.List(pl.Float64),
}
SCHEMA = pl.Schema({column: _TYPES.get(column, pl.String) for column in COLUMNS})


def to_frame(output: Output) -> pl.DataFrame:
    levels = output.levels
    columns = pl.DataFrame(
        {
            "index": pl.Series(output.ids, dtype=pl.String).gather(levels["index"].copy()),
            "ts": levels["ts"].copy(),
            "seq": levels["seq"].copy(),
            "level": levels["level"] / 10.0 ** levels["decimals"].astype(np.float64),
            "status": pl.Series(STATUSES).gather(levels["status"].copy()),
            "price": pl.Series(np.where(levels["price"] == NO_PRICE, np.nan, levels["price"] / 1e6), nan_to_null=True),
        }
    ).with_columns(type=pl.lit("level"))
    frame = columns.with_columns(pl.lit(None).alias(name) for name in SCHEMA if name not in columns.columns)
    frame = frame.select(*COLUMNS).cast(SCHEMA)
    if not len(others := output.others):
        return frame
    singles = _table(others.singles)
    places = np.where(others.is_row, len(singles) + others.is_row.cumsum(), (~others.is_row).cumsum()) - 1
    order = np.insert(np.arange(len(levels)), others.positions, len(levels) + places)
    return pl.concat((frame, singles, _table_of_rows(others, output.ids)), rechunk=True)[order]


class Framer:
    """Makes frames of many outputs at a time, since each frame has a cost of its own."""

    def __init__(self, take: Callable[[pl.DataFrame], object]) -> None:
        self._take, self._outputs, self._rows = take, list[Output](), 0

    def add(self, output: Output) -> None:
        if len(output):
            self._outputs.append(output)
            self._rows += len(output)
        if self._rows > _ROWS_PER_FRAME:
            self.flush()

    def flush(self) -> None:
        self._take(to_frame(Output.joined(self._outputs)) if self._outputs else SCHEMA.to_frame())
        self._outputs, self._rows = [], 0


def _table(messages: list[Message]) -> pl.DataFrame:
    return pl.DataFrame([_row(message) for message in messages], schema=SCHEMA)


def _table_of_rows(others: Others, ids: Sequence[str]) -> pl.DataFrame:
    """Each row is its template's, with its own cells where that has gaps."""
    if not len(rows := others.rows):
        return SCHEMA.to_frame()
    used, numbers = np.unique(rows["template"], return_inverse=True)
    templates = [others.templates[number] for number in used.tolist()]
    table = _table(list(map(_without_cells, templates)))[numbers]
    own = {name: pl.Series(rows[name].copy()).cast(SCHEMA[name]) for name in ("ts", "seq")}
    own["index"] = pl.Series(ids, dtype=pl.String).gather(rows["index"].copy())
    gaps = {(name, value) for each in templates for name, value in each.fields.items() if type(value) is Cell}
    for name, cell in gaps:
        has_gap = np.array([each.fields.get(name) is cell for each in templates])[numbers]
        own[name] = _cells(cell, rows, templates, numbers).zip_with(pl.Series(has_gap), table[name])
    return table.with_columns(**own)


def _cells(cell: Cell, rows: Any, templates: Sequence[Template], numbers: Any) -> pl.Series:
    cells = rows[cell.value].copy()
    if cell is Cell.SYMBOL:
        lists = {id(each.symbols): each.symbols for each in templates}
        starts = dict(zip(lists, np.cumsum([0, *map(len, lists.values())]).tolist(), strict=False))
        symbols = pl.Series([*(symbol for each in lists.values() for symbol in each), None], dtype=pl.String)
        return symbols.gather(np.array([starts[id(each.symbols)] for each in templates])[numbers] + cells)
    if cell is Cell.REV:
        return pl.Series(cells)
    scales = 10 ** rows[f"{cell.value}_places"] if cell in (Cell.LEVEL, Cell.CARRY) else np.full(len(cells), 10**6)
    values = cells / scales
    for row in np.flatnonzero(cells > 2**53).tolist():  # numpy would round the count, and then the quotient
        values[row] = int(cells[row]) / int(scales[row])
    return pl.Series(values)


def _without_cells(template: Template) -> Message:
    fields = {name: value for name, value in template.fields.items() if type(value) is not Cell}
    return Message(template.type, "", 0, date.min, fields)


def _row(message: Message) -> dict[str, Any]:
    row = {key: _plain(value) for key, value in table_row(message).items()}
    return row | {"ts": message.ts} | {key: parse_instant(row[key]) for key in _INSTANTS if key in row}


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value
