import json
from datetime import date
from decimal import Decimal
from random import Random

import pytest

from engines.model import symbols as symbols_module
from engines.model.events import Clock, Close
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream.codec import lines, scan
from stream.codec.chunk import Chunk, decode
from stream.codec.lines import decode_lines
from tests.stream.codec import spellings

TRADE = b'{"ts":1700000000,"symbol":"A","price":1.5}'
EXTRAS = ['"size":100', '"v":-1.5', '"ok":true', '"n":null', '"s":"a,}\\"b"', '"o":{"price":1}', '"e":1e5', '"tsx":""']
EXTRAS += ['"price":null', '"currency_x":"é"', '"coupon_pcts":1', '"currency":"EUR"', '"pric\\u0065":2']


def line_of(random):
    space = random.choice(["", "", " ", " \t"])
    members = []
    for key, text in spellings.row(random).items():
        bare = random.random() < (0.02 if key in ("symbol", "type", "date") or ":" in text else 0.8)
        members.append(f'"{key}"{space}:{space}{text if bare else json.dumps(text, ensure_ascii=False)}')
    members += random.sample(EXTRAS, random.choice([0, 0, 0, 1, 2]))
    random.shuffle(members)
    return spellings.damaged(
        random, f"{space}{{{f',{space}'.join(members)}{space}}}{random.choice(['', '', chr(13)])}".encode()
    )


def read_slowly(line):
    row = lines.parse_object(line)
    return None if row is None else parse_row(row)


class Counting:
    """The documented grammar, counting the lines that the scanner leaves to it."""

    constants, meaning, slow = {}, staticmethod(lines.documented_meaning), 0

    def read(self, line):
        self.slow += 1
        return read_slowly(line)


@pytest.mark.parametrize("seed", range(4))
def test_the_scanner_agrees_with_the_json_library(seed):
    random, symbols, grammar = Random(seed), Symbols(), Counting()
    written = [line_of(random) for _ in range(10_000)]
    expected = Chunk(len(written))
    expected.add(range(len(written)), written, read_slowly, symbols)
    data = b"\n".join(written)

    with_columns = decode(data + b"\n" + scan.PADDING, scan.scan_json, grammar, symbols, from_file=True)

    assert spellings.contents(with_columns, symbols) == spellings.contents(expected, symbols)
    assert spellings.contents(decode_lines(data, symbols), symbols) == spellings.contents(expected, symbols)
    assert 2000 < grammar.slow < 6000


def test_each_line_keeps_its_number():
    symbols = Symbols()
    close, clock = b'{"date":"2025-03-10","symbol":"A","close":2}', b'{"type":"clock","ts":1700000001}'

    decoded = decode_lines(b"\n".join([TRADE, b"", close, b"junk", clock, b" ", TRADE]), symbols)

    assert decoded.ticks.listed(symbols) == [Tick(1_700_000_000 * 10**9, "A", 1_500_000_000)] * 2
    assert decoded.tick_lines.tolist() == [0, 6]
    assert decoded.events == [
        (2, Close(date=date(2025, 3, 10), symbol="A", close=Decimal(2))),
        (4, Clock(1_700_000_001 * 10**9)),
    ]
    assert [line for line, _ in decoded.rejects] == [3]


@pytest.mark.parametrize("extra", [b"", b',"nested":[]'])
def test_no_digit_is_lost_on_either_path(extra):
    decoded = decode_lines(b'{"ts":1700000000123456789,"symbol":"A","price":12345678.123456789%b}' % extra, Symbols())
    assert (decoded.ticks.ts[0], decoded.ticks.price[0]) == (1700000000123456789, 12345678123456789)


@pytest.mark.parametrize(
    ("line", "reason", "dated"),
    [
        (b'{"a":' + b"[" * 100_000, "nested more than 32 deep", False),
        (b'{"ts":' + b"9" * 5000 + b"}", "not JSON", False),
        (b"[1]", "not a JSON object", False),
        (b'{"date":"2025-03-10","symbol":"A","clo', "not JSON", True),
        (b'{"ts":1700000000,"symbol":"\xff","price":1}', "printable", False),
        (b'{"ts":1700000000,"symbol":"A","price":NaN}', "not a finite number", False),
        (b'{"ts":1700000000,"symbol":"A","price":null}', "price is missing", False),
    ],
    ids=range(7),
)
def test_a_bad_line_costs_only_itself(line, reason, dated):
    decoded = decode_lines(b"\n".join([TRADE, line, TRADE]), Symbols())
    [(number, error)] = decoded.rejects
    assert (number, error.dated, decoded.ticks.size) == (1, dated, 2)
    assert reason in str(error)
    assert str(error).encode()


def test_random_bytes_never_raise():
    decoded = decode_lines(Random(1).randbytes(200_000), Symbols())
    assert decoded.ticks.size == 0
    assert len(decoded.rejects) > 500


def test_a_calendar_spread_may_have_a_negative_price():
    decoded = decode_lines(b'{"date":"2018-02-05","symbol":"YMH8-YMM8","close":-20}', Symbols())
    assert (decoded.events, decoded.rejects) == ([], [])


@pytest.mark.parametrize("figure", ["1.50", "-0.5", "0.000001", "0.0000001", "0.0000000", "007", "1e3", " 2"])
def test_a_members_figure_has_one_spelling(figure):
    row = {"date": "2025-03-10", "pool": "p", "symbol": "A", "adv": figure}
    [(_, member)] = decode_lines(json.dumps(row).encode(), Symbols()).events
    assert json.loads(member.packed) == {"adv": str(Decimal(figure))}


def test_more_symbols_than_the_scanner_has_room_for():
    symbols, names = Symbols(), [f"S{number}" for number in range(70_000)]
    data = "\n".join(f'{{"ts":1700000000,"symbol":"{name}","price":1}}' for name in names).encode()
    assert [tick.symbol for tick in decode_lines(data, symbols).ticks.listed(symbols)] == names


def test_past_the_limit_only_new_symbols_are_rejected(monkeypatch):
    monkeypatch.setattr(symbols_module, "MAX_SYMBOLS", 1)
    decoded = decode_lines(b"\n".join([TRADE, TRADE.replace(b'"A"', b'"B"'), TRADE]), Symbols())
    assert decoded.tick_lines.tolist() == [0, 2]
    assert "different symbols" in str(decoded.rejects[0][1])
