"""Data frames as files in memory, so that the same rules read them. pandas is never imported."""

import io
from contextlib import suppress
from typing import Any

import polars as pl

from engines.basics.errors import InputError
from stream.files.sources import SourceFile


def is_frame(value: object) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or _is_pandas(value)


def frame_source(frame: Any, label: str) -> SourceFile:
    buffer = io.BytesIO()
    try:
        if not _is_pandas(frame):
            frame.lazy().collect().write_parquet(buffer, compression="lz4")
        elif frame.ndim == 2 and frame.columns.nlevels > 1:  # several rows of header
            buffer.write(frame.to_csv().encode())
        else:
            _from_pandas(frame if frame.ndim == 2 else frame.to_frame()).write_parquet(buffer, compression="lz4")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{label}: {str(error).splitlines()[0]}") from None
    data = buffer.getvalue()
    return SourceFile(label, len(data), lambda: io.BytesIO(data), named=True)


def _is_pandas(value: object) -> bool:
    return any(
        kind.__module__.startswith("pandas") and kind.__name__ in ("DataFrame", "Series")
        for kind in type(value).__mro__
    )


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Through numpy, since polars' own way needs pyarrow. The index comes first, unless it repeats a column."""
    levels = (frame.index.get_level_values(level) for level in range(frame.index.nlevels))
    named = [(level.name or "", level.to_series()) for level in levels if level.name or level.dtype.kind not in "iu"]
    named = [(name, column) for name, column in named if name not in frame.columns]
    columns = [_column(str(name), column) for name, column in (*named, *frame.items())]
    return pl.DataFrame([column.alias(column.name or " " * n) for n, column in enumerate(columns, 1)])


def _column(name: str, column: Any) -> pl.Series:
    if zone := getattr(column.dtype, "tz", None):
        with suppress(pl.exceptions.PolarsError):  # polars knows zones by name only
            instants = pl.Series(name, column.dt.tz_convert(None).to_numpy("datetime64[ns]"))
            return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))
    elif (values := column.to_numpy()).dtype.kind in "iufbM":
        return pl.Series(
            name, values.astype("datetime64[ns]") if values.dtype.kind == "M" else values, nan_to_null=True
        )
    texts = [
        None if missing else str(value) for value, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    return pl.Series(name, texts, pl.String)
