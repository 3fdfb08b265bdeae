"""The CSV scanner against the csv module."""

import csv
import io
from random import Random
from zoneinfo import ZoneInfo

import pytest

from engines.model.rows import BadRow, parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec import scan
from stream.codec.chunk import Chunk, decode
from stream.files import streams
from stream.files.delimited import RowGrammar
from stream.files.file_options import FileOptions
from stream.files.layout import Layout, TableHead
from tests.stream.codec import spellings
from tests.stream.files.reading import read, write

HEADINGS = ["type", "ts", "date", "symbol", "price", "bid", "ask", "close", "ytw_pct", "rate", "level", "note"]
HEADINGS += ["arrived"]
LAYOUTS = {
    "plain": (",", {"decimal": "."}),
    "european": (";", {"decimal": ",", "date_order": "dmy", "timezone": ZoneInfo("America/New_York")}),
    "days apart": (",", {"decimal": ".", "timezone": ZoneInfo("Europe/Berlin")}),
    "undecided": ("\t", {}),
    "vendor": (",", {"decimal": ".", "places": 5, "types": {"trade": "trade", "quote": "quote", "close": "both"}}),
}


def line_of(random, headings, separator, mark):
    row = spellings.row(random) | {"note": random.choice(["", "x", 'say "a"', f"a{separator}b"])}
    if random.random() < 0.1:
        row["ts"] = row.get("ts", "").rstrip("Zz")
    if "day" in headings and ":" in row.get("ts", "")[11:]:
        row["day"], row["ts"] = row["ts"][:10], row["ts"][11:]
        row["arrived"] = row.get("arrived", "")[random.choice([0, 11]) :]
    cells = [row.get(name, "") for name in headings]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if random.random() < 0.1 else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=random.choice(["", "\r"]))
    writer.writerow(cell if ":" in cell else cell.replace(".", mark) for cell in cells)
    line = spellings.damaged(random, text.getvalue().encode())
    return line if b'"' not in line or is_whole(line, separator) else b""


def is_whole(line, separator):
    """An open quote may take in the next lines, which another test covers."""
    try:
        return len(list(csv.reader([line.decode("latin-1"), "x"], delimiter=separator, skipinitialspace=True))) == 2
    except csv.Error:
        return False


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_scanner_agrees_with_the_csv_module(name):
    random, symbols, (separator, keys) = Random(name), Symbols(), LAYOUTS[name]
    headings = random.sample(HEADINGS, len(HEADINGS))
    if name == "days apart":
        headings[headings.index("date")] = "day"
    layout = Layout("", {heading: n for n, heading in enumerate(headings) if heading != "note"}, **keys)
    grammar = RowGrammar(layout, TableHead("", headings, [], FileOptions()), separator)
    written = [line_of(random, headings, separator, layout.decimal or ".") for _ in range(10_000)]
    expected, slow, read_slowly = Chunk(len(written)), [], grammar.read
    expected.add(range(len(written)), written, read_slowly, symbols)
    grammar.read = lambda line: slow.append(line) or read_slowly(line)

    chunk = decode(b"\n".join(written) + b"\n" + scan.PADDING, grammar.scanner(), grammar, symbols, from_file=True)

    assert spellings.contents(chunk, symbols) == spellings.contents(expected, symbols)
    assert 1000 < len(slow) < 9000


def test_a_documented_row_means_what_the_engine_says(tmp_path):
    random, rows = Random(5), []
    while len(rows) < 3000:
        row = dict.fromkeys(HEADINGS, "") | spellings.row(random)
        try:
            rows += [row] * (isinstance(parse_row(row), Tick) and "T14:30.5" not in row["ts"])
        except BadRow:
            continue
    text = io.StringIO()
    csv.writer(text).writerows([HEADINGS, *([row.get(name, "") for name in HEADINGS] for row in rows)])

    found = read(write(tmp_path / "a.csv", text.getvalue()), decimal="point")

    assert found.ticks == sorted(map(parse_row, rows), key=lambda tick: tick.arrived or tick.ts)


@pytest.mark.parametrize("block", [150, 997, 1 << 20])
def test_a_quoted_cell_may_span_lines_and_blocks(tmp_path, monkeypatch, block):
    monkeypatch.setattr(streams, "BLOCK", block)
    rows = [f'{1700000000 + n},A,1,"one\n1700000000,B,2,\n""three"""\n' for n in range(200)]

    found = read(write(tmp_path / "a.csv", "ts,symbol,price,note\n" + "".join(rows) + "1700000999,A,-1,\n"))

    assert [(tick.symbol, tick.ts // 10**9) for tick in found.ticks] == [("A", 1700000000 + n) for n in range(200)]
    assert [reject.line for reject in found.inputs.rejects.first] == [602]


def test_a_stray_quote_costs_one_row(tmp_path):
    found = read(write(tmp_path / "a.csv", 'ts,symbol,price\n1700000000,"A,1\n1700000001,"A",2\n1700000002,A,3\n'))
    assert [tick.price // 10**9 for tick in found.ticks] == [2, 3]
    assert [reject.line for reject in found.inputs.rejects.first] == [2]
