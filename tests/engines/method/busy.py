"""Seeded markets with everything at once: late data, decisions, amendments, several stocks, and restarts.

It uses only what every release has, so that `benchmarks.differential` can run it on an earlier one too.
"""

from dataclasses import asdict, dataclass
from decimal import Decimal
from random import Random

from engines import Calculator, MissingData
from engines.basics.times import DAY, SECOND, parse_instant
from engines.catalog.definitions import from_tables, parse_definitions
from stream.codec.encode import encode_message
from tests.engines.baskets.markets import decision
from tests.engines.driving import text_of
from tests.engines.method.mishaps import LEVERAGE, Mishaps

METHODS = (*LEVERAGE, *LEVERAGE, *LEVERAGE, "corporate-leverage", "euro-premia", "high-yield")
MILLISECOND = SECOND // 1000


@dataclass
class Busy:
    definitions: list
    rows: list
    cuts: list  # where it is restarted from a snapshot
    end: int
    wait: bool


def own_figures(random, method):
    keys = {"leverage": random.choice((1, 2, 3, 8, Decimal("2.5"))) * random.choice((1, -1))}
    keys |= {"decimals": (places := random.choice((0, 2, 5))), "carry_decimals": random.choice((places, places, 7))}
    keys |= {"fee_pct": random.choice((0, Decimal("1.5"))), "split_below": random.choice((0, 10))}
    costs = ("spread_cost_pct",) if method == "futures-leverage" else ("trading_cost_pct", "borrow_pct")
    return keys | {key: random.choice((0, Decimal("0.2"))) for key in costs}


def busy_market(seed):
    method, random = METHODS[seed % len(METHODS)], Random(seed)
    mishaps = Mishaps(method, seed)
    tables, rows = [each.table() for each in parse_definitions(mishaps.toml)], list(mishaps.sent)
    if random.random() < 0.25:
        rows = [row for row in rows if "arrived" not in row]
    if method in LEVERAGE:
        tables, rows = _with_more_indices(random, method, tables, rows, mishaps.days)
    span = mishaps.end - parse_instant(f"{mishaps.days[0]}T00:00:00Z")
    rows += _decisions(random, [table["id"] for table in tables], mishaps.days, mishaps.end - span, span)
    cuts = sorted(mishaps.end - random.randrange(span + DAY) for _ in range(random.choice((0, 3, 8))))
    return Busy(from_tables({"index": tables}, ""), rows, cuts, mishaps.end, wait=random.random() < 0.85)


def _with_more_indices(random, method, tables, rows, days):
    """Twins with figures of their own, some of them on other stocks, whose closes come moments apart."""
    stocks = ["F"] if method == "futures-leverage" else ["S", "S1", "S2", "S3"]
    more, started = [], {row["index"]: row for row in rows if "level" in row and "action" not in row}
    for table in tables[:3]:
        for number in range(4):
            own = {"id": f"{table['id']}-{number}", "underlying": random.choice(stocks)}
            more.append(table | own_figures(random, method) | own | {"base_level": random.choice((12, 1000, 10**15))})
            if random.random() < 0.7:
                level = random.choice((12, 1000, Decimal("1000.123456789012"), 10**19))
                rows.append(started[table["id"]] | {"index": own["id"], "level": level})
    for number, stock in enumerate(stocks[1:], 1):
        for row in [row for row in rows if row.get("symbol") == "S" and (number < 3 or "date" in row)]:
            later = {"ts": parse_instant(row["ts"]) + number * MILLISECOND} if "close" in row and "ts" in row else {}
            rows.append(row | {"symbol": stock} | later)
    for day in random.sample(days, 2):
        closes = [row for row in rows if "close" in row and "symbol" in row and str(row["date"]) == str(day)]
        first = parse_instant(f"{day}T{random.choice(('19:00:01', '21:20:03', '23:59:59'))}Z")
        for number, row in enumerate(closes * random.choice((1, 2))):
            rows.append(row | {"close": row["close"] + random.randint(0, 9), "ts": first + number * MILLISECOND})
    return tables + more, rows


def _decisions(random, ids, days, start, span):
    found = []
    for _ in range(random.choice((0, 2, 8))):
        index, ts = random.choice(ids), start + random.randrange(span)
        ts -= random.choice((0, ts % (900 * SECOND)))
        action = random.choice(("suspend", "resume", "rescale", "terminate", "set_fixing", "set_fixing", "withdraw"))
        figures = {
            "rescale": {"factor": random.choice((10, "0.5", "1e18"))},
            "set_fixing": {"date": random.choice(days), "level": random.choice((0, 5, "777.7777"))},
            "withdraw": {"withdraws": random.choice(found)["id"] if found else "none"},
        }
        found.append(decision(action, index, ts, **figures.get(action, {})))
    return found


def play(market, *, snapshots=None, on_snapshot=lambda _: None):
    """Return its messages, its alerts by index, and the statuses at each restart.

    `snapshots` gives those to restart from in place of its own, and `on_snapshot` is told of its own.
    """
    calculator, outputs, statuses, failure = Calculator(market.definitions, wait=market.wait), [], [], None
    calculator.add_rows(market.rows)
    try:
        for cut in (*market.cuts, market.end):
            for output in calculator.advance(cut):
                outputs.append(output)
            statuses.append([_rounded(asdict(status)) for status in calculator.statuses()])
            on_snapshot(snapshot := calculator.snapshot())
            snapshot = next(snapshots) if snapshots else snapshot
            calculator = Calculator(market.definitions, wait=market.wait, snapshot=snapshot)
    except MissingData as error:
        return {"failure": str(error), "statuses": statuses}  # what its last step had published depends on the steps
    text = text_of(outputs)
    assert text == b"".join(encode_message(message) + b"\n" for output in outputs for message in output)
    alerts = sorted(([a.index, a.kind, a.text] for output in outputs for a in output.alerts), key=lambda each: each[0])
    dropped = sorted(list(each) for output in outputs for each in output.dropped)
    found = {"messages": text.decode().splitlines(), "alerts": alerts, "dropped": dropped}
    return found | {"statuses": statuses, "failure": failure}


def _rounded(status):
    """The floats are for people, and their last digits are free."""
    if status["distance"] is not None:
        status["distance"] = round(status["distance"], 7)
    return {key: f"{value:.8g}" if isinstance(value, float) else str(value) for key, value in status.items()}
