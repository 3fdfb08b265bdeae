import csv
import io
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.basics.times import EARLIEST, LATEST
from engines.model.messages import LEVEL, Output
from stream.codec.encode import JSON_LINES, Encoder
from stream.output.columns import COLUMNS
from stream.output.csv import CSV

IDS = ["plain", '=cmd|"x",é', "\\u"]
ROWS = st.tuples(
    st.integers(EARLIEST, LATEST) | st.integers(EARLIEST // 10**9, LATEST // 10**9).map(lambda s: s * 10**9),
    st.integers(-(10**15), 10**15).map(float) | st.sampled_from([0.0, 9.0, 10.0, 1e18, 1e30]),
    st.integers(-1, 10**15) | st.sampled_from([-1, 0, 10**6, 1_500_000]),
    st.integers(0, len(IDS) - 1),
    st.just(1),
    st.integers(1, 2**31 - 1),
    st.integers(0, 9),
    st.integers(0, 3),
)


@pytest.mark.parametrize("layout", [JSON_LINES, CSV], ids=["jsonl", "csv"])
@given(st.lists(ROWS, max_size=8))
def test_the_compiled_writer_agrees_with_the_plain_one(layout, rows):
    output = Output(IDS, np.array(rows, LEVEL), [], [], [], [])
    text, starts, indices = Encoder(layout).encode(output)
    assert [bytes(text[a:b]) for a, b in pairwise(starts)] == list(map(layout.line, output))
    assert indices.tolist() == [row[3] for row in rows]


def test_csv_keeps_a_formula_as_text():
    output = Output(IDS, np.array([(EARLIEST, 100.0, -1, 1, 1, 1, 2, 0)], LEVEL), [], [], [], [])
    (row,) = csv.reader(io.StringIO(bytes(Encoder(CSV).encode(output).text).decode()))
    assert (row[1], row[4], len(row)) == ("'" + IDS[1], "1.00", len(COLUMNS))
