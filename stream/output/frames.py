"""Messages as polars data frames."""

from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from engines.basics.times import parse_instant
from engines.model.messages import NO_PRICE, STATUSES, Message, Output
from stream.output.columns import COLUMNS, table_row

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
    if not output.messages:
        return frame
    others = pl.DataFrame([_row(message) for message in output.messages], schema=SCHEMA)
    order = np.insert(np.arange(len(levels)), output.positions, len(levels) + np.arange(len(others)))
    return pl.concat((frame, others))[order]


def _row(message: Message) -> dict[str, Any]:
    row = {key: _plain(value) for key, value in table_row(message).items()}
    return row | {"ts": message.ts} | {key: parse_instant(row[key]) for key in _INSTANTS if key in row}


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value
