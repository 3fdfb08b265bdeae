"""Families small enough to calculate by hand, and their markets."""

from datetime import date, timedelta

from engines.basics.calendars import Calendar
from tests.engines.driving import Session

US_ROLES, EURO_ROLES = ("long", "short", "gross", "net"), ("long", "short", "strategy")

# The US family selects on 2024-03-28, and on 2024-04-05 buys 5 A and 10 B long, and 25 C and 2 D short.
US_PRICES = {"A": 100, "B": 50, "C": 20, "D": 250}
START, MONDAY, TUESDAY, WEDNESDAY = "2024-04-05", "2024-04-08", "2024-04-09", "2024-04-10"

# The euro family selects on 2024-01-12, and on 2024-01-19 buys 0.5 A and 1 B long, and 300 C and 100 D short.
EURO_PRICES = {"A": 100, "B": 50, "C": 20, "D": 40, "E": 10}
EURO_SELECTIONS = ("2024-01-12", "2024-02-09", "2024-03-08")


def definitions(method, roles, keys, extra=""):
    """Each index is named after its role."""
    family = "".join(f"{key} = {value}\n" for key, value in keys.items())
    indices = "".join(f'[[index]]\nid = "{role}"\nrole = "{role}"\n' for role in roles)
    return f'[family]\nmethod = "{method}"\n{family}{extra}\n{indices}'


def us_toml(roles=US_ROLES, extra="", **keys):
    return definitions("corporate-leverage", roles, {"long_count": 2, "short_count": 2} | keys, extra)


def euro_toml(roles=EURO_ROLES, extra="", **keys):
    small = {"long_count": 2, "short_count": 2, "side_count": 1, "volatility_days": [2], "merton_days": 2}
    return definitions("euro-premia", roles, small | {"min_volatility_decile": 0} | keys, extra)


def business_days(first, last, calendar="XNYS"):
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return [day.isoformat() for day in days if day in Calendar(calendar)]


def closes(day, prices, **fields):
    return [{"date": day, "symbol": s, "close": close, **fields} for s, close in prices.items() if close is not None]


def action(kind, day, symbol, **fields):
    return {"type": kind, "date": day, "symbol": symbol, **fields}


def trade(ts, symbol, price):
    return {"ts": ts, "symbol": symbol, "price": price}


def decision(what, index, ts, **fields):
    signed = {"id": f"{what} {index} {ts}", "author": "committee", "reason": "test"}
    return {"type": "decision", "action": what, "index": index, "ts": ts, **signed, **fields}


def us_member(symbol, ratio, day="2024-03-28", **fields):
    figures = {"sector": "S", "leverage_ratio": ratio, "borrow_fee_pct": "0.73"} | fields
    return {"pool": "us-large-mid", "date": day, "symbol": symbol, **figures}


def us_members(day="2024-03-28", order="ABCD"):
    return [us_member(symbol, ratio, day) for ratio, symbol in enumerate(order)]


def us_day(day, **changes):
    return closes(day, US_PRICES | changes)


def us(*rows, toml=None, **policy):
    """The US family, with the data that it needs to start."""
    return Session(toml or us_toml(), [*us_members(), *us_day(START), *rows], **policy)


def euro_member(symbol, day="2024-01-12", **fields):
    figures = {"sector": "S", "currency": "EUR", "adv": 10**7, "book_to_price": 1, "fcf_to_price": 1}
    merton = {"market_cap": 100, "current_liabilities": 40, "long_term_liabilities": 40}
    return {"pool": "europe-675", "date": day, "symbol": symbol, **figures, **merton, **fields}


def euro_members(day, long="AB", floats=None, **fields):
    """Only the stocks meant for a basket pass its screens."""
    floats = floats or {"C": 300, "D": 100}
    return [
        euro_member(symbol, day, adv=10**7 * (symbol in long), float_shares=floats.get(symbol), **fields)
        for symbol in EURO_PRICES
    ]


def euro_closes(last, moves=None):
    """Prices stay where `moves` puts them, but for a blip before each selection, without which σ_E would be 0."""
    prices, rows = dict(EURO_PRICES), []
    for day in business_days("2024-01-08", last, "TARGET"):
        prices |= (moves or {}).get(day, {})
        blip = (date.fromisoformat(day) + timedelta(1)).isoformat() in EURO_SELECTIONS
        rows += closes(day, {symbol: price + 1 if blip and price else price for symbol, price in prices.items()})
    return rows


def euro_rates(three_months=0):
    series = {"EURIBOR3M=": three_months, "EURIBOR6M=": 0}
    return [{"date": "2024-01-02", "symbol": symbol, "rate": rate} for symbol, rate in series.items()]


def euro(last, *rows, moves=None, toml=None, rate=0, members=None, **policy):
    """The euro family, with all that it needs up to a day. `members` replaces those of some selection days."""
    pools = {day: euro_members(day) for day in EURO_SELECTIONS} | (members or {})
    market = [*(row for pool in pools.values() for row in pool), *euro_closes(last, moves), *euro_rates(rate)]
    return Session(toml or euro_toml(), [*market, *rows], **policy)


def fixed(session, day):
    """The latest fixing of each index for a day, as text."""
    return {m["index"]: str(m["level"]) for m in session.of("fixing") if m["date"] == day}


def marks(session, index):
    return {m["ts"][11:19]: str(m["level"]) for m in session.of("level") if m["index"] == index}


def column(session, index, table, name):
    return {row["symbol"]: row[name] for row in session.calculator.tables(index)[table]}


def held(session, index, name="shares"):
    return {symbol: float(value) for symbol, value in column(session, index, "holdings", name).items()}


def phases(session):
    return {status.index: status.phase for status in session.calculator.statuses()}
