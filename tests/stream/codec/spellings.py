"""Seeded values, mostly sound and often just not, for comparing a scanner with the slow reader."""

from datetime import UTC, datetime

from engines.basics.numbers import to_billionths
from engines.model.events import Close, Evaluation, singly

SYMBOLS = ["A", "YMH18", "12345678", "123456789", "Né", "a" * 40 + "b" + "a" * 9, "a" * 40 + "c" + "a" * 9]
ODD_SYMBOLS = ["", " A ", "x" * 201, "A\tB", "NA", "A,B", 'A"B', "YMH8-YMM8", "A\\B"]
ODD_NUMBERS = [
    *(
        "0",
        "0.0",
        "-1",
        "-0",
        "1.",
        ".5",
        "01",
        "1e3",
        "1E-2",
        "+1",
        "NaN",
        "inf",
        "",
        " 1",
        "1 2",
        "1.2.3",
        "N/A",
        ".",
    ),
    *("999999999.9999999995", "999999999.9999999994", "1000000000", "0.0000000004", "0.0000000005", "1,5", "9" * 30),
]
ODD_TIMES = [
    *("0", "99999999", "100000000", "4102444799", "4102444800", "99999999999", "100000000000", "9" * 19, "1" * 20),
    *("1700000000.", "1700000000.1234567891", "01700000000", "-1700000000", "1.7e18", "2025-03-10", "14:30:00Z"),
    *(
        "2025-02-29T00:00:00Z",
        "2025-03-10T24:00:00Z",
        "2025-03-10T23:59:60Z",
        "2025-03-10T14:30Z",
        "1970-01-01T00:00:00Z",
    ),
    *("2025-03-10T14:30:00", "2025-03-10T14:30:00.Z", "2025-03-10T14:30.5Z", "2025-03-10T14:30:00.1234567891Z"),
    *(
        "2025-03-09 02:30:00",
        "2025-11-02 01:30:00",
        "2025-11-02 12:30:00",
        "2025-03-10 2:30:00 PM",
        "10/03/2025 14:30:00Z",
    ),
]


def digits(random, most):
    return "".join(random.choices("0123456789", k=random.randint(1, most)))


def number(random):
    if random.random() < 0.05:
        return random.choice(ODD_NUMBERS)
    return str(int(digits(random, 9))) + (f".{digits(random, 14)}" if random.random() < 0.7 else "")


def instant(random):
    seconds, form = random.randrange(10**8, 4_102_444_800), random.random()
    if form < 0.06:
        return random.choice(ODD_TIMES)
    fraction = random.choice(["", f".{digits(random, 9)}"])
    if form < 0.5:
        return str(seconds) + random.choice([fraction, *(digits(random, n).zfill(n) for n in (3, 6, 9))])
    wall = datetime.fromtimestamp(seconds, UTC).strftime(f"%Y-%m-%d{random.choice('TTt ')}%H:%M:%S")
    return wall + fraction + random.choice(["Z", "Z", "z", "+05:30", "-0400", "+01", "-00:00"])


def row(random):
    """Texts by field."""
    fields = {"symbol": random.choice(SYMBOLS if random.random() < 0.95 else ODD_SYMBOLS)}
    kind, figures = random.choice(
        [
            *[("trade", ["ts", "price"]), ("quote", ["ts", "bid", "ask"]), ("quote", ["ts", "ask"])] * 2,
            *[("trade", ["ts", "price", "bid", "ask"]), ("close", ["date", "close"])],
            ("evaluation", ["date", "bid", "ytw_pct"]),
        ]
    )
    if random.random() < 0.2:
        figures = [*figures[random.randint(0, 1) :], random.choice(["ts", "date", "price", "close", "rate", "level"])]
    for name in figures:
        day = random.choice(["2025-03-10", "1999-12-31", "2024-02-29"] * 9 + ["2025-02-30", "3/4/2025"])
        fields[name] = instant(random) if name == "ts" else day if name == "date" else number(random)
    if random.random() < 0.25:
        fields["arrived"] = random.choice([instant(random)] * 6 + [fields.get("ts", ""), "", "N/A", "23:59:59Z"])
    if "ytw_pct" in fields and random.random() < 0.3:
        fields["ytw_pct"] = f"-{fields['ytw_pct']}"
    if random.random() < 0.5:
        fields["type"] = kind if random.random() < 0.8 else random.choice(["TRADE", "quote", "level", "clock", "x", ""])
    return fields


def damaged(random, line):
    """One time in five, with a byte changed, added or lost."""
    if random.random() < 0.8:
        return line
    at, byte = (
        random.randrange(len(line)),
        random.choice([b"", *(bytes([b]) for b in b'\0\t\r ",.-:{}[\\09eZ\xff\xb1')]),
    )
    return line[:at] + byte + line[at + random.randint(0, 1) :]


def contents(chunk, symbols):
    """By line, in a form that does not depend on which path read it."""
    found = dict(zip(chunk.tick_lines.tolist(), chunk.ticks.listed(symbols), strict=True))
    assert list(found) == sorted(found)
    events = list(chunk.events)
    for columns, lines in getattr(chunk, "daily_columns", ()):
        events += zip(lines.tolist(), singly(columns), strict=True)
    for line, event in events:
        if isinstance(event, Close | Evaluation):
            figures = [event.close] if isinstance(event, Close) else [event.bid, event.ask, event.ytw_pct]
            event = (event.date, event.symbol, event.ts, [f if f is None else to_billionths(f) for f in figures])
        found[line] = event
    return found | {line: (str(error), error.dated, error.symbol, error.ts) for line, error in chunk.rejects}
