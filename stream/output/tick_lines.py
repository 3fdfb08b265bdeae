"""Ticks as JSON Lines, in bulk."""

import io
from collections.abc import Sequence

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from engines.basics.numbers import BILLION, PLACES
from engines.model.ticks import Ticks


def tick_lines(ticks: Ticks, names: Sequence[str], *more: pl.Expr, **columns: NDArray[np.int64]) -> bytes:
    """`more` is text that goes before each closing brace, made from `columns`. Times are counts of nanoseconds."""
    used, numbers = np.unique(ticks.symbol, return_inverse=True)
    quoted = pl.Series([orjson.dumps(names[number]).decode() for number in used.tolist()], dtype=pl.String)
    frame = pl.DataFrame(ticks._asdict() | columns | {"arrived": ticks.known, "symbol": quoted.gather(numbers)})
    kind = pl.when(pl.col("price") > 0).then(pl.lit('{"type":"trade"')).otherwise(pl.lit('{"type":"quote"'))
    parts = (kind, pl.lit(',"ts":'), pl.col("ts"), pl.lit(',"symbol":'), pl.col("symbol"))
    late = pl.when(pl.col("arrived") > pl.col("ts")).then(pl.concat_str(pl.lit(',"arrived":'), pl.col("arrived")))
    arrived = () if ticks.arrived is None else (late,)
    prices = (_price(field) for field in ("price", "bid", "ask") if getattr(ticks, field).any())
    text = io.BytesIO()
    lines = frame.select(pl.concat_str(*parts, *prices, *arrived, *more, pl.lit("}"), ignore_nulls=True))
    lines.write_csv(text, include_header=False, quote_style="never")
    return text.getvalue()


def _price(field: str) -> pl.Expr:
    billionths = pl.col(field)
    # Adding a billion keeps the fraction's leading zeros.
    fraction = (billionths % BILLION + BILLION).cast(pl.String).str.slice(1, PLACES).str.strip_chars_end("0")
    number = pl.concat_str(pl.lit(f',"{field}":'), billionths // BILLION, pl.lit("."), fraction)
    return pl.when(billionths > 0).then(number.str.strip_suffix("."))
