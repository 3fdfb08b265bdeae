import gzip
from datetime import date, datetime
from decimal import Decimal
from random import Random

import polars as pl
import pytest

from engines.model.rows import BadRow, parse_row
from tests.stream.files.reading import close, read, refusal, tick, write

START = 1_700_000_000


def saved(folder, columns):
    pl.DataFrame(columns).write_parquet(folder / "a [1].parquet")
    return folder / "a [1].parquet"


def price(random):
    if random.random() < 0.1:
        return random.choice([None, None, 0.0, -1.0, float("nan"), float("inf"), 1e9, 4e-10, 5e-10, 1.0000000005])
    return round(random.random() * 10 ** random.randint(-3, 9), random.randint(0, 14))


@pytest.mark.parametrize("kind", [pl.Float64, pl.Float32, pl.Decimal(30, 12), pl.Int64, pl.String], ids=str)
def test_columns_agree_with_rows(tmp_path, kind):
    random, count = Random(1), 4000
    frame = pl.DataFrame(
        {
            "ts": [(START + n) * 1000 ** random.randint(0, 3) if n % 97 else 5 for n in range(count)],
            "arrived": [
                random.choice([None, START + n + random.randint(-50, 50)] * 20 + [5, (START + n) * 1000 + 1])
                for n in range(count)
            ],
            "symbol": random.choices(["A", " B", "C", "", None], [9, 9, 9, 1, 1], k=count),
            "type": random.choices(["trade", "quote", "Trade", None, "level"], k=count),
            **{
                name: pl.Series([price(random) for _ in range(count)]).cast(kind, strict=False)
                for name in ("price", "bid")
            },
        }
    )
    ticks, rejected = [], []
    for line, row in enumerate(frame.cast(pl.String).iter_rows(named=True), 1):
        try:
            ticks += filter(None, [parse_row(row)])
        except BadRow:
            rejected.append(line)

    found = read(saved(tmp_path, frame))

    assert found.ticks == sorted(ticks, key=lambda tick: tick.arrived or tick.ts)
    assert [reject.line for reject in found.inputs.rejects.first] == rejected[:1000]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_times_with_and_without_a_zone(tmp_path, unit):
    wall = pl.Series([datetime.fromisoformat("2024-01-02T10:00:00.5")], dtype=pl.Datetime(unit))
    columns, expected = (
        {"Ticker": pl.Series(["A"], dtype=pl.Categorical), "Last": [1]},
        [tick("2024-01-02T09:00:00.5Z", "A", 1)],
    )
    assert read(saved(tmp_path, columns | {"Timestamp": wall.dt.replace_time_zone("Europe/Berlin")})).ticks == expected
    assert "--timezone" in refusal(saved(tmp_path, columns | {"Timestamp": wall}))
    assert read(tmp_path, timezone="Europe/Berlin").ticks == expected


def test_dated_data_plain_or_gzipped(tmp_path):
    path = saved(tmp_path, {"date": [date(2024, 1, 2)], "symbol": ["A,B"], "tags": [[1]], "close": [Decimal("1.234")]})
    for file in (path, write(tmp_path / "b.parquet.gz", gzip.compress(path.read_bytes()))):
        assert read(file).events == [close("2024-01-02", "A,B", "1.234")]
    assert "truncated" in refusal(write(path, path.read_bytes()[:-20]))


def test_our_own_output_has_no_guards(tmp_path):
    columns = {"type": ["level", "fixing"], "index": ["'=A"] * 2, "ts": [START] * 2, "seq": [1, 2]}
    found = read(saved(tmp_path, columns | {"date": [None, date(2023, 11, 14)], "level": [1.5, 2.5]}))
    assert [(event.index, event.level) for event in found.events] == [("'=A", 2.5)]
